"""From a request as it was sent to the problem that a solve takes."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice

from models.bundled import bundled_grids
from models.gic.monitors import from_monitors
from models.requests.after import ResultFinder, is_written_out, no_results, usable, written_out
from models.requests.contingencies import ListFinder, no_lists, resolve_contingencies
from models.schema.base import Note, distinct_notes, has
from models.schema.done import KINDS, Done, last_given
from models.schema.faults import Fault, InvalidInputError, fault_at, listed, refused, shown, under
from models.schema.grid import Bus, Grid
from models.schema.limits import MAX_FAULTS, SMALLEST
from models.schema.plan_rules import nearest_setting_mvar, setpoint_range_mw
from models.schema.problem import (
    DEFAULT_GIC_PENALTY_PER_A,
    DEFAULT_MAX_BLOCKERS,
    SECURE_DEFAULTS,
    Available,
    GivenGenerator,
    GivenPlan,
    GivenShunt,
    Problem,
)
from models.schema.ratings import PLACEHOLDER_RATING, placeholder_changes
from models.schema.result import Result, ResultWithScenario
from models.schema.scenario import Scenario
from models.schema.scenario_rules import GridIndex, reading_faults, scenario_faults
from models.schema.validation import salvage
from models.storms.recorded import RecordFinder, Records, heat_limit_faults, heat_penalty_per_a, no_records
from models.storms.resolve import resolve_storm

GridFinder = Callable[[str], tuple[Grid, list[Note]] | None]
# What the service adds to a scenario that it shows. They ask for nothing, so one that is sent back may keep them.
_STORED_FIELDS = ("id", "study_id", "created_at")


@dataclass(frozen=True)
class ResolvedScenario:
    scenario: Scenario  # with defaults filled in and the storm in V/km; sent again, it gives the same problem
    grid: Grid  # as it was given, with its notes, and shared by all the scenarios of a study that have it
    problem_without_grid: Problem  # nor the grid's notes
    given: Scenario = dataclasses.field(compare=False)  # as it was sent

    @property
    def as_given(self) -> dict[str, object]:
        """The fields that resolving changed, as they were sent."""
        changed = {name for name, value in self.given if value != getattr(self.scenario, name)} - {"grid", "grid_id"}
        return self.given.model_dump(mode="json", include=changed)

    @property
    def problem(self) -> Problem:
        """Made anew each time, since a load scale copies every bus, and a study must not hold them all."""
        notes = distinct_notes(self.grid.notes, self.problem_without_grid.notes)
        grid = base_case_grid(self.grid, self.scenario)
        return self.problem_without_grid.model_copy(update={"grid": grid, "notes": notes})

    def with_result(self, result: Result) -> ResultWithScenario:
        whole: dict[str, object] = {"contingencies": self.problem_without_grid.contingencies}  # not a stored list's id
        whole |= {} if self.scenario.grid_id in bundled_grids() else {"grid": self.grid, "grid_id": None}
        fields = {name: getattr(result, name) for name in Result.model_fields}
        return ResultWithScenario.model_construct(**fields, scenario=self.scenario.model_copy(update=whole))


def resolve_scenario(
    data: object,
    find_grid: GridFinder,
    find_record: RecordFinder = no_records,
    *,
    heat_limits: bool = True,
    find_list: ListFinder = no_lists,
    find_result: ResultFinder = no_results,
) -> ResolvedScenario:
    """Takes the request's plain data. Raises InvalidInputError with every fault in it."""
    resolver = Resolver(find_grid, find_record, heat_limits, find_list=find_list, find_result=find_result)
    return resolver.resolve(*salvage_scenario(data))


def salvage_scenario(data: object) -> tuple[Scenario, list[Fault]]:
    if isinstance(data, dict) and {"id", "created_at"} <= data.keys():
        data = {field: value for field, value in data.items() if field not in _STORED_FIELDS}
    return salvage(Scenario, data)


