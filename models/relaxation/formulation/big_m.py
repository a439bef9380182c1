"""Bounds that hold in every topology, derived from the data: the model's big-M values and scales."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from models.arrays import Floats
from models.gic.low_rank import LinearNetwork
from models.relaxation.formulation.instance import Instance

# Beyond this many edges the energy bound on currents costs more to compute than it saves.
_MOST_EDGES_FOR_ENERGY_BOUND = 2000


class BigM:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        network = instance.network
        impedance = np.hypot(network.r, network.x)
        v_from, v_to = network.vmax[network.section_from] / network.tap, network.vmax[network.section_to]
        charging = network.charging * np.maximum(v_from, v_to) ** 2
        # |z|·|S| = |w_from − (w_c + j·w_s)|, and neither w_c nor w_s exceeds the higher squared voltage.
        by_voltage = math.sqrt(2) * np.maximum(v_from, v_to) ** 2 / impedance
        self.series_flow: Floats = np.minimum(network.rating + charging, by_voltage)
        self._end_flow = np.minimum(network.rating, by_voltage + charging)
        largest_load = max(np.hypot(network.pd, network.qd).max(), instance.capacity.max(initial=0), 1e-2)
        # A section's flows are counted in a typical flow of its own, which keeps its cone well scaled.
        self.flow_unit: Floats = np.minimum(np.minimum(network.rating / 2, 0.2 / impedance), largest_load)

    @cached_property
    def gap_volts(self) -> Floats:
        """The most voltage across an open edge, for a unit field east and north.

        A uniform field is nearly a gradient. Taking its potential out moves the sources to the earth connections, where
        the maximum principle holds all nodes within the potential's range. What an edge has left adds at most itself.
        """
        circuit = self._instance.circuit
        potential = self._potential_volts()
        rest = circuit.edge_length_km + circuit.incidence @ potential
        earthed = potential[circuit.ground_siemens > 0]
        spread = np.ptp(earthed, axis=0) if len(earthed) else np.zeros(2)
        return spread + np.abs(rest).sum(axis=0) + 1e-6

    def _potential_volts(self) -> Floats:
        """Any potential gives a true bound. This one fits the edges' sources by least squares."""
        circuit = self._instance.circuit
        normal = circuit.incidence.T @ circuit.incidence + 1e-9 * sparse.eye_array(circuit.node_count)
        return splu(sparse.csc_array(normal)).solve(-(circuit.incidence.T @ circuit.edge_length_km))

    @cached_property
    def edge_amperes(self) -> Floats:
        """The most current in each edge, for the unit fields.

        Opening edges lowers both the power that the field spends and each edge's loop conductance, and the square of a
        current is at most their product.
        """
        circuit = self._instance.circuit
        linear = LinearNetwork.of_circuit(circuit)
        watts = np.maximum((circuit.edge_length_km * linear.driven(circuit.edge_length_km)).sum(axis=0), 0)
        loop_siemens = circuit.edge_siemens
        if len(loop_siemens) <= _MOST_EDGES_FOR_ENERGY_BOUND:
            edges = np.arange(len(loop_siemens))
            loop_siemens = np.maximum(linear.admittance(linear.selection(edges), edges).diagonal(), 0)
        return np.sqrt(np.outer(loop_siemens, watts)) * (1 + 1e-6) + 1e-6

    @cached_property
    def reactive_draw(self) -> Floats:
        """The most that a transformer need draw: its least loss at the peak, or all that its bus can get."""
        instance, network = self._instance, self._instance.network
        supply = np.maximum(network.bs, 0) * network.vmax**2 + np.maximum(-network.qd, 0)
        np.add.at(supply, network.generator_bus, np.maximum(network.qmax, 0))
        np.add.at(supply, network.section_from, self._end_flow)
        np.add.at(supply, network.section_to, self._end_flow)
        unit_a = np.hypot(*(abs(instance.circuit.effective_from_edges) @ self.edge_amperes).T)
        return np.maximum(supply[instance.circuit.high_bus], instance.gic.qloss_per_a * instance.peak_v_per_km * unit_a)
