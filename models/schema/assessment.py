"""An assessment: the voltages that a field or a storm leaves, by an AC power flow with no optimisation."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from models.schema.base import Ids, Input, Note, Number, Output, Real, Voltage, with_examples
from models.schema.contingency import CONTINGENCIES, AskedContingencies
from models.schema.done import Done, OperatingPoint
from models.schema.faults import Fault
from models.schema.limits import MAX_BUSES
from models.schema.problem import GivenGenerator, GivenPlan, ResolvedStorm
from models.schema.scenario import Outages
from models.schema.screen import UniformField, field_or_storm_faults
from models.schema.storm import Storm
from models.schema.storm_check import CurvePoint, field_in_words

VoltageVerdict = Literal["within_limits", "review", "outside_limits", "no_solution"]
ReactiveLimit = Literal["max", "min", "fixed"]


class DispatchedGenerator(GivenGenerator):
    """What a plan to assess does with one generator."""

    setpoint_mw: Number | None = Field(None, description="Its output, if it has no dispatch_mw.")
    dispatch_mw: Number | None = Field(None, description="Its output. With neither, it keeps the base case's.")
    voltage_pu: Voltage | None = Field(None, description="Its voltage schedule. Left out: the base case's.")


class DispatchedPlan(GivenPlan):
    """A plan to assess. A result's `plan` can be sent as it is."""

    generators: list[DispatchedGenerator] = Field(  # type: ignore[assignment]
        default_factory=list, max_length=MAX_BUSES, fail_fast=True, description="One left out runs as in the base case."
    )


class AssessmentRequest(Input):
    """Give one of `field` and `storm`."""

    model_config = with_examples(
        {"storm": {"peak_v_per_km": 0.1}},
        {"field": {"east_v_per_km": 0.1}, "blocked_substations": ["S6"]},
    )

    field: UniformField | None = Field(None, description="For the voltages in this one field.")
    storm: Storm | None = Field(None, description="For those at its peak, in the direction that is worst for them.")
    open_branches: Ids = Field(default_factory=list, description="Lines and transformers to open first.")
    plan: DispatchedPlan | None = Field(None, description="Its openings, stops and dispatch, over the base case.")
    blocked_substations: Ids = Field(default_factory=list, description="As in a scenario.")
    out_of_service: Outages = Field(default_factory=Outages, description="As in a scenario.")
    done: Done = Field(default_factory=Done, description="As in a scenario.")
    operating_point: OperatingPoint = Field(default_factory=OperatingPoint, description="As in a scenario.")
    contingencies: AskedContingencies = Field(default_factory=list, description=f"{CONTINGENCIES} Left out: none.")
    load_scale: Real = Field(1.0, ge=0, le=100, description="Multiplies every bus's real and reactive load.")
    min_voltage_pu: Voltage | None = Field(None, description="Raises every bus's vmin_pu to this.")
    max_voltage_pu: Voltage | None = Field(None, description="Lowers every bus's vmax_pu to this.")

    def conflicts(self) -> Iterator[Fault]:
        return field_or_storm_faults(self)


class AssessedBus(Output):
    """Its voltages are null if no running generator reaches it."""

    id: str
    name: str | None = None
    base_kv: float
    vmin_pu: float
    vmax_pu: float
    calm_voltage_pu: float | None = Field(description="With no field.")
    voltage_pu: float | None
    angle_deg: float | None
    lowest_voltage_pu: float | None = Field(description="In its own worst direction; for a field, voltage_pu.")
    qloss_mvar: float = Field(description="What the transformers whose high bus it is draw, at voltage_pu.")
    switched_shunt_mvar: float = Field(0.0, description="What its switched shunts are then set to, at 1 pu.")
    outside_limits: bool = Field(description="With no field or in any direction; or it has a load and no supply.")


class AssessedGenerator(Output):
    """A generator in service. Those that regulate one bus do so together, and reach their limits together."""

    id: str
    name: str | None = None
    bus: str
    on: bool
    output_mw: float
    output_mvar: float
    calm_output_mvar: float = Field(description="With no field.")
    qmin_mvar: float
    qmax_mvar: float
    at_limit: ReactiveLimit | None = Field(description="Of reactive power. `fixed`: it has no range.")
    calm_at_limit: ReactiveLimit | None = Field(description="With no field.")


class StormState(Output):
    """The AC power flow in one field. Components come in the grid's order."""

    east_v_per_km: float
    north_v_per_km: float
    bearing_deg: float = Field(description="Clockwise from north, of the field or its opposite.")
    qloss_mvar: float = Field(description="Of all the transformers, at their voltages.")
    buses: list[AssessedBus]
    generators: list[AssessedGenerator]


class FieldLimit(Output):
    """The strongest field that was found to pass. One failed within 0.2% or 0.001 V/km above it."""

    v_per_km: float = Field(description="0 if the grid does not pass even with no field.")
    bearing_deg: float | None = Field(None, description="Of the direction that fails first. Null at no field.")
    bus: str | None = Field(None, description="The one that leaves its limits. Null if the flow has no solution.")

    def in_words(self) -> str:
        return field_in_words(self.v_per_km, self.bearing_deg)


class AssessedContingency(Output):
    """The field, or the storm in its worst direction, after one contingency."""

    id: str
    min_voltage_pu: float | None = Field(description="With no support added. Null: there is no such solution.")
    overvoltage_pu: float | None = Field(description="The most by which a bus is over its limit. Null: no solution.")
    max_loading: float | None = Field(description="As a share of the emergency rating. Null: none is known.")
    shortfall_mvar: float | None = Field(description="Null: no support was found that gives a solution.")
    lost_load_mw: float = Field(description="Cut off, or left with too little generation.")


class Assessment(Output):
    """The grid's voltages in a field, or at a storm's peak in every direction."""

    verdict: VoltageVerdict = Field(description="Only `within_limits` is an all-clear.")
    verdict_reasons: list[str] = Field(description="Gravest first.")
    field: UniformField | None = Field(None, description="The request's.")
    storm: ResolvedStorm | None = Field(None, description="The request's, in V/km.")
    open_branches: list[str] = Field(description="The request's and its plan's.")
    blocked_substations: list[str] = Field(description="The request's.")
    first_violation: FieldLimit | None = Field(
        description="Where a voltage is first outside its limits, or else the collapse. Null: neither was found."
    )
    first_new_violation: FieldLimit | None = Field(
        description="The same, but for the limits that are already broken with no field."
    )
    collapse: FieldLimit | None = Field(description="Where the power flow first has no solution. Null: none was found.")
    searched_to_v_per_km: float = Field(description="How far those three were sought.")
    state: StormState | None = Field(None, description="In the field or the worst direction. Null with no solution.")
    last_solved_state: StormState | None = Field(None, description="With no solution: at the collapse, a weaker field.")
    curve: list[CurvePoint] = Field(
        default_factory=list, description="Over the directions named above, up to the collapse."
    )
    contingencies: list[AssessedContingency] = Field(default_factory=list, description="In the request's order.")
    warnings: list[Note] = Field(default_factory=list, description="The grid's notes, and what else was assumed.")
