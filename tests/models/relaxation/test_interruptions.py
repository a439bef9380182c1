"""A solve that is cancelled, runs out of time, is resumed, or meets a solver's failure keeps true bounds."""

import itertools
from functools import cache
from types import SimpleNamespace

import pytest

from models.relaxation.branch_and_bound.benders_cuts import CutPool
from models.relaxation.postsolve import sensitivity
from models.relaxation.solvers.outer import OuterApproximation
from models.relaxation.subproblem.estimator import Estimator
from models.relaxation.subproblem.evaluator import Evaluator
from models.schema.result import Result
from models.solver import solve_problem
from models.solvers.failures import SolverError
from tests.support.brute_force import NOISE, BruteForce, drafted, evaluation, solve_by, with_options

PROBLEM = drafted(2, gic_limit_a=40, max_open_branches=2, vertex_step_deg=90)


@cache
def brute_force():
    return BruteForce(PROBLEM)


@cache
def whole_run(case="robust"):
    """Its snapshots as a store would give them back, and its result."""
    snapshots = []
    result = solve_problem(
        PROBLEM.model_copy(update={"case": case}),
        on_progress=lambda snapshot: snapshots.append(Result.model_validate_json(snapshot.model_dump_json())),
        threads=1,
    )
    return snapshots, result


def stop_after(count):
    polls = itertools.count()
    return lambda: next(polls) >= count


def fail(*_, **__):
    raise SolverError("the solver failed")


def test_progress_starts_from_no_switching_and_only_adds_iterations():
    snapshots, result = whole_run()
    assert (snapshots[0].plan.open_branches, snapshots[0].upper_bound) == ([], result.baseline_cost)
    for snapshot in snapshots:
        assert (snapshot.status, snapshot.outcome) == ("running", None)
        assert snapshot.iterations == result.iterations[: len(snapshot.iterations)]


def test_an_error_in_the_callers_hook_ends_the_solve():
    with pytest.raises(ZeroDivisionError):
        solve_problem(PROBLEM, on_progress=lambda _: 1 / 0)


def test_cancelled_before_any_plan():
    result = solve_problem(PROBLEM, should_stop=lambda: True)
    assert (result.status, result.outcome, result.plan, result.lower_bound) == ("cancelled", "cancelled", None, None)


@pytest.mark.parametrize("path", ["small", "middling", "large", "tree", "ccg_textbook", "enumeration"])
def test_cancelled_on_the_way(path):
    result = solve_by(path, PROBLEM, should_stop=stop_after(25))
    assert (result.status, result.outcome, result.stop_reason) == ("cancelled",) * 3
    brute_force().check_bounds(PROBLEM, result)


def test_cancelled_in_the_checks_it_keeps_the_proof_and_says_what_is_missing(monkeypatch):
    checking, bound_over = [], Evaluator.upper_bound_over
    monkeypatch.setattr(
        Evaluator, "upper_bound_over", lambda *arguments: checking.append(True) or bound_over(*arguments)
    )
    result = solve_problem(PROBLEM, should_stop=lambda: bool(checking))
    assert (result.status, result.stop_reason, result.half_disc_upper_bound) == ("cancelled", "gap", None)
    assert result.gap <= PROBLEM.options.gap_tolerance
    assert [step.worth for step in result.switching] == [None] * len(result.switching) != []
    assert [warning.code for warning in result.warnings].count("check_skipped") == 2


@pytest.mark.parametrize(("seconds_each", "known"), [(100, 3), (1000, 1)])
def test_slow_worths_go_on_only_if_they_can_all_be_finished(seconds_each, known, monkeypatch):
    times_s = itertools.chain([0], itertools.count(0, seconds_each))
    monkeypatch.setattr(sensitivity, "time", SimpleNamespace(monotonic=lambda: next(times_s)))
    result = solve_problem(evaluation(with_options(PROBLEM, time_limit_s=600), ["L1", "T3"], ["G2"]))
    assert [step.worth is not None for step in result.switching] == [True] * known + [False] * (3 - known)
    unknown = [each for note in result.warnings if note.code == "check_skipped" for each in note.ids]
    assert unknown == [step.id for step in result.switching[known:]]


def test_no_plan_in_time():
    result = solve_problem(with_options(PROBLEM, time_limit_s=1e-9))
    assert (result.status, result.outcome, result.plan) == ("failed", "no_plan_in_time", None)
    assert "time_limit_s" in result.error_detail