class Resolver:
    """Resolves scenarios one after another. What takes a pass over a grid is done once for a run of them on it."""

    def __init__(
        self,
        find_grid: GridFinder,
        find_record: RecordFinder = no_records,
        heat_limits: bool = True,
        *,
        find_list: ListFinder = no_lists,
        find_result: ResultFinder = no_results,
    ) -> None:
        self._find_list, self._find_result = cache(find_list), cache(find_result)
        self._find_grid = find_grid
        self._records = Records(find_record, heat_limits)
        self._found: dict[str, Grid | None] = {}
        self._index = GridIndex(None)

    def find_grid(self, grid_id: str) -> Grid | None:
        if grid_id not in self._found:
            found = self._find_grid(grid_id)
            self._found[grid_id] = found[0].with_notes(distinct_notes(found[1], found[0].notes)) if found else None
        return self._found[grid_id]

    def resolve(self, scenario: Scenario, faults: list[Fault]) -> ResolvedScenario:
        """Takes what `salvage_scenario` gives."""
        sent, grid, found = scenario, self._grid_of(scenario), list[Note]()
        if grid is None and getattr(scenario, "grid_id", None) is not None:
            faults = [*faults, fault_at(["grid_id"], unknown_grid(scenario.grid_id or ""))]
        if getattr(scenario, "after", None) is not None:
            if faults:  # The rest cannot be judged until it is known how the grid stands.
                raise InvalidInputError(faults)
            if not is_written_out(scenario):
                scenario, grid, found = self._going_on(scenario, grid)
            elif grid is None:
                faults = [fault_at(["grid_id"], "No grid is given. Give it, or leave out done.plans.")]
        self._look_at(grid)
        step_deg = getattr(getattr(scenario, "options", None), "vertex_step_deg", None)
        storm, storm_faults = resolve_storm(getattr(scenario, "storm", None), grid, step_deg, self._records.find)
        if has(scenario, "storm", "options"):
            storm_faults += heat_limit_faults(scenario.options, scenario.storm, "options")
        faults = [*faults, *storm_faults, *islice(scenario_faults(scenario, self._index), MAX_FAULTS + 1)]
        try:
            asked = getattr(scenario, "contingencies", "all")
            contingencies, notes = resolve_contingencies(asked, getattr(scenario, "grid_id", None), self._find_list)
        except InvalidInputError as error:
            faults += error.faults
        if faults:
            raise InvalidInputError(faults)
        assert grid is not None
        if scenario.storm.measured is not None:
            measured, reading_notes = from_monitors(scenario.storm, base_case_grid(grid, scenario))
            storm, found = resolve_storm(measured, grid, step_deg)[0], [*found, *reading_notes]
        options = scenario.options
        if scenario.case == "secure":
            unset = {name: value for name, value in SECURE_DEFAULTS.items() if getattr(options, name) is None}
            options = options.model_copy(update=unset)
        if scenario.case == "blockers" and options.max_blockers is None:
            options = options.model_copy(update={"max_blockers": DEFAULT_MAX_BLOCKERS})
        resolved = scenario.model_copy(update={"storm": storm, "options": options})
        problem = _problem_without_grid(resolved, self._index, self._records, found)
        return ResolvedScenario(resolved, grid, problem.with_contingencies(contingencies, notes), sent)

    def grid_named_by(self, scenario: Scenario) -> Grid | None:
        """Its own, or else the earlier result's. It may be partly valid."""
        result_id = getattr(getattr(scenario, "after", None), "result_id", None)
        if (own := self._grid_of(scenario)) or not (earlier := result_id and self._find_result(result_id)):
            return own
        return self._grid_of(earlier.scenario)

    def _grid_of(self, scenario: Scenario) -> Grid | None:
        grid_id = getattr(scenario, "grid_id", None)
        return getattr(scenario, "grid", None) or (None if grid_id is None else self.find_grid(grid_id))

    def _look_at(self, grid: Grid | None) -> None:
        if grid is not self._index.grid:
            self._index = GridIndex(grid)

    def _going_on(self, scenario: Scenario, given: Grid | None) -> tuple[Scenario, Grid, list[Note]]:
        """With its `after` written out, on the earlier scenario's grid."""
        assert scenario.after is not None
        earlier = usable(self._find_result(scenario.after.result_id), scenario.after)
        if (grid := self._grid_of(earlier.scenario)) is None:
            raise refused(unknown_grid(earlier.scenario.grid_id or ""), "after", "result_id")
        if given is None:
            scenario = scenario.model_copy(update={"grid": earlier.scenario.grid, "grid_id": earlier.scenario.grid_id})
        elif given != grid:
            detail = "The earlier result is of another grid. Leave the grid out, and give readings as operating_point."
            raise refused(detail, "after", "result_id")
        self._look_at(grid)
        # Before they are merged with the earlier values, which would move their places.
        if faults := list(under("/operating_point", reading_faults(scenario.operating_point, self._index))):
            raise InvalidInputError(faults)
        scenario, notes = written_out(scenario, earlier, grid)
        return scenario, grid, notes


