"""How the currents of a linear network change when edges open, without factorising it again.

Everything follows from the edges' admittance Y: the current in each edge for one volt in series with each other edge.
Opening edge j is one step of Gaussian elimination on Y, with pivot Y[j, j], the conductance of the loops through j.
"""

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dger

from models.arrays import Floats, Indices, Mask
from models.gic.circuit import Circuit
from models.gic.nodal import STIFF_CONDUCTANCE, NodalEquations
from models.network.network import Network

_SOLVES_AT_ONCE = 64
_NO_LOOP = 1e-11  # as a share of an edge's own conductance


@dataclass(frozen=True)
class LinearNetwork:
    """Edges with a conductance each: the GIC circuit, or the AC network under a DC power flow."""

    incidence: sparse.csr_array
    conductance: Floats
    edge_branch: Indices
    equations: NodalEquations

    @classmethod
    def of_circuit(cls, circuit: Circuit, closed: Mask | None = None) -> "LinearNetwork":
        if closed is None:
            closed = np.ones(len(circuit.branch_ids), dtype=bool)
        return cls(circuit.incidence, circuit.siemens(closed), circuit.edge_branch, circuit.equations(closed))

    @classmethod
    def of_sections(cls, network: Network, conductance: Floats, island: Indices | None = None) -> "LinearNetwork":
        """`island` labels the islands, if some conductances are zero. Raises RuntimeError if it is singular.

        Injections must balance in each island, so that the tie which fixes its potential carries nothing.
        """
        ties = np.zeros(network.bus_count)
        ties[np.unique(network.original_island if island is None else island, return_index=True)[1]] = 1.0
        incidence = network.incidence
        return cls(incidence, conductance, network.section_branch, NodalEquations(incidence, conductance, ties))

    def edges_of(self, branches: Indices) -> tuple[Indices, Indices]:
        """The edges of these branches, in the branches' order, and how many each has."""
        rank = np.full(max(self.edge_branch.max(initial=0), branches.max(initial=0)) + 2, -1)
        rank[branches] = np.arange(len(branches))
        edge_rank = rank[self.edge_branch]
        edges = np.flatnonzero(edge_rank >= 0)
        return edges[np.argsort(edge_rank[edges], kind="stable")], np.bincount(
            edge_rank[edges], minlength=len(branches)
        )

    def flows(self, injections: Floats) -> Floats:
        """Each edge's current, for columns of injections at the nodes."""
        return self.equations.injected(injections)

    def driven(self, volts: Floats) -> Floats:
        """Each edge's current, for columns of sources in series with the edges."""
        return self.equations.driven(volts)

    def admittance(self, measured: sparse.csr_array, edges: Indices) -> Floats:
        """`measured @ Y[:, edges]`, where each row of `measured` is a weighted sum of edge currents."""
        result = np.empty((measured.shape[0], len(edges)))
        for start in range(0, len(edges), _SOLVES_AT_ONCE):
            batch = edges[start : start + _SOLVES_AT_ONCE]
            volts = np.zeros((len(self.conductance), len(batch)))
            volts[batch, np.arange(len(batch))] = 1.0
            result[:, start : start + len(batch)] = measured @ self.driven(volts)
        return result

    def selection(self, edges: Indices) -> sparse.csr_array:
        """The rows that measure these edges' own currents."""
        return sparse.eye_array(len(self.conductance), format="csr")[edges]

    def tableau(self, edges: Indices, outputs: sparse.csr_array, currents: Floats) -> Floats:
        """Rows: `edges`, then `outputs`. Columns: a volt in each of `edges`, then the cases that gave `currents`."""
        measured = sparse.vstack([self.selection(edges), outputs], format="csr")
        return np.hstack([self.admittance(measured, edges), measured @ currents])