@pytest.mark.parametrize(("path", "moment"), [("small", 0), ("small", 2), ("small", -1), ("ccg_textbook", 2)])
def test_a_resumed_solve_goes_on_from_its_iterations(path, moment):
    earlier = whole_run()[0][moment]
    result = solve_by(path, PROBLEM, resume=earlier)
    assert result.iterations[: len(earlier.iterations)] == earlier.iterations
    brute_force().check(PROBLEM, result)


@pytest.mark.parametrize("case", ["mean", "mean_plan", "no_switching"])
def test_every_case_resumes(case):
    snapshots, whole = whole_run(case)
    result = solve_problem(PROBLEM.model_copy(update={"case": case}), resume=snapshots[0])
    assert (result.outcome, result.plan.open_branches) == ("optimal", whole.plan.open_branches)
    assert result.upper_bound == pytest.approx(whole.upper_bound, rel=NOISE)


def test_resumed_with_its_time_spent_it_gives_the_plan_that_it_had():
    earlier = whole_run()[0][0]
    result = solve_problem(with_options(PROBLEM, time_limit_s=earlier.iterations[-1].elapsed_s), resume=earlier)
    assert (result.status, result.outcome, result.plan.open_branches) == ("succeeded", "time_limit", [])
    assert result.stop_reason == "time_limit"
    assert result.baseline_cost == pytest.approx(earlier.upper_bound, rel=NOISE)


def test_cancelled_while_it_resumes_it_loses_nothing():
    earlier = whole_run()[0][2]
    result = solve_problem(PROBLEM, resume=earlier, should_stop=lambda: True)
    assert result == earlier.model_copy(
        update={"status": "cancelled", "outcome": "cancelled", "stop_reason": "cancelled"}
    )


def test_with_no_cut_solved_the_tree_evaluates_every_plan(monkeypatch):
    monkeypatch.setattr(CutPool, "_program_with_fixed", fail)
    brute_force().verify("tree", PROBLEM)


@pytest.mark.parametrize("path", ["middling", "ccg_textbook", "enumeration"])
def test_a_master_that_fails_loses_the_proof_but_not_the_plan(path, monkeypatch):
    monkeypatch.setattr(OuterApproximation, "solve", fail)
    result = solve_by(path, PROBLEM)
    assert (result.status, result.outcome, result.stop_reason) == ("succeeded", "solver_failure", "solver_failure")
    brute_force().check_bounds(PROBLEM, result)
    assert any("the solver failed" in warning.detail for warning in result.warnings)


def test_a_plan_that_cannot_be_evaluated_is_not_ruled_out(monkeypatch):
    evaluate = Evaluator.evaluate

    def only_the_baseline(evaluator, switches, *more, **named):
        return evaluate(evaluator, switches, *more, **named) if switches.status.all() else fail()

    monkeypatch.setattr(Evaluator, "evaluate", only_the_baseline)
    result = solve_problem(PROBLEM)
    assert (result.status, result.outcome, result.plan.open_branches) == ("succeeded", "solver_failure", [])
    brute_force().check_bounds(PROBLEM, result)


def test_a_check_that_fails_is_left_out_with_its_cause(monkeypatch):
    monkeypatch.setattr(Evaluator, "upper_bound_over", fail)
    result = solve_problem(PROBLEM.model_copy(update={"case": "no_switching"}))
    assert (result.outcome, result.half_disc_upper_bound) == ("optimal", None)
    assert any("half disc" in note.detail and "the solver failed" in note.detail for note in result.warnings)


def test_a_failure_before_any_plan_is_raised(monkeypatch):
    monkeypatch.setattr(Estimator, "estimate", fail)
    with pytest.raises(SolverError):
        solve_problem(PROBLEM)


def test_a_false_lower_bound_is_withdrawn_by_the_plan_that_refutes_it_and_stays_so_after_a_resume():
    first = whole_run()[0][0]
    false_bound = (first.upper_bound + brute_force().optimum(PROBLEM.options)) / 2
    earlier = first.model_copy(
        update={"iterations": [first.iterations[0].model_copy(update={"lower_bound": false_bound})]}
    )
    for _ in range(2):
        earlier = result = solve_problem(PROBLEM, resume=earlier)
        assert result.upper_bound < false_bound
        assert (result.outcome, result.stop_reason) == ("solver_failure", "solver_failure")
        assert (result.lower_bound, result.gap, result.iterations[-1].lower_bound) == (None, None, None)
        assert [note.code for note in result.warnings].count("bound_withdrawn") == 1
