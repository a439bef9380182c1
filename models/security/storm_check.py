"""What a result says of the storm states: whether the grid rides through, and how much it withstands."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.clock import Deadline
from models.network.contingencies import Contingency
from models.schema.problem import Problem
from models.schema.storm_check import ShortBus, StormCheck, WorstContingency
from models.security.continuation import SEARCHED_TO_V_PER_KM, GrowingField
from models.security.rules import Rules
from models.security.storm_analysis import StormAnalysis, first_shortfall
from models.security.study import Study
from models.solvers.failures import Failures
from models.storms.polygon import bearing_deg, storm_directions

NO_BASE_CASE = StormCheck(rides_through=False, withstood_v_per_km=0, shortfall_mvar=None)


def in_mvar(study: Study, shortfall: float) -> float | None:
    return study.network.base_mva * shortfall if math.isfinite(shortfall) else None


def storm_check(storm: StormAnalysis, directions: Floats, contingencies: Sequence[Contingency]) -> StormCheck:
    """Raises OutOfTimeError."""
    study, network, peak = storm.study, storm.study.network, storm.study.problem.storm.peak_v_per_km
    ceiling = max(peak, SEARCHED_TO_V_PER_KM)
    within = float(np.hypot(*storm.worst_field)) if storm.shortfall else ceiling
    failure = storm.dip or first_shortfall(study, storm.growing, directions, within)
    rides_through = storm.rides_through and (failure is None or failure.fails_v_per_km >= peak)
    withstood = within if failure is None else failure.passes_v_per_km
    # The vertices were solved at the peak itself, which the bisection may have stopped just short of.
    withstood = max(withstood, peak) if rides_through else withstood
    first = None if failure is None else storm.state_at(failure.fails_v_per_km * failure.direction)
    worst = None if rides_through else storm.state_at(storm.worst_field)
    support = np.zeros(0) if worst is None else network.base_mva * worst.support

    unsupported = replace(storm.growing, floor=None)
    critical = directions[:1] if failure is None else failure.direction[None]
    collapse = unsupported.first_failure(critical, None, ceiling, withstood)
    return StormCheck(
        rides_through=rides_through,
        withstood_v_per_km=withstood,
        bearing_deg=bearing_deg(*failure.direction) if failure and withstood else None,
        bus=None if first is None else network.bus_name(int(first.weakest_bus(study.floor))),
        min_voltage_pu=lowest if rides_through and (lowest := storm.intact.min_voltage.min()) < np.inf else None,
        shortfall_mvar=in_mvar(study, storm.shortfall) if rides_through or storm.shortfall else None,
        short_buses=[
            ShortBus(id=network.bus_name(bus), mvar=support[bus])
            for bus in np.argsort(-support)[: np.count_nonzero(support > 0)].tolist()
        ],
        worst_contingency=_worst_contingency(storm, contingencies) if contingencies else None,
        curve=unsupported.curve(critical, ceiling if collapse is None else collapse.passes_v_per_km, (withstood,)),
        states_solved=storm.states_solved,
    )


def storm_check_as_it_stands(problem: Problem, threads: int, deadline: Deadline) -> StormCheck:
    """Of the base case, with no contingencies. Raises OutOfTimeError."""
    study = Study(problem, threads, deadline, Failures())
    if study.base_case.state is None or study.base_case.unserved:
        return NO_BASE_CASE
    rules = Rules(study)
    return storm_check(rules.before, rules.directions, [])


def _worst_contingency(storm: StormAnalysis, contingencies: Sequence[Contingency]) -> WorstContingency:
    study, (contingency, worst) = storm.study, storm.worst_contingency(contingencies)
    controls, shortfall = storm.state.controls.apply(contingency), float(worst.shortfall[0])
    withstood = 0.0
    if (tripped := study.engine.solve(controls, storm.state, is_trip=True)) is not None:
        # What the trip cut off stays dead, though a generator of its own may run there.
        lost = ~tripped.live[study.network.generator_bus]
        tripped = study.engine.solve(tripped.controls.with_values(on=controls.on & ~lost), tripped) or tripped
        currents = study.currents(controls.with_values(on=storm.state.controls.on))
        peak = study.problem.storm.peak_v_per_km
        within = peak if shortfall else max(peak, SEARCHED_TO_V_PER_KM)
        growing = GrowingField(study.engine, tripped, currents, study.floor)
        failure = first_shortfall(study, growing, storm_directions(), within)
        withstood = within if failure is None else failure.passes_v_per_km
    return WorstContingency(
        id=contingency.id,
        shortfall_mvar=in_mvar(study, shortfall),
        withstood_v_per_km=withstood,
        others_short=int(np.count_nonzero(storm.after(contingencies).shortfall)) - bool(shortfall),
    )
