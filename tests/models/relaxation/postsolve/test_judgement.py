"""What follows a relaxed solve: the plan gets a dispatch, and is judged as any other."""

import itertools

import pytest

import models
from models.assessment.assessor import assess
from models.bundled import find_bundled
from models.relaxation.subproblem.evaluator import Evaluator
from models.requests.assessment import Subject
from models.requests.scenario import resolve_scenario
from models.schema.result import Result
from models.solver import solve_problem
from models.solvers.failures import SolverError
from tests.support import odd_grids as odd
from tests.support.brute_force import drafted
from tests.support.grids import generator, line
from tests.support.requests import quick_secure
from tests.support.secure import equipped_grid

COARSE = {"vertex_step_deg": 30}
MILD = {"peak_v_per_km": 2}


def evaluated(request, plan, **options):
    return models.solve(request | {"case": "evaluate", "plan": plan, "options": COARSE | options})


def steps_of(result):
    return {(step.action, step.id) for step in result.switching}


def with_spares():
    request = quick_secure(storm=MILD)
    grid = request["grid"]
    grid["lines"].append(line("L4", "2", "3", dc_ohm=None, in_service=False))
    grid["generators"].append(generator("G2", "4", in_service=False, pmin_mw=10, voltage_pu=1.0))
    grid["shunts"] = [{"id": "C1", "bus": "4", "mvar": 0, "min_mvar": 0, "max_mvar": 20}]
    return request


@pytest.mark.slow
@pytest.mark.parametrize("oddity", odd.ODDITIES, ids=lambda each: each.__name__)
def test_any_shape_of_grid_is_judged_and_never_approved_from_an_assumed_operating_point(oddity):
    result = solve_problem(drafted(0, odd.quick, oddity, max_open_branches=1, ac_check=True), threads=1)
    if result.outcome == "infeasible":
        assert oddity.__name__.endswith("cannot_close")
        return
    assert result.verdict in ("review", "not_enough", "do_not_carry_out")
    assert None not in (result.storm_check, result.storm_check_before, result.ac_check, result.switching)
    assert Result.model_validate_json(result.model_dump_json()) == result


@pytest.mark.parametrize("case", ["robust", "mean_plan"])
def test_the_papers_plan_is_approved_where_it_keeps_the_rules_and_rides_through(case):
    result = models.solve(quick_secure(case=case, options=COARSE))
    assert (result.verdict, steps_of(result)) == ("carry_out", {("open", "L1")}), result.verdict_reasons
    assert (result.storm_check_before.rides_through, result.storm_check.rides_through) == (False, True)
    assert [(step.action, step.id) for step in result.way_back.steps] == [("close", "L1")]


def test_switching_nothing_is_not_enough_and_the_last_resort_is_given():
    result = models.solve(quick_secure(case="no_switching", storm=MILD, options=COARSE))
    assert (result.verdict, result.storm_check.rides_through) == ("not_enough", False), result.verdict_reasons
    assert result.storm_check.shortfall_mvar == pytest.approx(result.storm_check_before.shortfall_mvar, rel=0.01)
    assert [load.id for load in result.storm_check.load_to_shed] == ["4"]


def test_a_peak_that_the_rms_makes_rare_is_still_checked_under_ac():
    storm = {"peak_v_per_km": 20, "rms_v_per_km": 0.1}
    result = models.solve(quick_secure(case="no_switching", storm=storm, options=COARSE))
    assert "ac_shed_at_peak" in [note.code for note in result.warnings]


@pytest.mark.parametrize("keep_closed", [[], ["L1"]])
def test_a_secure_plan_that_is_sent_back_is_judged_the_same(keep_closed):
    request = with_spares() | {"available": {"branches": ["L4"], "generators": ["G2"]}}
    secure = models.solve(request | {"options": COARSE | {"keep_closed": keep_closed}})
    again = evaluated(request, secure.plan)
    assert steps_of(again) == steps_of(secure) != set()
    assert again.verdict == secure.verdict, again.verdict_reasons
    assert again.storm_check.withstood_v_per_km == pytest.approx(secure.storm_check.withstood_v_per_km, rel=1e-3)
    for ours, theirs in zip(again.plan.generators, secure.plan.generators, strict=True):
        assert (ours.dispatch_mw, ours.voltage_pu) == pytest.approx((theirs.dispatch_mw, theirs.voltage_pu))


def test_a_given_plan_may_close_start_and_set_a_shunt_with_no_dispatch():
    plan = {"close_branches": ["L4"], "shunts": [{"id": "C1", "mvar": 20}], "generators": [{"id": "G2"}]}
    result, nothing = (evaluated(with_spares(), each) for each in (plan, {}))
    assert steps_of(result) == {("close", "L4"), ("set_shunt", "C1"), ("start", "G2")}
    assert (result.plan.close_branches, [(each.id, each.mvar) for each in result.plan.shunts]) == (["L4"], [("C1", 20)])
    assert result.baseline_cost == pytest.approx(nothing.upper_bound, rel=1e-3)
    assert result.storm_check_before.withstood_v_per_km == nothing.storm_check_before.withstood_v_per_km < 2
    assert result.storm_check.rides_through


