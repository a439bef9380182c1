"""When the generators that a plan stops must have stopped."""

import numpy as np

from models.arrays import Mask
from models.network.network import Network
from models.network.switches import Switches
from models.schema.grid import Grid
from models.security.limits import step_ups


class StopRule:
    """A generator stops before its step-up opens, and before any opening that would cut it off."""

    def __init__(self, grid: Grid, network: Network, plan: Switches) -> None:
        opened, stopped = np.flatnonzero(~plan.closed), np.flatnonzero(~plan.on)
        self._step_ups = step_ups(grid, network)[stopped][:, opened].toarray().T > 0
        island = network.islands(plan.closed)

        # The islands that the plan leaves are the nodes of a small graph, which its open branches join.
        sections = np.flatnonzero(~plan.closed[network.section_branch])
        buses = np.r_[network.generator_bus[stopped], network.section_from[sections], network.section_to[sections]]
        islands, first, nodes = np.unique(island[buses], return_index=True, return_inverse=True)
        self._unit_node, starts, ends = np.split(nodes, [len(stopped), len(stopped) + len(sections)])
        positions = np.searchsorted(opened, network.section_branch[sections])
        self._links = [link for link in zip(positions, starts, ends, strict=True) if link[1] != link[2]]
        self._lasting = np.isin(islands, island[network.terminals(plan.on)])
        # Where nothing lasts in a whole island, its first generator stands for the rest of it.
        original = network.original_island[buses[first]]
        for node in self._unit_node:
            self._lasting[node] |= not self._lasting[original == original[node]].any()

    def due(self, opened: Mask) -> Mask:
        """For states by the plan's open branches, which generators must have stopped in each: states by stops."""
        reached = np.tile(self._lasting[:, None], len(opened))
        count = -1
        while count < (count := int(reached.sum())):
            for branch, start, end in self._links:
                joined = (reached[start] | reached[end]) & ~opened[:, branch]
                reached[start] |= joined
                reached[end] |= joined
        return ~reached[self._unit_node].T | (opened @ self._step_ups)
