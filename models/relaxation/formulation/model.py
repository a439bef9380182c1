"""The Pyomo model: its blocks, each built when first needed. `programs` and `extensive_form` choose among them."""

from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo

from models.ambiguity import AmbiguitySet
from models.arrays import Floats
from models.clock import Deadline
from models.relaxation.formulation.big_m import BigM
from models.relaxation.formulation.first_stage import add_generation, declare_decisions
from models.relaxation.formulation.induction import add_field, add_unit_circuit
from models.relaxation.formulation.instance import Instance
from models.relaxation.formulation.recourse import add_recourse


class Model:
    """A block's part of the objective is its `objective_term`, in units of `cost_scale`. One thread at a time."""

    def __init__(self, instance: Instance, switchable: bool) -> None:
        """If not `switchable`, the stages take every branch as closed, and an open one's rows must be left out."""
        self.instance, self.big_m, self._switchable = instance, BigM(instance), switchable
        self.pyomo = pyo.ConcreteModel()
        declare_decisions(self.pyomo, instance)
        self.pyomo.worst = pyo.Var()  # the paper's η
        self._built: set[str] = set()

    def generation(self, deadline: Deadline) -> Any:
        return self.block("generation", deadline, add_generation, self.instance)

    def rules(self, deadline: Deadline) -> Any:
        return self.block("rules", deadline, self.instance.rules.add_constraints)

    def stage(self, number: int, deadline: Deadline) -> Any:
        arguments = self.instance, self.big_m, self._switchable, deadline
        return self.block(f"stage_{number}", deadline, add_recourse, *arguments)

    def worst_case(self, ambiguity: AmbiguitySet, fields: Sequence[Floats], deadline: Deadline) -> list[Any]:
        """The dual of the worst expectation over these fields: min μ·λ + η, with η ≥ H(ω) − λ·m(ω) at each.

        Between calls, `fields` may only grow.
        """
        instance, model = self.instance, self.pyomo

        def times_multipliers(block: Any, moments: Floats) -> Any:
            return sum(moment * block.multiplier[k] for k, moment in enumerate(moments.tolist()))

        def add_dual(block: Any) -> None:
            block.multiplier = pyo.Var(range(len(ambiguity.expected_moments)))  # the paper's λ
            for moment in ambiguity.limited_moments:
                block.multiplier[moment].setlb(0)
            block.objective_term = pyo.Expression(
                expr=model.worst + times_multipliers(block, ambiguity.expected_moments)
            )

        def add_scenario(block: Any, stage: Any, field: Floats) -> None:
            add_field(block, instance, circuits, stage, field)
            weighted = times_multipliers(dual, ambiguity.moments(field[None])[0])
            block.worst = pyo.Constraint(expr=model.worst >= block.cost - weighted)

        circuits = [
            self.block(f"circuit_{name}", deadline, add_unit_circuit, instance, self.big_m, axis)
            for axis, name in enumerate(("east", "north"))
        ]
        dual = self.block("dual", deadline, add_dual)
        blocks = [*circuits, dual]
        for number, field in enumerate(fields):
            stage = self.stage(number, deadline)
            blocks += [stage, self.block(f"field_{number}", deadline, add_scenario, stage, field)]
        return blocks

    def block(self, name: str, deadline: Deadline, build: Callable[..., None], *arguments: Any) -> Any:
        if name not in self._built:
            deadline.check()
            self.pyomo.del_component(name)  # half built, if time ran out before
            self.pyomo.add_component(name, pyo.Block(concrete=True))
            build(self.pyomo.component(name), *arguments)
            self._built.add(name)
        return self.pyomo.component(name)
