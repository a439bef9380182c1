"""Quick lower bounds on one plan's cost, from the relaxation, with the duals that steer the search."""

import math
import threading
from dataclasses import dataclass, replace

import numpy as np

from models.ambiguity import AmbiguitySet, Distribution
from models.arrays import Floats, Mask
from models.clock import Deadline
from models.gic.costs import Currents
from models.network.switches import Switches
from models.relaxation.formulation.instance import Instance
from models.relaxation.solvers.conic import Solution
from models.relaxation.subproblem.relaxed_programs import RelaxedPrograms

# Reactive power is never taken as quite free, so that the direction with more GIC wins a tie.
_TIE_BREAK_PRICE = 1e-3


@dataclass(frozen=True)
class Estimate:
    switches: Switches
    lower_bound: float  # in dollars; infinite if the plan closes a branch that cannot be run
    currents: Currents
    distribution: Distribution  # a guess at the worst
    solution: Solution  # at the expected reactive losses
    bus_prices: Floats  # expected dollars for a unit of real and of reactive load
    real_flows: Floats  # by section, in that solution
    jensen_gap: float = 0.0  # how far tightening has raised the bound


class ReactivePrices:
    """Dollars per unit of each transformer's reactive loss, as last seen. They only guess at the worst distribution."""

    def __init__(self, transformer_count: int) -> None:
        self.latest: Floats = np.full(transformer_count, _TIE_BREAK_PRICE)
        self._lock = threading.Lock()

    def update(self, prices: Floats, closed: Mask) -> None:
        with self._lock:
            self.latest = np.where(closed, prices + _TIE_BREAK_PRICE, self.latest)

    def gic_costs(self, currents: Currents, fields: Floats) -> Floats:
        """About what the GIC costs in each field."""
        return currents.penalties(fields) + currents.qloss(fields) @ self.latest


class Estimator:
    """Threads may share it. It never waits on the pool."""

    def __init__(self, instance: Instance, ambiguity: AmbiguitySet) -> None:
        self.instance, self.ambiguity = instance, ambiguity
        self.programs = RelaxedPrograms(instance)
        self.reactive_prices = ReactivePrices(instance.gic.transformer_count)

    def estimate(self, switches: Switches, deadline: Deadline, once: bool = False) -> Estimate:
        """One power flow, at the expected reactive losses: a lower bound by Jensen's inequality.

        If `once`, it may break a limit that no solve has met before, and so be lower.
        """
        instance, fields = self.instance, self.ambiguity.fields
        currents = instance.gic.currents(switches)
        qloss = currents.qloss(fields)
        guess = self.ambiguity.worst_distribution(self.reactive_prices.gic_costs(currents, fields))
        expected = guess.probabilities @ qloss[guess.vertices]
        solution = self.programs.dispatch(switches.status.astype(float), expected, deadline, once)
        flows = self.programs.real_flows(solution, deadline)
        if not solution.feasible:
            no_prices = np.zeros((instance.network.bus_count, 2))
            return Estimate(switches, math.inf, currents, guess, solution, no_prices, flows)
        prices = solution.slopes * instance.cost_scale
        self.reactive_prices.update(prices, switches.closed[instance.circuit.line_count :])
        costs = solution.intercept * instance.cost_scale + qloss @ prices + currents.penalties(fields)
        worst = self.ambiguity.worst_distribution(costs)
        bus_prices = self.programs.bus_prices(solution, 1, deadline)
        return Estimate(switches, worst.expect(costs), currents, worst, solution, bus_prices, flows)

    def tighten(self, estimate: Estimate, deadline: Deadline, at: Distribution | None = None) -> Estimate:
        """A power flow at each of the worst vertices, or at these: a bound that is nearly always the cost itself."""
        at = at or estimate.distribution
        solution = self.programs.restricted_master(
            estimate.switches.status.astype(float), None, estimate.currents, [at], deadline
        )
        if (bound := self.programs.lower_bound(solution)) <= estimate.lower_bound:
            return estimate
        return replace(
            estimate,
            lower_bound=bound,
            distribution=at,
            bus_prices=self.programs.bus_prices(solution, len(at.fields), deadline),
            jensen_gap=estimate.jensen_gap + bound - estimate.lower_bound,
        )

    def tighten_where_limits_bind(self, estimate: Estimate, tolerance: float, deadline: Deadline) -> Estimate:
        """Tightens, also where a limit binds in only a few directions, which the expected losses do not reach.

        A power flow with every transformer at its largest loss meets any such limit, and its prices point the way.
        If it costs within `tolerance` of what the estimate's prices predict, there is none to speak of.
        """
        fields, scale, currents = self.ambiguity.fields, self.instance.cost_scale, estimate.currents
        qloss = currents.qloss(fields)
        stressed = self.programs.dispatch(estimate.switches.status.astype(float), qloss.max(axis=0), deadline)
        linear = estimate.solution.intercept + estimate.solution.slopes @ qloss.max(axis=0)
        if (stressed.value - linear) * scale <= tolerance:
            return estimate
        other = self.ambiguity.worst_distribution(qloss @ stressed.slopes * scale + currents.penalties(fields))
        estimate = self.tighten(estimate, deadline)
        return estimate if other.same_as(estimate.distribution) else self.tighten(estimate, deadline, other)
