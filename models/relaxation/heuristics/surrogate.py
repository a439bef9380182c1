"""A model of a plan's cost that ranks all of its neighbours in about a millisecond.

GIC is exact, by low-rank updates. The rest is a smooth guess, from the losses of a resistive flow and the generators'
profits at the plan's own prices.
"""

import numpy as np

from models.arrays import Floats, Indices
from models.gic.low_rank import LinearNetwork, Toggles
from models.relaxation.context import Context
from models.relaxation.heuristics.gic_surrogate import GicSurrogate
from models.relaxation.heuristics.neighborhood import Neighborhood, rows_of
from models.relaxation.heuristics.switch_values import SwitchValues
from models.relaxation.subproblem.estimator import Estimate

# No descent removes all reactive losses, so their price may come to this many times what could be saved.
_MOST_PROMISED = 2


class Surrogate:
    """Built around one plan, the `origin`."""

    def __init__(self, context: Context, neighborhood: Neighborhood, values: SwitchValues, origin: Estimate) -> None:
        instance = self.instance = context.instance
        self._context, self.origin = context, origin
        self.gic = GicSurrogate(context, origin.switches, origin.distribution, self._reactive_prices())
        branches = self.gic.influential_branches()
        self.moves = neighborhood.around(origin.switches, branches)
        self.flips = rows_of(self.moves, len(instance.switch_ids))
        self.sizes = self.flips.sum(axis=1)
        self.branch_counts = self.flips @ instance.is_branch
        # The prices of a shortage promise a gain from starting every generator near it, where one would do.
        profits = np.minimum(values.profits(origin), np.where(origin.switches.on, np.inf, 0))
        self.profits = self.flips @ np.r_[np.zeros(instance.branch_count), profits]
        self.values = values.of(origin)
        self.circuit = self.gic.tableau(branches, self.moves)
        self.losses = self._resistive_flow(branches[~neighborhood.feeds_a_plant[branches]])
        self.origin_gic_cost = float(self.gic.cost(self.circuit.outputs[None])[0])

    def beyond_gic(self, trial: Estimate) -> float:
        """What a plan costs, but for its GIC at the origin's prices."""
        worst, currents = trial.distribution, trial.currents
        by_vertex = currents.penalties(worst.fields) + currents.magnitudes_a(worst.fields) @ self.gic.dollars_per_a
        return trial.lower_bound - float(worst.probabilities @ by_vertex)

    def _reactive_prices(self) -> Floats:
        """At a limit they are steep for only a little way. So they may not promise more than there is to gain."""
        origin, worst, prices = self.origin, self.origin.distribution, self.origin.bus_prices[:, 1]
        if (lower_bound := self._context.bounds.lower_bound) is None:
            return prices
        expected = worst.probabilities @ origin.currents.qloss(worst.fields)
        promised = float(expected @ np.maximum(prices[self.instance.circuit.high_bus], 0))
        penalty = float(worst.probabilities @ origin.currents.penalties(worst.fields))
        possible = max(origin.lower_bound - lower_bound - penalty, 0.0)
        return prices if promised <= _MOST_PROMISED * possible else prices * (_MOST_PROMISED * possible / promised)

    def _resistive_flow(self, branches: Indices) -> Toggles:
        """The origin's real power, sent the way that loses least, as the relaxation sends it. Losses are in dollars."""
        instance, network = self.instance, self.instance.network
        resistance = np.maximum(network.r, np.maximum(0.01 * np.abs(network.x), 1e-5))
        graph = LinearNetwork.of_sections(network, 1 / resistance)
        injections = (
            graph.incidence.T @ self.origin.real_flows[:, None] * np.sqrt(instance.fuel_price * network.base_mva)
        )
        no_outputs = graph.selection(branches[:0])
        return Toggles(graph, branches, self.moves, no_outputs, graph.flows(injections), self.origin.switches.status)