def currents_after_outages(circuit: Circuit, closed: Mask, outages: Sequence[Sequence[int]]) -> Floats:
    """By set of branches that open, transformer, and 1 V/km east and north: the effective GIC that is left."""
    network, outputs = LinearNetwork.of_circuit(circuit, closed), circuit.effective_from_edges
    currents, edges_of = network.driven(circuit.edge_length_km), defaultdict(list)
    for edge in np.flatnonzero(network.conductance).tolist():
        edges_of[circuit.edge_branch[edge]].append(edge)
    after = np.repeat((outputs @ currents)[None], len(outages), axis=0)
    by_width = defaultdict(list)
    for index, branches in enumerate(outages):
        if own := [edge for branch in branches for edge in edges_of[branch]]:
            by_width[len(own)].append((index, own))
    for width, alike in by_width.items():
        for first in range(0, len(alike), size := max(1, _SOLVES_AT_ONCE // width)):
            indices, edges = map(np.array, zip(*alike[first : first + size], strict=True))
            measured = sparse.vstack([network.selection(edges.ravel()), outputs], format="csr")
            response = network.admittance(measured, edges.ravel()).reshape(-1, *edges.shape)
            each = np.arange(len(edges))
            loops = response[: edges.size].reshape(*edges.shape, *edges.shape)[each, :, each]
            # Edges that together cut off an unearthed part are on no loop, and need no source to stop their current.
            scale = np.minimum(network.conductance[edges], STIFF_CONDUCTANCE)[..., None] ** -0.5
            sizes, modes = np.linalg.eigh(scale * loops * scale.swapaxes(1, 2))
            modes, sizes = scale * modes, np.where(sizes > _NO_LOOP, sizes, np.inf)
            volts = modes @ (modes.swapaxes(1, 2) @ currents[edges] / sizes[..., None])
            after[indices] -= response[edges.size :].swapaxes(0, 1) @ volts
    return after


def open_first_edge(tableaus: Floats, least_pivot: float | Floats) -> tuple[Floats, Mask]:
    """Opens the first edge of tableaus stacked on the last axis, and tells in which it was a bridge.

    A bridge is on no loop, so no source in an edge drives a current through it and nothing else changes.
    """
    pivot = tableaus[0, 0]
    bridge = pivot < least_pivot
    ratio = tableaus[0, 1:] / np.where(bridge, np.inf, pivot)
    change = tableaus[1:, :1] * ratio
    return np.subtract(tableaus[1:, 1:], change, out=change), bridge


class Toggles:
    """A tableau whose branches can open and close again, in moves of a few at a time. For ranking, not for proofs.

    The sweep operator exchanges an edge's current for the voltage across its gap. Applied again it closes the edge,
    but for the sign of that edge's own row and column, on which no output depends. An open edge conducts
    `leak_siemens`, so that a bridge too can be closed again.
    """

    def __init__(
        self,
        network: LinearNetwork,
        branches: Indices,
        moves: list[list[int]],
        outputs: sparse.csr_array,
        currents: Floats,
        closed: Mask,
        leak_siemens: Floats | float = 1e-6,
    ) -> None:
        edges, _ = network.edges_of(branches)
        self._count, edge_branch = len(edges), network.edge_branch[edges]
        self._tableau = network.tableau(edges, outputs, currents)
        self._tableau[np.diag_indices(self._count)] += np.broadcast_to(leak_siemens, len(network.conductance))[edges]
        places = defaultdict(list)
        for place, branch in enumerate(edge_branch.tolist()):
            places[branch].append(place)
        self._places = [[place for switch in move for place in places[switch]] for move in moves]
        by_width = defaultdict(list)
        for move, own in enumerate(self._places):
            if own:
                by_width[len(own)].append(move)
        self._alike = [
            (np.array(alike), np.array([self._places[move] for move in alike])) for alike in by_width.values()
        ]
        for place in np.flatnonzero(~closed[edge_branch]).tolist():
            self._sweep(place)

    @property
    def outputs(self) -> Floats:
        return self._tableau[self._count :, self._count :]

    def copy(self) -> "Toggles":
        twin = copy.copy(self)
        twin._tableau = self._tableau.copy()
        return twin

    def outputs_after_each(self) -> Floats:
        """By move, output and case."""
        after = np.repeat(self.outputs[None], len(self._places), axis=0)
        for moves, places, gaps in self._gaps():
            after[moves] -= self._tableau[self._count :].T[places].swapaxes(1, 2) @ gaps
        return after

    def added_losses(self) -> Floats:
        """By move: how much more power the network spends, if its first case's currents come from injections."""
        added = np.zeros(len(self._places))
        for moves, places, gaps in self._gaps():
            added[moves] = (self._tableau[places, self._count] * gaps[..., 0]).sum(axis=1)
        return added

    def toggle(self, move: int) -> None:
        for place in self._places[move]:
            self._sweep(place)

    def outputs_of_every_subset(self) -> Floats:
        """By output, case and subset, whose bit k says that move k is taken. The moves must be the branches in turn."""
        tableaus = self._tableau[..., None]
        for places in self._places:
            toggled = tableaus
            for _ in places:
                toggled, _ = open_first_edge(toggled, -np.inf)
            tableaus = np.concatenate([tableaus[len(places) :, len(places) :], toggled], axis=-1)
        return tableaus

    def _gaps(self) -> Iterator[tuple[Indices, Indices, Floats]]:
        """For moves with the same number of edges: the sources that would bring those edges' rows to zero."""
        for moves, places in self._alike:
            pivots, rows = self._tableau[places[:, :, None], places[:, None, :]], self._tableau[places, self._count :]
            yield moves, places, rows / pivots if places.shape[1] == 1 else np.linalg.solve(pivots, rows)

    def _sweep(self, place: int) -> None:
        tableau = self._tableau
        pivot = tableau[place, place]
        row, column = tableau[place] / pivot, tableau[:, place].copy()
        dger(-1.0, row, column, a=tableau.T, overwrite_a=True)
        tableau[place], tableau[:, place] = row, column / pivot
        tableau[place, place] = -1 / pivot
