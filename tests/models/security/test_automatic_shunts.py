"""A shunt's step can make a stronger field look better than a weaker one, through which every storm must pass."""

import json
from pathlib import Path

import pytest

import models
from tests.support.grids import line, small_grid

NO_ACTIONS = {"max_steps": 0, "max_generator_moves": 0}


def with_a_bank(watched, least_pu, steps_mvar):
    grid = small_grid()
    grid["generators"][0] |= {"output_mw": 400.0, "voltage_pu": 1.0, "qmax_mvar": 900.0}
    grid["lines"] = [line(name, "2", "3", x_pu=0.04) for name in ("L1", "L2")]
    grid["buses"][3] |= {"vmin_pu": 0.95, "qd_mvar": 40.0}
    control = {"bus": watched, "min_voltage_pu": least_pu, "max_voltage_pu": 1.05}
    bank = {"id": "C", "bus": "4", "mvar": 0.0, "min_mvar": 0.0, "max_mvar": 300.0, "steps_mvar": steps_mvar}
    return grid | {"shunts": [bank | {"control": control}]}


def answers(grid, peak, **options):
    storm = {"peak_v_per_km": peak}
    options |= {"outages": "none", "vertex_step_deg": 15, "gic_penalty_per_a": 0}
    result = models.solve({"grid": grid, "storm": storm, "options": options})
    return result, models.assess(grid, {"storm": storm, "plan": result.plan})


@pytest.mark.parametrize("peak", [1, 2, 4, 6])
def test_a_voltage_that_falls_under_its_limit_before_a_shunt_steps_is_no_all_clear(peak):
    grid = with_a_bank("3", 0.95, [0.0, 150.0, 300.0])
    with_no_bank = models.assess(grid | {"shunts": []}, {"storm": {"peak_v_per_km": peak}}).first_violation.v_per_km
    result, assessed = answers(grid, peak, **NO_ACTIONS)
    assert (result.verdict, assessed.verdict) == ("not_enough", "outside_limits")
    assert result.storm_check.withstood_v_per_km == pytest.approx(with_no_bank, rel=0.015)
    assert assessed.first_violation.v_per_km == pytest.approx(with_no_bank, rel=0.005)


def test_the_search_acts_on_a_shortfall_in_a_weaker_field():
    result, assessed = answers(with_a_bank("3", 0.95, [0.0, 150.0, 300.0]), 6)
    assert not result.storm_check_before.rides_through
    assert (result.verdict, assessed.verdict) == ("carry_out", "within_limits")


@pytest.mark.parametrize("steps_mvar", [None, [0.0, 50.0, 100.0, 150.0, 200.0, 250.0, 300.0]])
def test_a_shunt_whose_band_begins_at_the_limit_acts_before_the_bus_is_short(steps_mvar):
    result, assessed = answers(with_a_bank("4", 0.95, steps_mvar), 6)
    assert (result.verdict, assessed.verdict) == ("no_action", "within_limits")
    assert result.storm_check.withstood_v_per_km == pytest.approx(assessed.first_violation.v_per_km, rel=0.005)


def test_a_shunt_that_would_step_only_past_the_nose_does_not_prevent_the_collapse():
    """The grid is a random one of ten buses, on which support at the floor leads both banks to step."""
    request = json.loads(Path(__file__).with_name("nose_before_a_step.json").read_text())
    result = models.solve(request)
    collapse = models.assess(request["grid"], {"storm": request["storm"], "plan": result.plan}).collapse.v_per_km
    assert result.storm_check.rides_through == (collapse > request["storm"]["peak_v_per_km"])
    assert result.storm_check.withstood_v_per_km < 1.02 * collapse


def test_a_voltage_over_its_limit_is_named_in_whatever_field_it_occurs():
    grid = with_a_bank("3", 0.955, [0.0, 150.0, 300.0])
    grid["buses"][3] |= {"vmin_pu": 0.9, "vmax_pu": 1.0}
    result, assessed = answers(grid, 2, **NO_ACTIONS)
    assert assessed.verdict == "outside_limits"
    assert any("regulators take bus 4 over the limit" in reason for reason in result.verdict_reasons)


@pytest.mark.parametrize("peak", [3.3, 4.1, 5.5])
def test_a_dip_is_found_however_soon_the_shunt_ends_it(peak):
    steps_mvar, storm = [0.0, 150.0, 300.0], {"peak_v_per_km": peak}
    no_bank = with_a_bank("3", 0.95, steps_mvar) | {"shunts": []}
    first = models.assess(no_bank, {"storm": storm}).first_violation.v_per_km
    soon_after = models.assess(no_bank, {"storm": {"peak_v_per_km": 1.04 * first}}).state
    watched_pu = next(bus.voltage_pu for bus in soon_after.buses if bus.id == "3")
    grid = with_a_bank("3", watched_pu, steps_mvar)
    result, assessed = answers(grid, peak, **NO_ACTIONS)
    assert (result.verdict, assessed.verdict) == ("not_enough", "outside_limits")
    assert result.storm_check.withstood_v_per_km == pytest.approx(first, rel=0.015)
    assert answers(grid, peak)[0].verdict == "carry_out"
    (shed,) = result.storm_check.load_to_shed
    load = grid["buses"][3]
    load |= {name: load[name] * (1 - shed.mw / load["pd_mw"]) for name in ("pd_mw", "qd_mvar")}
    assert answers(grid, peak, **NO_ACTIONS)[0].storm_check.rides_through


def test_a_sudden_fall_of_voltage_is_not_undone_by_the_steps_that_it_causes():
    """The generator reaches its limit, and nothing holds the voltage until it meets a compensator's low band."""
    grid = small_grid()
    grid["buses"][3] |= {"pd_mw": 200.0, "qd_mvar": 100.0, "bs_mvar": 100.0, "vmin_pu": 0.95}
    grid["generators"][0] |= {"pmin_mw": 0.0, "qmax_mvar": 20.0, "output_mw": 200.0, "voltage_pu": 1.03}
    grid["lines"] = [line(name, "2", "3", b_pu=0.4) for name in ("L1", "L2")]
    shunt, band = {"bus": "3", "mvar": 0.0, "min_mvar": 0.0, "max_mvar": 400.0}, {"bus": "3", "max_voltage_pu": 1.1}
    grid["shunts"] = [
        shunt | {"id": "SVC", "control": band | {"min_voltage_pu": 0.92}},
        shunt | {"id": "C", "steps_mvar": [0.0, 100.0, 400.0], "control": band | {"min_voltage_pu": 0.96}},
    ]
    first = models.assess(grid | {"shunts": grid["shunts"][:1]}, {"storm": {"peak_v_per_km": 2}}).first_violation
    result, assessed = answers(grid, 1.2 * first.v_per_km, **NO_ACTIONS)
    assert (result.verdict, assessed.verdict) == ("not_enough", "outside_limits")
    assert result.storm_check.withstood_v_per_km == pytest.approx(first.v_per_km, rel=0.005)