def unknown_grid(grid_id: str) -> str:
    bundled = listed(map(shown, bundled_grids()))
    return f"No grid has the id {shown(grid_id)}. Use the bundled {bundled}, or an id that a service gave a grid."


def _problem_without_grid(scenario: Scenario, index: GridIndex, records: Records, notes: list[Note]) -> Problem:
    storm, options = scenario.storm, scenario.options
    distinct = {
        field: list(dict.fromkeys(getattr(options, field))) for field in ("keep_closed", "must_run", "keep_fixed")
    }
    limit_a, record_notes = records.gic_limit_a(storm, options)
    price, price_notes = options.gic_penalty_per_a, list[Note]()
    if scenario.case != "blockers":  # It counts no dollars.
        price, price_notes = heat_penalty_per_a(storm.resolved(), options)
    assert storm.screening_threshold_a is not None
    return Problem.model_construct(  # type: ignore[call-arg]
        name=scenario.name,
        storm=storm.resolved(),
        case=scenario.case,
        options=options.model_copy(update={**distinct, "gic_limit_a": limit_a, "gic_penalty_per_a": price}),
        plan=scenario.plan and _as_it_applies(scenario.plan, scenario, index),
        screening_threshold_a=storm.screening_threshold_a,
        notes=[*notes, *record_notes, *price_notes, *_on_the_readings(scenario, index), *_warnings(scenario, index)],
        done=_to_restore(scenario, index),
        available=Available(**{field: list(dict.fromkeys(ids)) for field, ids in scenario.available}),
        blocked_substations=list(dict.fromkeys(scenario.blocked_substations)),
    )


def base_case_grid(grid: Grid, scenario: Scenario) -> Grid:
    """The grid as the scenario says that it stands. What that leaves as it was is shared, not copied."""
    grid = grid.with_notes([])  # A problem has them among its own.
    ratings = placeholder_changes(grid)
    grid = grid.with_changes(lines=ratings, transformers=ratings)
    grid = grid.with_blockers(scenario.blocked_substations)
    outages, done = scenario.out_of_service, scenario.done
    grid = grid.with_service(outages.branches, outages.generators, in_service=False)
    grid = grid.with_service(last_given(done, "close"), last_given(done, "start"), in_service=True)
    stopped = [*last_given(done, "stop"), *done.generators]
    grid = _with_step_ups_earthed(grid, set(stopped))
    grid = grid.with_service([*last_given(done, "open"), *done.branches], stopped, in_service=False)
    grid = _with_load_and_limits(grid, scenario)
    for kind, readings in scenario.operating_point:
        grid = grid.with_changes(**{kind: {each.id: each.model_dump(exclude_none=True) for each in readings}})
    return grid


