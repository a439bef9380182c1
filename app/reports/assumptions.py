"""What a plan was made for and when, so that two plans can be told apart, and an old print from a new one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from app.reports.text import IDS_IN_A_LIST, joined, orders_to, some, utc
from models.schema.done import last_given
from models.schema.grid import Grid
from models.schema.plurals import count
from models.schema.problem import SECURE_DEFAULTS, Options, Problem, ResolvedStorm
from models.schema.scenario import Outages, Scenario
from models.schema.thermal import model_words
from models.storms.polygon import bearing_deg
from models.storms.recorded import PENALTY_RAISED


@dataclass(frozen=True)
class Origin:
    """What a problem and its result leave out: the request as it was sent, and when its solve ran."""

    scenario: Scenario | None = None
    made_at: datetime | None = None
    running_s: float | None = None  # since a worker first took it up, until it ends

    def made(self) -> str:
        return "" if self.made_at is None else f"Made {utc(self.made_at)} UTC."


def storm_words(storm: ResolvedStorm, case: str = "") -> str:
    words = f"a field of up to {storm.peak_v_per_km:.3g} V/km"
    if case == "blockers":  # It reads only the peak.
        return f"{words}, in any direction"
    rms = None if storm.rms_v_per_km is None else f"an rms of at most {storm.rms_v_per_km:.3g} V/km"
    if storm.mean is None:
        return f"{words}, in any direction" + (f", with {rms}" if rms else "")
    mean = f"a mean of {math.hypot(*storm.mean):.3g} V/km at bearing {bearing_deg(*storm.mean):.0f}°"
    return f"{words}, with {mean}" + (f" and {rms}" if rms else "")


def field_variation(grid: Grid, storm: ResolvedStorm | None) -> Iterator[str]:
    """Where the field along a line is not the one that is stated."""
    if storm is not None and storm.by_latitude:
        yield (
            f"The storm's figures are for geomagnetic latitude {storm.geomagnetic_latitude_deg:.1f}°, and each line's "
            "field follows NERC's factor for its own."
        )
    if scales := [station.field_scale for station in grid.substations if station.field_scale != 1]:
        span = " to ".join(dict.fromkeys(f"{end(scales):g}" for end in (min, max)))
        yield (
            f"Each line's field is multiplied by the mean of its ends' field_scale, which is {span} at "
            f"{count(len(scales), 'substation')}{' and 1 elsewhere' if len(scales) < len(grid.substations) else ''}."
        )


def storm_label(storm: ResolvedStorm) -> str:
    """With where its figures came from."""
    words = storm_words(storm)
    return f"{storm.description.removesuffix('.')}: {words}" if storm.description else f"A{words[1:]}"


def assumptions(problem: Problem, origin: Origin) -> Iterator[str]:
    source = f" Its source: {problem.storm.description.removesuffix('.')}." if problem.storm.description else ""
    yield f"The storm is {storm_words(problem.storm, problem.case)}.{source}"
    if problem.storm.record_id is not None:
        yield f"The record's id is {problem.storm.record_id}."
    yield from grid_assumptions(problem, origin.scenario)
    changed = ", ".join(changed_options(problem.options, problem.case))
    options = f"these options changed: {changed}" if changed else "default options"
    yield f'The request is for the kind of problem named "{problem.case}", with {options}.'
    if any(note.code == PENALTY_RAISED for note in problem.notes):
        yield "As heat harms a unit however rare the peak is, gic_penalty_per_a is its default times (peak/rms)²."


def grid_assumptions(problem: Problem, scenario: Scenario | None) -> Iterator[str]:
    grid, done = problem.grid, problem.done
    scale = f", which is {scenario.load_scale:g} times its own" if scenario and scenario.load_scale != 1 else ""
    load_mw = sum(bus.pd_mw for bus in grid.buses)
    yield f"The grid is {grid.name}, with {count(len(grid.buses), 'bus')} and {load_mw:,.0f} MW of load{scale}."
    yield from field_variation(grid, problem.storm)
    if out := _out_of_service(problem, scenario):
        yield f"Out of service: {out}."
    else:
        yield "Nothing else is out of service." if done.history else "Nothing is out of service."
    for plan in done.history:
        steps = [f"{step.action.replace('_', ' ')} {step.id}" for step in plan.steps]
        if actions := [*steps, *orders_to(plan.orders)]:
            yield f"Done already, by an earlier plan: {'; '.join(actions)}."
    if scenario and not scenario.after and any(dict(scenario.operating_point).values()):
        yield "Present readings take the place of the grid's own operating point."
    if available := _components(problem.available.branches, problem.available.generators):
        yield f"Available to close or start: {available}."
    for blocked in some("substation", problem.blocked_substations, IDS_IN_A_LIST):
        yield f"Neutral blockers are in service at {blocked}. With one bypassed, the currents here do not hold."


def _out_of_service(problem: Problem, scenario: Scenario | None) -> str:
    """Those that the request names come first, as a grid's file may have hundreds."""
    grid, done = problem.grid, problem.done
    asked = scenario.out_of_service if scenario else Outages()
    taken_out = {*done.branches, *asked.branches}, {*done.generators, *asked.generators}
    branches = [b.id for b in grid.branches if not b.in_service and b.id not in taken_out[0]]
    generators = [unit.id for unit in grid.generators if not unit.in_service and unit.id not in taken_out[1]]
    returned = set(last_given(done, "close")), set(last_given(done, "start"))
    named = _components(
        *(
            [name for name in dict.fromkeys(ids) if name not in back]
            for (_, ids), back in zip(asked, returned, strict=True)
        )
    )
    own = joined([*some("branch", branches), *some("generator", generators)])
    return "; ".join(filter(None, [named, own and (f"{own} in the grid as given" if scenario else own)]))


def _components(branches: list[str], generators: list[str]) -> str:
    return ", and ".join([*some("branch", branches, IDS_IN_A_LIST), *some("generator", generators, IDS_IN_A_LIST)])


def changed_options(options: Options, case: str) -> Iterator[str]:
    defaults = Options.model_validate(SECURE_DEFAULTS if case == "secure" else {})
    for name, value in options:
        if value == getattr(defaults, name) or value is None:
            continue
        if name == "thermal_model":
            yield f"{name} ({model_words(value)})"
        elif isinstance(value, list):
            yield f"{name} ({joined(value) if len(value) <= IDS_IN_A_LIST else count(len(value), 'id')})"
        else:
            yield f"{name} {value:g}" if isinstance(value, float) else f"{name} {str(value).lower()}"
