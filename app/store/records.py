"""What the store gives back, which is also what the API replies."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from models.results.risks import gravest_risk
from models.schema.base import Note, Output
from models.schema.faults import Fault
from models.schema.grid import Grid
from models.schema.orders import ordered_generators
from models.schema.problem import Case
from models.schema.procedure import PlannedProcedure
from models.schema.result import Outcome, Result, Status, StopReason
from models.schema.scenario import Scenario
from models.schema.security import Verdict
from models.schema.study import StudyRow

UNFINISHED: tuple[Status, ...] = ("queued", "running")


class Receipt(Output):
    """A request that was stored and will run."""

    id: str
    status: Status


class _Job(Output):
    id: str = Field(description="Its scenario's.")
    name: str | None
    case: Case
    study_id: str | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    attempts: int = Field(description="How many times a worker has taken it up.")


class ResultSummary(_Job):
    status: Status
    outcome: Outcome | None
    stop_reason: StopReason | None = None
    verdict: Verdict | None = None
    error_detail: str | None
    upper_bound: float | None
    lower_bound: float | None
    gap: float | None
    solve_time_s: float | None


class StoredResult(Result, _Job):
    """A scenario's result so far. Money is dollars for one hour; what is unknown or doesn't apply is null."""


class Outline(Output):
    """As much of a plan as a list shows. It is stored beside the result's details, which may be megabytes."""

    steps: list[tuple[str, str]] | None = None  # each action and id, in their order once they have one
    stopped_generators: list[str] | None = None
    stopped_mw: float | None = None
    baseline_cost: float | None = None
    blocker_substations: list[str] | None = None  # the largest count's
    # Releases before 0.3.0 stored none of the rest.
    ordered_generators: list[str] | None = None
    shed_mw: float = 0  # in any pre-storm state, at most; and likewise what the operator absorbs
    absorbed_mvar: float = 0
    rides_through: bool | None = None
    withstood_v_per_km: float | None = None
    withstood_before_v_per_km: float | None = None
    over_limit_count: int = 0
    gravest_risk: str | None = None
    verdict_if_cancelled: Verdict | None = None

    @classmethod
    def of(cls, result: Result) -> Self:
        if result.blockers:
            return cls(blocker_substations=result.blockers[-1].substations, baseline_cost=result.baseline_cost)
        if (plan := result.plan) is None:
            return cls()
        stopped = {unit.id: unit.present_mw for unit in plan.generators if not unit.on}
        outputs_mw = [mw for mw in stopped.values() if mw is not None]
        unordered = [
            *(("close", branch) for branch in plan.close_branches),
            *(("set_shunt", shunt.id) for shunt in plan.shunts),
            *(("stop", unit) for unit in stopped),
            *(("open", branch) for branch in plan.open_branches),
        ]
        states = [
            result.final_state,
            *(state for step in result.switching or [] for state in (step.before, step.after)),
        ]
        imbalances = [state.unbalanced for state in states if state]
        shed_mw = [sum(max(bus.mw, 0) for bus in buses) for buses in imbalances]
        check, before = result.storm_check, result.storm_check_before
        acts = result.switching or result.final_redispatch
        return cls(
            steps=[(step.action, step.id) for step in result.switching or []] or unordered,
            stopped_generators=list(stopped),
            stopped_mw=sum(outputs_mw) if len(outputs_mw) == len(stopped) else None,
            baseline_cost=result.baseline_cost,
            ordered_generators=ordered_generators(result),
            shed_mw=max([(result.ac_check and result.ac_check.fields[-1].shed_mw) or 0, *shed_mw]),
            absorbed_mvar=max((sum(max(-bus.mvar, 0) for bus in buses) for buses in imbalances), default=0),
            rides_through=None if check is None else check.rides_through,
            withstood_v_per_km=None if check is None else check.withstood_v_per_km,
            withstood_before_v_per_km=None if before is None else before.withstood_v_per_km,
            over_limit_count=sum(unit.over_limit for unit in result.transformers or []),
            gravest_risk=gravest_risk(result),
            # A verdict on doing nothing depends on how the search ends.
            verdict_if_cancelled=result.verdict if acts or result.stop_reason else None,
        )


class StoredScenario(Scenario):
    """A request as it was resolved: defaults filled in, and the storm in V/km."""

    model_config = Output.model_config

    id: str
    study_id: str | None
    created_at: datetime
    as_given: SkipJsonSchema[dict[str, Any]] = Field(default_factory=dict, exclude=True)  # empty up to release 0.2.0
    given_anew: SkipJsonSchema[dict[str, Any]] = Field(default_factory=dict, exclude=True)

    def as_sent(self) -> dict[str, Any]:
        """The request before it was resolved, without its defaults, but for those that override an earlier plan's."""
        sent = self.model_validate(self.model_dump(exclude={"grid"}) | self.as_given)
        return sent.model_dump(mode="json", include=set(Scenario.model_fields), exclude_defaults=True) | self.given_anew

    def conflicts(self) -> Iterator[Fault]:
        """None: it was checked when it came, and a listing leaves out its inline grid."""
        return iter(())


class StoredStudy(Output):
    id: str
    status: Status
    created_at: datetime
    pointers: list[str] = Field(description="What each row's `values` are the values of.")
    rows: list[StudyRow]


class StoredProcedure(PlannedProcedure):
    id: str
    created_at: datetime


class StudySummary(Output):
    id: str
    name: str | None = Field(description="Of a study, its first row's.")
    is_procedure: SkipJsonSchema[bool] = Field(False, exclude=True)
    status: Status
    created_at: datetime
    pointers: list[str]
    row_count: int
    unfinished_count: int = Field(description="The rows that are queued or running.")
    verdict_counts: dict[str, int] = Field(description="How many rows have each verdict.")


@dataclass(frozen=True)
class Listed:
    """A result as a list shows it."""

    summary: ResultSummary
    request: StoredScenario  # without its inline grid
    grid_name: str
    outline: Outline
    study: StudySummary | None = None  # if it stands for its whole study


class GridSummary(Output):
    id: str
    name: str
    bus_count: int
    branch_count: int
    generator_count: int
    created_at: datetime | None = Field(description="Null for a bundled grid.")


class StoredGrid(Output):
    id: str
    notes: list[Note] = Field(description="What was assumed in reading its files.")
    grid: Grid
