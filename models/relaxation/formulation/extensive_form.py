"""The whole problem as one ordinary Pyomo model, with a second stage for every vertex."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from models.ambiguity import ambiguity_set
from models.arrays import Floats
from models.clock import NO_DEADLINE
from models.relaxation.formulation.components import write_out_cones
from models.relaxation.formulation.instance import Instance
from models.relaxation.formulation.model import Model
from models.relaxation.formulation.programs import PYOMO_LOCK
from models.schema.problem import GivenPlan, Problem


def extensive_form(problem: Problem) -> Any:
    """Where the case fixes the plan, only the setpoints that it leaves out are free.

    It breaks no symmetry, as a user's own constraint may tell identical branches apart.
    """
    instance, ambiguity = Instance(problem), ambiguity_set(problem)
    network, plan = instance.network, GivenPlan() if problem.case == "no_switching" else problem.plan
    with PYOMO_LOCK:
        model = Model(instance, switchable=True)
        pyomo = model.pyomo
        blocks = [model.generation(NO_DEADLINE), *model.worst_case(ambiguity, list(ambiguity.fields), NO_DEADLINE)]
        if plan is None:
            model.rules(NO_DEADLINE)
            _fix(pyomo.status, np.where(instance.rules.free, np.nan, 1))
        else:
            switches, setpoints = instance.decisions_of(plan)
            _fix(pyomo.status, switches.status.astype(float))
            _fix(pyomo.setpoint, setpoints)
        write_out_cones(pyomo)
        terms = [block.objective_term for block in blocks if hasattr(block, "objective_term")]
        pyomo.cost = pyo.Objective(expr=instance.cost_scale * sum(terms))

        status = list(pyomo.status.values())
        pyomo.closed = pyo.Reference(dict(zip(network.branch_ids, status, strict=False)))
        pyomo.on = pyo.Reference(dict(zip(network.generator_ids, status[instance.branch_count :], strict=True)))
        setpoint = dict(zip(network.generator_ids, pyomo.setpoint.values(), strict=True))
        pyomo.setpoint_mw = pyo.Expression(list(setpoint), rule=lambda _, unit: network.base_mva * setpoint[unit])
    return pyomo


def _fix(variable: Any, values: Floats) -> None:
    """NaN leaves one free."""
    for index in np.flatnonzero(~np.isnan(values)).tolist():
        variable[index].fix(float(values[index]))
