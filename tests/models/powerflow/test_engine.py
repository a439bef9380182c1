"""The engine on seeded grids with every control, against the tests' own power flow and against itself."""

import random
from dataclasses import replace

import numpy as np
import pytest

from models.storms.polygon import storm_directions
from tests.support import grids
from tests.support.plans import mixed_grid
from tests.support.public_grids import public_grid
from tests.support.referee import Referee, shortfall
from tests.support.secure import equipped_grid
from tests.support.studies import study_of


def controlled_grid(seed):
    """With tight reactive limits, a unit that holds no voltage, automatic shunts and ratings in current."""
    draw, grid = random.Random(seed), (mixed_grid if seed % 2 else equipped_grid)(seed)
    for unit in grid["generators"]:
        unit |= {
            "output_mw": draw.uniform(60, 250),
            "qmax_mvar": draw.uniform(90, 250),
            "qmin_mvar": -draw.uniform(20, 90),
        }
        unit.setdefault("voltage_pu", 1.02)
    if seed % 2:
        grid["generators"][3] |= {"qmin_mvar": 5.0, "qmax_mvar": 5.0}
        grid["generators"][1] |= {"regulated_bus": "3"}
    band = {"bus": "10", "min_voltage_pu": draw.uniform(0.97, 1), "max_voltage_pu": 1.05}
    bank = {"id": "C9", "bus": "10", "mvar": 0.0, "min_mvar": 0.0, "max_mvar": 45.0, "control": band}
    grid["shunts"] = [*grid.get("shunts", []), bank | {"steps_mvar": [0.0, 15.0, 30.0, 45.0] if seed % 4 < 2 else None}]
    grid["lines"][1]["rating_is_current"] = True
    return grid


def drawn_contingencies(grid, seed, count):
    draw, kinds = random.Random(seed), {"branches": ["lines", "transformers"], "generators": ["generators"]}
    ids = {kind: [each["id"] for key in keys for each in grid[key]] for kind, keys in kinds.items()}
    return [
        {
            "id": str(number),
            "branches": draw.sample(ids["branches"], draw.choice([1, 1, 2, 3])),
            "generators": draw.sample(ids["generators"], draw.choice([0, 0, 1])),
            "shunts": ["C9"][: draw.choice([0, 0, 1])],
        }
        for number in range(count)
    ]


def as_a_start(base, state):
    network = state.network
    sides = {("support", bus): 0 for bus in np.flatnonzero(state.support).tolist()}
    least, most = state.at_reactive_limits
    regulating = np.flatnonzero(state.controls.on & (network.qmin < network.qmax))
    sides |= {("plant", network.regulated_bus[unit]): int(most[unit]) - int(least[unit]) for unit in regulating}
    stepped = zip(network.shunts, 100 * state.controls["shunt_b"], strict=True)
    shunts = base.orders.shunts | {shunt.id: mvar for shunt, mvar in stepped if shunt.steps_mvar}
    return replace(base, orders=replace(base.orders, shunts=shunts), phasors=state.phasor, sides=sides)


def compared_states(seed, count=15):
    """For each contingency, in a field of its own: the engine's state and the referee's."""
    grid = controlled_grid(seed)
    listed, draw = drawn_contingencies(grid, seed, count), np.random.default_rng(seed)
    study, referee = study_of(grid, contingencies=listed), Referee({"grid": grid, "storm": {}, "contingencies": listed})
    for contingency, trip in zip(study.contingencies, referee.contingencies(None).values(), strict=True):
        field, controls = draw.normal(0, 5, 2), study.base.controls.apply(contingency)
        qloss = study.currents(controls).bus_qloss(field[None])[0]
        ours = study.engine.solve(controls, study.base, qloss, floor=study.floor, is_trip=True)
        theirs = referee.in_field(referee.base, field, trip)
        if ours and (
            theirs is None or abs(100 * ours.controls["shunt_b"][-1] - theirs.orders.shunts.get("C9", 0)) > 14
        ):
            # Where a bank stops depends on the path, and the referee finds fewer solutions. It then confirms this one.
            theirs = referee.in_field(as_a_start(referee.base, ours), field, trip)
        yield ours, theirs, trip


@pytest.mark.parametrize("seed", range(12))
def test_every_state_is_that_of_an_independent_power_flow(seed):
    short = 0
    for ours, theirs, trip in compared_states(seed):
        assert (ours is None) == (theirs is None), trip
        if ours is not None:
            assert ours.live.tolist() == theirs.live.tolist(), trip
            assert 100 * ours.shortfall == pytest.approx(shortfall(theirs), abs=0.05), trip
            assert ours.voltage[ours.live] == pytest.approx(np.abs(theirs.phasors)[ours.live], abs=5e-5), trip
            assert 100 * ours.flow == pytest.approx(theirs.flow, abs=0.05), trip
            assert 100 * ours.output[ours.output != 0] == pytest.approx([*theirs.output.values()], abs=0.01), trip
            assert 100 * ours.lost_load == pytest.approx(theirs.lost_mw, abs=0.01), trip
            short += ours.shortfall > 0
    assert short


