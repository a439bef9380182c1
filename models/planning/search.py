"""The one search of the case `secure`: descents, then swaps. Counted work alone steers it."""

import math
import random
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

from models.clock import OutOfTimeError
from models.network.actions import Actions
from models.planning.incumbent import Incumbent
from models.planning.trials import Trial
from models.security.rules import Rules

_RIDE_THROUGH_WEIGHT = 30.0
_KICKS, _PAIRED_OPENINGS, _RESTARTS = 8, 3, 12
_WITHIN_REACH = 0.25  # swaps seek to ride through only if a descent leaves under this share of the shortfall
_SWAP_WORK, _SWAP_CHECKS = 5.5, 3.0  # swaps may take so many units of work, and the work of so many checks
_CHECKS_APART = 1.5  # in a descent
# Of the usual work between checks. The first comes early, so that there is soon a plan to show.
_FIRST_CHECK_SHARE, _SWAP_CHECK_SHARE = 0.2, 3.0


class Search:
    def __init__(self, rules: Rules, incumbent: Incumbent) -> None:
        self._rules, self._incumbent, self._draw = rules, incumbent, random.Random(0)
        self._descent, self._trials = incumbent.descent, incumbent.trials

    def run(self, resumed: Actions) -> None:
        """Raises OutOfTimeError if the deadline ends it, having checked its last plan if it can."""
        incumbent, descent = self._incumbent, self._descent
        try:
            if resumed and (trial := self._trials.of(descent.as_moves(resumed))):
                incumbent.candidate = trial
                incumbent.check()
            # It first seeks to ride through at any price, and only then weighs a shortfall at its own.
            for weight in (_RIDE_THROUGH_WEIGHT, 0.0):
                self._trials.shortfall_weight = weight
                found = descent.descended(descent.pruned(incumbent.candidate), go_on_from=self._checked_if_due)
                incumbent.candidate = descent.pruned(found)
                if weight and (filled := descent.filled(incumbent.candidate)).rides_through:
                    incumbent.candidate = filled
                incumbent.check()
                if not weight or incumbent.candidate.estimate.shortfall <= _WITHIN_REACH * self._rules.before.shortfall:
                    self._swap()
                    if (filled := descent.filled(incumbent.candidate)).rides_through or not weight:
                        incumbent.candidate = filled
                    incumbent.check()
                if incumbent.candidate.rides_through:
                    break
        except OutOfTimeError:
            with suppress(OutOfTimeError):
                incumbent.check()
            raise

    def _checked_if_due(self, trial: Trial) -> Trial:
        incumbent = self._incumbent
        incumbent.candidate = trial
        incumbent.check_if_due(_CHECKS_APART, 1.0 if incumbent.best.moves else _FIRST_CHECK_SHARE)
        return incumbent.candidate

    def _swap(self) -> None:
        """Descends again without each move, and with each of the best that gain nothing alone, until none helps."""
        incumbent, descent, trials = self._incumbent, self._descent, self._trials
        until = incumbent.deadline.now + _SWAP_WORK + _SWAP_CHECKS * incumbent.check_work
        is_better = True
        while is_better:
            is_better = False
            for start, tabu in self._perturbations():
                if incumbent.deadline.now > until:
                    return
                found = descent.descended(start, tabu)
                found = descent.pruned(found) if found is not start or not tabu else found
                gain = trials.score(self._here) - trials.score(found)
                if gain > 1e-6 and found.plan != self._here.plan:
                    if not descent.violation(self._here, found):
                        incumbent.candidate, is_better = found, is_better or gain > trials.step_price / 2
                    incumbent.check_if_due(1.0, _SWAP_CHECK_SHARE)

    def _perturbations(self) -> Iterator[tuple[Trial, set[Actions]]]:
        """Plans to descend from, each with the moves that may not come back. They follow the changing candidate."""
        yield from self._without_each(of_steps=True)
        yield from self._kicked()
        for _ in range(_RESTARTS if self._here.estimate.penalties else 0):
            if len(steps := [move for move in self._here.moves if move.steps]) > 2:
                dropped = self._draw.sample(steps, self._draw.randint(2, len(steps)))
                if fewer := self._without(*dropped):
                    yield fewer, set(dropped[:2])
        yield from self._without_each(of_steps=False)

    def _without_each(self, of_steps: bool) -> Iterator[tuple[Trial, set[Actions]]]:
        for move in self._here.moves[::-1]:
            if bool(move.steps) == of_steps and move in self._here.moves and (fewer := self._without(move)):
                yield fewer, {move}

    def _kicked(self) -> Iterator[tuple[Trial, set[Actions]]]:
        """With other steps in place of the later half."""
        descent, steps = self._descent, [move for move in self._here.moves if move.steps]
        if not self._here.estimate.penalties or not (origin := self._without(*steps[-(len(steps) + 1) // 2 :])):
            return
        others = descent.open_moves(origin, [move for move in descent.moves if move.steps], steps)
        for move in descent.by_merit(origin, others, -math.inf)[:_KICKS]:
            if kicked := descent.extended(origin, move, (), math.inf):
                yield kicked, set()
        # An opening that the rules refuse alone may pass beside a step that gains nothing itself.
        start = self._trials.again(()) if len(steps) <= 2 else origin
        others = [move for move in descent.moves if {step.name for step in move.steps} - {"open", "stop"}]
        others = descent.by_merit(start, descent.open_moves(start, others, ()), -math.inf)[: 2 * _KICKS]
        for opening, move in product(descent.best_openings(self._here)[:_PAIRED_OPENINGS], others):
            here = self._here
            is_new = opening not in here.moves and move.controls.isdisjoint(opening.controls)
            bar = self._trials.score(here)
            if is_new and (paired := descent.extended(start, opening, (), bar, move, here.rides_through)):
                yield paired, set()

    def _without(self, *dropped: Actions) -> Trial | None:
        fewer = self._trials.without(self._here, *dropped)
        return fewer if fewer and not next(self._rules.limits.violations(fewer.state), None) else None

    @property
    def _here(self) -> Trial:
        return self._incumbent.candidate
