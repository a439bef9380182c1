import pytest

import models
from models.bundled import bundled_grids
from models.results.verdict import with_verdict
from models.schema.result import Result
from models.schema.storm_check import StormCheck, field_in_words
from tests.support.grids import small_grid
from tests.support.plans import assessed, given_result, judged, problem_for
from tests.support.replay import Replay
from tests.support.secure import meshed_grid, on_lines, solved


def in_a_mild_storm(grid, **options):
    problem = problem_for(grid, **options)
    return problem.model_copy(update={"storm": problem.storm.model_copy(update={"peak_v_per_km": 4.85})})


@pytest.mark.parametrize(
    ("case", "verdict"),
    [("no_switching", "no_action"), *((case, "do_not_carry_out") for case in ("robust", "mean", "mean_plan"))],
)
def test_every_case_gets_a_verdict_that_the_replay_bears_out(case, verdict):
    request = on_lines(case=case, max_steps=None)
    result = solved(request)
    assert result.verdict == verdict
    assert result.storm_check_before.rides_through
    assert bool(Replay(request, result).broken) == (verdict == "do_not_carry_out")


@pytest.mark.parametrize("reason", ["gap", "time_limit", "work_limit", "solver_failure", "cancelled"])
def test_a_robust_search_that_was_cut_short_does_not_say_to_switch_nothing(reason):
    problem = in_a_mild_storm(meshed_grid())
    result = judged(problem, given_result(problem.grid).model_copy(update={"stop_reason": reason}))
    assert result.verdict == ("no_action" if reason == "gap" else "review")


def test_a_generator_may_not_stop_with_its_step_up_closed():
    result = assessed(in_a_mild_storm(meshed_grid(), outages="none", ramp_fraction=1.0), stopped=["G1"])
    assert result.verdict == "do_not_carry_out"
    assert "stops generator G1" in result.verdict_reasons[0]


@pytest.mark.parametrize(("opened", "verdict"), [(["L1"], "review"), (["T3"], "do_not_carry_out")])
def test_with_no_ac_check_no_plan_is_cleared(opened, verdict):
    assert assessed(in_a_mild_storm(meshed_grid(), ac_check=False), opened).verdict == verdict


def test_the_reasons_name_what_the_grid_leaves_unchecked():
    grid = meshed_grid()
    assert not any("rating_mva" in each for each in assessed(in_a_mild_storm(grid)).verdict_reasons)
    grid["lines"][1]["rating_mva"] = None
    assert "has no rating_mva: L2." in " ".join(assessed(in_a_mild_storm(grid)).verdict_reasons)


@pytest.mark.parametrize(
    ("before", "withstood", "words"), [(9, 5.5, "from 9 V/km to 5.5 V/km"), (4, 4.9, "margin is under 3%")]
)
def test_the_reasons_say_when_little_margin_is_left(before, withstood, words):
    problem = in_a_mild_storm(meshed_grid())

    def reasons(*strengths):
        checks = [
            StormCheck(rides_through=each > 4.85, withstood_v_per_km=each, shortfall_mvar=0) for each in strengths
        ]
        step = {"step": 1, "action": "open", "id": "L1", "max_gic_after_a": 0}
        result = Result(status="succeeded", storm_check_before=checks[0], storm_check=checks[1], switching=[step])
        return " ".join(with_verdict(problem, result, [], []).verdict_reasons)

    assert words in reasons(before, withstood)
    assert "stronger" not in reasons(before, 8.5)


def on_the_synthetic_grid(peak, **request):
    return {"grid_id": "synthetic-north", "storm": {"peak_v_per_km": peak}} | request


def test_no_action_gives_the_margin_of_doing_nothing():
    result = solved(on_the_synthetic_grid(4, case="no_switching", options={"vertex_step_deg": 30, "outages": "none"}))
    assert result.verdict == "no_action"
    assert field_in_words(result.storm_check_before.withstood_v_per_km) in result.verdict_reasons[0]


