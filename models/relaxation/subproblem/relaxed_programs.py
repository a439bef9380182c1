"""The conic programs of one fixed topology."""

from collections.abc import Callable, Sequence

import numpy as np

from models.ambiguity import Distribution, Response, on_common_fields
from models.ambiguity.base import SLACKS
from models.arrays import Floats
from models.clock import Deadline
from models.gic.costs import Currents
from models.network.switches import Switches
from models.relaxation.formulation.instance import Instance
from models.relaxation.formulation.programs import Programs
from models.relaxation.solvers.conic import ACCURATE_VALUE, ConicProgram, Solution
from models.solvers.failures import SolverError

# A cost is given up if its error is this many times what a solve aims for. That keeps it within the promised 0.02%.
_WORST_ERROR = 10


class RelaxedPrograms:
    """Threads may share it. In a `status` or in setpoints, NaN leaves a variable free; only a generator's may be."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self._programs = Programs(instance, switchable=False)
        self.flow_unit = self._programs.big_m.flow_unit
        self._enforced = np.zeros(len(instance.switch_ids), dtype=bool)
        self._noise = instance.cost_noise / instance.cost_scale

    def dispatch(self, status: Floats, qloss: Floats, deadline: Deadline, once: bool = False) -> Solution:
        """Generation and one second stage, at these reactive losses. The slopes are by those losses."""
        programs, given = self._programs, ~np.isnan(status)
        qloss_columns = programs.stage(0, deadline).min_qloss
        fixed = np.r_[programs.status[given], qloss_columns]
        program = ConicProgram(programs.dispatch(deadline), fixed, status != 0, self._enforced, self._noise)
        return program.solve(np.r_[status[given], qloss], deadline, qloss_columns, once)

    def restricted_master(
        self,
        status: Floats,
        setpoints: Floats | None,
        currents: Currents,
        distributions: Sequence[Distribution],
        deadline: Deadline,
    ) -> Solution:
        """The best setpoints against the worst of these distributions, with a second stage for each of their fields."""
        programs = self._programs
        fields, probabilities = on_common_fields(distributions)
        penalties, qloss = probabilities @ currents.penalties(fields), currents.qloss(fields)
        matrices, objective = programs.restricted_master(probabilities, penalties, deadline)
        decisions = np.r_[status, np.full(len(programs.setpoint), np.nan) if setpoints is None else setpoints]
        given = ~np.isnan(decisions)
        qloss_columns = [programs.stage(number, deadline).min_qloss for number in range(len(qloss))]
        fixed = np.concatenate([np.r_[programs.status, programs.setpoint][given], *qloss_columns])
        program = ConicProgram(matrices, fixed, status != 0, self._enforced, self._noise, objective)
        return program.solve(np.r_[decisions[given], qloss.ravel()], deadline, fixed[:0])

    def recourse(self, switches: Switches, setpoints: Floats, deadline: Deadline) -> Callable[[Floats], Response]:
        """The second stage of this plan, as a function of the reactive losses."""
        instance, programs = self.instance, self._programs
        stage = programs.stage(0, deadline)
        fixed = np.r_[programs.status, programs.setpoint, stage.min_qloss]
        generation = abs(instance.network.generation_cost(switches.on, setpoints)) / instance.cost_scale
        noise = self._noise + ACCURATE_VALUE * generation
        program = ConicProgram(programs.recourse(deadline), fixed, switches.status, self._enforced, noise)

        def respond(qloss: Floats) -> Response:
            solution = program.solve(np.r_[switches.status, setpoints, qloss], deadline, fixed[:0])
            if not solution.feasible:
                raise SolverError("Clarabel found a power flow infeasible that it had solved before")
            if solution.error > _WORST_ERROR * (noise + ACCURATE_VALUE * abs(solution.value)):
                raise SolverError(
                    f"Clarabel's cost for a power flow may be off by ${solution.error * instance.cost_scale:,.2f}, "
                    "as the prices or the powers lie too far apart. Bring the largest closer to the others"
                )
            return self._response(solution.value, solution.x[stage.slack])

        return respond

    def responses_in(
        self, master: Solution, distribution: Distribution, tolerance: float, deadline: Deadline
    ) -> list[tuple[Floats, Response]]:
        """Each stage of a master against one distribution is its field's best response to the master's setpoints.

        A stage's cost may be off by the master's error over its probability, so an unlikely field is left out.
        """
        programs, (fields, (probabilities,)) = self._programs, on_common_fields([distribution])
        costs = programs.stage_costs(len(fields), master.x, deadline)
        return [
            (field, self._response(costs[stage], master.x[programs.stage(stage, deadline).slack]))
            for stage, (field, probability) in enumerate(zip(fields, probabilities, strict=True))
            if master.error * self.instance.cost_scale <= tolerance * probability
        ]

    def _response(self, cost: float, slacks: Floats) -> Response:
        by_kind = np.maximum(slacks.reshape(-1, len(SLACKS)).sum(axis=0), 0)
        return Response(max(float(cost), 0) * self.instance.cost_scale, by_kind * self.instance.network.base_mva)

    def lower_bound(self, solution: Solution) -> float:
        """In dollars, from the dual of a restricted master."""
        return solution.intercept * self.instance.cost_scale if solution.feasible else np.inf

    def status(self, solution: Solution) -> Floats:
        return solution.x[self._programs.status]

    def setpoints(self, solution: Solution) -> Floats:
        return solution.x[self._programs.setpoint]

    def real_flows(self, solution: Solution, deadline: Deadline) -> Floats:
        """By section, in the first stage that the program has."""
        return solution.x[self._programs.stage(0, deadline).real_flow] * self.flow_unit

    def bus_prices(self, solution: Solution, stages: int, deadline: Deadline) -> Floats:
        """A shortfall's bound has the penalty less the bus's price as its dual, and a surplus's has their sum."""
        duals = np.sum([solution.bound_duals[self._programs.stage(n, deadline).slack] for n in range(stages)], axis=0)
        shed, surplus = np.hsplit(duals.reshape(-1, len(SLACKS)), 2)
        return (surplus - shed) / 2 * self.instance.cost_scale
