"""Solutions of the AC power flow, in per unit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Complex, Floats, Indices, Mask
from models.network.controls import Controls
from models.network.network import Network
from models.powerflow.kernel import AT_MOST, DEAD, HOLDS_LOW, IDLE, Solutions, Start
from models.powerflow.layout import layout_of


@dataclass(frozen=True, eq=False)
class Figures:
    """Of one state, or of several along a first axis. They mean nothing at a dead bus, or with no solution."""

    network: Network
    solution: Solutions

    @property
    def phasor(self) -> Complex:
        return self.solution.phasor

    @cached_property
    def voltage(self) -> Floats:
        return np.abs(self.phasor)

    @cached_property
    def live(self) -> Mask:
        """The buses that a running generator reaches."""
        return self.solution.island != DEAD

    @cached_property
    def measured(self) -> Mask:
        return self.live & self.network.is_real_bus

    @property
    def output(self) -> Floats:
        """By generator, with its share of what no order covers."""
        return self.solution.output

    @property
    def flow(self) -> Floats:
        """By section, at its more loaded end: apparent power, or current where that is what its rating limits."""
        return self.solution.flow

    @property
    def support(self) -> Floats:
        """By bus: the reactive power that holds it at its floor or, if negative, at its ceiling."""
        return self.solution.reactive[..., -self.network.bus_count :]

    @property
    def shunt_b(self) -> Floats:
        """Where each switched shunt came to rest."""
        buses = self.network.bus_count
        return self.solution.reactive[..., -buses - len(self.network.shunts) : -buses]

    @cached_property
    def shortfall(self) -> Floats:
        """Infinite with no solution, which is worse than any."""
        return np.where(self.solution.solved, np.maximum(self.support, 0).sum(axis=-1), np.inf)

    @property
    def min_voltage(self) -> Floats:
        return self.voltage.min(axis=-1, where=self.measured, initial=np.inf)

    @cached_property
    def cut_off_load(self) -> Floats:
        return np.dot(~self.live, np.maximum(self.network.pd, 0))

    @property
    def lost_load(self) -> Floats:
        """What is cut off, or is more than the generators can give."""
        return self.cut_off_load + np.where(self.solution.solved, self.solution.deficit[..., 0], 0)

    @property
    def island_count(self) -> Indices:
        return self.solution.island.max(axis=-1) + 1

    def weakest_bus(self, floor: Floats | float) -> Indices:
        """The one with the most support or, with none, the nearest to its floor."""
        return np.where(self.measured, self.voltage - floor - self.support, np.inf).argmin(axis=-1)


@dataclass(frozen=True, eq=False)
class State(Figures):
    """One solution. Its `controls` have the automatic shunts where they came to rest."""

    controls: Controls
    qloss: Floats  # by bus: what GIC draws at 1 pu. It falls in proportion to the voltage

    @property
    def start(self) -> Start:
        own = self.solution
        return Start(self.controls.vector, self.qloss, own.phasor, own.island, own.output, own.reactive, own.mode)

    @property
    def absorbed(self) -> Floats:
        """By bus: the reactive power that the operator takes out, within the allowance."""
        return self.controls["qd"] - self.network.qd

    @property
    def angle(self) -> Floats:
        """By bus, in radians from the first bus of its island."""
        islands, firsts = np.unique(self.islands, return_index=True)
        return np.angle(self.phasor / self.phasor[firsts[np.searchsorted(islands, self.islands)]])

    @property
    def islands(self) -> Indices:
        return self.solution.island

    @property
    def reactive_output(self) -> Floats:
        """By generator. Those that regulate one bus are each as far through its own range."""
        network, regulator = self.network, self._regulator
        runs = self.controls.on & self.live[network.generator_bus]
        regulates = runs & (self.islands[network.generator_bus] == self.islands[network.regulated_bus])
        unregulated = np.clip(0, network.qmin, network.qmax) * (runs & ~regulates)
        return network.shared_reactive(regulates, regulator, self.solution.reactive) + unregulated

    @property
    def at_reactive_limits(self) -> tuple[Mask, Mask]:
        """The generators that give their least, and their most."""
        mode = self.solution.mode[self._regulator]
        return mode == IDLE, mode == AT_MOST

    @property
    def _regulator(self) -> Indices:
        return layout_of(self.network)[1].source_regulator[: len(self.output)].astype(np.intp)


def first_guess(controls: Controls, phasor: Complex | None = None) -> Start:
    """Every generator holds its schedule. With no phasors, the start is flat."""
    network = controls.network
    count, regulators = network.bus_count, len(layout_of(network)[1].regulator_bus)
    mode = np.where(np.arange(regulators) < regulators - count - len(network.shunts), HOLDS_LOW, IDLE).astype(np.int8)
    island = np.full(count, DEAD if phasor is None else 0)
    phasor = np.ones(count, dtype=complex) if phasor is None else phasor
    output = controls["output"] * controls.on
    return Start(controls.vector, np.zeros(count), phasor, island, output, np.zeros(regulators), mode)
