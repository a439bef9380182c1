"""Which level of a procedure is called for now. Nothing that is unknown lowers it."""

import math
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import cache

from models.bundled import bundled_grids
from models.formats.swpc import FRESH, read_swpc
from models.gic.monitors import fit_field, largest_neutral_a
from models.procedures.steps import steps_of
from models.requests.after import Earlier, written_out
from models.requests.procedure import why_unusable
from models.requests.scenario import base_case_grid
from models.schema.done import After
from models.schema.estimate import FieldFit
from models.schema.faults import InvalidInputError, listed, refused, shown, suggestion
from models.schema.grid import Grid
from models.schema.procedure import (
    CheckRequest,
    PlannedProcedure,
    ProcedureCheck,
    ProcedureStep,
    ProcedureWithResults,
    Trigger,
    time_in_words,
)
from models.schema.scenario import Scenario
from models.schema.security import Verdict
from models.schema.storm_check import field_in_words
from models.schema.validation import parse

_NONE = -1  # in place of a level's index
_GRAVEST_FIRST: tuple[Verdict, ...] = ("review", "not_enough")  # The steps of a plan that is not enough are safe.


def check(
    procedure: PlannedProcedure, request: object, find_row: Callable[[str], Earlier], find_grid: Callable[[], Grid]
) -> ProcedureCheck:
    """Takes the request's plain data. Only readings need the grid. Raises InvalidInputError."""
    return _Check(procedure, parse(CheckRequest, request), find_row, find_grid).answer()


def check_with_results(procedure: ProcedureWithResults, request: object) -> ProcedureCheck:
    rows = {key: Earlier(result.scenario, result) for key, result in procedure.results.items()}
    return check(procedure, request, rows.__getitem__, lambda: given_grid(procedure))


def given_grid(procedure: ProcedureWithResults) -> Grid:
    first = procedure.results[procedure.rows[0].result_id].scenario
    return first.grid or bundled_grids()[first.grid_id or ""]


