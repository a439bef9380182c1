"""The moves that the local search can make. A move is a list of switches, all in or all out, that flip together.

To add a kind of move, write a method that yields them and list it in `around`. The surrogate ranks any move.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from models.arrays import Indices, Mask
from models.network.switches import Switches
from models.relaxation.formulation.instance import Instance

Move = list[int]


def rows_of(sets: Sequence[Sequence[int]], switch_count: int) -> sparse.csr_array:
    """A row for each set of switches, with ones at its members."""
    members = np.array([switch for switches in sets for switch in switches], dtype=np.intp)
    starts = np.cumsum([0, *map(len, sets)])
    return sparse.csr_array((np.ones(len(members)), members, starts), shape=(len(sets), switch_count))


class Neighborhood:
    """A plant is a bus with generators, no load and one neighbour. Its last branch opens as its generators stop."""

    def __init__(self, instance: Instance, max_parallel_branches: int) -> None:
        self._instance, self._max_parallel_branches = instance, max_parallel_branches
        network = instance.network
        pairs = np.unique(np.sort([network.section_from, network.section_to], axis=0), axis=1)
        is_plant = (np.bincount(pairs.ravel(), minlength=network.bus_count) == 1) & ~network.has_load
        self._ends: dict[int, frozenset[int]] = defaultdict(frozenset)
        self._beyond: dict[int, list[int]] = defaultdict(list)
        self.grid_bus = network.generator_bus.copy()  # where each generator's plant meets the grid
        for branch, start, end in zip(network.section_branch, network.section_from, network.section_to, strict=True):
            self._ends[branch] |= {start, end}
            for plant, outlet in ((start, end), (end, start)):
                if is_plant[plant]:
                    units = np.flatnonzero(network.generator_bus == plant)
                    self._beyond[branch] += (instance.branch_count + units).tolist()
                    self.grid_bus[units] = outlet
        self._parallel: dict[frozenset[int], list[int]] = defaultdict(list)
        for branch in range(instance.branch_count):
            self._parallel[self._ends[branch]].append(branch)
        self.feeds_a_plant: Mask = np.array([bool(self._beyond[b]) for b in range(instance.branch_count)], dtype=bool)

    def around(self, switches: Switches, branches: Indices) -> list[Move]:
        """The moves from this plan, among these branches and all generators."""
        return [*self._generators(), *self._branches(switches, branches), *self._parallel_branches(switches, branches)]

    def _generators(self) -> Iterator[Move]:
        instance = self._instance
        units = np.flatnonzero(instance.rules.may_stop)
        return ([instance.branch_count + unit] for unit in units.tolist())

    def _branches(self, switches: Switches, branches: Indices) -> Iterator[Move]:
        for branch in branches.tolist():
            yield from self._with_its_plant([branch], switches)

    def _parallel_branches(self, switches: Switches, branches: Indices) -> Iterator[Move]:
        """Opening one of them only sends its GIC through the others."""
        chosen = set(branches.tolist())
        for parallel in self._parallel.values():
            if 1 < len(group := [branch for branch in parallel if branch in chosen]) <= self._max_parallel_branches:
                yield from self._with_its_plant(group, switches)

    def _with_its_plant(self, branches: Move, switches: Switches) -> Iterator[Move]:
        """These branches, with the generators that they alone connect."""
        status = switches.status
        alone = not any(status[other] for other in self._parallel[self._ends[branches[0]]] if other not in branches)
        units = self._beyond[branches[0]] if alone else []
        running, stopped = [unit for unit in units if status[unit]], [unit for unit in units if not status[unit]]
        if self._instance.rules.free[running].all():
            yield [*branches, *running]
        if stopped and not status[branches[0]]:
            yield [*branches, *stopped]
