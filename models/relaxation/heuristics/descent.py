"""A perturbation and a steepest descent on the surrogate, from its origin to a plan that is worth a power flow."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.clock import Deadline, count_work
from models.network.switches import Switches
from models.relaxation.heuristics.learned_penalties import LearnedPenalties
from models.relaxation.heuristics.surrogate import Surrogate
from models.relaxation.settings import LocalSearchSettings

_WORK_PER_RANKING, _WORK_PER_CURRENT = 1e-3, 1e-7


@dataclass(frozen=True)
class Proposal:
    switches: Switches
    change: float  # predicted, in dollars from the origin, with the switching penalties
    smooth_change: float  # the part of it that is losses and profits
    path: tuple[int, ...]  # the moves that lead there


class Descent:
    def __init__(
        self,
        surrogate: Surrogate,
        penalties: LearnedPenalties,
        switching_penalty: float,
        rng: np.random.Generator,
        settings: LocalSearchSettings,
        penalty_weight: float = 1.0,
    ) -> None:
        """Every switch that is out pays `switching_penalty`, which keeps idle steps away."""
        self._surrogate, self._switching_penalty = surrogate, switching_penalty
        self._rng, self._settings, self._allows = rng, settings, surrogate.instance.rules.allows
        self._circuit, self._losses = surrogate.circuit.copy(), surrogate.losses.copy()
        self._penalised, dollars = penalties.table()
        self._penalty_dollars = penalty_weight * dollars * rng.uniform(*settings.penalty_scale, len(dollars))
        self._overlap = (surrogate.flips @ self._penalised.T).tocoo()
        self._at = Proposal(surrogate.origin.switches, 0.0, 0.0, ())
        self._gic_cost = surrogate.origin_gic_cost

    def retrace(self, proposal: Proposal) -> None:
        for move in proposal.path:
            self._rank_moves()
            self._take(move)

    def retrace_but_for(self, proposal: Proposal, costs: Floats) -> Proposal:
        """Takes only those of its moves that still gain more than `costs`, which are by switch, say that they lose."""
        by_move = self._surrogate.flips @ costs
        for move in proposal.path:
            self._rank_moves()
            if self._changes[move] + by_move[move] < 0 and self._allows(self._after(move)):
                self._take(move)
        return self._at

    def propose(self, random_moves: int, moves: int, tried: Container[Switches], deadline: Deadline) -> Proposal | None:
        """Makes some moves at random, which are then tabu, and descends. Gives its best plan that is not yet tried."""
        surrogate = self._surrogate
        best, tabu = None, np.zeros(len(self._at.switches.status))
        for step in range(random_moves + moves):
            deadline.check()
            self._rank_moves()
            at_origin = not (random_moves or self._at.path)
            if at_origin and self._rng.random() < self._settings.follow_prices:
                # No penalty may tell what putting a switch back would relieve, but the origin's prices hint at it.
                self._changes -= surrogate.flips @ (np.maximum(surrogate.values, 0) * ~self._at.switches.status) / 2
            gains = np.where(self._changes < -self._switching_penalty / 2, self._changes, np.inf)
            order = self._random_order() if step < random_moves else gains
            move = self._first_allowed(np.where(surrogate.flips @ tabu > 0, np.inf, order), tried if at_origin else ())
            if move is None and tabu.any():
                tabu[:] = 0
                move = self._first_allowed(gains, ())
            if move is None:
                break
            self._take(move)
            tabu[surrogate.moves[move]] = step < random_moves
            is_new = step + 1 >= random_moves and self._at.switches not in tried
            if is_new and (best is None or self._at.change < best.change):
                best = self._at
        return best

    def _rank_moves(self) -> None:
        """What each move would add to the cost; infinite for one that cannot be made."""
        surrogate, switches = self._surrogate, self._at.switches
        count_work(_WORK_PER_RANKING + _WORK_PER_CURRENT * len(surrogate.moves) * len(self._circuit.outputs))
        switches_in = surrogate.flips @ switches.status
        self._outward = outward = np.where(switches_in > 0, 1.0, -1.0)
        self._smooth = self._losses.added_losses() + outward * surrogate.profits
        self._by_gic = surrogate.gic.cost(self._circuit.outputs_after_each()) - self._gic_cost
        by_penalties = self._by_learned_penalties() + self._switching_penalty * outward * surrogate.sizes
        self._changes = self._smooth + self._by_gic + by_penalties
        rules = surrogate.instance.rules
        over_budget = (~switches.closed).sum() + outward * surrogate.branch_counts > rules.max_open
        over_budget |= len(switches.steps) + outward * surrogate.sizes > rules.max_steps
        self._changes[over_budget | ((switches_in > 0) & (switches_in < surrogate.sizes))] = np.inf

    def _by_learned_penalties(self) -> Floats:
        members_in, (move, penalty) = self._penalised @ self._at.switches.status, self._overlap.coords
        applies_after = members_in[penalty] == self._outward[move] * self._overlap.data
        change = applies_after.astype(float) - (members_in[penalty] == 0)
        return np.bincount(move, change * self._penalty_dollars[penalty], len(self._outward)).astype(float)

    def _random_order(self) -> Floats:
        """Either any move that puts a switch back, or by preference one that would lower the cost of GIC."""
        closing = self._rng.random() < self._settings.perturb_by_closing
        weights = (self._outward < 0 if closing else np.sqrt(np.maximum(-self._by_gic, 0))) + 1e-3
        return np.where(np.isfinite(self._changes), self._rng.exponential(size=len(weights)) / weights, np.inf)

    def _first_allowed(self, order: Floats, barred: Container[Switches]) -> int | None:
        for move in np.argsort(order)[: np.isfinite(order).sum()].tolist():
            after = self._after(move)
            if after not in barred and self._allows(after):
                return move
        return None

    def _after(self, move: int) -> Switches:
        return self._at.switches.toggled(self._surrogate.moves[move])

    def _take(self, move: int) -> None:
        at = self._at
        self._circuit.toggle(move)
        self._losses.toggle(move)
        self._gic_cost += self._by_gic[move]
        self._at = Proposal(
            self._after(move), at.change + self._changes[move], at.smooth_change + self._smooth[move], (*at.path, move)
        )
