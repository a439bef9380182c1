"""The paper's ambiguity set: a support, and perhaps a mean. Its worst distribution is an LP with three rows."""

import threading

import highspy
import numpy as np
from scipy import sparse

from models.ambiguity.base import AmbiguitySet, Distribution, Penalty, SecondStage, UniformBound, WorstCase
from models.ambiguity.separation import Separation
from models.arrays import Floats
from models.solvers.failures import SolverError
from models.solvers.linear import add_rows, new_highs, run
from models.storms.polygon import inner_polygon, outer_polygon


class Polygon(AmbiguitySet):
    """Every distribution on a convex polygon that has this mean; or every one at all, if there is no mean.

    `fields` are its vertices in order, and the last is the opposite of the first.
    """

    def __init__(self, fields: Floats, mean: Floats | None) -> None:
        self.fields, self.mean = fields, mean
        self.expected_moments = np.zeros(0) if mean is None else mean
        self._lock = threading.Lock()
        if mean is not None:
            count, peak = len(fields), np.abs(fields).max()
            moments = np.r_[mean / peak, 1.0]
            self._highs = new_highs(presolve="off", dual_feasibility_tolerance=1e-10)
            self._highs.addVars(count, np.zeros(count), np.full(count, np.inf))
            add_rows(self._highs, sparse.csr_array(np.vstack([fields.T / peak, np.ones(count)])), moments, moments)

    def moments(self, fields: Floats) -> Floats:
        return fields[:, : len(self.expected_moments)]

    def initial_fields(self) -> Floats:
        return self.fields[:1] if self.mean is None else self.mean[None]

    def worst_case(
        self,
        solve: SecondStage,
        penalty: Penalty,
        guess: Distribution,
        tolerance: float,
        uniform_bound: UniformBound | None = None,
    ) -> WorstCase:
        separation, wanted = Separation(self, solve, penalty(self.fields), tolerance), set(guess.vertices.tolist())
        found = None if uniform_bound is None else separation.by_uniform_bound(wanted, uniform_bound())
        return found or separation.by_arcs(wanted)

    def worst_distribution(self, costs: Floats) -> Distribution:
        """A cost of −∞ rules its vertex out."""
        if self.mean is None:
            vertices = np.array([costs.argmax()])
            return Distribution(vertices, self.fields[vertices], np.ones(1))
        count, usable = len(costs), np.isfinite(costs)
        scaled = np.where(usable, costs.max() - costs, 0) / max(np.ptp(costs[usable]), 1e-9)
        with self._lock:
            columns = np.arange(count, dtype=np.int32)
            self._highs.changeColsCost(count, columns, scaled)
            self._highs.changeColsBounds(count, columns, np.zeros(count), np.where(usable, np.inf, 0))
            if (status := run(self._highs)) != highspy.HighsModelStatus.kOptimal:
                raise SolverError(f"HiGHS found no distribution with the storm's mean ({status.name})")
            probabilities = np.array(self._highs.getSolution().col_value)
        vertices = np.flatnonzero(probabilities > 1e-9)
        return Distribution(vertices, self.fields[vertices], probabilities[vertices] / probabilities[vertices].sum())

    def trial_distributions(self, count: int) -> tuple[Floats, Floats]:
        """Each is on the two ends of a chord through the mean."""
        picks = np.unique(np.linspace(0, len(self.fields) - 1, count).round().astype(int))
        fields = self.fields[picks]
        if self.mean is None:
            return fields, np.eye(len(fields))
        # Each chord runs from a vertex through the mean, to a point that splits into the two vertices beside it.
        offsets = (self.fields - self.mean) / np.abs(self.fields).max()
        following = np.roll(offsets, -1, axis=0)
        points, rows = [], []
        for pick in picks:
            sides = np.stack([np.broadcast_to(offsets[pick], offsets.shape), offsets, following], axis=1)
            areas = _cross(np.roll(sides, -1, axis=1), np.roll(sides, -2, axis=1))
            total = areas.sum(axis=1)
            for edge in np.flatnonzero((total > 1e-12) & (areas.min(axis=1) >= -1e-12))[:1]:
                shares = np.maximum(areas[edge], 0) / total[edge]
                ends = self.fields[[edge, (edge + 1) % len(offsets)]]
                if edge < len(offsets) - 1 and shares[1:].sum() > 0:
                    # Neighbours on the arc merge into their centre of mass, which by convexity only lowers the cost.
                    points.append([self.fields[pick], shares[1:] @ ends / shares[1:].sum()])
                else:
                    # The diameter's ends are opposites, which load the grid alike.
                    points.append([self.fields[pick], ends[1]])
                rows.append([shares[0], shares[1:].sum()])
        if not rows:
            return self.mean[None], np.ones((1, 1))
        return np.concatenate(points), sparse.block_diag([[row] for row in rows]).toarray()


class HalfDisc(Polygon):
    """The polygon inside the half disc of the storm's peak."""

    def __init__(self, peak_v_per_km: float, step_deg: float, mean: tuple[float, float] | None) -> None:
        self._peak_v_per_km, self._step_deg = peak_v_per_km, step_deg
        super().__init__(inner_polygon(peak_v_per_km, step_deg), None if mean is None else np.array(mean))

    def enclosing(self) -> AmbiguitySet:
        return Polygon(outer_polygon(self._peak_v_per_km, self._step_deg), self.mean)


class OneField(Polygon):
    """For a storm whose moments leave the field no freedom."""

    def __init__(self, field: Floats) -> None:
        super().__init__(field[None], None)

    def enclosing(self) -> AmbiguitySet:
        return self


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
