"""A scenario with everything resolved: all that a solve needs."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from models.schema.base import (
    Count,
    Flag,
    Id,
    Ids,
    Input,
    NonNegative,
    Note,
    Number,
    Positive,
    Real,
    Text,
    Voltage,
    distinct_notes,
    unwritten_if,
    whole_as_int,
)
from models.schema.contingency import Contingencies
from models.schema.done import Done
from models.schema.faults import Fault, fault_at
from models.schema.grid import Grid
from models.schema.limits import MAX_BLOCKERS, MAX_BUSES, MAX_TIME_LIMIT_S, MAX_VERTICES
from models.schema.storm_names import THERMAL_THRESHOLD_A
from models.schema.thermal import HOT_SPOT_LIMIT, THERMAL_MODEL, HotSpotLimit, ThermalModel

Case = Literal["robust", "mean", "mean_plan", "no_switching", "evaluate", "secure", "blockers"]
# Only the case `secure` limits a plan's size unless it is asked to.
SECURE_DEFAULTS = {"max_steps": 10, "max_generator_moves": 20, "max_voltage_change_pu": 0.02}
DEFAULT_MAX_BLOCKERS = 3
DEFAULT_GIC_PENALTY_PER_A = 1000.0


def _dividing_half_turn(step_deg: float) -> float:
    if not math.isclose(180 / step_deg, round(180 / step_deg), rel_tol=1e-9):
        raise ValueError("a step that divides 180, such as 1, 2, 5, 20 or 60")
    return step_deg


_VertexStep = Annotated[Real, Field(ge=180 / (MAX_VERTICES - 1), le=90), AfterValidator(_dividing_half_turn)]
_BlockerCount = Annotated[int, Field(strict=True, ge=0, le=MAX_BLOCKERS), BeforeValidator(whole_as_int)]


class Options(Input):
    """The model's parameters, the operator's limits on a plan, and how long to search."""

    ramp_fraction: Real = Field(
        0.1, ge=0, le=1, description="How far an output may be ordered or may ramp, as a share of pmax_mw."
    )
    ramp_cost_factor: NonNegative = Field(1.2, description="Ramping up costs this many times as much as generating.")
    slack_penalty: Positive = Field(1000.0, description="Dollars for each MW or MVAr that a bus is short or over.")
    angle_limit_deg: Real = Field(30.0, gt=0, lt=90, description="The widest angle across a closed branch.")
    vertex_step_deg: _VertexStep = Field(2.0, description="Between the polygon's vertices. It must divide 180.")
    relaxation: Literal["soc", "lossless"] = Field(
        "soc", description="Of AC power flow: the second-order cone, or only that no branch has negative losses."
    )
    algorithm: Literal["ccg", "ccg_textbook", "enumeration"] = Field(
        "ccg", description="The tuned search, the paper's Algorithm 1, or every vertex in one model."
    )
    gap_tolerance: Real = Field(0.001, ge=0.0002, lt=1, description="The relative gap that counts as a proof.")
    time_limit_s: Real = Field(
        600.0,
        gt=0,
        le=MAX_TIME_LIMIT_S,
        description="For the search. The case secure checks its plans within it. In other cases the checks get as "
        "long again, and at least a minute.",
    )
    work_limit: Real | None = Field(
        None,
        gt=0,
        le=MAX_TIME_LIMIT_S,
        description="Ends the search after so much work, in units of about a second. Unless the time limit comes "
        "first, the same request then gives the same plan.",
    )
    gic_limit_a: NonNegative | None = Field(
        None,
        description="Effective amperes per phase, for each transformer with no limit of its own. Null: NERC's "
        "threshold in the cases secure and blockers, and otherwise none.",
    )
    hot_spot_limit_c: HotSpotLimit | None = Field(None, description=HOT_SPOT_LIMIT)
    thermal_model: ThermalModel | None = Field(None, description=f"With hot_spot_limit_c. {THERMAL_MODEL}")
    gic_penalty_per_a: NonNegative = Field(
        DEFAULT_GIC_PENALTY_PER_A,
        description="Dollars for each ampere over a transformer's limit. With hot_spot_limit_c, the default is "
        "multiplied by the square of the storm's peak over its rms.",
    )
    max_open_branches: Count | None = Field(None, description="How many branches the plan may open. Null: any number.")
    keep_closed: Ids = Field(default_factory=list, description="Branches in service that may not open.")
    must_run: Ids = Field(default_factory=list, description="Generators in service that may not stop.")
    allow_islands: Flag = Field(
        False, description="Whether the plan may split the grid into islands. The case secure never does."
    )
    ac_check: Flag = Field(
        True,
        description="Whether a relaxed plan gets an AC dispatch and AC costs. Without them its verdict is `review` at "
        "best. The case secure refuses false.",
    )
    max_steps: Count | None = Field(
        None, description="Switching steps of every kind together. Null: 10 in the case secure, else any number."
    )
    max_generator_moves: Count | None = Field(
        None, description="How many generators may get an order. Null: 20 in the case secure, else any number."
    )
    max_voltage_change_pu: Real | None = Field(
        None, ge=0, le=1, description="How far a voltage schedule may move. Null: 0.02 in the case secure, else any."
    )
    keep_fixed: Ids = Field(default_factory=list, description="Switched shunts that the plan may not set.")
    outages: Literal["n-1", "none"] = Field("n-1", description="`none` drops the scenario's contingencies.")
    reactive_allowance_mvar: NonNegative = Field(
        0.0, description="What the operator can absorb with reactors and taps that the grid doesn't list."
    )
    max_loading: Real = Field(1.0, ge=0.1, le=10, description="Before the storm, as a share of rating_mva.")
    emergency_rating_factor: Real = Field(
        1.0, ge=0.1, le=10, description="Times rating_mva, for a branch with no emergency_rating_mva."
    )
    max_redispatch_mw: NonNegative | None = Field(
        None, description="The sum of the generators' rises from the base case. Null: any."
    )
    min_voltage_pu: Voltage | None = Field(None, description="Raises every bus's vmin_pu to this.")
    max_voltage_pu: Voltage | None = Field(None, description="Lowers every bus's vmax_pu to this.")
    max_blockers: _BlockerCount | None = Field(
        None, description=f"In the case blockers: the most to place. Null: {DEFAULT_MAX_BLOCKERS}."
    )
    blocker_objective: Literal["sum", "worst"] = Field(
        "sum", description="In the case blockers: lower the amperes over the limit in all, or in the worst transformer."
    )
    blocker_candidates: Ids | None = Field(
        None, description="In the case blockers: the substations that may have one. Null: all."
    )

    def conflicts(self) -> Iterator[Fault]:
        low, high = (getattr(self, field, None) for field in ("min_voltage_pu", "max_voltage_pu"))
        if low is not None and high is not None and low > high:
            yield fault_at(["min_voltage_pu"], f"min_voltage_pu is {low:g}, above max_voltage_pu, which is {high:g}.")


class ResolvedStorm(Input):
    peak_v_per_km: float = Field(ge=0)
    mean_east_v_per_km: float | None = None
    mean_north_v_per_km: float | None = None
    rms_v_per_km: float | None = unwritten_if(None, "The most that the field's root mean square may be.")
    record_id: str | None = unwritten_if(None, "The record that its figures came from.")
    by_latitude: bool = unwritten_if(False, "Whether each line's field follows NERC's α for its own latitude.")
    geomagnetic_latitude_deg: float | None = unwritten_if(None, "With by_latitude: where the figures above hold.")
    epoch_year: float | None = unwritten_if(None, "With by_latitude: of the dipole that gives each line's latitude.")
    description: str | None = Field(None, description="Where its figures came from.")

    @property
    def mean(self) -> tuple[float, float] | None:
        """East and north, in V/km."""
        if self.mean_east_v_per_km is None or self.mean_north_v_per_km is None:
            return None
        return self.mean_east_v_per_km, self.mean_north_v_per_km

    @property
    def limiting_rms_v_per_km(self) -> float | None:
        """The rms, unless every distribution within the peak keeps to it anyway."""
        rms = self.rms_v_per_km
        return rms if rms is not None and rms < self.peak_v_per_km else None


class GivenGenerator(Input):
    """What a plan to evaluate does with one generator."""

    id: Id = Field(description="The id of a generator of the grid.")
    on: Flag = Field(True, description="Whether it runs. One that is out of service is started.")
    setpoint_mw: Number | None = Field(None, description="Within its limits, or 0 if off. Left out: it is optimised.")
    dispatch_mw: Number | None = Field(None, description="Its output until the storm. Left out: it is worked out.")
    voltage_pu: Voltage | None = Field(None, description="Its voltage schedule. Left out: it is worked out.")
    present_mw: Number | None = Field(None, description="A result's own. It is worked out anew, not read.")
    present_voltage_pu: Number | None = Field(None, description="A result's own. It is worked out anew, not read.")


class GivenShunt(Input):
    """What a plan does with one switched shunt."""

    id: Id = Field(description="The id of a shunt of the grid.")
    mvar: Number = Field(description="What it is set to, at 1 pu.")
    bus: Id | None = Field(None, description="A result's own. It is not read.")
    present_mvar: Number | None = Field(None, description="A result's own. It is not read.")


class GivenPlan(Input):
    """A plan to evaluate. A result's `plan` can be sent as it is."""

    open_branches: Ids = Field(default_factory=list, description="The lines and transformers that it opens.")
    close_branches: Ids = Field(default_factory=list, description="Those out of service that it returns.")
    shunts: list[GivenShunt] = Field(
        default_factory=list, max_length=MAX_BUSES, fail_fast=True, description="The switched shunts that it sets."
    )
    generators: list[GivenGenerator] = Field(
        default_factory=list, max_length=MAX_BUSES, fail_fast=True, description="One that is left out keeps its status."
    )


