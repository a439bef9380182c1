import math
from dataclasses import replace

import numpy as np
import pytest

import models
from models.assessment.assessor import assess
from models.clock import Deadline, OutOfTimeError
from models.requests.assessment import resolve_assessment
from tests.support import grids
from tests.support.plans import assessed, mixed_grid, problem_for, random_plan, warning
from tests.support.public_grids import public_grid
from tests.support.referee import Referee, shortfall
from tests.support.secure import equipped_grid, meshed_grid


def field(strength, bearing_deg=90):
    east, north = strength * math.sin(math.radians(bearing_deg)), strength * math.cos(math.radians(bearing_deg))
    return {"field": {"east_v_per_km": east, "north_v_per_km": north}}


def storm(peak):
    return {"storm": {"peak_v_per_km": peak}}


def lowest(state):
    return min(bus.voltage_pu for bus in state.buses)


def radial_grid(qmax_mvar=9000.0):
    """A generator at 1 pu feeds 300 MW over a lossless 0.1 pu. Only the load's transformer has losses to GIC."""
    grid = grids.small_grid()
    grid["buses"][2] |= {"pd_mw": 300.0, "vmin_pu": 0.9}
    grid["buses"][3] |= {"pd_mw": 0.0, "qd_mvar": 0.0, "vmin_pu": 0.5}
    grid["buses"][1] |= {"vmin_pu": 0.5}
    grid["generators"][0] |= {"output_mw": 300.0, "voltage_pu": 1.0, "qmax_mvar": qmax_mvar}
    grid["lines"] = [grids.line("L1", "2", "3", r_pu=0.0, x_pu=0.09, rating_mva=None)]
    grid["transformers"][0] |= {"r_pu": 0.0, "x_pu": 0.01, "k_pu": 0.0}
    return grid


def test_the_limits_are_those_of_the_closed_form():
    """With a loss of q·v at the load, (v + x·q)² + (x·p / v)² = 1."""
    grid, x, p = radial_grid(), 0.1, 3.0
    q = models.screen(grid, field(1)).transformers[1].qloss_mvar / 100
    v = np.linspace(0.35, 0.95, 60001)
    strength = (np.sqrt(1 - (x * p / v) ** 2) - v) / (x * q)
    found = models.assess(grid, field(1))
    assert found.state.buses[2].voltage_pu == pytest.approx(
        v[v > 0.6][np.abs(strength[v > 0.6] - 1).argmin()], abs=2e-5
    )
    at_limit = strength[np.abs(v - 0.8999).argmin()]
    assert 0.997 * at_limit <= found.first_violation.v_per_km <= at_limit
    assert 0.997 * strength.max() <= found.collapse.v_per_km <= strength.max()
    assert (found.first_violation.bus, found.collapse.bus) == ("3", None)
    assert np.all(np.diff([point.min_voltage_pu for point in found.curve]) < 0)


def test_a_generator_at_its_limit_is_named_and_brings_the_collapse_nearer():
    free, limited = (models.assess(radial_grid(qmax), field(0.5)) for qmax in (9000.0, 150.0))
    assert limited.collapse.v_per_km < free.collapse.v_per_km / 2
    (unit,) = models.assess(radial_grid(150.0), field(100)).last_solved_state.generators
    assert unit.output_mvar == pytest.approx(150, abs=0.5)
    grid = meshed_grid()
    grid["generators"][0]["qmax_mvar"] = models.assess(grid, field(0)).state.generators[0].output_mvar + 5
    first, second = models.assess(grid, storm(2)).state.generators
    assert (first.calm_at_limit, first.at_limit, second.at_limit) == (None, "max", None)


def pypower_voltages(grid, request, found):
    """The referee's, once it has the same generators at their limits, and the assessment's."""
    referee, state = Referee({"grid": grid, "storm": {}} | request), found.state
    base = referee.base
    opened = referee.grid.ac(replace(base.orders, opened=base.orders.opened | {*found.open_branches}), base)
    qloss = referee.qloss(opened.orders, np.array([state.east_v_per_km, state.north_v_per_km]))
    solution = referee.grid.ac(opened.orders, opened, qloss)
    for unit in state.generators:
        assert {"max": 1, "min": -1, None: 0}[unit.at_limit] == solution.sides["plant", referee.grid.index[unit.bus]]
    assert {unit.id: unit.output_mw for unit in state.generators} == pytest.approx(solution.output, abs=0.01)
    return solution.voltages, [bus.voltage_pu for bus in state.buses]


