"""Which buses are joined to which, and where a substation lies that a file gives no position."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from statistics import fmean
from typing import TypeVar

from models.schema.grid import Substation

_Node = TypeVar("_Node")


def neighbours(links: Iterable[Sequence[_Node]]) -> dict[_Node, list[_Node]]:
    """Each link is the ends of one branch. A node is among its own neighbours."""
    found: dict[_Node, list[_Node]] = defaultdict(list)
    for ends in links:
        for end in ends:
            found[end] += ends
    return found


def spread(labels: Mapping[_Node, _Node], joined: Mapping[_Node, list[_Node]]) -> dict[_Node, _Node]:
    """With the nearest node's label for each node that has none, and is joined to one that has."""
    found, reached = dict(labels), list(labels)
    for node in reached:
        for other in joined.get(node, []):
            if other not in found:
                found[other] = found[node]
                reached.append(other)
    return found


def first_of_part(nodes: Iterable[_Node], joined: Mapping[_Node, list[_Node]]) -> dict[_Node, _Node]:
    """For each node, the first of those in its connected part."""
    first: dict[_Node, _Node] = {}
    for node in nodes:
        if node not in first:
            first |= spread({node: node}, joined)
    return first


def middle_of(substations: Collection[Substation]) -> dict[str, float]:
    return {field: fmean(getattr(each, field) for each in substations) for field in ("latitude_deg", "longitude_deg")}
