"""The grid as a plan leaves it."""

import numpy as np

from models.arrays import Floats, Mask
from models.network.network import Network
from models.schema.grid import Grid
from models.schema.result import Plan


class PlannedState:
    """A plan as arrays over the network's branches, buses and generators."""

    def __init__(self, grid: Grid, plan: Plan) -> None:
        running = [unit.id for unit in plan.generators if unit.on]
        self.grid = grid.with_service(plan.close_branches, running, in_service=True)
        network = self.network = Network(self.grid)
        self.bus_ids = list(network.bus_index)
        planned = {generator.id: generator for generator in plan.generators}
        self.generators = [planned[generator] for generator in network.generator_ids]
        self.closed = network.closed_except(plan.open_branches)
        self.on: Mask = np.array([generator.on for generator in self.generators], dtype=bool)
        set_mvar = {shunt.id: shunt.mvar for shunt in plan.shunts}
        shunt_mvar = [set_mvar.get(shunt.id, shunt.mvar) for shunt in network.shunts]
        self.shunt_mvar_by_bus = np.bincount(network.shunt_bus, shunt_mvar, network.bus_count).astype(float)
        self.island = network.islands(self.closed)
        self.energised: Mask = network.reaching(self.closed, network.generator_bus[self.on])

    def by_bus(self, by_generator: Floats) -> Floats:
        """Sums over the running generators at each bus."""
        return self.network.by_bus(by_generator * self.on)

    def output_mw(self, solved_by_bus: dict[int, float]) -> Floats:
        """The dispatch, or else the setpoint. Those at a bus share what its solved total differs by, by their room."""
        network, base = self.network, self.network.base_mva
        ordered = np.array([g.setpoint_mw if g.dispatch_mw is None else g.dispatch_mw for g in self.generators], float)
        rest = np.zeros(network.bus_count)
        rest[list(solved_by_bus)] = list(solved_by_bus.values()) - self.by_bus(ordered)[list(solved_by_bus)]
        rest = rest[network.generator_bus]
        room = np.maximum(np.where(rest > 0, base * network.pmax - ordered, ordered - base * network.pmin), 1e-9)
        return ordered + self.on * rest * room / np.maximum(self.by_bus(room), 1e-9)[network.generator_bus]