@pytest.mark.parametrize("seed", range(4))
def test_pypower_finds_the_same_voltages_and_limits(seed):
    grid = mixed_grid(seed)
    for unit in grid["generators"]:
        unit |= {"output_mw": 100.0, "voltage_pu": 1.02}
    grid["generators"][0]["qmax_mvar"] = 30.0
    opened, _ = random_plan(models.Grid.model_validate(grid), seed, seed % 3, 0)
    request = {"open_branches": opened, "blocked_substations": ["S2"][: seed % 2]}
    request |= field(0.5 * models.assess(grid, request | field(0.1, 40 * seed)).collapse.v_per_km, 40 * seed)
    found = models.assess(grid, request)
    assert any(unit.at_limit for unit in found.state.generators)
    theirs, ours = pypower_voltages(grid, request, found)
    assert ours == pytest.approx(theirs, abs=1e-5)


def test_a_public_case_and_its_worst_direction():
    grid = public_grid("uiuc150")
    found = models.assess(grid, storm(8))
    request = field(8, found.state.bearing_deg)
    theirs, ours = pypower_voltages(grid.model_dump(), request, found)
    assert ours == pytest.approx(theirs, abs=1e-5)
    most_current = max(models.screen(grid, storm(8)).transformers, key=lambda unit: unit.effective_gic_a)
    assert lowest(models.assess(grid, field(8, most_current.bearing_deg)).state) > lowest(found.state)
    assert found.collapse.bearing_deg != found.first_violation.bearing_deg


def test_a_storm_is_the_worst_of_its_directions():
    grid = meshed_grid(1)
    peak = models.assess(grid, storm(0)).collapse.v_per_km / 2
    found = models.assess(grid, storm(peak))
    each = [models.assess(grid, field(peak, bearing)) for bearing in range(0, 180, 7)]
    by_bus = np.min([[bus.voltage_pu for bus in one.state.buses] for one in each], axis=0)
    assert [bus.lowest_voltage_pu for bus in found.state.buses] == pytest.approx(by_bus, abs=5e-4)
    assert lowest(found.state) == pytest.approx(by_bus.min(), abs=5e-4)
    for limit in ("first_violation", "collapse"):
        least = min(getattr(one, limit).v_per_km for one in each if getattr(one, limit))
        assert getattr(found, limit).v_per_km == pytest.approx(least, rel=0.005)


def test_the_verdict_turns_at_the_limits_that_it_reports():
    grid = radial_grid()
    found = models.assess(grid, storm(0.1))
    violation, collapse = found.first_violation.v_per_km, found.collapse.v_per_km
    peaks = [violation, 1.003 * violation, collapse, 1.003 * collapse]
    each = [models.assess(grid, storm(peak)) for peak in peaks]
    assert [one.verdict for one in each] == ["within_limits", "outside_limits", "outside_limits", "no_solution"]
    assert (each[-1].state, each[-2].last_solved_state) == (None, None)
    assert lowest(each[-1].last_solved_state) < 0.7


def test_a_voltage_that_is_outside_today_is_not_moved_inside():
    grid = meshed_grid()
    grid["buses"][3]["vmax_pu"] = 1.02
    found = models.assess(grid, field(0.1))
    assert (found.verdict, found.state.buses[3].voltage_pu) == ("outside_limits", pytest.approx(1.03))
    assert (found.first_violation.v_per_km, found.first_violation.bus) == (0, "4")
    assert found.first_new_violation.v_per_km > 0.1
    assert [bus.id for bus in found.state.buses if bus.outside_limits] == ["4"]


def test_the_papers_grid_has_too_little_reactive_range_for_any_real_storm():
    found = models.assess("epri21-quebec", {"storm": {"level": "severe"}})
    assert (found.verdict, found.state, found.first_violation.v_per_km) == ("no_solution", None, 0)
    assert warning(found, "assumed_operating_point")
    # Beyond this the equations still have solutions, with every generator at a limit and the voltages rising.
    assert np.all(np.diff([point.min_voltage_pu for point in found.curve]) < 0)


