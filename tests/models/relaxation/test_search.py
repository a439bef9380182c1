"""The parts of `ccg` that come before its proof, and what it keeps when a solver or the clock fails it."""

import pytest

from models.clock import NO_DEADLINE
from models.relaxation import incumbent
from models.relaxation.settings import BranchAndBoundSettings, Settings, StrategySettings
from models.relaxation.subproblem.estimator import Estimator
from models.relaxation.subproblem.evaluator import Evaluator
from models.solver import solve_problem
from models.solvers.failures import SolverError
from tests.support import odd_grids as odd
from tests.support.brute_force import BruteForce, context_of, drafted, solve_by, with_options

LIMITED = drafted(2, odd.own_limit, gic_limit_a=40, case="mean")


@pytest.fixture(scope="module")
def brute_force():
    return BruteForce(LIMITED)


def dear_to_keep_running(draft):
    """One generator can carry the load, and a relaxed one pays only a part of its standing cost."""
    for unit, standing_cost in zip(draft.grid["generators"], (30_000, 40_000), strict=True):
        unit.update(pmax_mw=900, qmax_mvar=400)
        unit["cost"]["c0"] = standing_cost


def failing_for(is_hard):
    evaluate = Evaluator.evaluate

    def evaluate_or_fail(evaluator, switches, *arguments, **more):
        if is_hard(switches.status):
            raise SolverError("the solver failed")
        return evaluate(evaluator, switches, *arguments, **more)

    return evaluate_or_fail


def test_branching_on_generators_proves_a_calm_grid_with_no_tree():
    problem = drafted(1, dear_to_keep_running, odd.zero_peak, keep_closed=["L1", "L2", "L3", "T3", "T4"])
    result = solve_by("large", problem)
    BruteForce(problem).check(problem, result)
    first_bound = next(i.lower_bound for i in result.iterations if i.lower_bound is not None)
    assert first_bound < 0.9 * result.lower_bound


@pytest.mark.parametrize("seed", [2, 4])
def test_the_tree_finds_an_optimum_that_stops_a_generator(seed):
    problem = drafted(seed, dear_to_keep_running, gic_limit_a=40, case="mean", max_open_branches=2)
    result = BruteForce(problem).verify("tree", problem)
    assert not all(unit.on for unit in result.plan.generators)


@pytest.mark.parametrize("path", ["small", "tree", "master", "large"])
def test_stops_count_as_steps(path):
    unlimited = drafted(2, dear_to_keep_running, gic_limit_a=40, case="mean", max_open_branches=2)
    problem, brute_force = with_options(unlimited, max_steps=2), BruteForce(unlimited)
    assert brute_force.optimum(problem.options) > 1.001 * brute_force.optimum(unlimited.options)
    brute_force.verify(path, problem)


def test_a_search_that_ends_by_itself_with_no_proof_says_so():
    settings = Settings(
        StrategySettings(master_max_branches=-1, last_search_patience=20), BranchAndBoundSettings(max_branches=-1)
    )
    result = solve_problem(drafted(2, gic_limit_a=5, max_open_branches=1), settings=settings)
    assert (result.outcome, result.stop_reason) == ("converged", "no_progress")


def test_a_search_with_no_move_to_make():
    problem = drafted(0, keep_closed=["L1", "L2", "L3", "T3", "T4"], must_run=["G1", "G2"])
    assert BruteForce(problem).verify("small", problem).plan.open_branches == []


def test_a_step_stays_if_the_solver_fails_without_it_and_the_failures_are_logged_and_counted(monkeypatch, caplog):
    def fail(*_):
        raise SolverError("the solver failed")

    with context_of(LIMITED) as context:
        plan = context.evaluator.evaluate(context.instance.all_in.toggled([0, 5]), NO_DEADLINE)
        monkeypatch.setattr(Estimator, "estimate", fail)
        assert incumbent.without_idle_steps(context, plan, NO_DEADLINE) is plan
    [note] = context.failures.warnings()
    assert "2 times while testing whether a step is idle" in note.detail
    assert [record.levelname for record in caplog.records if "the solver failed" in record.message] == ["WARNING"] * 2


def test_the_search_goes_on_past_a_plan_that_cannot_be_evaluated(brute_force, monkeypatch):
    seen = []

    def is_the_first_to_switch(state):
        seen.extend([state.tobytes()] if not state.all() else [])
        return state.tobytes() in seen[:1]

    baseline = brute_force.cost((), ())
    monkeypatch.setattr(Evaluator, "evaluate", failing_for(is_the_first_to_switch))
    result = solve_by("large", LIMITED, good_enough=0.9 * baseline)
    assert result.upper_bound <= 0.9 * baseline
    assert "solver_failures" in [note.code for note in result.warnings]
    brute_force.check_bounds(LIMITED, result)


def test_a_proof_that_the_solver_spoils_says_so(brute_force, monkeypatch):
    monkeypatch.setattr(Evaluator, "evaluate", failing_for(lambda state: not state.all()))
    result = solve_by("tree", LIMITED)
    brute_force.check_bounds(LIMITED, result)
    assert (result.outcome, result.stop_reason) == ("solver_failure", "solver_failure")
    assert any("the solver failed" in note.detail for note in result.warnings)


def test_steps_that_there_was_no_time_to_drop_are_named(monkeypatch):
    def with_a_needless_step(context, plan, deadline):
        status = plan.switches.status.copy()
        status[context.instance.switch_ids.index("T4")] = False
        return context.evaluator.evaluate(context.instance.switches(status), deadline)

    problem = drafted(2, odd.zero_peak, dear_to_keep_running, gap_tolerance=0.05)
    monkeypatch.setattr(incumbent, "without_idle_steps", with_a_needless_step)
    result = solve_problem(problem)
    assert [note.ids for note in result.warnings if note.code == "idle_steps"] == [["T4"]]
