"""The AC network as arrays, in per unit. Branches and generators are those in service."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from models.arrays import Complex, Floats, Indices, Mask, incidence_matrix
from models.network.costs import CostCurves
from models.schema.grid import Grid, Leg, Line, Transformer

# A star point is no real bus, so its limits are wide enough not to bind.
STAR_VOLTAGE_PU = (0.5, 1.5)
# A power flow takes a smaller impedance, such as a bus tie's, as this reactance.
LEAST_IMPEDANCE_PU = 1e-6


class Network:
    """Buses are the grid's, then a star point for each three-winding transformer.

    A branch is one π section, or three that open together. A section's tap is at its from end.
    """

    def __init__(self, grid: Grid, base_mva: float | None = None) -> None:
        """The base is the grid's own, unless another is given."""
        base = self.base_mva = base_mva or grid.base_mva
        branches = grid.branches_in_service()
        self.branch_ids = [branch.id for branch in branches]
        self._bus_ids = [bus.id for bus in grid.buses]
        self.bus_index = {bus.id: index for index, bus in enumerate(grid.buses)}

        sections: list[tuple[int, int, int, Line | Transformer | Leg]] = []
        self.bus_count = len(grid.buses)
        for index, branch in enumerate(branches):
            if isinstance(branch, Line):
                sections.append((index, self.bus_index[branch.from_bus], self.bus_index[branch.to_bus], branch))
            elif branch.tertiary is None:
                sections.append((index, self.bus_index[branch.high_bus], self.bus_index[branch.low_bus], branch))
            else:
                third, star = branch.tertiary, self.bus_count
                sections.append((index, self.bus_index[branch.high_bus], star, branch))
                sections.append((index, self.bus_index[branch.low_bus], star, third.low_leg))
                sections.append((index, self.bus_index[third.bus], star, third.tertiary_leg))
                self.bus_count += 1
        self.section_branch: Indices = np.array([section[0] for section in sections], dtype=np.intp)
        self.section_from: Indices = np.array([section[1] for section in sections], dtype=np.intp)
        self.section_to: Indices = np.array([section[2] for section in sections], dtype=np.intp)
        self.incidence = incidence_matrix(self.section_from, self.section_to, self.bus_count)
        data = [section[3] for section in sections]
        self.r = _floats(each.r_pu for each in data) * (base / grid.base_mva)
        self.x = _floats(each.x_pu for each in data) * (base / grid.base_mva)
        half_charging = _floats(getattr(each, "b_pu", 0.0) for each in data) / (2 * base / grid.base_mva)
        self.b_from = half_charging + _floats(getattr(each, "from_shunt_mvar", 0.0) for each in data) / base
        self.b_to = half_charging + _floats(getattr(each, "to_shunt_mvar", 0.0) for each in data) / base
        self.tap = _floats(getattr(each, "tap_ratio", 1.0) for each in data)
        self.shift_rad = _floats(math.radians(getattr(each, "shift_deg", 0.0)) for each in data)
        self.rating = _floats(each.rating_mva or math.inf for each in data) / base
        self._emergency_rating = _floats(each.emergency_rating_mva or math.nan for each in data) / base
        self.rating_is_current: Mask = np.array(
            [branches[section[0]].rating_is_current for section in sections], dtype=bool
        )

        def of_buses(field: str, at_star: float = 0.0) -> Floats:
            stars = [at_star] * (self.bus_count - len(grid.buses))
            return _floats([*(getattr(bus, field) for bus in grid.buses), *stars])

        self.pd, self.qd = of_buses("pd_mw") / base, of_buses("qd_mvar") / base
        self.gs, self.fixed_bs = of_buses("gs_mw") / base, of_buses("bs_mvar") / base
        self.vmin, self.vmax = of_buses("vmin_pu", STAR_VOLTAGE_PU[0]), of_buses("vmax_pu", STAR_VOLTAGE_PU[1])

        self.generators = [generator for generator in grid.generators if generator.in_service]
        self.generator_ids = [generator.id for generator in self.generators]
        self.generator_bus: Indices = np.array([self.bus_index[g.bus] for g in self.generators], dtype=np.intp)
        regulated = [self.bus_index[unit.regulated_bus or unit.bus] for unit in self.generators]
        self.regulated_bus: Indices = np.array(regulated, dtype=np.intp)
        self.pmin = _floats(g.pmin_mw for g in self.generators) / base
        self.pmax = _floats(g.pmax_mw for g in self.generators) / base
        self.qmin = _floats(g.qmin_mvar for g in self.generators) / base
        self.qmax = _floats(g.qmax_mvar for g in self.generators) / base

        self.shunts = grid.shunts
        self.shunt_ids = [shunt.id for shunt in self.shunts]
        self.shunt_bus: Indices = np.array([self.bus_index[shunt.bus] for shunt in self.shunts], dtype=np.intp)
        self.shunt_b = _floats(shunt.mvar for shunt in self.shunts) / base
        self.is_stepping: Mask = np.array([bool(each.control and each.steps_mvar) for each in self.shunts], dtype=bool)
        self.bs = self.fixed_bs + np.bincount(self.shunt_bus, self.shunt_b, self.bus_count)  # with them as they are now

        # A star point has a voltage in the model, but none that anyone could measure.
        self.is_real_bus: Mask = np.arange(self.bus_count) < len(grid.buses)
        self.has_load: Mask = (self.pd != 0) | (self.qd != 0)
        self.original_island = self.islands(self.closed_except([]))

    def emergency_rating(self, factor: float) -> Floats:
        """By section: its own, or else this many times its rating."""
        return np.where(np.isnan(self._emergency_rating), factor * self.rating, self._emergency_rating)

    @cached_property
    def admittances(self) -> Complex:
        """By section, as rows: from-from, from-to, to-from and to-to."""
        impedance = self.r + 1j * self.x
        series = 1 / np.where(np.abs(impedance) < LEAST_IMPEDANCE_PU, 1j * LEAST_IMPEDANCE_PU, impedance)
        at_from, at_to = series + 1j * self.b_from, series + 1j * self.b_to
        ratio = self.tap * np.exp(1j * self.shift_rad)
        return np.array([at_from / self.tap**2, -series / ratio.conj(), -series / ratio, at_to])

    @cached_property
    def charging(self) -> Floats:
        """By section: the size of the larger of its two shunts."""
        return np.maximum(np.abs(self.b_from), np.abs(self.b_to))

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        return sparse.csr_array(abs(self.incidence.T @ self.incidence))

    def by_bus(self, by_generator: Floats) -> Floats:
        return np.bincount(self.generator_bus, by_generator, self.bus_count).astype(float)

    def shared_reactive(self, sharing: Mask, group: Indices, by_group: Floats) -> Floats:
        """By generator. Those that share a group's reactive output are each as far through its own range."""
        least, span = self.qmin * sharing, (self.qmax - self.qmin) * sharing
        above, total = by_group[group] - np.bincount(group, least)[group], np.bincount(group, span)[group]
        return least + span * above / np.where(total > 0, total, np.inf)

    def sections_of(self, branch: int) -> Indices:
        return np.arange(*np.searchsorted(self.section_branch, [branch, branch + 1]))

    def section_name(self, section: int) -> str:
        return self.branch_ids[self.section_branch[section]]

    def bus_name(self, bus: int) -> str:
        """A star point goes by its transformer's id."""
        if bus < len(self.bus_index):
            return self._bus_ids[bus]
        return self.branch_ids[self.section_branch[np.argmax(self.section_to == bus)]]

    def closed_except(self, open_ids: Iterable[str]) -> Mask:
        opened = set(open_ids)
        return np.array([branch not in opened for branch in self.branch_ids], dtype=bool)

    def generation_cost(self, on: Mask, outputs: Floats) -> float:
        """In dollars, for outputs in per unit."""
        return float(self.cost_curves.at(outputs * self.base_mva) @ on)

    @cached_property
    def cost_curves(self) -> CostCurves:
        return CostCurves(self.generators)

    def islands(self, closed: Mask) -> Indices:
        """Labels each bus with its island."""
        sections = closed[self.section_branch]
        graph = sparse.coo_array(
            (np.ones(sections.sum()), (self.section_from[sections], self.section_to[sections])),
            shape=(self.bus_count, self.bus_count),
        )
        return connected_components(graph, directed=False)[1]

    def reaching(self, closed: Mask, buses: Mask | Indices) -> Mask:
        """The buses that are connected to any of these."""
        island = self.islands(closed)
        return np.isin(island, island[buses])

    def terminals(self, on: Mask) -> Mask:
        """The buses that a plan must not separate: those with a load or a running generator."""
        terminal = self.has_load.copy()
        terminal[self.generator_bus[on]] = True
        return terminal

    def makes_island(self, closed: Mask, on: Mask) -> bool:
        """Whether a load or a running generator is parted from another that it reached with all closed."""
        return self.island_count(closed, on) > 0

    def island_count(self, closed: Mask, on: Mask) -> int:
        """How many more islands the loads and running generators lie in than with all closed."""
        terminal = self.terminals(on)
        return len(np.unique(self.islands(closed)[terminal])) - len(np.unique(self.original_island[terminal]))


def _floats(values: Iterable[float]) -> Floats:
    return np.fromiter(values, dtype=float)