def changed(kind, index, **fields):
    grid = meshed_grid()
    for each in grid[kind] if index is None else [grid[kind][index]]:
        each |= fields
    return grid


@pytest.mark.parametrize(
    ("grid", "more", "verdict", "words"),
    [
        (meshed_grid(), {}, "within_limits", "Every voltage"),
        (meshed_grid(), {"load_scale": 30}, "no_solution", "even with no field"),
        (meshed_grid(), {"open_branches": ["T3", "T4"]}, "outside_limits", "No running generator reaches"),
        (meshed_grid(), {"open_branches": ["T1", "T2"]}, "outside_limits", "No running generator reaches"),
        (meshed_grid(), {"out_of_service": {"generators": ["G1", "G2"]}}, "outside_limits", "No running generator"),
        (meshed_grid(), {"min_voltage_pu": 1.029}, "outside_limits", "Even with no field"),
        (meshed_grid(), {"open_branches": ["L1", "L2", "L4", "L5"]}, "review", "islands"),
        (meshed_grid(), {"load_scale": 0.1}, "review", "less than their pmin_mw"),
        (changed("generators", None, pmax_mw=200.0), {"load_scale": 1.2}, "review", "more than their pmax_mw"),
        (changed("generators", None, output_mw=None, voltage_pu=None), {}, "review", "flatter the grid"),
        (changed("lines", None, dc_ohm=None), {}, "review", "no all-clear"),
        (changed("transformers", None, k_pu=0.0), {}, "review", "k_pu of 0"),
        (changed("transformers", None, windings="delta-delta", high_ohm=None, low_ohm=None), {}, "review", "no trans"),
        (changed("transformers", 0, rating_mva=50.0), {}, "review", "Branch T1 is at"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_denies_the_all_clear(grid, more, verdict, words):
    found = models.assess(grid, storm(0.1) | more)
    assert found.verdict == verdict
    assert words in " ".join(found.verdict_reasons)
    assert models.Assessment.model_validate_json(found.model_dump_json()) == found


def test_with_no_solution_even_today_it_says_what_is_lacking():
    assert "MW short" in warning(models.assess(meshed_grid(), storm(1) | {"load_scale": 30}), "unbalanced").detail


def test_the_curve_passes_through_the_first_violation():
    found = models.assess(meshed_grid(), storm(0.1))
    at = {point.v_per_km: point.min_voltage_pu for point in found.curve}
    assert at[found.first_violation.v_per_km] == pytest.approx(0.9, abs=0.003)
    assert (at[0.1], max(at)) == (lowest(found.state), found.collapse.v_per_km)


def test_limits_that_stand_for_none_give_no_all_clear():
    grid = radial_grid()
    strength = 1.2 * models.assess(grid, field(0.1)).first_violation.v_per_km
    grid["buses"][2]["vmin_pu"] = 0.7
    found = models.assess(grid, field(strength))
    assert (found.verdict, "under 0.9 pu" in found.verdict_reasons[0]) == ("review", True)


def test_opening_a_step_up_stops_its_generator():
    found = models.assess(meshed_grid(), field(0.1) | {"open_branches": ["T1"]})
    assert [unit.on for unit in found.state.generators] == [False, True]
    assert warning(found, "generators_stopped").ids == ["G1"]
    assert (found.state.buses[3].voltage_pu, found.state.buses[3].outside_limits) == (None, False)


@pytest.mark.parametrize("seed", [0, 2, 3])  # The plan of seed 1 sheds load, which an assessment does not.
def test_a_results_plan_starts_from_its_own_dispatch(seed):
    problem = problem_for(mixed_grid(seed))
    result = assessed(problem, *random_plan(problem.grid, seed, seed, seed % 3))
    found = models.assess(problem.grid, field(0) | {"plan": result.plan})
    ours = {bus.id: bus.voltage_pu for bus in found.state.buses if bus.voltage_pu is not None}
    assert ours == pytest.approx({bus.id: bus.voltage_pu for bus in result.ac_check.buses}, abs=1e-4)
    generation_mw = {bus.id: bus.generation_mw for bus in result.ac_check.buses if bus.generation_mw}
    for bus, mw in generation_mw.items():
        assert sum(unit.output_mw for unit in found.state.generators if unit.bus == bus) == pytest.approx(mw, abs=0.01)


@pytest.mark.parametrize(
    ("request_", "pointers"),
    [
        ({}, ["/field"]),
        (field(1) | storm(1), ["/storm"]),
        (
            field(1) | {"open_branches": ["L99"], "blocked_substations": ["S9"]},
            ["/open_branches/0", "/blocked_substations/0"],
        ),
        (field(1) | {"min_voltage_pu": 1.2}, ["/min_voltage_pu"]),
        (field(1) | {"plan": {"generators": [{"id": "G9"}]}}, ["/plan/generators/0/id"]),
        (field(1) | {"plan": {"generators": [{"id": "G1", "voltage_pu": 0}]}}, ["/plan/generators/0/voltage_pu"]),
    ],
)
def test_faults_point_into_the_request(request_, pointers):
    with pytest.raises(models.InvalidInputError) as refusal:
        models.assess(meshed_grid(), request_)
    assert [fault.pointer for fault in refusal.value.faults] == pointers


def test_a_deadline_gives_no_answer_rather_than_a_collapse():
    with pytest.raises(OutOfTimeError):
        assess(resolve_assessment(models.Grid.model_validate(meshed_grid()), storm(1)), deadline=Deadline(0))


LISTED = [
    {"id": "line", "branches": ["L6"]},
    {"id": "tower", "branches": ["L2", "L6"]},
    {"id": "plant", "generators": ["G2"], "branches": ["T2"]},
    {"id": "compensator", "shunts": ["SVC"]},
    {"id": "island", "branches": ["T6", "L7"]},
    {"id": "out already", "branches": ["L8"]},
]


@pytest.mark.parametrize("asked", [field(6, 40), storm(6)], ids=["field", "storm"])
def test_each_contingency_is_the_referees_in_its_worst_direction(asked):
    grid = equipped_grid()
    found = models.assess(grid, asked | {"contingencies": LISTED})
    referee = Referee({"grid": grid, "storm": {"peak_v_per_km": 6}, "contingencies": LISTED})
    fields = referee.fields if "storm" in asked else np.array([[*asked["field"].values()]])
    assert [each.id for each in found.contingencies] == [each["id"] for each in LISTED]
    for each, trip in zip(found.contingencies, referee.contingencies(None).values(), strict=True):
        states = [referee.in_field(referee.in_field(referee.base, at), at, trip) for at in fields]
        assert each.shortfall_mvar == pytest.approx(max(map(shortfall, states)), rel=0.01, abs=0.05), each
        assert each.lost_load_mw == pytest.approx(max(state.lost_mw for state in states), abs=0.01), each
        most = max((state.flow / referee.grid.emergency).max() for state in states)
        assert each.max_loading == pytest.approx(most, abs=0.002), each
        if not each.shortfall_mvar:
            assert each.min_voltage_pu == pytest.approx(min(state.voltages.min() for state in states), abs=5e-4), each
    assert (found.verdict, models.assess(grid, asked).verdict) == ("review", "within_limits")
    assert found.verdict_reasons[0].endswith("load is lost after these contingencies: island.")
    assert "tower" in found.verdict_reasons[1]


def test_a_voltage_over_its_limit_after_a_contingency_is_no_all_clear():
    grid = grids.small_grid()
    grid["generators"][0] |= {"output_mw": 100.0, "voltage_pu": 1.0, "qmin_mvar": -600.0}
    grid["buses"][3] |= {"pd_mw": 100.0, "qd_mvar": 20.0}
    grid["lines"] = [grids.line(name, "2", "3", x_pu=0.14, b_pu=2.0) for name in ("L1", "L2")]
    grid["shunts"] = [{"id": "R", "bus": "3", "mvar": -180.0, "min_mvar": -180.0, "max_mvar": 0.0}]
    found = models.assess(grid, field(0.1) | {"contingencies": [{"id": "reactor", "shunts": ["R"]}]})
    referee = Referee({"grid": grid} | storm(0.1))
    highest_pu = referee.in_field(referee.base, np.array([0.1, 0]), {"shunts": ["R"]}).voltages.max()
    assert (models.assess(grid, field(0.1)).verdict, found.verdict) == ("within_limits", "review")
    assert found.verdict_reasons == ["A voltage is over its limit after these contingencies: reactor."]
    assert found.contingencies[0].overvoltage_pu == pytest.approx(highest_pu - 1.1, abs=5e-4)