def _with_load_and_limits(grid: Grid, scenario: Scenario) -> Grid:
    scale, low, high = scenario.load_scale, scenario.options.min_voltage_pu, scenario.options.max_voltage_pu
    if scale == 1 and low is None and high is None:
        return grid

    def changed(bus: Bus) -> Bus:
        limits = {"vmin_pu": max(bus.vmin_pu, low or 0), "vmax_pu": min(bus.vmax_pu, high or math.inf)}
        return bus.model_copy(update={"pd_mw": scale * bus.pd_mw, "qd_mvar": scale * bus.qd_mvar, **limits})

    return grid.model_copy(update={"buses": [changed(bus) for bus in grid.buses]})


def _with_step_ups_earthed(grid: Grid, stopped: set[str]) -> Grid:
    """A `step_up_ohm` stays in the circuit when a plan stops its generator, so it becomes its bus's own."""
    siemens: dict[str, float] = defaultdict(float)
    for unit in grid.generators if stopped else ():
        if unit.id in stopped and unit.in_service and unit.step_up_ohm is not None:
            siemens[unit.bus] += 1 / unit.step_up_ohm
    reactors_ohm = {bus.id: bus.reactor_ohm or math.inf for bus in grid.buses if bus.id in siemens}
    together_ohm = {bus: max(1 / (siemens[bus] + 1 / ohm), SMALLEST) for bus, ohm in reactors_ohm.items()}
    return grid.with_changes(buses={bus: {"reactor_ohm": ohm} for bus, ohm in together_ohm.items()})


def _to_restore(scenario: Scenario, index: GridIndex) -> Done:
    """What is done, less the opening or stopping of what was out of service anyway, in the order given."""
    branches_out, generators_out = index.out_of_service(scenario.out_of_service)
    out: set[tuple[str, str]] = {("branches", name) for name in branches_out}
    out |= {("generators", name) for name in generators_out}
    plans = []
    for plan in scenario.done.history:
        steps = []
        for step in plan.steps:
            key = KINDS[step.action], step.id
            if step.action == "set_shunt" or (key in out) == (step.action in ("close", "start")):
                steps.append(step)
                out ^= {key}
        plans += [plan.model_copy(update={"steps": steps})] if steps or plan.after else []
    done = Done(plans=plans)
    return Done(
        branches=[name for name in last_given(done, "open") if name not in branches_out],
        generators=[name for name in last_given(done, "stop") if name not in generators_out],
        plans=plans,
    )


def _on_the_readings(scenario: Scenario, index: GridIndex) -> Iterator[Note]:
    point, (_, out) = scenario.operating_point, index.out_of_service(scenario.out_of_service, scenario.done)
    if ids := [name for name in scenario.done.assumed if name not in out]:
        detail = "An earlier plan assumed or adjusted these generators' output_mw and voltage_pu. Give their readings."
        yield Note(code="assumed_operating_point", ids=ids, detail=detail)
    if point.buses and scenario.load_scale != 1:
        detail = "load_scale does not multiply the loads that operating_point gives."
        yield Note(code="readings_not_scaled", ids=[bus.id for bus in point.buses], detail=detail)
    out -= set(scenario.done.generators)  # The restoration returns these to the output that is given.
    if ids := [unit.id for unit in point.generators if unit.id in out and abs(unit.output_mw or 0) >= 1]:
        detail = "These generators read an output, but are taken as stopped or out of service. Check which is so."
        yield Note(code="reading_out_of_service", ids=ids, detail=detail)
    out |= {*scenario.done.generators, *last_given(scenario.done, "start")}
    idle = (unit.id for unit in point.generators if unit.output_mw == 0 and unit.id not in out)
    if ids := [name for name in idle if index.generators.by_id[name].pmin_mw > 0]:
        detail = "These generators are at 0 MW, and still hold their voltage. If one is off, put it in out_of_service."
        yield Note(code="reading_of_no_output", ids=ids, detail=detail)


