"""One of the paper's cases from end to end: the search, then the checks on its plan."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from models.clock import Deadline, OutOfTimeError
from models.relaxation.bounds import Snapshot
from models.relaxation.context import InlineExecutor
from models.relaxation.driver import Search
from models.relaxation.postsolve.judgement import Judgement
from models.relaxation.postsolve.sensitivity import Sensitivity, with_baseline
from models.relaxation.settings import Settings
from models.relaxation.subproblem.evaluator import Evaluation
from models.results.checks import extended
from models.results.endings import ending, ending_with_no_plan, failure
from models.results.worst_case import cost_fields
from models.schema.problem import GivenPlan, Problem
from models.schema.result import Iteration, Result
from models.security.study import Study
from models.solvers.versions import versions


def solve_relaxed(
    problem: Problem,
    settings: Settings,
    threads: int,
    publish: Callable[[Result], None],
    resume: Result | None,
    cancelled: Callable[[], bool],
) -> Result:
    with InlineExecutor() if problem.options.work_limit else ThreadPoolExecutor(threads) as pool:
        new_search = partial(Search, settings=settings, pool=pool, threads=1 if problem.options.work_limit else threads)
        return _Solve(problem, threads, publish, resume, new_search).run(cancelled)


class _Solve:
    def __init__(
        self,
        problem: Problem,
        threads: int,
        publish: Callable[[Result], None],
        resume: Result | None,
        new_search: Callable[..., Search],
    ) -> None:
        self._problem, self._threads, self._publish, self._resume = problem, threads, publish, resume
        self._blank, self._new_search = Result(status="running", versions=versions()), new_search
        self._relaxed = _with_what_the_plan_adds(problem)
        self._search = new_search(self._relaxed, on_change=lambda *state: publish(self._result(*state)), resume=resume)

    def run(self, cancelled: Callable[[], bool]) -> Result:
        options, context = self._problem.options, self._search.context
        # The time limit counts what earlier attempts spent.
        deadline = Deadline(time.monotonic() + options.time_limit_s - context.log.elapsed_s, cancelled)
        reason = self._search.run(deadline.with_work_limit(options.work_limit, context.log.earlier_attempts_s))
        snapshot = context.bounds.snapshot()
        result = extended(
            self._result(snapshot, context.log.iterations), solve_time_s=context.log.elapsed_s, stop_reason=reason
        )
        if (plan := snapshot.incumbent) is None:
            return self._without_plan(result)
        deadline = Deadline(
            time.monotonic() + max(options.time_limit_s, context.settings.postsolve.min_check_s), cancelled
        )
        for result in self._checked(plan, result, deadline):  # noqa: B020 (each check adds to the one before)
            self._publish(result)
        if cancelled():
            return self._ended(result, status="cancelled", outcome="cancelled")
        return self._ended(result, **ending(reason))

    def _checked(self, plan: Evaluation, result: Result, deadline: Deadline) -> Iterator[Result]:
        """The result after each check, the indispensable first."""
        problem, context = self._problem, self._search.context
        sensitivity, settings = Sensitivity(problem, context, plan), context.settings.postsolve
        if self._relaxed is not problem:
            as_it_stands = self._new_search(problem, failures=context.failures).context
            result = with_baseline(result, as_it_stands, deadline.unless_cancelled())
        elif result.baseline_cost is None:
            result = with_baseline(result, context, deadline.unless_cancelled())
        until = deadline.share(settings.assessment_share)
        study = Study(problem, self._threads, until, context.failures, context.instance.network.base_mva)
        yield (result := Judgement(study, result, until).run())
        yield (result := sensitivity.with_half_disc_bound(result, deadline))
        yield (result := sensitivity.with_worths(result, deadline))
        with suppress(OutOfTimeError), context.failures.tolerated("solving more directions for the chart"):
            yield sensitivity.with_more_directions(result, deadline.share(settings.directions_share))

    def _result(self, snapshot: Snapshot, iterations: list[Iteration]) -> Result:
        instance, options = self._search.context.instance, self._problem.options
        known = self._search.baseline | {"lower_bound": snapshot.lower_bound, "gap": snapshot.gap}
        if (best := snapshot.incumbent) is not None:
            known |= cost_fields(best.generation, best.worst_case, options, may_ramp=options.ramp_fraction > 0)
            known["plan"] = instance.plan_of(best.switches, best.setpoints)
        return extended(self._blank, [*self._problem.notes, *snapshot.warnings], iterations=iterations, **known)

    def _ended(self, result: Result, **fields: str) -> Result:
        return extended(result, self._search.context.failures.warnings(), **fields)

    def _without_plan(self, result: Result) -> Result:
        if self._search.context.bounds.infeasible:
            ids = self._search.context.instance.switch_ids
            causes = [
                f"branch {ids[conflict[0]]} cannot be closed" if len(conflict) == 1
                else f"branches {', '.join(ids[branch] for branch in conflict)} cannot all be closed"
                for conflict in self._search.conflicts
            ]  # fmt: skip
            detail = (
                f"No plan is feasible: {'; '.join(causes) or 'a branch cannot be closed'} within the rating, the angle "
                "limit and the buses' voltage limits, and the case and options allow no plan that avoids this. "
                "Check the rating, tap and charging, and the voltage limits at both ends."
            )
            return self._ended(result, **failure("infeasible", detail))
        # An earlier attempt's plan is kept on a cancel, though there was no time to take it up.
        kept = self._resume if result.stop_reason == "cancelled" and self._resume and self._resume.plan else result
        return self._ended(kept, **ending_with_no_plan(result.stop_reason, self._problem.options))


def _with_what_the_plan_adds(problem: Problem) -> Problem:
    """The relaxation only opens and stops, so it gets a grid that has the plan's closings, starts and shunts."""
    plan, grid = problem.plan or GivenPlan(), problem.grid
    running, mvar = {unit.id for unit in plan.generators if unit.on}, {shunt.id: shunt.mvar for shunt in plan.shunts}
    started = [unit.id for unit in grid.generators if unit.id in running and not unit.in_service]
    if not (plan.close_branches or started or mvar):
        return problem
    shunts = [shunt.model_copy(update={"mvar": mvar.get(shunt.id, shunt.mvar)}) for shunt in grid.shunts]
    grid = grid.with_service(plan.close_branches, started, in_service=True).model_copy(update={"shunts": shunts})
    return problem.model_copy(update={"grid": grid})
