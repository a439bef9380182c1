"""The search for each case of a problem, and why it ended."""

import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress

import numpy as np

from models.ambiguity import ambiguity_set
from models.arrays import Floats
from models.clock import Deadline, OutOfTimeError
from models.network.switches import Switches
from models.relaxation.bounds import Bounds, Snapshot
from models.relaxation.ccg.algorithms import enumeration, textbook
from models.relaxation.context import Context
from models.relaxation.formulation.instance import Instance
from models.relaxation.incumbent import consider
from models.relaxation.iteration_log import IterationLog, standing_lower_bounds
from models.relaxation.settings import Settings
from models.relaxation.strategy import search_and_prove
from models.relaxation.subproblem import infeasibility
from models.relaxation.subproblem.estimator import Estimator
from models.relaxation.subproblem.evaluator import Evaluation, Evaluator
from models.results.endings import why_it_passed
from models.results.worst_case import baseline_fields
from models.schema.problem import GivenPlan, Problem
from models.schema.result import Iteration, Plan, Result, StopReason
from models.solvers.failures import Failures, SolverError

_log = logging.getLogger(__name__)


class Search:
    """One problem's search. `resume` is a result so far that an earlier attempt published."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        pool: Executor,
        threads: int,
        on_change: Callable[[Snapshot, list[Iteration]], None] = lambda *_: None,
        resume: Result | None = None,
        failures: Failures | None = None,
    ) -> None:
        started_s, earlier = time.monotonic(), resume or Result(status="running")
        self._problem, self._resumed_plan = problem, earlier.plan
        instance, ambiguity = Instance(problem), ambiguity_set(problem)
        estimator = Estimator(instance, ambiguity)
        evaluator = Evaluator(estimator, pool, settings.strategy.max_setpoint_rounds)
        bounds = Bounds(
            problem.options.gap_tolerance,
            instance.cost_noise,
            settings.strategy.cutoff_share_of_gap,
            standing_lower_bounds(earlier.iterations),
            earlier.warnings,
        )
        log = IterationLog(bounds, started_s, on_change, earlier.iterations)
        self.context = Context(
            instance, ambiguity, estimator, evaluator, bounds, log, failures or Failures(), settings, pool, threads
        )
        self.baseline = earlier.model_dump(include={"baseline_cost", "baseline_shed_mw"})
        self.conflicts: list[list[int]] = []  # sets of branches that cannot all be closed
        self._unproven_mean_plan: StopReason | None = None
        self._started = 0.0

    def run(self, deadline: Deadline) -> StopReason:
        """A solver's failure leaves the plan and bounds so far true. It is raised only if there is no plan."""
        bounds, failures = self.context.bounds, self.context.failures
        reason: StopReason = "no_progress"
        self._started = deadline.now
        try:
            self._search(deadline)
        except OutOfTimeError:
            reason = why_it_passed(deadline)
        except SolverError as error:
            if bounds.incumbent is None:
                raise
            failures.record("searching, which ended the search", error)
            reason = "solver_failure"
        self.context.log.record()
        if bounds.closed:
            reason = self._unproven_mean_plan or "gap"
        elif deadline.cancelled() or (reason == "no_progress" and deadline.passed):
            reason = why_it_passed(deadline)
        elif reason == "no_progress" and bounds.refuted:
            reason = "solver_failure"
        _log.info("The search ended after %.2f s: %s", self.context.log.elapsed_s, reason)
        return reason

    def _search(self, deadline: Deadline) -> None:
        problem = self._problem
        if self._resumed_plan is not None:
            self._restore(self._resumed_plan, deadline)
        if problem.case == "mean_plan":
            self._evaluate_the_mean_plan(deadline)
        elif problem.case in ("no_switching", "evaluate"):
            self._evaluate_fixed_plan(*self.context.instance.decisions_of(problem.plan or GivenPlan()), deadline)
        elif not self.context.bounds.closed:
            self._optimise(deadline)

    def _restore(self, plan: Plan, deadline: Deadline) -> None:
        """Takes up the plan of an earlier attempt, whatever time is left."""
        switches, setpoints = self.context.instance.decisions_of(plan)
        found = self.context.evaluator.evaluate(switches, deadline.unless_cancelled(), setpoints=setpoints)
        if isinstance(found, Evaluation):
            self.context.offer(found)

    def _evaluate_the_mean_plan(self, deadline: Deadline) -> None:
        """The bounds for the mean are another problem's, so they are not published."""
        context, problem = self.context, self._problem.model_copy(update={"case": "mean"})
        for_mean = Search(problem, context.settings, context.pool, context.threads, failures=context.failures)
        bounds = for_mean.context.bounds
        if self._resumed_plan is not None:
            for_mean._restore(self._resumed_plan, deadline)
        # The bounds that an earlier attempt published are its plan's, so that plan stays, and only its proof is sought.
        resumed = bounds.incumbent
        reason = for_mean.run(deadline.share(context.settings.strategy.mean_plan_share))
        self.conflicts = for_mean.conflicts
        if bounds.infeasible:
            context.bounds.prove(math.inf)
        elif (chosen := resumed or bounds.incumbent) is None:
            raise OutOfTimeError
        else:
            if not bounds.proves(chosen.cost):
                self._unproven_mean_plan = "no_progress" if reason == "gap" else reason
            self._evaluate_fixed_plan(chosen.switches, chosen.setpoints, context.with_overrun(deadline))

    def _evaluate_fixed_plan(self, switches: Switches, setpoints: Floats, deadline: Deadline) -> None:
        """Only setpoints are left to choose, so both bounds range over those."""
        context = self.context
        found = context.evaluator.evaluate(switches, deadline, setpoints=setpoints)
        if isinstance(found, Evaluation):
            context.bounds.prove(found.lower_bound)
            context.offer(found)
            if switches.status.all() and np.isnan(setpoints).all() and not deadline.passed:
                self.baseline = baseline_fields(found.generation, found.worst_case)
        else:
            context.bounds.prove(math.inf)
            with suppress(OutOfTimeError):
                self.conflicts.append(infeasibility.find_conflict(context.estimator, switches, deadline))

    def _optimise(self, deadline: Deadline) -> None:
        """Switches and setpoints are all free, within the options."""
        context, instance, estimator = self.context, self.context.instance, self.context.estimator
        resumed_fields = context.log.fields_seen
        first = estimator.estimate(instance.all_in, deadline)
        if first.lower_bound == math.inf:
            opened, self.conflicts = infeasibility.open_conflicts(estimator, deadline)
            if opened is not None:
                consider(context, estimator.estimate(opened, deadline), deadline)
            elif infeasibility.cannot_be_avoided(instance, self.conflicts):
                context.bounds.prove(math.inf)
                return
        elif isinstance(found := context.evaluator.evaluate(instance.all_in, deadline, estimate=first), Evaluation):
            # An evaluation that the deadline cut short may not have its best setpoints.
            self.baseline = self.baseline if deadline.passed else baseline_fields(found.generation, found.worst_case)
            context.offer(found)
            if not instance.rules.free.any():
                context.bounds.prove(found.lower_bound)
                return

        match instance.options.algorithm:
            case "ccg":
                unusable = infeasibility.unusable_branches(self.conflicts)
                search_and_prove(context, unusable, deadline.now - self._started, deadline)
            case "ccg_textbook":
                textbook(context, resumed_fields, deadline)
            case "enumeration":
                enumeration(context, deadline)