def _as_it_applies(plan: GivenPlan, scenario: Scenario, index: GridIndex) -> GivenPlan:
    """The plan without what is so already, each branch once, and each value exactly one that its equipment can take."""
    branches_out, generators_out = index.out_of_service(scenario.out_of_service, scenario.done)

    def within_limits(unit: GivenGenerator) -> GivenGenerator:
        setpoint_mw = unit.setpoint_mw
        if unit.on and setpoint_mw is not None:
            least_mw, most_mw = setpoint_range_mw(index.generators.by_id[unit.id])
            setpoint_mw = min(most_mw, max(least_mw, setpoint_mw))
        return unit.model_copy(update={"setpoint_mw": setpoint_mw, "present_mw": None, "present_voltage_pu": None})

    shunts = index.shunts_at(scenario.operating_point).by_id
    settings = {each.id: nearest_setting_mvar(shunts[each.id], each.mvar) for each in plan.shunts}
    return GivenPlan(
        open_branches=[branch for branch in dict.fromkeys(plan.open_branches) if branch not in branches_out],
        close_branches=list(dict.fromkeys(plan.close_branches)),
        shunts=[GivenShunt(id=name, mvar=mvar) for name, mvar in settings.items() if mvar != shunts[name].mvar],
        generators=[within_limits(unit) for unit in plan.generators if unit.on or unit.id not in generators_out],
    )


def _warnings(scenario: Scenario, index: GridIndex) -> Iterator[Note]:
    options = scenario.options
    if scenario.case != "secure" and (ids := [*scenario.available.branches, *scenario.available.generators]):
        detail = 'available applies only to the case "secure", so this one does not choose to close or start these.'
        yield Note(code="available_without_effect", ids=list(dict.fromkeys(ids)), detail=detail)
    if scenario.case == "blockers":  # It reads only the storm's peak, and counts no dollars.
        return
    if ids := index.with_placeholder_ratings:
        detail = f"The emergency_rating_mva of these branches is left out: {PLACEHOLDER_RATING}."
        yield Note(code="placeholder_rating", ids=ids, detail=detail)
    if options.max_blockers is not None or options.blocker_candidates is not None or options.blocker_objective != "sum":
        yield Note(
            code="blockers_not_placed",
            detail='The options on blockers apply only to the case "blockers", so this one places none. '
            "To plan with blockers in place, list them in blocked_substations.",
        )
    if scenario.storm.mean_north_v_per_km == 0 and scenario.storm.peak_v_per_km and scenario.case != "mean":
        yield Note(
            code="mean_not_northward",
            detail="The storm's mean has no northward component, which confines the field to the east–west line. "
            "To plan for every direction, give no mean, or one with a northward component.",
        )
    if (storm := scenario.storm.resolved()).rms_v_per_km and storm.limiting_rms_v_per_km is None:
        yield Note(
            code="rms_without_effect",
            detail=f"The storm's rms of {storm.rms_v_per_km:g} V/km limits nothing, as it is not below the peak of "
            f"{storm.peak_v_per_km:.4g} V/km.",
        )
    limited = options.gic_limit_a is not None or options.hot_spot_limit_c is not None or index.has_gic_limits
    if not limited and scenario.case != "secure" and options.gic_penalty_per_a != DEFAULT_GIC_PENALTY_PER_A:
        yield Note(
            code="gic_penalty_without_limit",
            detail="gic_penalty_per_a applies to nothing, as neither the options nor a transformer has a gic_limit_a.",
        )
    if scenario.plan is not None:
        already, _ = index.out_of_service(scenario.out_of_service, scenario.done)
        if out := [branch for branch in dict.fromkeys(scenario.plan.open_branches) if branch in already]:
            detail = "The plan opens branches that are out of service already. They are not among its steps."
            yield Note(code="already_open", ids=out, detail=detail)
