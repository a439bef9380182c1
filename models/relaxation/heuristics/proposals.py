"""Chooses the local search's next descent, and learns from how the last ones turned out."""

from dataclasses import dataclass

import numpy as np

from models.clock import Deadline
from models.network.switches import Switches
from models.relaxation.context import Context
from models.relaxation.heuristics.descent import Descent, Proposal
from models.relaxation.heuristics.learned_penalties import LearnedPenalties
from models.relaxation.heuristics.neighborhood import Neighborhood
from models.relaxation.heuristics.surrogate import Surrogate
from models.relaxation.heuristics.switch_values import SwitchValues
from models.relaxation.incumbent import IDLE
from models.relaxation.subproblem.estimator import Estimate


@dataclass(frozen=True)
class Candidate:
    surrogate: Surrogate
    proposal: Proposal
    threshold: float  # how much worse than the current plan it may be, and still be accepted
    repairs: int


def switching_penalty(context: Context, best: Estimate) -> float:
    """What each step must save."""
    return 2 * IDLE * abs(best.lower_bound) + context.instance.cost_noise


class Proposer:
    _surrogate: Surrogate | None = None

    def __init__(self, context: Context, rng: np.random.Generator) -> None:
        instance, settings = context.instance, context.settings.local_search
        self._context, self._settings, self._rng = context, settings, rng
        self._neighborhood = Neighborhood(instance, settings.max_parallel_branches)
        self._values = SwitchValues(instance, context.estimator.programs.flow_unit, self._neighborhood.grid_bus)
        self._penalties = LearnedPenalties(len(instance.switch_ids), settings)
        self._moves = float(settings.first_moves)  # how far the surrogate has lately been right
        self._at_minimum = False
        self._to_repair: Candidate | None = None
        # In the value of each switch that was out, when that one failed.
        self._rises = np.zeros(len(instance.switch_ids))
        self.tried: set[Switches] = set()

    @property
    def has_repair(self) -> bool:
        return self._to_repair is not None

    def move_to(self, current: Estimate) -> bool:
        """Proposals start from this plan. Says whether it has any neighbour."""
        if self._surrogate is None or self._surrogate.origin is not current:
            self._surrogate = Surrogate(self._context, self._neighborhood, self._values, current)
            self._at_minimum = False
        return bool(self._surrogate.moves)

    def propose(self, best: Estimate, in_vain: int, deadline: Deadline) -> Candidate | None:
        """`in_vain` counts the descents since `best` was found. The first has its full length, and later ones any."""
        settings, rng, surrogate = self._settings, self._rng, self._surrogate
        assert surrogate is not None, "move_to comes first"

        def descent(on: Surrogate, penalty_weight: float = 1.0) -> Descent:
            return Descent(on, self._penalties, switching_penalty(self._context, best), rng, settings, penalty_weight)

        if (failed := self._to_repair) is not None:
            # It goes on from where it ended, with the penalties that its failure taught.
            self._to_repair, repair = None, descent(failed.surrogate)
            if not failed.threshold and len(failed.proposal.path) >= settings.long_descent_moves:
                # Too many of its moves may be at fault for a few more to undo them.
                kept = repair.retrace_but_for(failed.proposal, self._rises)
                untried = kept if kept.path and kept.switches not in self.tried else None
                return self._candidate(failed.surrogate, untried, failed.threshold, failed.repairs + 1)
            repair.retrace(failed.proposal)
            proposal = repair.propose(0, settings.repair_moves, self.tried, deadline)
            return self._candidate(failed.surrogate, proposal, failed.threshold, failed.repairs + 1)
        if self._at_minimum and rng.random() < settings.discount_penalties:
            # A long descent's failure is charged to all of its moves, and one of them may be good alone.
            proposal = descent(surrogate, rng.random() ** 2).propose(0, 1, self.tried, deadline)
            return self._candidate(surrogate, proposal)
        perturbing = settings.perturb_at_minimum if self._at_minimum else settings.perturb_elsewhere
        if in_vain > 1 and rng.random() < perturbing:
            size = self._draw(min(1 + len(surrogate.origin.switches.steps), settings.max_perturbation_moves))
            gap = max(best.lower_bound - (self._context.bounds.lower_bound or 0), 0)
            moves = 4 * size + settings.first_moves if self._moves >= settings.min_moves else size + 1
            threshold = rng.exponential(settings.temperature * gap / max(len(best.switches.steps), 4))
            proposal = descent(surrogate).propose(size, moves, self.tried, deadline)
            return self._candidate(surrogate, proposal, threshold)
        moves = round(self._moves) if in_vain == 0 else self._draw(self._moves)
        candidate = self._candidate(surrogate, descent(surrogate).propose(0, moves, self.tried, deadline))
        self._at_minimum = candidate is None
        return candidate

    def learn(self, candidate: Candidate, found: Estimate, accepted: bool) -> None:
        settings, surrogate, proposal = self._settings, candidate.surrogate, candidate.proposal
        before = surrogate.origin
        added = surrogate.beyond_gic(found) - surrogate.beyond_gic(before) - proposal.smooth_change
        rises = np.maximum(self._values.of(found) - surrogate.values, 0)
        self._penalties.learn(before.switches.status, found.switches.status, added, rises)
        as_predicted = found.lower_bound < before.lower_bound + proposal.change + abs(proposal.change) / 2
        moves = self._moves * (settings.moves_growth if as_predicted else settings.moves_shrinkage)
        self._moves = min(max(moves, settings.min_moves), settings.max_moves)

        promising = proposal.change < -candidate.threshold and len(proposal.path) >= settings.min_moves
        most_repairs = min(1 + len(before.switches.steps) // settings.repair_moves, settings.max_repairs)
        if promising and not accepted and candidate.repairs < most_repairs:
            self._to_repair, self._rises = candidate, rises * ~found.switches.status

    def _candidate(
        self, surrogate: Surrogate, proposal: Proposal | None, threshold: float = 0.0, repairs: int = 0
    ) -> Candidate | None:
        if proposal is None or proposal.change >= threshold:
            return None
        self.tried.add(proposal.switches)
        return Candidate(surrogate, proposal, threshold, repairs)

    def _draw(self, most: float) -> int:
        """Small numbers are likelier than large ones."""
        return round(most ** self._rng.uniform(0.1, 1))
