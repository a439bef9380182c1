"""A network as the flat arrays that the kernel reads. One elimination order serves every topology.

Whatever gives reactive power to hold a voltage is a regulator: the generators that regulate one bus, a switched
shunt, or the support that measures a bus's shortfall. They are numbered in that order. A source is what a regulator
has at one bus: a generator, a shunt, or a bus's support.
"""

from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import splu

from models.arrays import Complex, Floats, Indices, Mask
from models.network.controls import places
from models.network.network import Network

Unsigned = np.typing.NDArray[np.uint32]  # compiled code need not test such an index for being negative


class Pattern(NamedTuple):
    """Of the admittance matrix by bus, and of the Jacobian's factors by place in the order."""

    order: Unsigned
    y_start: Unsigned
    y_bus: Unsigned
    lower_start: Unsigned
    lower_place: Unsigned
    upper_start: Unsigned
    upper_place: Unsigned
    mirror: Unsigned  # by entry of the upper factor: its transpose's entry in the lower
    place: Unsigned  # by bus


class Equipment(NamedTuple):
    control_start: Indices  # of each control in the vector, in the order of `Control`
    shunt_y: Complex  # the admittance matrix with no section closed
    is_real_bus: Mask
    section_branch: Unsigned
    section_ends: Unsigned  # by section: from and to
    section_y: Complex  # by section: from-from, from-to, to-from and to-to
    section_entries: Unsigned  # where those four are in the admittance matrix
    section_shift: Complex
    rating_is_current: Mask
    bus_section_start: Unsigned
    bus_sections: Unsigned
    generator_limits: Floats  # by generator: pmin, pmax, qmin and qmax
    shunt_limits: Floats  # by shunt: its least and most susceptance, and its band
    step_start: Unsigned  # by shunt; a continuous one has no steps
    steps: Floats
    regulator_bus: Unsigned
    source_bus: Unsigned
    source_regulator: Unsigned
    bus_source_start: Unsigned
    bus_sources: Unsigned


@lru_cache(maxsize=4)
def layout_of(network: Network) -> tuple[Pattern, Equipment]:
    count, base, shunts = network.bus_count, network.base_mva, network.shunts
    buses = np.arange(count)
    regulated, generator_regulator = np.unique(network.regulated_bus, return_inverse=True)
    watched = [network.bus_index[shunt.control.bus if shunt.control else shunt.bus] for shunt in shunts]
    regulator_bus = np.r_[regulated, watched, buses].astype(np.intp)
    source_bus = np.r_[network.generator_bus, network.shunt_bus, buses]
    source_regulator = np.r_[generator_regulator, np.arange(len(regulated), len(regulator_bus))]

    starts, ends = np.r_[network.section_from, source_bus], np.r_[network.section_to, regulator_bus[source_regulator]]
    entries = np.unique(np.r_[starts * count + ends, ends * count + starts])
    rows, columns = np.divmod(entries, count)
    section_ends = np.c_[network.section_from, network.section_to]
    section_entries = np.searchsorted(entries, section_ends[:, [0, 0, 1, 1]] * count + section_ends[:, [0, 1, 0, 1]])
    bands = [(s.control.min_voltage_pu, s.control.max_voltage_pu) if s.control else (0, np.inf) for s in shunts]
    ranges = [(shunt.min_mvar / base, shunt.max_mvar / base) for shunt in shunts]
    steps = [sorted(shunt.steps_mvar or ()) for shunt in shunts]
    bus_section_start, bus_section_ends = _grouped(section_ends.ravel(), count)
    equipment = Equipment(
        np.array([place.start for place in places(network).values()]),
        (network.gs + 1j * network.fixed_bs)[rows] * (rows == columns),
        network.is_real_bus,
        _unsigned(network.section_branch),
        _unsigned(section_ends),
        np.ascontiguousarray(network.admittances.T),
        _unsigned(section_entries),
        np.exp(1j * network.shift_rad),
        network.rating_is_current,
        bus_section_start,
        bus_section_ends // 2,
        np.ascontiguousarray(np.c_[network.pmin, network.pmax, network.qmin, network.qmax]),
        np.hstack([np.reshape(ranges, (-1, 2)), np.reshape(bands, (-1, 2))]).astype(float),
        _starts(steps),
        np.fromiter(chain.from_iterable(steps), float) / base,
        _unsigned(regulator_bus),
        _unsigned(source_bus),
        _unsigned(source_regulator),
        *_grouped(source_bus, count),
    )
    return _pattern(rows, columns, count), equipment


def _elimination(rows: Indices, columns: Indices, count: int) -> tuple[Indices, list[list[int]]]:
    """Each bus's place, and the rows of the upper factor. A row has its own neighbours and its children's.

    SuperLU gives the minimum-degree order. Its tree's postorder has the same fill, and keeps each subtree in the cache.
    """
    dominant = sparse.csc_array((np.where(rows == columns, float(count), -1.0), (rows, columns)), shape=(count, count))
    place = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).perm_c
    later: list[set[int]] = [set() for _ in range(count + 1)]  # and a root above every island's
    for row, column in zip(place[rows].tolist(), place[columns].tolist(), strict=True):
        if column > row:
            later[row].add(column)
    parents = []
    for neighbours in later[:count]:
        parents.append(parent := min(neighbours, default=count))
        later[parent].update(neighbours - {parent})
    tree = sparse.coo_array((np.ones(count), (_unsigned(parents), _unsigned(range(count)))), shape=(count + 1,) * 2)
    postorder = depth_first_order(tree.tocsr(), count, return_predecessors=False)[:0:-1]
    moved_to = np.argsort(postorder).tolist()
    return np.take(moved_to, place), [sorted(moved_to[column] for column in later[row]) for row in postorder]


def _pattern(rows: Indices, columns: Indices, count: int) -> Pattern:
    place, upper = _elimination(rows, columns, count)
    lower: list[list[int]] = [[] for _ in range(count)]
    for row, neighbours in enumerate(upper):
        for column in neighbours:
            lower[column].append(row)
    upper_place = np.fromiter(chain.from_iterable(upper), np.uint32)
    return Pattern(
        _unsigned(np.argsort(place)),
        _grouped(rows, count)[0],
        _unsigned(columns),
        _starts(lower),
        np.fromiter(chain.from_iterable(lower), np.uint32),
        _starts(upper),
        upper_place,
        _unsigned(np.argsort(np.argsort(upper_place, kind="stable"))),
        _unsigned(place),
    )


def _grouped(keys: Indices, count: int) -> tuple[Unsigned, Unsigned]:
    """Where each key's run starts, and the items in the order of their keys."""
    return _unsigned(np.r_[0, np.cumsum(np.bincount(keys, minlength=count))]), _unsigned(
        np.argsort(keys, kind="stable")
    )


def _starts(lists: list[list[int]] | list[list[float]]) -> Unsigned:
    return _unsigned(np.cumsum([0, *map(len, lists)]))


def _unsigned(values: np.typing.ArrayLike) -> Unsigned:
    return np.ascontiguousarray(values, dtype=np.uint32)