def test_a_given_plan_is_judged_at_its_own_outputs():
    units = [{"id": "FEN-G1", "setpoint_mw": 280, "voltage_pu": 1.015}, {"id": "GRE-G1", "on": True}]
    options = {"vertex_step_deg": 90, "outages": "none"}
    result = solved(on_the_synthetic_grid(3, case="evaluate", plan={"generators": units}, options=options))
    dispatch_mw = {unit.id: unit.dispatch_mw for unit in result.plan.generators}
    assert (dispatch_mw["FEN-G1"], dispatch_mw["GRE-G1"]) == (280, 10)


def test_an_output_outside_a_units_limits_is_refused():
    plan = {"generators": [{"id": "WOL-G1", "dispatch_mw": -20}]}
    with pytest.raises(models.InvalidInputError, match="dispatch_mw must be from"):
        models.assess("synthetic-north", {"storm": {"peak_v_per_km": 3}, "plan": plan})


def test_a_contingency_that_blacks_out_the_grid_is_not_within_limits():
    units = [unit.id for unit in bundled_grids()["synthetic-north"].generators]
    asked = {"storm": {"peak_v_per_km": 1}, "contingencies": [{"id": "every unit", "generators": units}]}
    assert models.assess("synthetic-north", asked).verdict == "review"


def test_an_overvoltage_that_a_remote_regulator_causes_in_the_storm_is_named():
    grid = bundled_grids()["synthetic-north"].model_dump()
    for unit in (unit for unit in grid["generators"] if unit["id"] == "GRE-G1"):
        unit |= {"pmin_mw": 0, "pmax_mw": 0, "qmin_mvar": -100, "qmax_mvar": 200}
    options = {"keep_fixed": [shunt["id"] for shunt in grid["shunts"]], "work_limit": 1}
    request = {"grid": grid, "storm": {"peak_v_per_km": 5.5}, "available": {"generators": ["GRE-G1"]}}
    assert "GRE-1 over the limit" in " ".join(models.solve(request | {"options": options}).verdict_reasons)


def on_the_example(peak, case, **more):
    return models.solve(on_the_synthetic_grid(peak, case=case, options={"vertex_step_deg": 30}, **more))


def test_with_no_action_the_risks_are_those_of_the_grid_as_it_stands():
    result = on_the_example(3, "no_switching")
    planned, standing = (each.worst_contingency for each in (result.storm_check, result.storm_check_before))
    assert (result.verdict, planned.withstood_v_per_km > 2 * standing.withstood_v_per_km) == ("no_action", True)
    risk = f"If {standing.id} trips in the storm, the grid withstands {field_in_words(standing.withstood_v_per_km)},"
    (reason,) = (each for each in result.verdict_reasons if each.startswith(risk))
    asked = {"storm": {"peak_v_per_km": 3}, "contingencies": "all"}
    others = sum(each.shortfall_mvar != 0 for each in models.assess("synthetic-north", asked).contingencies) - 1
    assert f"short after {others} other contingencies too" in reason


@pytest.mark.parametrize("plan", [{}, {"open_branches": ["BIR-GRE"], "shunts": [{"id": "DUN-R", "mvar": 0}]}])
def test_a_plan_of_steps_alone_is_evaluated_with_no_redispatch(plan):
    result = on_the_example(4.25, "evaluate", plan=plan)
    first = models.assess("synthetic-north", {"storm": {"peak_v_per_km": 4.25}, "plan": plan}).first_violation
    assert not result.final_redispatch
    assert result.storm_check.withstood_v_per_km == pytest.approx(first.v_per_km, rel=0.005)


@pytest.mark.parametrize(
    ("vmin_pu", "words"), [(0.9, "the voltage collapses near bus"), (1.015, "falls under its limit")]
)
def test_a_collapse_above_the_limit_is_not_called_a_low_voltage(vmin_pu, words):
    grid = small_grid()
    grid["generators"][0] |= {"output_mw": 402.0, "voltage_pu": 1.05, "qmax_mvar": 200.0}
    grid["buses"][3] |= {"vmin_pu": vmin_pu, "qd_mvar": 400.0, "bs_mvar": 340.0}
    options = {"max_steps": 0, "max_generator_moves": 0, "outages": "none"}
    result = models.solve({"grid": grid, "storm": {"peak_v_per_km": 5}, "options": options})
    assert (result.storm_check.curve[-1].min_voltage_pu > vmin_pu) == ("collapses" in words)
    assert words in result.verdict_reasons[0]
