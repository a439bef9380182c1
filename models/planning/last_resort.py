"""For a grid that does not ride through: what else would help, and the load whose shedding would do."""

import numpy as np

from models.arrays import Floats
from models.network.actions import Action, Actions
from models.network.graph import hops_from
from models.planning.moves import buses_of, returns
from models.powerflow.states import State
from models.schema.storm_check import IdleEquipment, LoadToShed, StormCheck
from models.security.storm_analysis import StormAnalysis
from models.security.tolerances import ROUNDING_MW

_NEAREST, _MOST_HELPFUL = 60, 3
_SHEDDING_ROUNDS, _BISECTIONS = 40, 7
# A load is tried by shedding up to this share of it, and no more MVA than this share of the shortfall.
_PROBE_SHARE = 0.25
_ROUND_SHARE = 0.6  # Each round sheds the best loads for about this share of the shortfall.


def with_last_resorts(check: StormCheck, storm: StormAnalysis) -> StormCheck:
    """Raises OutOfTimeError."""
    if check.rides_through:
        return check
    return check.model_copy(update={"would_help": _would_help(storm), "load_to_shed": _load_to_shed(storm)})


def _hops_from_the_shortfall(storm: StormAnalysis, state: State | None) -> Floats:
    short = [] if state is None else np.flatnonzero(state.support > 0).tolist()
    return hops_from(storm.study.network, short or [int(storm.state.weakest_bus(storm.study.floor))])


def _would_help(storm: StormAnalysis) -> list[IdleEquipment]:
    study, controls = storm.study, storm.state.controls
    network, problem = study.network, study.problem
    branches = ~study.given.closed & ~np.isin(network.branch_ids, problem.done.branches)
    units = ~study.given.on & ~np.isin(network.generator_ids, problem.done.generators)
    offered = {("close", name) for name in problem.available.branches} | {
        ("start", name) for name in problem.available.generators
    }

    def named(move: Actions) -> tuple[str, str]:
        step = max(move.steps, key=lambda step: step.name == "start")
        return step.name, step.element_id(controls)

    hops = _hops_from_the_shortfall(storm, storm.state_at(storm.worst_field))
    moves = {named(move): move for move in returns(study, storm.state, branches, units) if named(move) not in offered}
    nearest = sorted(moves, key=lambda name: hops[buses_of(controls, moves[name])].min())[:_NEAREST]

    def shortfall(name: tuple[str, str], fields: Floats) -> float:
        state = study.engine.solve(controls.apply(moves[name]), storm.state)
        return np.inf if state is None else StormAnalysis(study, state, fields).shortfall

    best = sorted(nearest, key=lambda name: shortfall(name, storm.worst_field[None]))[:_MOST_HELPFUL]
    left = sorted((network.base_mva * shortfall(name, storm.intact.fields), name) for name in best)
    return [
        IdleEquipment.model_validate({"action": action, "id": name, "shortfall_mvar": mvar})
        for mvar, (action, name) in left
        if mvar < network.base_mva * storm.shortfall - ROUNDING_MW
    ]


def _load_to_shed(storm: StormAnalysis) -> list[LoadToShed] | None:
    """Greedily, by the shortfall that a MW removes. The last round is cut back by bisection."""
    study, network, everywhere = storm.study, storm.study.network, storm.intact.fields
    shares, fields, here = np.zeros(network.bus_count), storm.worst_field[None], storm

    def shedding(own: Floats, at: Floats) -> StormAnalysis | None:
        controls = storm.state.controls
        loads = {"pd": network.pd * (1 - own), "qd": controls["qd"] - network.qd * own}
        state = study.engine.solve(controls.with_values(**loads), storm.state)
        return None if state is None else StormAnalysis(study, state, at)

    def rounded_up(own: Floats) -> Floats:
        """To a tenth of a MW."""
        tenths = np.where(network.pd > 0, 10 * network.base_mva * network.pd, 1)
        return np.minimum(np.ceil(np.round(own * tenths, 6)) / tenths, 1)

    for _ in range(_SHEDDING_ROUNDS):
        more = _more_to_shed(here, shares)
        if not more.any() or (found := shedding(rounded_up(shares + more), fields)) is None:
            return None
        if found.rides_through:
            low, high = 0.0, 1.0
            for _ in range(_BISECTIONS):
                trial = shedding(rounded_up(shares + (middle := (low + high) / 2) * more), fields)
                low, high = (middle, high) if trial is None or not trial.rides_through else (low, middle)
            more *= high
            if (found := shedding(rounded_up(shares + more), everywhere)) is None:
                return None
            fields = np.vstack([fields, found.worst_field]) if found.shortfall else everywhere
        shares, here = rounded_up(shares + more), found
        if here.rides_through:
            shed_mw = (network.base_mva * network.pd * shares).round(6)
            buses = np.argsort(-shed_mw)[: np.count_nonzero(shed_mw)].tolist()
            return [LoadToShed(id=network.bus_name(bus), mw=shed_mw[bus]) for bus in buses]
    return None


def _more_to_shed(storm: StormAnalysis, shed: Floats) -> Floats:
    """By bus, as a share of its load."""
    study, network, state = storm.study, storm.study.network, storm.state_at(storm.worst_field)
    left = (1 - shed) * (network.pd > 0) * storm.state.live
    if state is None or not state.shortfall:  # Nothing tells where it lacks most.
        return _PROBE_SHARE * left
    loads = np.flatnonzero(left)
    count = _NEAREST + 2 * np.count_nonzero(state.support)
    loads = loads[np.argsort(_hops_from_the_shortfall(storm, state)[loads], kind="stable")[:count]]
    if not len(loads):
        return 0 * left
    load = (left * (network.pd + 1j * network.qd))[loads]
    tried = _PROBE_SHARE * np.minimum(max(state.shortfall, ROUNDING_MW / network.base_mva) / np.abs(load), 1)
    probes = [
        Actions.of(
            Action("pd", bus, state.controls["pd"][bus] - less.real),
            Action("qd", bus, state.controls["qd"][bus] - less.imag),
        )
        for bus, less in zip(loads.tolist(), tried * load, strict=True)
    ]
    after = np.concatenate(study.engine.map(lambda states, _: states.shortfall, state, probes, floor=study.floor))
    relief = (state.shortfall - after) / tried
    more, wanted = 0 * left, state.shortfall * _ROUND_SHARE + 5 * ROUNDING_MW / network.base_mva
    for index in np.argsort(-relief / load.real).tolist():
        if wanted > 0 and relief[index] > 0:
            more[loads[index]] = left[loads[index]] * np.clip(wanted / relief[index], tried[index], 1)
            wanted -= relief[index]
    return more
