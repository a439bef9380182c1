"""Which plans the options allow: as a test of one plan, and as constraints on all.

A new constraint on the switches goes here, in both forms. Every algorithm asks `allows` before it accepts a plan.
"""

from collections import defaultdict
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from models.arrays import Indices, Mask
from models.network.network import Network
from models.network.switches import Switches
from models.relaxation.formulation.components import running, within
from models.schema.grid import Grid
from models.schema.problem import Options


class PlanRules:
    def __init__(self, grid: Grid, network: Network, options: Options) -> None:
        self._grid, self._network, self.allow_islands = grid, network, options.allow_islands
        branch_count, switch_count = len(network.branch_ids), len(network.branch_ids) + len(network.generator_ids)
        self.max_steps = min(budget for budget in (options.max_steps, switch_count) if budget is not None)
        self.max_open = min(
            most for most in (options.max_open_branches, self.max_steps, branch_count) if most is not None
        )
        self.may_open: Mask = network.closed_except(options.keep_closed) & (self.max_open > 0)
        self.may_stop: Mask = ~np.isin(network.generator_ids, options.must_run) & (self.max_steps > 0)
        self.free: Mask = np.r_[self.may_open, self.may_stop]

    def allows(self, switches: Switches) -> bool:
        if (~switches.status & ~self.free).any() or (~switches.closed).sum() > self.max_open:
            return False
        return len(switches.steps) <= self.max_steps and self.island_count(switches) == 0

    def island_count(self, switches: Switches) -> int:
        """Of those that the options forbid."""
        return 0 if self.allow_islands else self._network.island_count(switches.closed, switches.on)

    def with_stranded_generators_stopped(self, switches: Switches) -> Switches:
        """Stops the generators that reach no load any more, unless islands are allowed."""
        if self.allow_islands:
            return switches
        network = self._network
        before, after = (
            network.reaching(closed, network.has_load)[network.generator_bus]
            for closed in (np.ones_like(switches.closed), switches.closed)
        )
        return Switches.of(switches.closed, switches.on & (after | ~before))

    @cached_property
    def identical_branches(self) -> list[Indices]:
        """Groups of free branches that are alike in all but name, so that only how many are open matters."""
        groups: dict[str, list[int]] = defaultdict(list)
        for index, branch in enumerate(self._grid.branches_in_service()):
            if self.may_open[index]:
                groups[branch.model_dump_json(exclude={"id", "name", "circuit"})].append(index)
        return [np.array(group) for group in groups.values() if len(group) > 1]

    def add_constraints(self, block: Any) -> None:
        """The budgets, and no islands. The switches that are not `free` are left to be fixed."""
        status, branch_count = block.model().status, len(self.may_open)
        if self.max_open < branch_count:
            block.budget = pyo.Constraint(expr=sum(1 - status[b] for b in range(branch_count)) <= self.max_open)
        if self.max_steps < len(status):
            block.steps = pyo.Constraint(expr=sum(1 - each for each in status.values()) <= self.max_steps)
        if not self.allow_islands:
            self._forbid_islands(block)

    def add_symmetry_breaking(self, block: Any) -> None:
        """Identical branches open in order."""
        status = block.model().status
        block.order = pyo.ConstraintList()
        for group in self.identical_branches:
            for first, second in pairwise(group.tolist()):
                block.order.add(status[first] <= status[second])

    def _forbid_islands(self, block: Any) -> None:
        """A single-commodity flow: in each island, a root sends a unit to each load and running generator."""
        model, network = block.model(), self._network
        island = network.original_island
        terminal_islands = np.r_[island[network.has_load], island[network.generator_bus]]
        demand = np.bincount(terminal_islands, minlength=island.max() + 1).tolist()

        def capacity(e: int) -> tuple[int, Any, int, Any]:
            most = demand[island[network.section_from[e]]]
            return -most, block.commodity[e], most, model.status[model.sections.owner[e]]

        block.commodity = pyo.Var(model.sections)
        block.capacity = within(model.sections, capacity)
        taken: list[Any] = network.has_load.astype(int).tolist()
        for g, bus in enumerate(network.generator_bus):
            taken[bus] += running(model, g)
        for e in model.sections:
            taken[network.section_from[e]] += block.commodity[e]
            taken[network.section_to[e]] -= block.commodity[e]

        root = {island[bus]: bus for bus in np.flatnonzero(network.has_load)}
        # An island with no load has no bus that is sure to stay, so the model picks one of its generators' as the root.
        rootless = sorted({int(bus) for bus in network.generator_bus if island[bus] not in root})
        block.is_root = pyo.Var(rootless, within=pyo.Binary)
        block.connected = pyo.ConstraintList()
        choices = defaultdict(list)
        for bus in rootless:
            taken[bus] -= demand[island[bus]] * block.is_root[bus]
            choices[island[bus]].append(block.is_root[bus])
        for choice in choices.values():
            block.connected.add(sum(choice) <= 1)
        for bus, net in enumerate(taken):
            if bus != root.get(island[bus]) and not isinstance(net, int):
                block.connected.add(net <= 0)
