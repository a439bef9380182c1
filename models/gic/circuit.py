"""The quasi-DC circuit that a geoelectric field drives. It is linear, so two unit fields give every other."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from models.arrays import Floats, Indices, Mask, incidence_matrix
from models.gic.nodal import NodalEquations
from models.schema.grid import Grid, Line, Transformer
from models.schema.problem import ResolvedStorm
from models.storms.nerc import latitude_scale

NO_BRANCH = -1
PHASES = 3  # Resistances are given per phase, and the phases carry GIC in parallel.


@dataclass(frozen=True)
class UnitCurrents:
    """Amperes for 1 V/km: column 0 due east, column 1 due north. Multiply by a field to get its currents."""

    edge_a: Floats  # the three phases together
    ground_a: Floats  # by substation, into the earth
    effective_a: Floats  # by transformer in service, per phase, signed


class Circuit:
    """A node for each bus, then one for each substation's neutral. Branches and transformers are those in service."""

    def __init__(self, grid: Grid, storm: ResolvedStorm | None = None) -> None:
        """A storm's currents need the `storm`, whose field may vary with latitude."""
        branches = grid.branches_in_service()
        self.branch_ids = [branch.id for branch in branches]
        self.transformers = [branch for branch in branches if isinstance(branch, Transformer)]
        self.line_count = len(branches) - len(self.transformers)
        self.node_count = len(grid.buses) + len(grid.substations)
        self.neutrals = np.arange(len(grid.buses), self.node_count)
        self.ground_siemens = np.zeros(self.node_count)
        self.ground_siemens[self.neutrals] = [1 / (s.grounding_ohm or math.inf) for s in grid.substations]

        nodes = _Nodes(grid, storm)
        edges = [edge for index, branch in enumerate(branches) for edge in nodes.edges_of(branch, index)]
        edges += nodes.fixed_edges(grid)
        self.edge_from: Indices = np.array([edge.start for edge in edges], dtype=np.intp)
        self.edge_to: Indices = np.array([edge.end for edge in edges], dtype=np.intp)
        self.edge_branch: Indices = np.array([edge.branch for edge in edges], dtype=np.intp)
        self.edge_siemens: Floats = PHASES / np.array([edge.ohm for edge in edges], dtype=float)
        # East and north, times the line's scale of the field: so also the volts that 1 V/km induces in it.
        self.edge_length_km: Floats = np.array([edge.length_km for edge in edges], dtype=float).reshape(-1, 2)
        # A line's conductor, as apart from its reactors, is the edge that ends on a bus.
        self.is_conductor: Mask = (
            (self.edge_branch >= 0) & (self.edge_branch < self.line_count) & (self.edge_to < len(grid.buses))
        )

        self.incidence = incidence_matrix(self.edge_from, self.edge_to, self.node_count)
        windings = np.flatnonzero(self.edge_branch >= self.line_count)
        weights = np.array([edges[edge].weight for edge in windings], dtype=float) / PHASES
        self.effective_from_edges = sparse.csr_array(
            (weights, (self.edge_branch[windings] - self.line_count, windings)),
            shape=(len(self.transformers), len(edges)),
        )
        self.high_bus: Indices = np.array([nodes.bus[t.high_bus] for t in self.transformers], dtype=np.intp)
        # Q_loss = k·√1.5·kV_high/1000·|I|·v, here at v = 1 pu.
        self.mvar_per_a: Floats = np.array(
            [t.k_pu * math.sqrt(1.5) * nodes.buses[t.high_bus].base_kv / 1000 for t in self.transformers], dtype=float
        )

    def siemens(self, closed: Mask) -> Floats:
        """Each edge's conductance, zero where its branch is open."""
        return self.edge_siemens * np.append(closed, True)[self.edge_branch]

    def equations(self, closed: Mask) -> NodalEquations:
        """One node of each unearthed part is tied to earth: a single tie carries no current."""
        siemens = self.siemens(closed)
        edges = np.flatnonzero(siemens)
        links = sparse.coo_array((siemens[edges], (self.edge_from[edges], self.edge_to[edges])), (self.node_count,) * 2)
        _, part = connected_components(links, directed=False)
        first_node = np.unique(part, return_index=True)[1]
        ties = self.ground_siemens.copy()
        ties[first_node[np.bincount(part, self.ground_siemens) == 0]] = 1.0
        return NodalEquations(self.incidence, siemens, ties)

    def solve(self, closed: Mask | None = None) -> UnitCurrents:
        """The currents with the branches in `closed`, or with all of them."""
        if closed is None:
            closed = np.ones(len(self.branch_ids), dtype=bool)
        edge_a = self.equations(closed).driven(self.edge_length_km)
        ground_a = np.where(self.ground_siemens[:, None] > 0, -(self.incidence.T @ edge_a), 0)[self.neutrals]
        return UnitCurrents(edge_a, ground_a, self.effective_from_edges @ edge_a)


