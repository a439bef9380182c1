"""The low-rank updates, against a fresh solve of the circuit."""

import numpy as np
import pytest

from models.gic.circuit import Circuit
from models.gic.low_rank import LinearNetwork, Toggles, open_first_edge
from models.network.network import Network
from tests.support import odd_grids as odd
from tests.support.brute_force import drafted
from tests.support.data import paper_grid

GRIDS = {
    "paper": paper_grid(),
    **{each.__name__: drafted(1, each).grid for each in (odd.three_windings, odd.series_capacitors)},
}


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
@pytest.mark.parametrize("seed", range(3))
def test_elimination_opens_every_branch_in_turn(seed, grid):
    circuit = Circuit(grid)
    linear, order = LinearNetwork.of_circuit(circuit), np.random.default_rng(seed).permutation(len(circuit.branch_ids))
    edges, counts = linear.edges_of(order)
    tableau = linear.tableau(edges, circuit.effective_from_edges, linear.driven(circuit.edge_length_km))[..., None]
    closed = np.ones(len(order), dtype=bool)
    for branch, count in zip(order, counts, strict=True):
        for _ in range(count):
            tableau, _ = open_first_edge(tableau, 1e-9)
        closed[branch] = False
        effective_a = tableau[-len(circuit.transformers) :, -2:, 0]
        assert effective_a == pytest.approx(circuit.solve(closed).effective_a, abs=1e-6)


def test_a_bridge_is_known_by_its_pivot():
    network = Network(paper_grid())
    graph = LinearNetwork.of_sections(network, np.ones(len(network.section_branch)))
    for section, branch in enumerate(network.branch_ids):
        sections = np.array([section])
        _, bridge = open_first_edge(graph.admittance(graph.selection(sections), sections)[..., None], 1e-7)
        assert bridge[0] == (network.islands(network.closed_except([branch])).max() > network.original_island.max())


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_toggles_follow_a_long_series_of_openings_and_closings(grid):
    circuit, rng = Circuit(grid), np.random.default_rng(0)
    linear, branches = LinearNetwork.of_circuit(circuit), np.arange(len(circuit.branch_ids))
    moves = [[branch] for branch in branches.tolist()] + [[0, 2], [1, 4, 5]]
    closed = rng.random(len(branches)) < 0.8
    currents = linear.driven(circuit.edge_length_km)
    toggles = Toggles(linear, branches, moves, circuit.effective_from_edges, currents, closed)
    first, first_a = toggles.copy(), circuit.solve(closed).effective_a
    for move in rng.integers(len(moves), size=100):
        foreseen_a = toggles.outputs_after_each()[move]
        toggles.toggle(move)
        closed[moves[move]] ^= True
        effective_a = circuit.solve(closed).effective_a
        assert foreseen_a == pytest.approx(effective_a, abs=0.01)
        assert toggles.outputs == pytest.approx(effective_a, abs=0.01)
    assert first.outputs == pytest.approx(first_a, abs=0.01)


def test_the_added_losses_of_an_opening():
    network = Network(paper_grid())
    conductance, count = 1 / network.x, len(network.branch_ids)
    injections = (network.pd - network.pd.mean())[:, None]

    def losses(closed):
        return (
            LinearNetwork.of_sections(network, conductance * closed).flows(injections)[:, 0] ** 2 / conductance
        ).sum()

    linear, everything = LinearNetwork.of_sections(network, conductance), network.closed_except([])
    opened = [["L2"], ["L8"], ["L2", "T6"]]
    moves = [[network.branch_ids.index(branch) for branch in each] for each in opened]
    outputs = linear.selection(np.arange(0))
    toggles = Toggles(linear, np.arange(count), moves, outputs, linear.flows(injections), everything)
    added = [losses(network.closed_except(each)) - losses(everything) for each in opened]
    assert toggles.added_losses() == pytest.approx(added, rel=1e-4)
