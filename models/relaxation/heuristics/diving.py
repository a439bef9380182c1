"""Which generators to run in a given topology, by diving: relax their switches, round the surest, and solve again."""

import numpy as np

from models.clock import Deadline
from models.network.switches import Switches
from models.relaxation.branch_and_bound.root_relaxation import INTEGRALITY_TOLERANCE
from models.relaxation.context import Context
from models.relaxation.incumbent import IDLE
from models.relaxation.subproblem.estimator import Estimate


def dive(context: Context, plan: Estimate, peak_weight: float, deadline: Deadline) -> Switches | None:
    """None if the plan's own generators will do as well.

    `peak_weight` runs from 0, for the expected reactive losses, to 1, for each transformer's largest.
    """
    instance, programs, worst = context.instance, context.estimator.programs, plan.distribution
    largest = plan.currents.qloss(context.ambiguity.fields).max(axis=0)
    qloss = (1 - peak_weight) * worst.probabilities @ plan.currents.qloss(worst.fields) + peak_weight * largest
    status = plan.switches.status.astype(float)
    as_it_is = programs.dispatch(status, qloss, deadline).value
    could_run = instance.rules.with_stranded_generators_stopped(Switches.of(plan.switches.closed, instance.all_in.on))
    instance.of_generators(status)[instance.rules.may_stop & could_run.on] = np.nan
    while len(undecided := np.flatnonzero(np.isnan(status))):
        solution = programs.dispatch(status, qloss, deadline)
        if solution.value >= as_it_is - IDLE * abs(as_it_is):
            return None
        relaxed = programs.status(solution)[undecided]
        fraction = np.minimum(relaxed, 1 - relaxed)
        surest = np.argsort(fraction)[: len(fraction) - (fraction > INTEGRALITY_TOLERANCE).sum() // 2]
        status[undecided[surest]] = relaxed[surest] > context.settings.local_search.dive_rounds_up_from
    chosen = instance.switches(status > 0.5)
    return chosen if chosen != plan.switches and instance.rules.allows(chosen) else None