def length_km(start_deg: tuple[float, float], end_deg: tuple[float, float]) -> tuple[float, float]:
    """How far east and north a line runs, the short way round the globe."""
    latitude = math.radians(start_deg[0] + end_deg[0]) / 2
    east_deg = math.remainder(end_deg[1] - start_deg[1], 360)
    return (
        (111.5065 - 0.1872 * math.cos(2 * latitude)) * math.cos(latitude) * east_deg,
        (111.133 - 0.56 * math.cos(2 * latitude)) * (end_deg[0] - start_deg[0]),
    )


class _Edge(NamedTuple):
    start: int
    end: int
    ohm: float
    branch: int
    weight: float = 0.0  # of its current, in its transformer's effective current
    length_km: tuple[float, float] = (0.0, 0.0)


class _Nodes:
    """Turns components into edges between numbered nodes."""

    def __init__(self, grid: Grid, storm: ResolvedStorm | None) -> None:
        self._storm = storm
        substations = {s.id: (len(grid.buses) + index, s) for index, s in enumerate(grid.substations)}
        self.buses = {bus.id: bus for bus in grid.buses}
        self.bus = {bus.id: index for index, bus in enumerate(grid.buses)}
        self.neutral = {bus.id: substations[bus.substation][0] for bus in grid.buses}
        self.position = grid.positions_deg()
        self._field_scale = {bus.id: substations[bus.substation][1].field_scale for bus in grid.buses}

    def fixed_edges(self, grid: Grid) -> Iterator[_Edge]:
        for bus in grid.buses:
            yield from self._to_neutral(bus.id, bus.reactor_ohm, NO_BRANCH)
        for generator in grid.generators:
            if generator.in_service:
                yield from self._to_neutral(generator.bus, generator.step_up_ohm, NO_BRANCH)

    def edges_of(self, branch: Line | Transformer, index: int) -> Iterator[_Edge]:
        return self._line(branch, index) if isinstance(branch, Line) else self._windings(branch, index)

    def _line(self, line: Line, index: int) -> Iterator[_Edge]:
        if line.dc_ohm is not None:
            length = (0.0, 0.0) if line.shielded else self._scaled_length_km(line)
            yield _Edge(self.bus[line.from_bus], self.bus[line.to_bus], line.dc_ohm, index, length_km=length)
        yield from self._to_neutral(line.from_bus, line.from_reactor_ohm, index)
        yield from self._to_neutral(line.to_bus, line.to_reactor_ohm, index)

    def _scaled_length_km(self, line: Line) -> tuple[float, float]:
        ends_deg = [self.position[line.from_bus], self.position[line.to_bus]]
        scale = (self._field_scale[line.from_bus] + self._field_scale[line.to_bus]) / 2
        if self._storm is not None:
            scale *= latitude_scale(self._storm, ends_deg)
        east_km, north_km = length_km(*ends_deg)
        return scale * east_km, scale * north_km

    def _windings(self, unit: Transformer, index: int) -> Iterator[_Edge]:
        """A winding's weight is its share of the high winding's turns."""
        high_kv = self.buses[unit.high_bus].base_kv
        low_share = self.buses[unit.low_bus].base_kv / high_kv
        if unit.windings == "auto" and unit.high_ohm is not None:
            yield _Edge(self.bus[unit.high_bus], self.bus[unit.low_bus], unit.high_ohm, index, 1 - low_share)
            if not (unit.high_blocked or unit.low_blocked):
                yield from self._to_neutral(unit.low_bus, unit.low_ohm, index, low_share)
        if unit.windings.startswith("gwye") and not unit.high_blocked:
            yield from self._to_neutral(unit.high_bus, unit.high_ohm, index, 1.0)
        if unit.windings.endswith("gwye") and not unit.low_blocked:
            yield from self._to_neutral(unit.low_bus, unit.low_ohm, index, low_share)
        if unit.tertiary is not None:
            share = self.buses[unit.tertiary.bus].base_kv / high_kv
            yield from self._to_neutral(unit.tertiary.bus, unit.tertiary.ohm, index, share)

    def _to_neutral(self, bus: str, ohm: float | None, branch: int, weight: float = 0.0) -> Iterator[_Edge]:
        if ohm is not None:
            yield _Edge(self.bus[bus], self.neutral[bus], ohm, branch, weight)
