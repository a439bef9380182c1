"""What the network's graph alone can tell."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse.csgraph import dijkstra

from models.arrays import Floats, Mask
from models.network.network import Network


def hops_from(network: Network, buses: Iterable[int]) -> Floats:
    """By bus: how few sections, open or closed, lead to any of these."""
    return dijkstra(network.adjacency, indices=list(buses), unweighted=True, min_only=True)


def bridges(network: Network, closed: Mask) -> Mask:
    """The branches with a section that is on no loop, by Tarjan's search."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(network.bus_count)]
    sections = np.flatnonzero(closed[network.section_branch])
    for section, start, end in zip(
        sections.tolist(), network.section_from[sections].tolist(), network.section_to[sections].tolist(), strict=True
    ):
        neighbours[start].append((end, section))
        neighbours[end].append((start, section))
    entered, lowest, count = [-1] * network.bus_count, [0] * network.bus_count, 0
    found = np.zeros(len(closed), dtype=bool)
    for root in range(network.bus_count):
        stack = [(root, -1, iter(neighbours[root]))] if entered[root] < 0 else []
        while stack:
            bus, by_section, onward = stack[-1]
            if entered[bus] < 0:
                entered[bus] = lowest[bus] = count = count + 1
            for other, section in onward:
                if entered[other] < 0:
                    stack.append((other, section, iter(neighbours[other])))
                    break
                if section != by_section:
                    lowest[bus] = min(lowest[bus], entered[other])
            else:
                stack.pop()
                if stack and lowest[bus] == entered[bus]:
                    found[network.section_branch[by_section]] = True
                elif stack:
                    lowest[stack[-1][0]] = min(lowest[stack[-1][0]], lowest[bus])
    return found
