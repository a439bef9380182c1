"""Separation on a polygon: a plan's worst distribution, solving a second stage only at the vertices that could matter.

The cost is convex in the field. The vertices of an arc lie in the triangle of its two ends and the corner where its
first and last edges meet, so those three costs bound them all. An arc is split while that bound matters. Where the
penalties decide the worst distribution, one uniform bound on the cost of every vertex is enough.
"""

import math
from itertools import pairwise

import numpy as np

from models.ambiguity.base import AmbiguitySet, Response, SecondStage, WorstCase
from models.arrays import Floats

# At first no arc has more than this share of the edges.
_WIDEST_ARC = 1 / 3
# An arc with this many edges or fewer is cheaper to solve than to bound.
_SHORT_ARC = 3
# A uniform bound is given up if it would need more vertices than this.
_MOST_VERTICES_BY_UNIFORM_BOUND = 10


class Separation:
    def __init__(self, ambiguity: AmbiguitySet, solve: SecondStage, penalties: Floats, tolerance: float) -> None:
        self._ambiguity, self._solve, self._penalties, self._tolerance = ambiguity, solve, penalties, tolerance
        self._fields = ambiguity.fields
        self._known = np.full(len(self._fields), -np.inf)
        self._responses: dict[int, Response] = {}
        self._corner_costs: dict[tuple[int, int], float] = {}

    def by_uniform_bound(self, wanted: set[int], uniform_bound: float) -> WorstCase | None:
        """None if it is too high to help. That shows with no solve, by hoping the least for each vertex it asks for."""
        while uniform_bound < math.inf:
            self._add(wanted, [])
            bounded = np.where(np.isfinite(self._known), self._known, uniform_bound)
            found, loose = self._judge(bounded)
            if not loose:
                return found
            while loose:
                wanted = wanted | loose
                if len(wanted) > _MOST_VERTICES_BY_UNIFORM_BOUND:
                    return None
                bounded[list(loose)] = min(response.cost for response in self._responses.values())
                loose = self._judge(bounded)[1] - wanted
        return None

    def by_arcs(self, guessed: set[int]) -> WorstCase:
        fields, known, last = self._fields, self._known, len(self._fields) - 1
        wanted = {0, last, *guessed, *self._responses}
        for start, end in pairwise(sorted(wanted)):
            parts = math.ceil((end - start) / (_WIDEST_ARC * last))
            wanted.update(start + (end - start) * part // parts for part in range(parts))
        while True:
            for start, end in pairwise(sorted(wanted)):
                if end - start <= _SHORT_ARC:
                    wanted.update(range(start, end))
            arcs = [(start, end) for start, end in pairwise(sorted(wanted)) if end - start > 1]
            self._add(wanted, arcs)
            bounded = known.copy()
            for start, end in arcs:
                triangle = np.column_stack([[fields[start], _corner(fields, start, end), fields[end]], np.ones(3)])
                plane = np.linalg.solve(triangle, [known[start], self._corner_costs[start, end], known[end]])
                bounded[start + 1 : end] = fields[start + 1 : end] @ plane[:2] + plane[2]
            found, loose = self._judge(bounded)
            if not loose:
                return found
            wanted.update((start + end) // 2 for start, end in arcs if any(start < vertex < end for vertex in loose))

    def _add(self, vertices: set[int], arcs: list[tuple[int, int]]) -> None:
        """Solves the vertices and the arcs' corners that are new, all at once."""
        new_vertices = sorted(vertices - self._responses.keys())
        new_arcs = [arc for arc in arcs if arc not in self._corner_costs]
        solved = self._solve(
            np.array([*self._fields[new_vertices], *(_corner(self._fields, *arc) for arc in new_arcs)])
        )
        self._responses.update(zip(new_vertices, solved, strict=False))
        self._known[new_vertices] = [response.cost for response in solved[: len(new_vertices)]]
        self._corner_costs.update(zip(new_arcs, (each.cost for each in solved[len(new_vertices) :]), strict=True))

    def _judge(self, bounded: Floats) -> tuple[WorstCase, set[int]]:
        """The worst case so far, and the unsolved vertices whose bounds leave it in doubt."""
        least, most, fields = self._known + self._penalties, bounded + self._penalties, self._fields
        found, bounding = self._ambiguity.worst_distribution(least), self._ambiguity.worst_distribution(most)
        cost, upper_bound = found.expect(least), bounding.expect(most)
        loose = (
            set() if upper_bound - cost <= self._tolerance else {*bounding.vertices.tolist()} - self._responses.keys()
        )
        worst = WorstCase(fields, len(fields), found, cost, max(cost, upper_bound), self._responses, self._penalties)
        return worst, loose


def _corner(fields: Floats, start: int, end: int) -> Floats:
    first_edge, last_edge = fields[start + 1] - fields[start], fields[end] - fields[end - 1]
    along = np.linalg.solve(np.column_stack([first_edge, last_edge]), fields[end] - fields[start])
    return fields[start] + along[0] * first_edge