def weak_radial_grid():
    """Its capacitors hold the voltage up until the nose, which lies above 0.9 pu."""
    grid = equipped_grid() | {"shunts": []}
    for bus in grid["buses"]:
        bus |= {"vmin_pu": 0.9, "vmax_pu": 1.1}
    grid["buses"][9]["bs_mvar"] = grid["buses"][10]["bs_mvar"] = 100.0
    for unit in grid["generators"]:
        unit["qmax_mvar"] = 90.0
    return grid


def test_past_a_nose_above_the_floor_there_is_a_shortfall_though_no_voltage_was_under_it():
    study = study_of(weak_radial_grid())
    strengths = np.linspace(0, 12, 121)
    qloss = study.currents(study.base.controls).bus_qloss(strengths[:, None] * [1.0, 0.0])
    free, held = (study.engine.solve_all(study.base, qloss=qloss, floor=floor) for floor in (None, study.floor))
    survives = free.solution.solved
    assert 1 < survives.sum() < 100
    assert survives[: survives.sum()].all()
    assert free.min_voltage[survives].min() > 0.95
    assert (held.shortfall > 0).tolist() == (~survives).tolist()
    assert np.isfinite(held.shortfall).all()


def test_a_load_beyond_the_grids_reach_has_no_solution():
    study = study_of(equipped_grid())
    controls = study.base.controls
    assert study.engine.solve(controls.with_values(qd=controls["qd"] + 50 * (controls["qd"] > 0)), study.base) is None


def test_a_state_depends_on_neither_the_threads_nor_the_rest_of_its_batch():
    study = study_of(public_grid("activsg200"))
    trips, directions = study.contingencies, storm_directions()
    qloss = study.currents(study.base.controls).bus_qloss(15 * directions[np.arange(len(trips)) % len(directions)])

    def solved(rows, threads):
        engine = replace(study.engine, threads=threads)
        found = engine.solve_all(study.base, [trips[row] for row in rows], qloss[rows], floor=study.floor, is_trip=True)
        return np.c_[found.phasor, found.flow, found.shortfall]

    rows = np.arange(len(trips))
    whole = solved(rows, 1)
    assert 0 < np.count_nonzero(whole[:, -1]) < len(trips)
    for some, threads in ((rows, 2), (rows[::-1], 3), (rows[::7], 1), (rows[100:101], 1)):
        np.testing.assert_array_equal(solved(some, threads), whole[some])


@pytest.mark.parametrize("reserve", ["compensator", "generator"])
def test_an_idle_regulator_takes_over_from_the_last_that_held_the_voltage(reserve):
    grid = grids.small_grid()
    grid["buses"][3] |= {"pd_mw": 200.0, "qd_mvar": 100.0}
    grid["generators"][0] |= {"pmin_mw": 0.0, "qmax_mvar": 100.0, "output_mw": 200.0, "voltage_pu": 1.03}
    grid["lines"] = [grids.line(name, "2", "3", b_pu=0.4) for name in ("L1", "L2")]
    if reserve == "compensator":
        band = {"bus": "3", "min_voltage_pu": 1.0, "max_voltage_pu": 1.04}
        grid["shunts"] = [{"id": "SVC", "bus": "3", "mvar": 0.0, "min_mvar": 0.0, "max_mvar": 400.0, "control": band}]
    else:
        idle = {"pmin_mw": 0.0, "output_mw": 0.0, "qmin_mvar": 0.0, "qmax_mvar": 400.0, "voltage_pu": 1.0}
        grid["generators"].append(grids.generator("G2", "3", **idle))
    request = {"grid": grid, "storm": {"peak_v_per_km": 1}}
    study, referee = study_of(grid), Referee(request)
    fields = np.outer(np.linspace(0, 2, 21), [1, 0])
    states = study.engine.solve_all(study.base, qloss=study.currents(study.base.controls).bus_qloss(fields))
    assert states.solution.solved.all()
    assert states.voltage[[0, -1], 2].round(3).tolist() == [pytest.approx(1.02, abs=0.015), 1.0]
    for voltage, field in zip(states.voltage, fields, strict=True):
        assert voltage == pytest.approx(referee.in_field(referee.base, field).voltages, abs=2e-4)
