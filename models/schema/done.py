"""Planning again: what earlier plans have done to a grid, and its present readings."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from models.schema.base import Count, Flag, Id, Ids, Input, Number, Voltage, given
from models.schema.faults import Fault, fault_at
from models.schema.limits import MAX_BRANCHES, MAX_BUSES, MAX_EARLIER_PLANS
from models.schema.references import entries
from models.schema.security import ActionName

Kind = Literal["branches", "generators", "shunts"]
KINDS: dict[ActionName, Kind] = {
    "open": "branches",
    "close": "branches",
    "stop": "generators",
    "start": "generators",
    "set_shunt": "shunts",
}
_MANY = Field(max_length=MAX_BUSES, fail_fast=True)


class GeneratorReading(Input):
    """What is left out stays as it was."""

    id: Id = Field(description="The id of a generator of the grid.")
    output_mw: Number | None = Field(None, description="Its output.")
    voltage_pu: Voltage | None = Field(None, description="Its voltage schedule.")


class BusReading(Input):
    """What is left out stays as it was. load_scale does not multiply a reading."""

    id: Id = Field(description="The id of a bus of the grid.")
    pd_mw: Number | None = Field(None, description="Its real load.")
    qd_mvar: Number | None = Field(None, description="Its reactive load.")


class ShuntReading(Input):
    """Where a switched shunt stands."""

    id: Id = Field(description="The id of a shunt of the grid.")
    mvar: Number = Field(description="What it is set to, at 1 pu.")


class OperatingPoint(Input):
    """Present readings. They go over the grid's own values, and over what an earlier plan left."""

    generators: Annotated[list[GeneratorReading], _MANY] = Field(default_factory=list)
    buses: Annotated[list[BusReading], _MANY] = Field(default_factory=list)
    shunts: Annotated[list[ShuntReading], _MANY] = Field(default_factory=list)


class After(Input):
    """How far an earlier result's runbook has been carried out."""

    result_id: Id = Field(description="A result that has ended with a plan.")
    steps_done: Count | Literal["all"] = Field(
        description='So many steps of its `switching`, each with the orders before it. 0 is nothing, and "all" is '
        "the whole plan, even one of orders alone."
    )
    final_orders_done: Flag | None = Field(
        None, description="Whether its `final_redispatch` is done. Left out: it is, once the last step is."
    )
    keep_steps: Flag = Field(False, description="Whether the new plan is forbidden to undo any earlier step.")


class DoneStep(Input):
    """A step that has been taken."""

    action: ActionName
    id: Id
    from_mvar: Number | None = Field(None, description="Of `set_shunt`: where the shunt stood before.")

    def conflicts(self) -> Iterator[Fault]:
        if getattr(self, "action", None) == "set_shunt" and not given(self, "from_mvar"):
            yield fault_at(["from_mvar"], "from_mvar is missing: the restoration returns the shunt to it.")


class DonePlan(Input):
    """As much of an earlier plan as was carried out."""

    after: After | None = Field(None, description="Where it came from.")
    start: Annotated[list[GeneratorReading], _MANY] = Field(
        default_factory=list, description="The generators in its base case."
    )
    steps: list[DoneStep] = Field(default_factory=list, max_length=MAX_BRANCHES, fail_fast=True)
    orders: Annotated[list[GeneratorReading], _MANY] = Field(
        default_factory=list, description="The last that each generator was given."
    )


class Done(Input):
    """What earlier plans have already done."""

    branches: Ids = Field(default_factory=list, description="Ids of lines and transformers that were opened.")
    generators: Ids = Field(default_factory=list, description="Ids of generators that were stopped.")
    plans: list[DonePlan] = Field(
        default_factory=list,
        max_length=MAX_EARLIER_PLANS,
        exclude_if=lambda plans: not plans,
        description="Filled in from `after`, the first plan first, so that a scenario outlives the results before it.",
    )
    assumed: Ids = Field(
        default_factory=list,
        exclude_if=lambda ids: not ids,
        description="Filled in from `after`: the generators whose operating point was assumed, and is still unread.",
    )

    @property
    def history(self) -> list[DonePlan]:
        """The plans, and then as one more the openings and stops that they do not explain."""
        last = last_actions(self)
        taken_out: list[tuple[ActionName, list[str]]] = [("stop", self.generators), ("open", self.branches)]
        rest = [
            DoneStep(action=action, id=name)
            for action, ids in taken_out
            for name in dict.fromkeys(ids)
            if last.get((KINDS[action], name)) != action
        ]
        return [*self.plans, *([DonePlan(steps=rest)] if rest else [])]

    @property
    def keeps_steps(self) -> bool:
        return any(plan.after and plan.after.keep_steps for plan in self.plans[-1:])


def last_actions(done: object) -> dict[tuple[Kind, str], ActionName]:
    """What its plans last did to each component. It may be partly valid."""
    steps = (step for _, plan in entries(done, "plans") for _, step in entries(plan, "steps"))
    return {(KINDS[step.action], step.id): step.action for step in steps if {"action", "id"} <= vars(step).keys()}


def last_given(done: object, action: ActionName) -> list[str]:
    """The ids of the components to which its plans last did this."""
    return [name for (_, name), last in last_actions(done).items() if last == action]
