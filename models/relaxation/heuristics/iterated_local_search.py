"""Iterated local search with threshold accepting: descents on the surrogate propose plans, and power flows judge them.

The search stands at a current plan, which it leaves for any that is not much worse. Its best so far is known only by
an estimate, and is evaluated from time to time. Power flows run in the pool while the next descent is made.
"""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

import numpy as np

from models.clock import Deadline, OutOfTimeError
from models.network.switches import Switches
from models.relaxation.context import Context
from models.relaxation.heuristics.diving import dive
from models.relaxation.heuristics.proposals import Candidate, Proposer, switching_penalty
from models.relaxation.incumbent import offer_pruned
from models.relaxation.subproblem.estimator import Estimate
from models.relaxation.subproblem.evaluator import Evaluation

# Past this many switching penalties of Jensen gap, the expected losses tell a plan's cost badly.
_LARGE_JENSEN_GAP = 10


class IteratedLocalSearch:
    _current: Estimate
    _best: Estimate
    _evaluated: Estimate  # the last best that was

    def __init__(self, context: Context, evaluation_s: float, now: float) -> None:
        """`evaluation_s` is about what an evaluation takes. Like `now`, it is by a deadline's measure."""
        self._context, self._estimator, self._settings = context, context.estimator, context.settings.local_search
        self._rng = np.random.default_rng(0)
        self._proposer = Proposer(context, self._rng)
        self._trials: deque[tuple[Future[Estimate | None], Candidate | None]] = deque()  # a dive has no candidate
        self._evaluation_s, self._evaluated_at_s = evaluation_s, now

    def run(self, deadline: Deadline, patience: float, threads: int) -> None:
        """From the incumbent, until the gap closes or `patience` descents in a row find nothing.

        It raises OutOfTimeError a little early, having kept time back to evaluate its best plan.
        """
        self._start_from_the_incumbent(deadline)
        for reserve, late_saving in zip(self._settings.reserves, (0.0, self._settings.late_saving), strict=True):
            out_of_time = True
            with suppress(OutOfTimeError):
                self._improve(deadline, reserve * self._context.limit, patience, threads)
                out_of_time = False
            while self._trials:
                with suppress(OutOfTimeError):
                    self._conclude_oldest_trial()
            self._evaluate_best(deadline, late_saving)
            if not out_of_time:
                return
        raise OutOfTimeError

    def _improve(self, deadline: Deadline, most_reserve_s: float, patience: float, threads: int) -> None:
        dived_from, in_vain = None, 0
        while in_vain < patience and not self._context.bounds.closed:
            best = self._best
            working = deadline.shifted(-min(1.5 * self._evaluation_s, most_reserve_s))
            working.check()
            if not self._proposer.move_to(self._current):
                return
            waiting = len(self._trials)
            if in_vain >= self._settings.dive_after and dived_from is not best and not self._proposer.has_repair:
                dived_from = best
                self._start_trial(partial(dive, self._context, best, self._rng.random(), working), working)
            elif candidate := self._proposer.propose(best, in_vain, working):
                self._start_trial(candidate, working)
            if self._trials and (len(self._trials) >= threads or len(self._trials) == waiting):
                self._conclude_oldest_trial()
            in_vain = in_vain + 1 if self._best is best else 0
            if in_vain % self._settings.restart_every == 0:
                self._current = self._best
            if self._evaluation_is_due(in_vain, deadline.now):
                self._evaluate_best(deadline)

    def _start_trial(self, plan: Candidate | Callable[[], Switches | None], deadline: Deadline) -> None:
        """Of a descent's plan, or of a dive that is still to be made."""
        candidate = plan if isinstance(plan, Candidate) else None
        # Where the expected losses tell the cost well, only a new best is worth tightening.
        if self._best.jensen_gap > _LARGE_JENSEN_GAP * self._penalty():
            bar = self._score(self._current) + (candidate.threshold if candidate else 0)
        else:
            bar = self._score(self._best)

        tolerance = self._tolerance(self._best)

        def judge() -> Estimate | None:
            with self._context.failures.tolerated("trying a plan"):
                if (switches := plan.proposal.switches if isinstance(plan, Candidate) else plan()) is not None:
                    estimate = self._estimator.estimate(switches, deadline)
                    if self._score(estimate) >= bar:
                        return estimate
                    return self._estimator.tighten_where_limits_bind(estimate, tolerance, deadline)
            return None

        self._trials.append((self._context.pool.submit(judge), candidate))

    def _conclude_oldest_trial(self) -> None:
        outcome, candidate = self._trials.popleft()
        if (found := outcome.result()) is None or found.lower_bound == math.inf:
            return
        self._proposer.tried.add(found.switches)
        accepted = self._score(found) < self._score(self._current) + (candidate.threshold if candidate else 0)
        if candidate is not None:
            self._proposer.learn(candidate, found, accepted)
        if accepted:
            self._current = found
        self._best = min(self._best, found, key=self._score)

    def _evaluation_is_due(self, in_vain: int, now: float) -> bool:
        """Sooner if the incumbent is far behind the best, and later while the best keeps improving."""
        settings, cost = self._settings, self._context.bounds.upper_bound
        far_behind = cost - self._best.lower_bound > settings.far_behind * abs(cost)
        waits = 0.5 if far_behind else 1 if in_vain > 2 * settings.dive_after else 2
        return (now - self._evaluated_at_s) * settings.evaluation_share > waits * self._evaluation_s

    def _evaluate_best(self, deadline: Deadline, late_saving: float = 0.0) -> None:
        context, best = self._context, self._best
        if best is self._evaluated or best.lower_bound >= context.bounds.upper_bound - self._penalty():
            return
        started_s, at_the_latest = deadline.now, context.with_overrun(deadline)
        with context.failures.tolerated("evaluating a plan"):
            if isinstance(found := context.evaluator.evaluate(best.switches, at_the_latest, estimate=best), Evaluation):
                offer_pruned(context, found, at_the_latest, late_saving)
        self._evaluated, self._evaluated_at_s = best, deadline.now
        self._evaluation_s = self._evaluated_at_s - started_s
        self._start_from_the_incumbent(deadline)

    def _start_from_the_incumbent(self, deadline: Deadline) -> None:
        incumbent = self._context.bounds.incumbent
        assert incumbent is not None
        estimate = self._estimator.estimate(incumbent.switches, deadline)
        if incumbent.cost - estimate.lower_bound > self._tolerance(estimate):
            with self._context.failures.tolerated("tightening a lower bound"):
                estimate = self._estimator.tighten(estimate, deadline, incumbent.worst_case.distribution)
        self._evaluated = self._best = self._current = estimate
        self._proposer.tried.add(incumbent.switches)

    def _penalty(self) -> float:
        return switching_penalty(self._context, self._best)

    def _tolerance(self, plan: Estimate) -> float:
        """The error in an estimate that is not worth a tightening: more, the more there may be left to gain."""
        gap = plan.lower_bound - (self._context.bounds.lower_bound or plan.lower_bound)
        return max(switching_penalty(self._context, plan), self._settings.tolerance_share_of_gap * gap)

    def _score(self, estimate: Estimate) -> float:
        return estimate.lower_bound + self._penalty() * len(estimate.switches.steps)
