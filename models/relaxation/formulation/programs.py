"""The four programs that the algorithms solve, as sparse matrices compiled from the model's blocks."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from models.ambiguity import AmbiguitySet
from models.arrays import Floats, Indices
from models.clock import Deadline
from models.collector import collector_paused
from models.relaxation.formulation.instance import Instance
from models.relaxation.formulation.matrices import NO_OWNER, Compiler, Piece, Program, Rows, stack
from models.relaxation.formulation.model import Model

# Pyomo's expression walkers share state across threads.
PYOMO_LOCK = threading.RLock()


@dataclass(frozen=True)
class StageColumns:
    """Where one field's variables are among the columns."""

    min_qloss: Indices
    slack: Indices  # by bus, then by kind
    real_flow: Indices


class Programs:
    """Each block is compiled once, and each program joined once. Threads may share it."""

    def __init__(self, instance: Instance, switchable: bool) -> None:
        self._compiler = Compiler()
        self._pieces: dict[str, Piece] = {}
        self._stages: list[tuple[Piece, StageColumns]] = []
        self._joined: dict[tuple[bool, int], Program] = {}
        with PYOMO_LOCK:
            self._model = Model(instance, switchable)
            self.big_m = self._model.big_m
            self.status = self._compiler.columns(self._model.pyomo.status)
            self.setpoint = self._compiler.columns(self._model.pyomo.setpoint)
            self._worst = self._compiler.columns(self._model.pyomo.worst)

    def stage(self, number: int, deadline: Deadline) -> StageColumns:
        return self._stage(number, deadline)[1]

    def multipliers(self) -> Indices:
        """The columns of λ, in a master that has been asked for."""
        with PYOMO_LOCK:
            return self._compiler.columns(self._model.pyomo.dual.multiplier)

    def recourse(self, deadline: Deadline) -> Program:
        """One second stage alone, for given setpoints."""
        return self._with_stages(1, deadline, generation=False)

    def dispatch(self, deadline: Deadline) -> Program:
        """Generation and one second stage."""
        return self._with_stages(1, deadline)

    def restricted_master(
        self, probabilities: Floats, extra_dollars: Floats, deadline: Deadline
    ) -> tuple[Program, Rows]:
        """Generation and the worst of some distributions: each is a row of probabilities over the stages.

        Gives the constraints, and the objective to solve them for. The program's own has a row for generation, and then
        one for each stage's cost.
        """
        program, count = self._with_stages(probabilities.shape[1], deadline), len(probabilities)
        costs, extra = program.objective, extra_dollars / self._model.instance.cost_scale
        if count == 1:
            return program, _combined(np.c_[1, probabilities], costs, extra)
        width = len(program.lower)
        eta = _unowned(sparse.csr_array(([1.0], self._worst, [0, 1]), shape=(1, width)), np.zeros(1))
        costs = stack([costs, eta], width)
        at_least = _combined(np.c_[np.zeros(count), -probabilities, np.ones(count)], costs, -extra)
        objective = _combined(np.c_[1, 0 * probabilities[:1], 1], costs, np.zeros(1))
        return replace(program, positive=stack([program.positive, at_least], width)), objective

    def stage_costs(self, count: int, x: Floats, deadline: Deadline) -> Floats:
        """In the solution of a restricted master with so many stages."""
        return self._with_stages(count, deadline).objective(x)[1:]

    def master(self, ambiguity: AmbiguitySet, fields: Sequence[Floats], deadline: Deadline) -> Program:
        """The paper's master problem over these fields. Between calls, `fields` may only grow."""
        model = self._model
        with PYOMO_LOCK:
            symmetry = model.block("symmetry", deadline, model.instance.rules.add_symmetry_breaking)
            first_stage = [model.generation(deadline), symmetry, model.rules(deadline)]
            blocks = [*first_stage, *model.worst_case(ambiguity, fields, deadline)]
            return self._compiler.join([self._piece(block, deadline) for block in blocks])

    def _with_stages(self, count: int, deadline: Deadline, generation: bool = True) -> Program:
        with PYOMO_LOCK:
            if (generation, count) not in self._joined:
                first = [self._piece(self._model.generation(deadline), deadline)] if generation else []
                stages = [self._stage(number, deadline)[0] for number in range(count)]
                self._joined[generation, count] = self._compiler.join([*first, *stages])
            return self._joined[generation, count]

    def _stage(self, number: int, deadline: Deadline) -> tuple[Piece, StageColumns]:
        """With its cost as its objective. Only the first comes from Pyomo: the others are its matrices renumbered."""
        compiler = self._compiler
        with PYOMO_LOCK:
            if not self._stages:
                with collector_paused():
                    block = self._model.stage(0, deadline)
                    piece = replace(self._piece(block, deadline), objective=compiler.expression(block.cost.expr))
                self._stages.append(
                    (piece, StageColumns(*map(compiler.columns, (block.min_qloss, block.slack, block.p))))
                )
            piece, first = self._stages[0]
            while len(self._stages) <= number:
                copy, moved = compiler.copy(self._model.stage(0, deadline), piece)
                self._stages.append((copy, StageColumns(*(moved[each] for each in vars(first).values()))))
            return self._stages[number]

    def _piece(self, block: Any, deadline: Deadline) -> Piece:
        if block.local_name not in self._pieces:
            with collector_paused():
                self._pieces[block.local_name] = self._compiler.compile(block, deadline)
                # Its rows are never read again. They are most of a model's memory, and of the collector's work.
                for constraints in list(block.component_objects(pyo.Constraint)):
                    block.del_component(constraints)
        return self._pieces[block.local_name]


def _combined(weights: Floats, rows: Rows, offsets: Floats) -> Rows:
    """weights @ rows + offsets."""
    return _unowned(sparse.csr_array(weights) @ rows.matrix, weights @ rows.constant + offsets)


def _unowned(matrix: sparse.csr_array, constant: Floats) -> Rows:
    return Rows(matrix, constant, np.full(len(constant), NO_OWNER), np.zeros(len(constant), dtype=bool))
