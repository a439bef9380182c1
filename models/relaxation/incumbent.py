"""How a plan becomes the incumbent: it is evaluated, and its idle steps are taken out."""

from contextlib import suppress
from functools import partial
from itertools import compress

from models.clock import Deadline, OutOfTimeError
from models.network.switches import Switches
from models.relaxation.context import Context
from models.relaxation.formulation.plan_rules import PlanRules
from models.relaxation.subproblem.estimator import Estimate
from models.relaxation.subproblem.evaluator import PRECISION, Evaluation

# A step must save this share of the cost. It counts as idle up to what two evaluations may be off by beyond that.
LEAST_WORTH = 1e-5
IDLE = LEAST_WORTH + 2 * PRECISION
_TASK = "testing whether a step is idle"


def consider(context: Context, estimate: Estimate, deadline: Deadline) -> float:
    """Evaluates a plan if it could beat the incumbent, and offers it. Gives a lower bound on its cost."""
    cost = context.bounds.upper_bound
    cutoff = cost - IDLE * abs(cost) if context.bounds.incumbent else cost
    found = context.evaluator.evaluate(estimate.switches, deadline, cutoff, estimate=estimate)
    if not isinstance(found, Evaluation):
        return found
    offer_pruned(context, found, deadline)
    return found.lower_bound


def offer_pruned(context: Context, evaluation: Evaluation, deadline: Deadline, late_saving: float = 0.0) -> None:
    """A plan that there is no time to prune must save `late_saving`, a share of the cost."""
    if evaluation.cost >= context.bounds.upper_bound:
        return
    settings = context.settings.postsolve
    until = deadline.within(max(settings.min_prune_s, settings.prune_share * context.limit))
    pruned = without_idle_steps(context, evaluation, until)
    if not until.passed or pruned.cost + late_saving * abs(pruned.cost) < context.bounds.upper_bound:
        context.offer(pruned)


def without_step(rules: PlanRules, switches: Switches, switch: int) -> Switches | None:
    """The plan with this switch left in, or None if that would cut off something more."""
    other = switches.toggled(switch)
    return other if rules.island_count(other) <= rules.island_count(switches) else None


def without_idle_steps(context: Context, plan: Evaluation, deadline: Deadline) -> Evaluation:
    """The likeliest to be idle go first. A step stays if time runs out, or if the solver fails without it."""
    size = context.settings.postsolve.prune_batch
    with suppress(OutOfTimeError):
        before = None
        while plan is not before:
            before, steps = plan, _least_gic_saved_first(context, plan, deadline)
            for start in range(0, len(steps), size):
                batch = steps[start : start + size]
                suspect = list(context.pool.map(partial(_may_be_idle, context, plan, deadline), batch))
                for switch in compress(batch, suspect):
                    plan = _without_if_idle(context, plan, switch, deadline)
    return plan


def _least_gic_saved_first(context: Context, plan: Evaluation, deadline: Deadline) -> list[int]:
    def gic_cost_without(switch: int) -> float:
        deadline.check()
        currents = context.instance.gic.currents(plan.switches.toggled(switch))
        by_vertex = context.estimator.reactive_prices.gic_costs(currents, plan.worst_case.support)
        return float(plan.worst_case.distribution.probabilities @ by_vertex)

    return sorted(plan.switches.steps.tolist(), key=gic_cost_without)


def _may_be_idle(context: Context, plan: Evaluation, deadline: Deadline, switch: int) -> bool:
    """Whether the relaxation's lower bounds leave it open."""
    if (other := without_step(context.instance.rules, plan.switches, switch)) is not None:
        with context.failures.tolerated(_TASK):
            estimate, limit = context.estimator.estimate(other, deadline), _idle_limit(context, plan)
            return estimate.lower_bound < limit and context.estimator.tighten(estimate, deadline).lower_bound < limit
    return False


def _without_if_idle(context: Context, plan: Evaluation, switch: int, deadline: Deadline) -> Evaluation:
    if (other := without_step(context.instance.rules, plan.switches, switch)) is not None:
        limit = _idle_limit(context, plan)
        with context.failures.tolerated(_TASK):
            found = context.evaluator.evaluate(other, deadline, limit)
            if isinstance(found, Evaluation) and found.cost < limit:
                return found
    return plan


def _idle_limit(context: Context, plan: Evaluation) -> float:
    return plan.cost + IDLE * abs(plan.cost) + context.instance.cost_noise
