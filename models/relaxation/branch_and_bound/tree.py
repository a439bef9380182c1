"""Every topology that the options allow, with its exact GIC, a few thousand at a time.

A node carries what is left of the DC circuit's tableau, so each child is one elimination step from its parent.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, combinations_with_replacement

import numpy as np

from models.arrays import Floats, Indices, Mask
from models.clock import count_work
from models.gic.low_rank import LinearNetwork, open_first_edge
from models.relaxation.branch_and_bound.connectivity import Connectivity
from models.relaxation.branch_and_bound.gic_bounds import Openings
from models.relaxation.branch_and_bound.nodes import Nodes, Pruner, Selection
from models.relaxation.formulation.instance import Instance

# A loop that conducts less than this share of its own edge is rounding error: the edge is a bridge.
_NO_LOOP = 1e-11
# Through a near short circuit, that share would be a real loop.
_SURE_LOOP_SIEMENS = 1e-5
# The hypercircle's work grows with the cube of the undecided edges, and past so many it prunes next to nothing.
_MAX_HYPERCIRCLE_EDGES = 32
# Nodes wait for their batch to fill, unless so many batches' worth are waiting.
_MAX_WAITING_BATCHES = 16
# A batch of large nodes grows, within limits, to hold so many. With fewer, array operations are slow.
_LEAST_BATCH_NODES = 16
# A subtree's best plan is guessed to cost this share of the way from its bound to the cost with no more openings.
_GUESS_SHARE = 0.75
# Work is counted in tableau entries. Bounding takes so many for each entry of a node, of a leaf, and for each pair.
_WORK_PER_BOUNDED_ENTRY, _WORK_PER_LEAF_ENTRY, _WORK_PER_PAIR = 4, 8, 12
# For the work limit, whose unit is about a second.
_SECONDS_PER_ENTRY, _SECONDS_PER_STEP = 2e-9, 3e-4


class TopologyTree:
    """A leaf's `circuits` are its effective amperes, by transformer and unit field."""

    def __init__(self, instance: Instance, order: Indices, batch_entries: int) -> None:
        """The branches that may open are decided in this order."""
        self._instance, self._order, self.height = instance, order, len(order)
        self._transformers, self.has_budget = instance.gic.transformer_count, instance.rules.max_open < len(order)
        # Identical branches open in their order, so one that opens takes those before it along.
        depth_of = {branch: depth for depth, branch in enumerate(order.tolist())}
        self._opened_before: list[list[int]] = [[] for _ in order]
        self._identical_before = np.arange(instance.branch_count)
        for group in instance.rules.identical_branches:
            self._identical_before[group[1:]] = group[:-1]
            for count, branch in enumerate(group):
                self._opened_before[depth_of[branch]] = [depth_of[other] for other in group[:count]]

        circuit = instance.circuit
        direct = LinearNetwork.of_circuit(circuit)
        edges, self._edge_counts = direct.edges_of(order)
        self._edge_branch = circuit.edge_branch[edges]
        self._least_pivots = np.minimum(_NO_LOOP * circuit.edge_siemens[edges], _SURE_LOOP_SIEMENS)
        circuits = direct.tableau(edges, circuit.effective_from_edges, direct.driven(circuit.edge_length_km))

        section_branch = instance.network.section_branch
        sections = [np.flatnonzero((section_branch == branch) & (not instance.rules.allow_islands)) for branch in order]
        self._section_counts = np.array([len(each) for each in sections], dtype=np.intp)
        self._connectivity = Connectivity(instance, np.concatenate([order[:0], *sections]))
        self._edges_before, self._sections_before = (
            np.cumsum([0, *self._edge_counts]),
            np.cumsum([0, *self._section_counts]),
        )
        shapes = np.column_stack([self._edge_counts, self._section_counts])
        self._alike = [np.flatnonzero((shapes == shape).all(axis=1)) for shape in np.unique(shapes, axis=0)]
        self._root = Nodes(
            instance.all_in.status[:, None].copy(),
            instance.rules.may_open[:, None].copy(),
            circuits[..., None],
            self._connectivity.all_closed,
        )
        self._batch_entries = int(np.clip(_LEAST_BATCH_NODES * self._root.size, batch_entries, 5 * batch_entries))
        self.work = 0.0

    def leaves(self, pruner: Pruner) -> Iterator[Nodes]:
        batches, size = [], 0
        for leaves in self._walk(pruner):
            batches.append(leaves)
            if (size := size + leaves.size) > self._batch_entries / 2:
                yield Nodes.joined(batches)
                batches, size = [], 0
        if batches:
            yield Nodes.joined(batches)

    def root(self) -> Nodes:
        return self._root.take(np.arange(1))

    def openings(self, status: Mask) -> Indices:
        return (~self._instance.of_branches(status)).sum(axis=0)

    def no_leaves(self) -> Nodes:
        root = self._root
        return Nodes(root.status, root.undecided[:0], self._unit_a(root.circuits), root.links[:0]).sliced(slice(0))

    def _walk(self, pruner: Pruner) -> Iterator[Nodes]:
        """The deepest full batch goes first, which keeps the arrays long and the memory small."""
        waiting: list[list[Nodes]] = [[self.root()], *([] for _ in range(self.height + 1))]
        sizes = np.array([sum(nodes.size for nodes in batches) for batches in waiting])
        while (depths := np.flatnonzero(sizes)).size:
            crowded = sizes.sum() > _MAX_WAITING_BATCHES * self._batch_entries
            full = depths if crowded else np.flatnonzero(sizes >= self._batch_entries / 2)
            depth = int(full[-1] if full.size else depths[0])
            children, leaves = self.expanded(self._next_batch(waiting[depth]), depth, pruner, Selection())
            waiting[depth + 1] += children
            sizes[depth : depth + 2] = [sum(nodes.size for nodes in batches) for batches in waiting[depth : depth + 2]]
            yield from leaves

    def _next_batch(self, waiting: list[Nodes]) -> Nodes:
        batches, room = [], self._batch_entries
        while waiting and room > 0:
            nodes = waiting.pop()
            count = 1 + room * len(nodes) // nodes.size
            waiting += [nodes.sliced(slice(count, None))] if count < len(nodes) else []
            batches.append(nodes.sliced(slice(count)))
            room -= batches[-1].size
        return Nodes.joined(batches)

    def expanded(
        self, nodes: Nodes, depth: int, pruner: Pruner, selection: Selection
    ) -> tuple[list[Nodes], Iterable[Nodes]]:
        """These nodes' children, and apart from them the leaves that need no more descent."""
        self._count(nodes.size)
        self._keep_bridges(nodes, depth)
        leaves: Iterable[Nodes] = []
        if self.has_budget:
            nearly_spent = self._openings_left(nodes.status) <= 2
            if nearly_spent.any():
                leaves = self._completions(nodes.take(np.flatnonzero(nearly_spent)), depth, pruner, selection)
                nodes = nodes.take(np.flatnonzero(~nearly_spent))
        if not len(nodes):
            return [], leaves
        alive, guesses = self._bounded(nodes, depth, pruner)
        undecided = nodes.undecided.any(axis=0)
        if (decided := np.flatnonzero(alive & ~undecided)).size:
            own = Nodes(nodes.status, nodes.undecided[:0], self._unit_a(nodes.circuits), nodes.links[:0])
            leaves = chain([own.take(selection.leaves(self._counted(decided), guesses))], leaves)
        parents = selection.parents(np.flatnonzero(alive & undecided), guesses)
        children = self._children(nodes, parents, depth) if parents.size else []
        return [each for each in children if len(each)], leaves

    def _bounded(self, nodes: Nodes, depth: int, pruner: Pruner) -> tuple[Mask, Floats]:
        """Which nodes may hold a better plan, and a guess at its cost. A branch that no such plan opens is decided."""
        tangent = pruner.tangent(nodes.status, nodes.undecided, self._unit_a(nodes.circuits))
        edges = slice(self._edges_before[depth], None)
        if len(self._edge_branch[edges]) > _MAX_HYPERCIRCLE_EDGES:
            return pruner.below_cutoff(tangent.bound_without_gic), tangent.value
        self._count(_WORK_PER_BOUNDED_ENTRY * nodes.size)
        openings = Openings(nodes.circuits, tangent.by_current, self._least_pivots[edges])
        bounds = tangent.value - openings.most_saved(nodes.undecided[self._edge_branch[edges]])
        branches = self._order[depth:]
        if_opened = np.where(nodes.undecided[branches], bounds + tangent.by_opening[branches], np.inf)
        nodes.undecided[branches] = pruner.below_cutoff(if_opened)
        return pruner.below_cutoff(np.maximum(bounds, tangent.bound_without_gic)), bounds + _GUESS_SHARE * (
            tangent.value - bounds
        )

    def _keep_bridges(self, nodes: Nodes, depth: int) -> None:
        """A branch that holds a load to the grid here does so in the whole subtree."""
        places = depth + np.flatnonzero(self._section_counts[depth:])
        must_stay = self._connectivity.must_stay(nodes.links)
        nodes.undecided[self._order[places]] &= ~must_stay[self._sections_before[places] - self._sections_before[depth]]

    def _children(self, nodes: Nodes, parents: Indices, depth: int) -> list[Nodes]:
        branch, edges, sections = self._order[depth], self._edge_counts[depth], self._section_counts[depth]
        may_open = nodes.undecided[branch].copy()
        along = [place for place in self._opened_before[depth] if place > depth]
        for place in self._opened_before[depth]:
            may_open &= nodes.undecided[self._order[place]] | ~nodes.status[self._order[place]]
        opened = nodes.take(parents[may_open[parents]])
        allowed = np.ones(len(opened), dtype=bool)
        for place in [*along, depth]:
            opened.status[self._order[place]] = opened.undecided[self._order[place]] = False
            for section in range(self._sections_before[place], self._sections_before[place + 1]):
                allowed &= self._connectivity.open(opened.links, section - self._sections_before[depth], opened.status)
        circuits = opened.circuits
        for place in along:
            for edge in range(self._edges_before[place], self._edges_before[place + 1]):
                _open_in_place(circuits, edge - self._edges_before[depth], self._least_pivots[edge])
        for edge in range(edges):
            circuits, _ = open_first_edge(circuits, self._least_pivots[self._edges_before[depth] + edge])
        opened = Nodes(opened.status, opened.undecided, circuits, opened.links[sections:])
        allowed &= self._openings_left(opened.status) >= 0
        left = Nodes(nodes.status, nodes.undecided, nodes.circuits[edges:, edges:], nodes.links[sections:])
        left = left.take(parents)
        left.undecided[branch] = False
        return [left, opened if allowed.all() else opened.take(np.flatnonzero(allowed))]

    def _openings_left(self, status: Mask) -> Indices:
        return self._instance.rules.max_open - self.openings(status)

    def _unit_a(self, circuits: Floats) -> Floats:
        return circuits[len(circuits) - self._transformers :, -2:]

    def _count(self, entries: float) -> None:
        self.work += entries
        count_work(entries * _SECONDS_PER_ENTRY + _SECONDS_PER_STEP)

    def _counted(self, leaves: Indices) -> Indices:
        """Counts the work of all these leaves, though a sample takes only some."""
        self._count(len(leaves) * _WORK_PER_LEAF_ENTRY * (2 * self._transformers + len(self._root.status)))
        return leaves

    def _completions(self, nodes: Nodes, depth: int, pruner: Pruner, selection: Selection) -> Iterator[Nodes]:
        """The leaves under nodes that may open two more branches at most. A tangent prunes them unmade."""
        tangent = pruner.tangent(nodes.status, np.zeros_like(nodes.undecided), self._unit_a(nodes.circuits))
        openings = Openings(nodes.circuits, tangent.by_current, self._least_pivots[self._edges_before[depth] :])
        by_opening = np.where(nodes.undecided, tangent.by_opening, np.inf).T
        left, choices = self._openings_left(nodes.status), self._choices(depth)
        for first, second in combinations_with_replacement(choices, 2):
            count = len(first.branches) + len(second.branches)
            if count > left.max():
                continue
            before = np.where(left >= count, tangent.value, np.inf)[:, None] + by_opening[:, first.branches].sum(axis=1)
            bounds = before[:, :, None] + by_opening[:, second.branches].sum(axis=1)[:, None, :]
            bounds -= openings.saved_by_pairs(first.edges, second.edges)
            if first is second and count:
                bounds += np.where(np.tri(bounds.shape[1], dtype=bool), np.inf, 0)
            self._count(_WORK_PER_PAIR * bounds.size * max(len(first.edges) + len(second.edges) - 1, 1))
            kept = selection.leaves(self._counted(np.flatnonzero(pruner.below_cutoff(bounds))), bounds.ravel())
            room = 1 + self._batch_entries // (8 * self._transformers + len(nodes.status))
            for start in range(0, len(kept), room):
                parents, firsts, seconds = np.unravel_index(kept[start : start + room], bounds.shape)
                if len(leaves := self._completed(nodes, depth, parents, first.joined(firsts, second, seconds))):
                    yield leaves

    def _choices(self, depth: int) -> list["_Choices"]:
        """To open nothing, and then the undecided branches, by how many edges and sections they have."""
        nothing = np.zeros((0, 1), dtype=np.intp)
        choices = [_Choices(nothing, nothing, nothing)]
        for alike in self._alike:
            if (places := alike[alike >= depth]).size:
                edges, sections = (
                    before[places] - before[depth] + np.arange(counts[places[0]])[:, None]
                    for before, counts in (
                        (self._edges_before, self._edge_counts),
                        (self._sections_before, self._section_counts),
                    )
                )
                choices.append(_Choices(self._order[places][None], edges, sections))
        return choices

    def _completed(self, nodes: Nodes, depth: int, parents: Indices, opened: "_Choices") -> Nodes:
        """Each of these parents with its own choice opened, where that is allowed."""
        status, links = nodes.status.take(parents, -1), np.moveaxis(nodes.links[opened.sections, :, parents], -1, 1)
        status[opened.branches, np.arange(len(parents))] = False
        allowed = ~(status[self._identical_before[opened.branches], np.arange(len(parents))]).any(axis=0)
        for section in range(len(links)):
            allowed &= self._connectivity.open(links, section, status)
        status, parents, edges = status[:, allowed], parents[allowed], opened.edges[:, allowed]
        rows, columns = (
            np.vstack([edges, np.arange(-last, 0)[:, None].repeat(len(parents), axis=1)])
            for last in (self._transformers, 2)
        )
        circuits = nodes.circuits[rows[:, None], columns[None], parents]
        for edge in edges:
            circuits, _ = open_first_edge(circuits, self._least_pivots[self._edges_before[depth] + edge])
        return Nodes(status, status[:0], circuits, np.empty((0, nodes.links.shape[1], len(parents)), dtype=np.uint64))


@dataclass(frozen=True)
class _Choices:
    """A column for each choice of what to open. Edges and sections are counted from the first that is undecided."""

    branches: Indices
    edges: Indices
    sections: Indices

    def joined(self, own: Indices, other: "_Choices", others: Indices) -> "_Choices":
        parts = (self.branches, other.branches), (self.edges, other.edges), (self.sections, other.sections)
        return _Choices(*(np.vstack([first[:, own], second[:, others]]) for first, second in parts))


def _open_in_place(circuits: Floats, edge: int, least_pivot: float) -> None:
    pivot = circuits[edge, edge]
    circuits -= circuits[:, edge, None] * (circuits[edge] / np.where(pivot < least_pivot, np.inf, pivot))
