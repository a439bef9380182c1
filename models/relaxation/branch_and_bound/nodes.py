"""Nodes of the tree of topologies, in bulk, and what the tree asks of whatever prunes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from models.arrays import Floats, Indices, Mask
from models.relaxation.branch_and_bound.connectivity import Bits


class Batch:
    """For a dataclass of arrays, `status` among them, whose last axes run over the nodes."""

    status: Mask

    def __len__(self) -> int:
        return self.status.shape[-1]

    def take(self, which: Indices) -> Self:
        return type(self)(*(array.take(which, -1) for array in vars(self).values()))

    def sliced(self, which: slice) -> Self:
        return type(self)(*(array[..., which] for array in vars(self).values()))

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        if len(batches) == 1:
            return batches[0]
        by_field = zip(*(vars(batch).values() for batch in batches), strict=True)
        return cls(*(np.concatenate(parts, axis=-1) for parts in by_field))


@dataclass(frozen=True)
class Nodes(Batch):
    """A switch is in unless it was opened or cut off."""

    status: Mask
    undecided: Mask  # by branch: it may yet open
    circuits: Floats
    links: Bits

    @property
    def size(self) -> int:
        """In tableau entries, and at least one for each node."""
        return self.circuits.size + self.links.size + self.status.size // 4 + len(self)


@dataclass(frozen=True)
class Tangent:
    """By node: a lower bound on the cost of every plan under it, linear in the openings and the effective currents."""

    value: Floats  # with the node's own currents, and every opening that would lower it
    by_opening: Floats  # by branch: what opening it adds to that
    by_current: Floats  # by transformer and unit field
    bound_without_gic: Floats  # another bound, which holds whatever the currents are


class Pruner(Protocol):
    def tangent(self, status: Mask, undecided: Mask, unit_a: Floats) -> Tangent:
        """`by_opening` is negative only for a branch that is not `undecided`."""

    def below_cutoff(self, bounds: Floats) -> Mask:
        """Which of these lower bounds leave room for a better plan. The rest are pruned."""


class Selection:
    """Which of the nodes that survive their bounds a search goes on with: here, all. `guesses` are at their costs."""

    def parents(self, nodes: Indices, guesses: Floats) -> Indices:
        return nodes

    def leaves(self, nodes: Indices, guesses: Floats) -> Indices:
        return nodes
