"""A plan that is approved survives its storm, by an assessment that takes no part in the verdict."""

import pytest

import models
from tests.support import grids
from tests.support.public_grids import public_grid
from tests.support.replay import Replay
from tests.support.secure import equipped, on_lines, solved

APPROVED = ("carry_out", "no_action")


def assessed(grid, request, result, **more):
    limits = {name: pu for name, pu in request.get("options", {}).items() if name.endswith("_voltage_pu")}
    return models.assess(grid, {"storm": request["storm"], "plan": result.plan} | limits | more)


@pytest.mark.parametrize(("peak", "approved"), [(0.3, True), (300, False)])
def test_a_plan_is_approved_only_in_a_storm_that_it_survives(peak, approved):
    request = on_lines() | {"storm": {"peak_v_per_km": peak}}
    result = models.solve(request)
    assert (result.verdict in APPROVED) == approved
    assert (assessed(request["grid"], request, result).verdict == "within_limits") == approved


@pytest.mark.parametrize("request_", [equipped(10, seed=4), equipped(9.5, seed=5, max_steps=1)], ids=["enough", "not"])
def test_a_secure_plan_sent_back_gets_the_same_storm_check(request_):
    planned = solved(request_)
    again = request_ | {"case": "evaluate", "plan": planned.plan.model_dump()}
    evaluated, check = solved(again), planned.storm_check
    assert evaluated.verdict == planned.verdict
    assert Replay(again, evaluated).broken == {}
    figures = {"withstood_v_per_km", "min_voltage_pu", "shortfall_mvar", "bus"}
    assert evaluated.storm_check.model_dump(include=figures) == pytest.approx(check.model_dump(include=figures))

    found = assessed(request_["grid"], request_, planned, contingencies="all")
    assert found.first_violation.v_per_km == pytest.approx(check.withstood_v_per_km, rel=0.005)
    worst = max(found.contingencies, key=lambda each: each.shortfall_mvar)
    assert worst.shortfall_mvar == pytest.approx(check.worst_contingency.shortfall_mvar, rel=0.02)
    if check.rides_through:
        lowest_pu = min(bus.lowest_voltage_pu for bus in found.state.buses if bus.lowest_voltage_pu)
        assert lowest_pu == pytest.approx(check.min_voltage_pu, abs=1e-4)


def test_the_papers_grid_is_not_approved_in_its_severe_storm():
    options = {"reactive_allowance_mvar": 100, "work_limit": 1}
    request = {"grid_id": "epri21-quebec", "storm": {"level": "severe"}, "options": options}
    result = models.solve(request)
    assert assessed("epri21-quebec", request, result).verdict == "no_solution"
    assert (result.verdict in APPROVED, result.storm_check.rides_through) == (False, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "peak", "options"),
    [
        ("uiuc150", 12, {}),
        ("uiuc150", 12, {"max_steps": 0, "max_generator_moves": 0}),
        ("activsg200", 16, {"gic_limit_a": 75}),
        ("activsg2000_mod", 9.1, {"gic_limit_a": 75, "max_steps": 25, "outages": "none"}),
    ],
)
def test_a_public_grid_is_approved_only_if_it_survives(name, peak, options):
    request = {"grid": public_grid(name), "storm": {"peak_v_per_km": peak}, "options": options | {"work_limit": 4}}
    result = models.solve(request, threads=1)
    found = assessed(request["grid"], request, result)
    survives = found.state is not None and all(
        bus.lowest_voltage_pu > 0.8999 for bus in found.state.buses if bus.voltage_pu
    )
    assert (result.verdict in APPROVED) == survives
    assert survives or result.verdict == "not_enough"


@pytest.mark.slow
def test_a_plan_does_not_bring_a_contingencys_collapse_into_the_storm():
    options = {"min_voltage_pu": 0.95, "max_voltage_pu": 1.06, "work_limit": 4}
    request = {"grid": public_grid("uiuc150").model_dump(), "storm": {"peak_v_per_km": 8}, "options": options}
    result, lost = models.solve(request, threads=1), {"branches": ["109-107-1"]}
    assert result.switching or result.final_redispatch
    assert assessed(request["grid"], request, result, out_of_service=lost).collapse.v_per_km > 8
    assert Replay(request | {"contingencies": [{"id": "lost"} | lost]}, without_contingencies(result)).broken == {}


def without_contingencies(result):
    return result.model_copy(update={"storm_check": result.storm_check.model_copy(update={"worst_contingency": None})})


def two_islands():
    """The first is short of reactive power in the storm, and the second has it to spare."""
    places = [("A", 46, -77), ("B", 46, -75), ("C", 47, -77), ("D", 47, -75)]
    grid = {"name": "two", "base_mva": 100, "substations": [grids.substation(*place) for place in places]}
    grid |= {"buses": [], "generators": [], "transformers": []}
    grid["lines"] = [grids.line("TIE", "a3", "b3", in_service=False)]
    for side, (west, east), qmax_mvar in (("a", "AB", 120), ("b", "CD", 600)):
        plant, start, end, load = (f"{side}{number}" for number in range(1, 5))
        grid["buses"] += [grids.bus(plant, west, 22), grids.bus(start, west, 500), grids.bus(end, east, 500)]
        grid["buses"].append(grids.bus(load, east, 138, pd_mw=200, qd_mvar=60))
        grid["generators"].append(grids.generator(side, plant, qmax_mvar=qmax_mvar, output_mw=200, voltage_pu=1.02))
        grid["lines"] += [grids.line(f"{side}L{number}", start, end) for number in (1, 2)]
        grid["transformers"] += [
            grids.transformer(f"{side}T1", start, plant),
            grids.transformer(f"{side}T2", end, load),
        ]
    return grid


def test_a_tie_between_live_islands_is_never_closed_unchecked():
    request = {"grid": two_islands(), "storm": {"peak_v_per_km": 0.6}, "options": {"outages": "none"}}
    assert not models.solve(request | {"available": {"branches": ["TIE"]}}).plan.close_branches
    evaluated = models.solve(request | {"case": "evaluate", "plan": {"close_branches": ["TIE"]}})
    assert (evaluated.storm_check_before.rides_through, evaluated.storm_check.rides_through) == (False, True)
    assert evaluated.verdict == "review"
    assert "synchronise" in evaluated.verdict_reasons[0]
