"""What opening a branch cuts off, for thousands of topologies at once, in exact arithmetic modulo 2.

Each section has a bit for every loop of a basis that passes through it, and one for every terminal whose path to a
root bus does. Opening a section reroutes them all round one of its loops. A section on no loop is a bridge, and its
remaining bits name the terminals beyond it.
"""

import numpy as np
from numpy.typing import NDArray

from models.arrays import Indices, Mask
from models.relaxation.formulation.instance import Instance

# The last two axes run over words of 64 bits, and over nodes.
Bits = NDArray[np.uint64]
_WORD = 64


class Connectivity:
    """In a part of the grid with no load, islands among its generators are left for the caller to rule out."""

    def __init__(self, instance: Instance, sections: Indices) -> None:
        """Only these sections may open."""
        network, self._stoppable = instance.network, np.flatnonzero(instance.rules.may_stop)
        anchors = np.flatnonzero(network.terminals(~instance.rules.may_stop))
        paths, own = _paths_to_roots(instance, anchors, sections)
        loops = _distinct(paths[network.section_from] ^ paths[network.section_to] ^ own)
        generator_bus = network.generator_bus[self._stoppable]
        anchored = np.isin(network.original_island[generator_bus], network.original_island[anchors])
        groups = [paths[generator_bus] & anchored[:, None], _distinct(paths[anchors]), loops]
        kind = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self._anchor_bits, self._loop_bits = _packed(kind == np.array([[1], [2]]))
        self._first_generator = instance.branch_count
        self.all_closed = _packed(np.vstack(groups).T)

    def must_stay(self, links: Bits) -> Mask:
        """By section and node: whether it is a bridge with a load beyond it, or a generator that must run."""
        return ~(links & self._loop_bits).any(axis=-2) & (links & self._anchor_bits).any(axis=-2)

    def open(self, links: Bits, section: int, status: Mask) -> Mask:
        """Opens this section in place, stops the generators beyond it, and tells in which nodes that is allowed."""
        own = links[section].copy()
        loops = own & self._loop_bits
        lowest = loops & -loops
        lowest[1:] *= ~np.logical_or.accumulate(loops[:-1] != 0)
        links ^= own * (links & lowest).any(axis=1, keepdims=True)
        beyond = own * ~loops.any(axis=0)
        allowed = ~(beyond & self._anchor_bits).any(axis=0)
        if (cut_off := np.flatnonzero(allowed & beyond.any(axis=0))).size:
            word, bit = np.divmod(np.arange(len(self._stoppable), dtype=np.uint64), _WORD)
            stays = (beyond[:, cut_off][word] >> bit[:, None]) & 1 == 0
            status[np.ix_(self._first_generator + self._stoppable, cut_off)] &= stays
        return allowed


def _paths_to_roots(instance: Instance, anchors: Indices, sections: Indices) -> tuple[Mask, Mask]:
    """Which of `sections` each bus takes to its root in a spanning forest, and which of them each section is itself."""
    network = instance.network
    own = np.arange(len(network.section_from))[:, None] == sections
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(network.bus_count)]
    for section, (start, end) in enumerate(
        zip(network.section_from.tolist(), network.section_to.tolist(), strict=True)
    ):
        neighbours[start].append((end, section))
        neighbours[end].append((start, section))
    paths, reached = np.zeros((network.bus_count, len(sections)), dtype=bool), set()
    for root in [*anchors.tolist(), *range(network.bus_count)]:
        queue = [] if root in reached else [root]
        reached.add(root)
        for bus in queue:
            for other, section in neighbours[bus]:
                if other not in reached:
                    reached.add(other)
                    queue.append(other)
                    paths[other] = paths[bus] ^ own[section]
    return paths, own


def _distinct(rows: Mask) -> Mask:
    rows = rows[rows.any(axis=1)]
    return np.unique(rows, axis=0) if rows.size else rows


def _packed(rows: Mask) -> Bits:
    """By row, word and a single node."""
    padded = np.zeros((len(rows), _WORD * (1 + rows.shape[1] // _WORD)), dtype=bool)
    padded[:, : rows.shape[1]] = rows
    return np.packbits(padded, axis=1, bitorder="little").view("<u8").astype(np.uint64)[..., None]
