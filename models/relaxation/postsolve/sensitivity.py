"""What is evaluated once the plan is final: the baseline, the half-disc bound, each step's worth, each direction."""

import time
from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.clock import Deadline
from models.network.switches import Switches
from models.relaxation.context import Context
from models.relaxation.incumbent import LEAST_WORTH, without_step
from models.relaxation.subproblem.evaluator import Evaluation
from models.results.checks import extended
from models.results.warnings import idle_steps, skippable
from models.results.worst_case import baseline_fields, costs_by_direction
from models.schema.problem import Problem
from models.schema.result import Result


class Sensitivity:
    """Each method adds to a result. What the deadline or a solver's failure cuts off stays null, with a warning."""

    def __init__(self, problem: Problem, context: Context, plan: Evaluation) -> None:
        self._context, self._evaluator, self._plan = context, context.evaluator, plan
        self._names_idle = problem.case in ("robust", "mean")
        # Setpoints that the case fixes stay fixed without a step, or its worth would include choosing them better.
        self._setpoints = context.instance.decisions_of(problem.plan)[1] if problem.plan else None
        if problem.case == "mean_plan":
            self._setpoints = np.where(plan.switches.on, plan.setpoints, np.nan)

    def with_half_disc_bound(self, result: Result, deadline: Deadline) -> Result:
        bound = None
        with skippable("The bound on the half disc", self._context.failures) as skipped:
            if (enclosing := self._context.ambiguity.enclosing()) is not None:
                bound = self._evaluator.upper_bound_over(enclosing, self._plan, deadline)
        return extended(result, skipped, half_disc_upper_bound=bound)

    def with_worths(self, result: Result, deadline: Deadline) -> Result:
        network = self._context.instance.network
        keys = [("open", branch) for branch in network.branch_ids] + [("stop", unit) for unit in network.generator_ids]
        switch_of = {key: switch for switch, key in enumerate(keys)}
        patience_s = self._context.settings.postsolve.worth_patience_s
        steps, unknown, causes = [], [], []
        started_s, planned = time.monotonic(), result.switching or []
        for done, step in enumerate(planned):
            added, spent_s = None, time.monotonic() - started_s
            if spent_s > patience_s and spent_s * (len(planned) - done) > deadline.remaining_s * done:
                deadline = deadline.share(0)
            with skippable("The worth of some steps", self._context.failures) as skipped:
                if (step.action, step.id) in switch_of:  # The relaxation takes a closing, a start or a shunt as given.
                    added = self._worth(switch_of[step.action, step.id], deadline)
            causes += skipped
            unknown += [step.id] * len(skipped)
            steps.append(step.model_copy(update={"worth": added}))
        notes = [cause.model_copy(update={"ids": unknown}) for cause in causes[-1:]]
        least = LEAST_WORTH * abs(self._plan.cost)
        idle = [step.id for step in steps if self._names_idle and step.worth is not None and step.worth <= least]
        return extended(result, [*notes, *idle_steps(idle)], switching=steps)

    def with_more_directions(self, result: Result, deadline: Deadline) -> Result:
        """An evaluation skips the vertices that cannot matter, but a chart of cost by direction wants them."""
        worst, count = self._plan.worst_case, self._context.settings.postsolve.max_directions
        spaced = np.linspace(0, worst.polygon_size - 1, count).round().astype(int).tolist()
        wanted = sorted({*spaced} - worst.responses.keys())
        if wanted:
            solve = self._evaluator.second_stage(self._plan, deadline)
            worst = replace(
                worst, responses=worst.responses | dict(zip(wanted, solve(worst.fields[wanted]), strict=True))
            )
        return result.model_copy(update={"cost_by_direction": costs_by_direction(worst)})

    def _worth(self, switch: int, deadline: Deadline) -> float | None:
        """The cost added if this step alone were left out, or None if that plan isn't allowed."""
        other = without_step(self._context.instance.rules, self._plan.switches, switch)
        found = None if other is None else _evaluated(self._context, other, deadline, self._setpoints)
        return None if found is None else found.cost - self._plan.cost


def with_baseline(result: Result, context: Context, deadline: Deadline) -> Result:
    """It is null if the grid cannot be run with every branch closed."""
    baseline = dict.fromkeys(("baseline_cost", "baseline_shed_mw"))
    with skippable("The cost with no switching", context.failures) as skipped:
        if found := _evaluated(context, context.instance.all_in, deadline):
            baseline = baseline_fields(found.generation, found.worst_case)
    return extended(result, skipped, **baseline)


def _evaluated(
    context: Context, switches: Switches, deadline: Deadline, setpoints: Floats | None = None
) -> Evaluation | None:
    found = context.evaluator.evaluate(switches, deadline, setpoints=setpoints)
    deadline.check()  # An evaluation that was cut short may not have its best setpoints.
    return found if isinstance(found, Evaluation) else None
