"""A plan's cost under relaxed AC power flow, by column-and-constraint generation over its setpoints."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from models.ambiguity import AmbiguitySet, Distribution, Response, WorstCase
from models.arrays import Floats
from models.clock import Deadline, OutOfTimeError
from models.gic.costs import Currents
from models.network.switches import Switches
from models.relaxation.subproblem.estimator import Estimate, Estimator
from models.relaxation.subproblem.recourse import Recourse

# An evaluation is worked to this share of the cost: well under the 0.001% below which a step counts as idle.
PRECISION = 2e-6
# A uniform bound on the second stage is tried if its cost seems to vary with the field by under this share of what
# the penalties do. Only vertices within a few degrees of the worst can then matter.
_FLAT_SHARE = 0.003


@dataclass(frozen=True)
class Evaluation:
    """A plan with its setpoints, and its cost in dollars under the worst distribution."""

    switches: Switches
    setpoints: Floats  # per unit
    generation: float
    worst_case: WorstCase
    lower_bound: float  # no other setpoints cost less

    @property
    def cost(self) -> float:
        return self.generation + self.worst_case.cost


class Evaluator:
    """Threads may share it. Its methods raise OutOfTimeError and SolverError, and may wait on the pool."""

    def __init__(self, estimator: Estimator, pool: Executor, max_rounds: int) -> None:
        self._estimator, self._pool, self._max_rounds = estimator, pool, max_rounds
        self._instance, self._ambiguity, self._programs = estimator.instance, estimator.ambiguity, estimator.programs

    def evaluate(
        self,
        switches: Switches,
        deadline: Deadline,
        cutoff: float = math.inf,
        *,
        setpoints: Floats | None = None,
        estimate: Estimate | None = None,
    ) -> Evaluation | float:
        """Optimises the setpoints that are NaN, or all. `estimate` is this plan's, if the caller has one.

        It gives just a lower bound once that reaches `cutoff`, which is infinite if the plan is infeasible. Out of
        time, it gives the best setpoints so far, if it has evaluated any.
        """
        # The master enforces the limits that this solve finds, so only a cutoff makes it worth repeating with them.
        estimate = estimate or self._estimator.estimate(switches, deadline, once=cutoff == math.inf)
        programs, status, currents = self._programs, switches.status.astype(float), estimate.currents
        bound, distributions, best = estimate.lower_bound, [estimate.distribution], None
        try:
            while bound < cutoff and len(distributions) <= self._max_rounds:
                master = programs.restricted_master(status, setpoints, currents, distributions, deadline)
                bound = max(bound, programs.lower_bound(master))
                tolerance = self._tolerance(bound)
                if bound >= cutoff or (best is not None and best.cost - bound <= tolerance):
                    break
                known = programs.responses_in(master, distributions[0], tolerance / 2, deadline) if best is None else []
                found = self._at_setpoints(estimate, programs.setpoints(master), distributions[-1], known, deadline)
                best = found if best is None or found.cost < best.cost else best
                if best.cost - bound <= tolerance or any(map(found.worst_case.distribution.same_as, distributions)):
                    break
                distributions.append(found.worst_case.distribution)
        except OutOfTimeError:
            if best is None:
                raise
        return bound if best is None else replace(best, lower_bound=min(bound, best.cost))

    def second_stage(self, plan: Evaluation, deadline: Deadline) -> Recourse:
        """At the plan's own setpoints."""
        respond = self._programs.recourse(plan.switches, plan.setpoints, deadline)
        return Recourse(respond, self._instance.gic.currents(plan.switches), self._pool)

    def upper_bound_over(self, ambiguity: AmbiguitySet, plan: Evaluation, deadline: Deadline) -> float:
        """The most that the plan can cost under a wider set."""
        currents = self._instance.gic.currents(plan.switches)
        guess = ambiguity.worst_distribution(self._estimator.reactive_prices.gic_costs(currents, ambiguity.fields))
        solve = self.second_stage(plan, deadline)
        worst_case = self._separate(ambiguity, solve, currents, guess, self._tolerance(plan.cost))
        return max(plan.cost, plan.generation + worst_case.upper_bound)

    def _at_setpoints(
        self,
        estimate: Estimate,
        setpoints: Floats,
        guess: Distribution,
        known: Iterable[tuple[Floats, Response]],
        deadline: Deadline,
    ) -> Evaluation:
        network, switches, currents = self._instance.network, estimate.switches, estimate.currents
        setpoints = np.clip(setpoints, network.pmin, network.pmax) * switches.on
        solve = Recourse(self._programs.recourse(switches, setpoints, deadline), currents, self._pool, known)
        worst_case = self._separate(self._ambiguity, solve, currents, guess, self._tolerance(estimate.lower_bound) / 2)
        generation = network.generation_cost(switches.on, setpoints)
        return Evaluation(switches, setpoints, generation, worst_case, estimate.lower_bound)

    def _separate(
        self, ambiguity: AmbiguitySet, solve: Recourse, currents: Currents, guess: Distribution, tolerance: float
    ) -> WorstCase:
        fields = ambiguity.fields
        qloss = currents.qloss(fields)
        variation = ((qloss.max(axis=0) - qloss) @ self._estimator.reactive_prices.latest).max()
        is_flat = len(fields) > 1 and variation <= _FLAT_SHARE * np.ptp(currents.penalties(fields)) + tolerance
        uniform_bound = partial(solve.uniform_bound, fields) if is_flat else None
        return ambiguity.worst_case(solve, currents.penalties, guess, tolerance, uniform_bound)

    def _tolerance(self, cost: float) -> float:
        return PRECISION * abs(cost) + self._instance.cost_noise / 10
