"""The open nodes whose topology is decided, in bulk, and the lower bounds that the cuts give them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Indices, Mask
from models.relaxation.branch_and_bound.benders_cuts import Cut, ScenarioCut
from models.relaxation.branch_and_bound.nodes import Batch
from models.relaxation.formulation.instance import Instance


@dataclass(frozen=True)
class NodePool(Batch):
    """Each node has its branches decided, and a distribution of the field of its own."""

    status: Mask
    undecided: Mask  # by generator: it may yet stop, and counts as on in `status`
    unit_a: Floats  # by transformer and unit field
    qloss: Floats  # expected
    penalties: Floats  # expected
    lower_bounds: Floats  # however the undecided generators are set

    @staticmethod
    def of_topologies(
        instance: Instance, status: Mask, unit_a: Floats, fields: Floats, distributions: Floats, reactive_prices: Floats
    ) -> "NodePool":
        """Each under whichever of the distributions looks worst for it. Any of them gives a true bound."""
        gic, count = instance.gic, status.shape[-1]
        magnitudes = np.abs(fields @ unit_a)  # by transformer, field and topology
        penalties = gic.penalty(magnitudes.T).T if np.isfinite(gic.limit_a).any() else np.zeros((len(fields), count))
        if len(distributions) == 1:
            expected_a, penalty = distributions[0] @ magnitudes, distributions[0] @ penalties
        else:
            costs = np.tensordot(reactive_prices * gic.qloss_per_a, magnitudes, 1) + penalties
            weights = distributions.T[:, (distributions @ costs).argmax(axis=0)]
            expected_a, penalty = np.einsum("tfn,fn->tn", magnitudes, weights), (penalties * weights).sum(axis=0)
        undecided = instance.of_generators(status) & instance.rules.may_stop[:, None]
        qloss = expected_a * gic.qloss_per_a[:, None]
        return NodePool(status, undecided, unit_a, qloss, penalty, np.full(count, -math.inf))

    def key(self, index: int) -> bytes:
        """Tells one node from another."""
        return self.status[:, index].tobytes() + self.undecided[:, index].tobytes()

    def bounded_by(self, cut_rows: Floats) -> "NodePool":
        points = np.vstack([self.status, self.undecided, self.qloss, np.ones(len(self))])
        bounds = (cut_rows @ points).max(axis=0, initial=-math.inf) + self.penalties
        return replace(self, lower_bounds=np.maximum(self.lower_bounds, bounds))

    def bounded_under(self, cuts: Sequence[ScenarioCut], instance: Instance) -> "NodePool":
        """By these cuts, each under its own distribution."""
        gic, distributions = instance.gic, [cut.distribution for cut in cuts]
        magnitudes = np.abs(np.vstack([each.fields for each in distributions]) @ self.unit_a)
        by_field = np.einsum("ft,tfn->fn", np.vstack([cut.by_qloss for cut in cuts]) * gic.qloss_per_a, magnitudes)
        if np.isfinite(gic.limit_a).any():
            by_field += (gic.penalty(magnitudes.T) * np.concatenate([each.probabilities for each in distributions])).T
        by_cut = np.add.reduceat(by_field, np.cumsum([0, *(len(each.fields) for each in distributions[:-1])]))
        by_switch = np.array([cut.by_switch for cut in cuts])
        by_cut += by_switch @ self.status - np.maximum(by_switch[:, instance.branch_count :], 0) @ self.undecided
        by_cut += np.array([[cut.intercept] for cut in cuts])
        return replace(self, lower_bounds=np.maximum(self.lower_bounds, by_cut.max(axis=0)))

    def within(self, on: Mask, undecided: Mask) -> "NodePool":
        """These nodes, narrowed to the commitments that agree with `on` but for the undecided generators."""
        first = len(self.status) - len(on)
        nodes = self.take(np.flatnonzero(self.status[first:][on & ~undecided].all(axis=0)))
        nodes.status[first:][~on] = False
        nodes.undecided[~undecided] = False
        return nodes

    def branched(self, index: int, preferred_on: Mask, order: Indices) -> "NodePool":
        """One node's children: those that first leave the preferred commitment at each generator in turn, then it."""
        children = self.take(np.full(len(order) + 1, index))
        on = children.status[len(self.status) - len(self.undecided) :]
        for step, generator in enumerate(order):
            on[generator, step], on[generator, step + 1 :] = not preferred_on[generator], preferred_on[generator]
            children.undecided[generator, step:] = False
        return children


def row_of(cut: Cut, instance: Instance) -> Floats:
    """The cut as a row for `NodePool.bounded_by`. An undecided generator stops if that lowers the cut."""
    return np.r_[cut.by_switch, -np.maximum(instance.of_generators(cut.by_switch), 0), cut.by_qloss, cut.intercept]