@pytest.mark.parametrize(
    ("case", "units", "output_mw"),
    [
        ("secure", None, None),
        ("robust", None, None),
        ("evaluate", [{"id": "G1", "setpoint_mw": 60}], None),
        ("evaluate", [{"id": "G1", "setpoint_mw": 60}, {"id": "G2", "voltage_pu": 1.0}], 60),
        ("evaluate", [{"id": "G1", "setpoint_mw": 60, "dispatch_mw": 80}], 80),
    ],
    ids=["secure", "robust", "a setpoint alone", "a setpoint beside an order", "a dispatch"],
)
def test_an_assessment_of_a_result_agrees_with_its_storm_check(case, units, output_mw):
    request = {"grid": equipped_grid(), "storm": {"peak_v_per_km": 6}, "case": case}
    request |= {"plan": units and {"generators": units}, "options": COARSE | {"max_steps": 2}}
    problem = resolve_scenario(request, find_bundled).problem
    result = solve_problem(problem, threads=1)
    (found,), check = assess(Subject.of_result(problem, None, result)), result.storm_check
    assert (found.verdict, check.rides_through) == ("within_limits", True)
    assert found.first_new_violation.v_per_km == pytest.approx(check.withstood_v_per_km, rel=0.005)
    before_pu = {bus.id: bus.calm_voltage_pu for bus in found.state.buses if bus.calm_voltage_pu is not None}
    assert before_pu == pytest.approx({bus.id: bus.voltage_pu for bus in result.ac_check.buses}, abs=1e-6)
    if output_mw is not None:
        assert result.plan.generators[0].dispatch_mw == output_mw
        as_asked = models.assess(request["grid"], {"storm": request["storm"], "plan": request["plan"]})
        assert [bus.voltage_pu for bus in as_asked.state.buses] == pytest.approx(
            [bus.voltage_pu for bus in found.state.buses], abs=1e-6
        )


def test_a_solver_that_fails_on_the_baseline_leaves_it_out_and_keeps_the_verdict(monkeypatch):
    evaluate = Evaluator.evaluate

    def only_with_the_plan(evaluator, switches, *more, **named):
        if len(switches.on) == 1:
            raise SolverError("the solver failed")
        return evaluate(evaluator, switches, *more, **named)

    monkeypatch.setattr(Evaluator, "evaluate", only_with_the_plan)
    result = evaluated(with_spares(), {"generators": [{"id": "G2"}]})
    assert (result.status, result.baseline_cost, result.storm_check.rides_through) == ("succeeded", None, True)
    assert any("no switching was left out" in note.detail for note in result.warnings)


def test_a_cancel_at_any_point_of_the_checks_approves_only_what_was_wholly_checked():
    request = quick_secure(case="evaluate", plan={"open_branches": ["L1"]}, options=COARSE)
    polls = itertools.count()
    whole = models.solve(request, should_stop=lambda: next(polls) < 0, threads=1)
    total, verdicts = next(polls), set()
    for count in range(0, total, total // 25):
        left = itertools.count(count, -1)
        result = models.solve(request, should_stop=lambda left=left: next(left) <= 0, threads=1)
        verdicts.add(result.verdict)
        if result.verdict == "carry_out":
            assert (result.outage_summary, result.way_back) == (whole.outage_summary, whole.way_back)
            assert result.storm_check.worst_contingency == whole.storm_check.worst_contingency
    assert {"review"} <= verdicts <= {None, "review", "carry_out"}


def test_a_generator_that_runs_under_its_least_gets_no_order_from_a_plan_that_gives_none():
    request = quick_secure(storm=MILD)
    request["grid"]["generators"].append(generator("G2", "4", pmin_mw=100.0, output_mw=10.0, voltage_pu=1.0))
    request["grid"]["generators"][0]["output_mw"] -= 10
    assert evaluated(request, {}).final_redispatch == []


@pytest.mark.parametrize("case", ["robust", "no_switching"])
def test_a_result_with_no_plan_still_says_what_the_grid_withstands(case):
    result = models.solve(quick_secure(case=case, options={"work_limit": 1e-9}))
    secure = models.solve(quick_secure(options={"max_steps": 0, "max_generator_moves": 0}))
    assert (result.outcome, result.storm_check) == ("no_plan_in_time", result.storm_check_before)
    withstood = secure.storm_check_before.withstood_v_per_km
    assert result.storm_check.withstood_v_per_km == pytest.approx(withstood, rel=0.005)
