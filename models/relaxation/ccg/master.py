"""The master problem: a relaxation of the whole, with a few fields in place of all and tangents in place of cones."""

import math
import time

import numpy as np

from models.arrays import Floats
from models.clock import Deadline
from models.network.switches import Switches
from models.relaxation.context import Context
from models.relaxation.formulation.programs import Programs
from models.relaxation.incumbent import consider
from models.relaxation.solvers.outer import OuterApproximation
from models.relaxation.subproblem.estimator import Estimate

# With a good plan in hand, the master's work is to prove, and these only slow that down.
_PROVING: dict[str, bool | int | float | str] = {
    "mip_heuristic_effort": 0.0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 2,
}


class Master:
    def __init__(self, context: Context, programs: Programs, proving: bool = False) -> None:
        """One that is `proving` looks only for plans under the incumbent's cost."""
        self._context, self._programs, self._proving = context, programs, proving
        instance = self._instance = context.instance
        self._precision = instance.options.gap_tolerance / 10
        self._solver = OuterApproximation(
            mip_rel_gap=2 * self._precision, mip_abs_gap=1e-7, **(_PROVING if proving else {})
        )
        self._fields: list[Floats] = []
        self._costs_seen: dict[Switches, float] = {}
        self._lowest_excluded = math.inf
        self._reported_s = time.monotonic()

    def add(self, fields: Floats, deadline: Deadline) -> None:
        """Generates the columns and constraints of each field that is new."""
        fresh = [field for field in fields if not any(np.array_equal(field, known) for known in self._fields)]
        if fresh:
            self._fields += fresh
            self._solver.extend(self._programs.master(self._context.ambiguity, self._fields, deadline))
            held = self._programs.status[~self._instance.rules.free]
            self._solver.fix(held, np.ones(len(held)))

    def solve(self, deadline: Deadline) -> tuple[Estimate, Floats] | None:
        """One round's plan and solution, or None if there is none to go on with. It improves both bounds."""
        bounds = self._context.bounds
        cutoff = bounds.cutoff / self._instance.cost_scale if self._proving else math.inf
        solution, lower_bound = self._solver.solve(
            cutoff, deadline, lambda x: self._consider(self._switches(x), deadline), self._report
        )
        self._prove(lower_bound)
        self._context.log.record(self._fields)
        if solution is None or bounds.closed:
            return None
        return self._context.estimator.estimate(self._switches(solution), deadline), solution

    def refine(self, switches: Switches, deadline: Deadline) -> None:
        """Makes the cones exact around this plan. If it comes back with nothing gained, a no-good cut excludes it."""
        self.add(self._worst_fields_off_the_mesh(), deadline)
        columns, status = self._programs.status, switches.status.astype(float)
        cost = self._solver.refine(columns, status, self._precision / 10, deadline)
        if math.isinf(cost) or cost <= self._costs_seen.get(switches, -math.inf) + self._precision * abs(cost):
            self._lowest_excluded = min(self._lowest_excluded, self._consider(switches, deadline))
            self._solver.exclude(columns, status)
        self._costs_seen[switches] = cost

    def _worst_fields_off_the_mesh(self) -> Floats:
        """The incumbent's that the ambiguity set does not list. Without them the master would understate its cost."""
        incumbent, listed = self._context.bounds.incumbent, self._context.ambiguity.fields
        worst = listed[:0] if incumbent is None else incumbent.worst_case.support
        return worst[~(worst[:, None] == listed).all(axis=2).any(axis=1)]

    def _consider(self, switches: Switches, deadline: Deadline) -> float:
        if not self._instance.rules.allows(switches):
            return math.inf
        return consider(self._context, self._context.estimator.estimate(switches, deadline), deadline)

    def _switches(self, solution: Floats) -> Switches:
        return self._instance.switches(solution[self._programs.status] > 0.5)

    def _prove(self, lower_bound: float) -> None:
        self._context.bounds.prove(min(lower_bound * self._instance.cost_scale, self._lowest_excluded))

    def _report(self, lower_bound: float) -> bool:
        self._prove(lower_bound)
        if time.monotonic() > self._reported_s + self._context.settings.strategy.master_report_every_s:
            self._reported_s = time.monotonic()
            self._context.log.record(self._fields)
        return self._context.bounds.closed
