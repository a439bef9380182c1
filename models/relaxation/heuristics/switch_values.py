"""What the bus prices of one solve say that each switch is worth."""

import numpy as np

from models.arrays import Floats, Indices
from models.relaxation.formulation.instance import Instance
from models.relaxation.subproblem.estimator import Estimate

_OUTPUTS = 9  # tried for each generator, from its least to its most


class SwitchValues:
    def __init__(self, instance: Instance, typical_flows: Floats, grid_bus: Indices) -> None:
        """A generator is paid the prices at its `grid_bus`, since a plant that is cut off has none."""
        self._instance, self._typical_flows, self._grid_bus = instance, typical_flows, grid_bus
        network = instance.network
        self._outputs = np.linspace(network.pmin, network.pmax, _OUTPUTS)
        self._fuel = network.cost_curves.at(network.base_mva * self._outputs)

    def profits(self, estimate: Estimate) -> Floats:
        """What each generator would earn at its best output."""
        network = self._instance.network
        real, reactive = estimate.bus_prices[self._grid_bus].T
        by_output = real * self._outputs - self._fuel
        return by_output.max(axis=0) + np.maximum(reactive * network.qmin, reactive * network.qmax)

    def of(self, estimate: Estimate) -> Floats:
        """About what each switch would earn if it were in."""
        instance, network = self._instance, self._instance.network
        start, end = estimate.bus_prices[network.section_from], estimate.bus_prices[network.section_to]
        by_section = (
            np.abs(start - end).sum(axis=1) * self._typical_flows + np.abs(start + end)[:, 1] * network.charging
        )
        live = network.reaching(estimate.switches.closed, network.has_load)
        by_section *= live[network.section_from] & live[network.section_to]
        return np.r_[np.bincount(network.section_branch, by_section, instance.branch_count), self.profits(estimate)]