class _Check:
    def __init__(
        self,
        procedure: PlannedProcedure,
        asked: CheckRequest,
        find_row: Callable[[str], Earlier],
        find_grid: Callable[[], Grid],
    ) -> None:
        self._asked, self._levels, self._find_grid = asked, procedure.levels, cache(find_grid)
        self._names = [level.name for level in procedure.levels]
        if asked.level is not None and asked.level not in self._names:
            detail = f"The procedure has no level {shown(asked.level)}. {suggestion(asked.level, self._names)}"
            raise refused(detail, "level")
        self._in_force = _NONE if asked.level is None else self._names.index(asked.level)
        self._load, self._load_words = _chosen_load(procedure.load_scales, asked)
        ids = [row.result_id for row in procedure.rows if row.load_scale == self._load]
        self._load_is_in_doubt = asked.plan_load_scale is None and any(
            len({tuple(row.steps or ()) for row in procedure.rows if row.level == name}) > 1
            for name in self._names[: self._in_force + 1]
        )
        self._row = cache(lambda index: find_row(ids[index]))
        self._at = asked.at or datetime.now(UTC)
        self._sky = read_swpc(asked.swpc, self._at, asked.swpc_fetched_at)
        self._g_scale = max((each.g_scale for each in self._sky.in_force), default=0)
        self._largest = max(asked.measured or [], key=lambda each: abs(each.neutral_a), default=None)
        self._fit, self._field_words = self._field()
        self._field_v_per_km = self._fit.strength_v_per_km if self._fit else 0
        self._gaps = {"g_at_least": self._sky.gaps, "neutral_a_at_least": list(self._gaps_in_readings())}

    def answer(self) -> ProcedureCheck:
        indices, sky = range(len(self._levels)), self._sky
        called = max((index for index in indices if any(self._triggers(self._levels[index].when))), default=_NONE)
        reasons = [f"Level {self._names[called]} is called for by {each}" for each in self._triggers_of(called)]
        for index in range(self._in_force, called, -1):
            if why := self._why_hold(index):
                called, reasons = index, [f"Stay at level {self._names[index]}, as {why}", *reasons]
                break
        # A gap in what only lower levels are triggered by changes nothing.
        above = (gap for level in self._levels[max(called, 0) :] for gap in self._gaps_of(level.when))
        gaps = list(dict.fromkeys([*above, *(sky.gaps if self._asked.swpc is not None else ())]))
        if called == _NONE:
            reasons.append(f"No level's trigger is met{', as far as is known. This is no all-clear' * bool(gaps)}.")
        steps, verdict, on_the_plans = self._way_to(called)
        if verdict == "no_action" and gaps:
            verdict = None
        if steps and called < self._in_force:
            on_the_plans.append("If you have planned again since, use that plan's restoration in place of these steps.")
        said = " ".join(reasons)
        noaa = [each.detail for each in sky.in_force if each.detail not in said]
        is_known = bool(self._g_scale or (sky.sources and not sky.is_doubtful and not self._asked.failures))
        return ProcedureCheck(
            at=self._at,
            level=None if called == _NONE else self._names[called],
            level_in_force=self._asked.level,
            reasons=[*reasons, *gaps, *on_the_plans, *self._field_words, *noaa, *sky.sources, self._load_words],
            gaps=gaps,
            g_scale=self._g_scale if is_known else None,
            valid_until=sky.in_force[0].end if self._g_scale else None,
            expected=sky.expected,
            plan_load_scale=self._load,
            verdict=verdict,
            steps=steps,
        )

    def _triggers_of(self, index: int) -> Iterator[str]:
        return iter(()) if index == _NONE else self._triggers(self._levels[index].when)

    def _triggers(self, when: Trigger) -> Iterator[str]:
        """Those that are met."""
        if when.g_at_least and self._g_scale >= when.g_at_least:
            yield f"NOAA. {self._sky.in_force[0].detail}"
        if when.neutral_a_at_least and self._largest and abs(self._largest.neutral_a) >= when.neutral_a_at_least:
            reading = f"{abs(self._largest.neutral_a):g} A at {' '.join(self._largest.place)}"
            yield f"a neutral current of {reading}. Its trigger is {when.neutral_a_at_least:g} A."

    def _gaps_of(self, when: Trigger) -> list[str]:
        own = (gap for name, value in when if value is not None for gap in self._gaps[name])
        return [*self._asked.failures, *own]

    def _gaps_in_readings(self) -> Iterator[str]:
        if self._asked.measured is None:
            yield "No monitor's reading was given, so a neutral current may be past its trigger."
        elif (read_at := self._asked.measured_at) is not None and self._at - read_at > FRESH:
            yield f"The monitors' readings are stale: they are of {time_in_words(read_at)}."

    def _why_hold(self, index: int) -> str | None:
        """Why not to stand down from this level, though no trigger of its own is met."""
        if any(self._gaps_of(level.when) for level in self._levels[index:]):
            return "input that is stale or missing is no ground for standing down."
        if self._sky.reached_g_scale >= (self._levels[index].when.g_at_least or math.inf):
            return f"the storm reached G{self._sky.reached_g_scale} under a warning that is still in force."
        # The plan itself lowers the currents, so they may be under their trigger only while it is in place.
        if (before := self._row(index).result.storm_check_before) and self._field_v_per_km > before.withstood_v_per_km:
            return f"without its steps the grid withstands only {field_in_words(before.withstood_v_per_km)}."
        if self._fit and self._asked.measured and (trigger_a := self._lowest_trigger_a(index)):
            without = base_case_grid(self._find_grid(), self._row(index).scenario)
            if (neutral_a := largest_neutral_a(without, self._asked.measured, self._fit)) >= trigger_a:
                return f"without its steps a monitor would read {neutral_a:,.0f} A, and {trigger_a:g} A is a trigger."
        return None

    def _lowest_trigger_a(self, index: int) -> float | None:
        """Of this level and those above."""
        return next(filter(None, (level.when.neutral_a_at_least for level in self._levels[index:])), None)

    def _field(self) -> tuple[FieldFit | None, list[str]]:
        """The one that the monitors imply on the grid as the level in force has it, if they fix one."""
        if self._asked.measured is None:
            return None, []
        row, grid = self._row(max(self._in_force, 0)), self._find_grid()
        scenario = row.scenario
        if self._in_force != _NONE:
            if why_unusable(row.result):
                return None, []
            after = After(result_id=self._names[self._in_force], steps_done="all")
            scenario, _ = written_out(Scenario(after=after, storm=scenario.storm), row, grid)
        try:
            fit = fit_field(base_case_grid(grid, scenario), self._asked.measured)
        except InvalidInputError as error:
            if any(fault.pointer != "/measured" for fault in error.faults):
                raise
            return None, [fault.detail for fault in error.faults]
        words = f"The monitors imply a field of {fit.strength_v_per_km:.3g} V/km."
        return fit, [words, *(note.detail for note in fit.warnings)]

    def _way_to(self, called: int) -> tuple[list[ProcedureStep], Verdict | None, list[str]]:
        steps, doubts, is_up = list[ProcedureStep](), list[tuple[Verdict, str]](), called > self._in_force
        passed = range(self._in_force + 1, called + 1) if is_up else range(self._in_force, called, -1)
        for index in dict.fromkeys([*passed, *[called] * (called != _NONE)]):
            name, result = self._names[index], self._row(index).result
            if why := why_unusable(result):
                words = f"The plan of level {name} {why}, so none of its steps is given. Plan for this storm now."
                return steps, None, [words, *filter(None, [result.error_detail]), *(each for _, each in doubts)]
            if index in passed:
                steps += steps_of(name, result, up=is_up)
            if index > called and result.way_back is None:
                doubts.append(("review", f"No power flow confirms the restoration from level {name}."))
            opens = any(step.action == "open" for step in result.switching or [])
            if index > called and opens and self._fit is None and self._levels[index].when.neutral_a_at_least:
                words = f"The monitors fix no field, so they may read low only because of level {name}'s steps."
                doubts.append(("review", words))
            if result.verdict == "review":
                doubts.append(("review", f"Review level {name} before you act. {result.verdict_reasons[0]}"))
            elif result.verdict == "not_enough" and index == called:
                doubts.append(("not_enough", f"Level {name} is not enough for its storm. {result.verdict_reasons[0]}"))
        if steps and self._load_is_in_doubt:
            doubts.append(
                ("review", "The steps in force differ by load, and no plan_load_scale says which were taken.")
            )
        doubts += self._beyond_the_plan(called)
        verdict = next((each for each in _GRAVEST_FIRST if each in dict(doubts)), None)
        return steps, verdict or ("carry_out" if steps else "no_action"), [words for _, words in doubts]

    def _beyond_the_plan(self, called: int) -> Iterator[tuple[Verdict, str]]:
        if called != _NONE and (self._asked.load_scale or 0) > self._load:
            yield "review", "The load is above the one that these plans were checked for. Plan again for it."
        if not self._field_v_per_km:
            return
        result = self._row(max(called, 0)).result
        storm_check = result.storm_check_before if called == _NONE else result.storm_check
        if storm_check and self._field_v_per_km > storm_check.withstood_v_per_km:
            how = "as it stands" if called == _NONE else f"at level {self._names[called]}"
            withstood = field_in_words(storm_check.withstood_v_per_km)
            yield "not_enough", f"The monitors call for more: {how} the grid withstands only {withstood}. Plan again."


def _chosen_load(loads: list[float], asked: CheckRequest) -> tuple[float, str]:
    """The next one up, since more load leaves less reactive reserve."""
    if (load := asked.plan_load_scale) is not None:
        if load not in loads:
            detail = f"plan_load_scale must be one of the procedure's loads: {listed(map(shown, loads))}."
            raise refused(detail, "plan_load_scale")
        return load, f"The plans are those for load × {load:g}, as asked."
    if asked.load_scale is None:
        load, why = max(loads), ", the highest, as no load was given" * (len(loads) > 1)
    else:
        load = min((each for each in loads if each >= asked.load_scale), default=max(loads))
        nearest = "next up from" if load > asked.load_scale else "nearest to"
        why = f", the {nearest} {asked.load_scale:g}" * (load != asked.load_scale)
    words = f"The plans are those for load × {load:g}{why}."
    if asked.level is not None and len(loads) > 1:
        words += " If the steps in force are another load's, check again and give that load as plan_load_scale."
    return load, words