class Available(Input):
    """What is out of service, but could be brought back before the storm."""

    branches: Ids = Field(default_factory=list, description="Ids of lines and transformers.")
    generators: Ids = Field(default_factory=list, description="Ids of generators and synchronous condensers.")


class Problem(Input):
    name: Text | None = None
    grid: Grid = Field(
        description="As it stands: outages, what is done, blockers, the load scale and voltage limits are applied."
    )
    storm: ResolvedStorm
    case: Case = "robust"
    options: Options = Options()
    plan: GivenPlan | None = None
    screening_threshold_a: float = Field(
        THERMAL_THRESHOLD_A["benchmark"], description="NERC's, for transformers with no limit of their own."
    )
    notes: list[Note] = Field(default_factory=list, description="Warnings on the input, which the result repeats.")
    done: Done = Field(
        default_factory=Done, description="Its branches and generators are all that the restoration returns to service."
    )
    available: Available = Field(default_factory=Available, description="Out of service in `grid`.")
    contingencies: Contingencies = "all"
    blocked_substations: Ids = Field(default_factory=list, description="The scenario's, which `grid` has unearthed.")

    def with_contingencies(self, contingencies: Contingencies, notes: list[Note]) -> "Problem":
        return self.model_copy(update={"contingencies": contingencies, "notes": distinct_notes(self.notes, notes)})
