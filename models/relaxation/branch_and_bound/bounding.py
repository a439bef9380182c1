"""Prunes nodes in bulk with the cuts found so far, solving nothing."""

import math
from itertools import compress

import numpy as np

from models.arrays import Floats, Indices, Mask
from models.clock import Deadline
from models.relaxation.branch_and_bound.benders_cuts import INFEASIBLE, Cut, CutPool
from models.relaxation.branch_and_bound.node_pool import NodePool, row_of
from models.relaxation.branch_and_bound.nodes import Nodes, Tangent
from models.relaxation.branch_and_bound.root_relaxation import CommitmentNode
from models.relaxation.branch_and_bound.tangents import Tangents
from models.relaxation.context import Context


class Bounding:
    def __init__(self, context: Context, cuts: CutPool, commitments: list[CommitmentNode], deadline: Deadline) -> None:
        """`commitments` must hold every choice of generators between them."""
        self._context, self._instance, self._cuts, self._commitments = context, context.instance, cuts, commitments
        settings = self._settings = context.settings.branch_and_bound
        self._trial_distributions = context.ambiguity.trial_distributions(settings.trial_distributions)
        self._rows = row_of(Cut.vacuous(self._instance), self._instance)[None]
        self._tangents = Tangents(context)
        self._deadline, self.lowest_pruned = deadline, math.inf

    @property
    def cutoff(self) -> float:
        return min(self._context.bounds.cutoff, INFEASIBLE)

    def cut_rows(self) -> Floats:
        if fresh := self._cuts.cuts[len(self._rows) - 1 :]:
            self._rows = np.vstack([self._rows, *(row_of(cut, self._instance) for cut in fresh)])
        return self._rows

    def tangent(self, status: Mask, undecided: Mask, unit_a: Floats) -> Tangent:
        self._deadline.check()
        return self._tangents.at(status, undecided, unit_a, self.cut_rows())

    def subtree_bounds(self, status: Mask, undecided: Indices, rows: Floats) -> Floats:
        """By cut: with no GIC at all, and each undecided branch or running generator at its best."""
        instance = self._instance
        slopes = rows[:, : len(status)].copy()
        open_choice = np.r_[undecided, instance.branch_count + np.flatnonzero(instance.rules.may_stop)]
        slopes[:, open_choice] = np.minimum(slopes[:, open_choice], 0)
        return slopes @ status.astype(float) + rows[:, -1:]

    def open_leaves(self, leaves: Nodes) -> NodePool:
        """The cheap test first: under the incumbent's worst distribution alone."""
        instance, incumbent, rows = self._instance, self._context.bounds.incumbent, self.cut_rows()
        prices = self._context.estimator.reactive_prices.latest
        if incumbent is not None:
            worst = incumbent.worst_case.support, incumbent.worst_case.distribution.probabilities[None]
            nodes = NodePool.of_topologies(instance, leaves.status, leaves.circuits, *worst, prices)
            leaves = leaves.take(np.flatnonzero(self.below_cutoff(nodes.bounded_by(rows).lower_bounds)))
        nodes = NodePool.of_topologies(instance, leaves.status, leaves.circuits, *self._trial_distributions, prices)
        return self.pruned_by_scenarios(self._by_commitment(self.pruned(nodes.bounded_by(rows))))

    def pruned(self, nodes: NodePool) -> NodePool:
        return nodes.take(np.flatnonzero(self.below_cutoff(nodes.lower_bounds)))

    def pruned_by_scenarios(self, nodes: NodePool) -> NodePool:
        """The newest cuts first, and as many at once as make a batch."""
        cuts = self._cuts.scenario_cuts[::-1]
        while cuts and len(nodes):
            count = 1 + self._settings.batch_entries // (2 * nodes.unit_a.size + len(nodes))
            nodes, cuts = self.pruned(nodes.bounded_under(cuts[:count], self._instance)), cuts[count:]
        return nodes

    def _by_commitment(self, nodes: NodePool) -> NodePool:
        """Branches as the root relaxation did, so that each topology need not find that out again."""
        bounds = np.array([each.lower_bound for each in self._commitments])
        commitments = list(compress(self._commitments, self.below_cutoff(bounds)))
        if not len(nodes) or len(self._commitments) == 1 or not 0 < len(commitments) <= self._settings.max_root_nodes:
            return nodes
        children = NodePool.joined([nodes.within(each.on, each.undecided) for each in commitments])
        return self.pruned(children.bounded_by(self.cut_rows()))

    def below_cutoff(self, bounds: Floats) -> Mask:
        below = bounds < self.cutoff
        self.lowest_pruned = min(self.lowest_pruned, np.where(below, math.inf, bounds).min(initial=math.inf))
        return below
