"""A greedy descent with repairs, for any size of grid and kind of action.

A move is ranked by its GIC and one storm state, tried in a few directions, and screened against the nearest
contingencies.
"""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from models.network.actions import Actions
from models.planning.moves import all_moves
from models.planning.repairs import repairs, shortfall_violation
from models.planning.screen import Screen
from models.planning.trials import Trial, Trials, joined, with_move
from models.security.rules import Rules
from models.security.storm_analysis import storm_violations
from models.security.violations import Violation

_log = logging.getLogger(__name__)
REPAIR_ROUNDS = 3
_PRIZED_STEPS, _MOST_REPAIR_ROUNDS = 16, 10  # a move that is worth so many steps' price gets so many rounds of repair
# After a move, so many buses' worth of the leaders are ranked again. A descent ends after so many refusals in a row.
_RANKED_AGAIN_BUSES, _LEAST_RANKED_AGAIN, _PATIENCE = 30_000, 24, 60
_NEARBY_HOPS = 4  # a refusal stands until the plan changes this near the move
_NEAR_FLOOR_PU = 0.004  # a few directions do not show that such a plan rides through


class Descent:
    """`check_time` raises OutOfTimeError when no more moves may be tried."""

    def __init__(self, rules: Rules, trials: Trials, check_time: Callable[[], None]) -> None:
        self._rules, self._study, self.trials, self._check_time = rules, rules.study, trials, check_time
        self.screen, self._every_move = Screen(rules), all_moves(rules)
        self.moves = [move for move in self._every_move if rules.size.over_budget(move) is None]
        self.banned: set[Actions] = set()
        self._refused: set[tuple[Actions, frozenset[Actions]]] = set()

    def best_openings(self, here: Trial) -> list[Actions]:
        """Whatever the plan's size, those that gain most first."""
        moves = [move for move in self._every_move if any(step.name == "open" for step in move.steps)]
        gains = self.trials.gains(here, moves)
        return [moves[index] for index in np.argsort(-gains, kind="stable").tolist() if gains[index] > 0]

    def descended(
        self,
        here: Trial,
        tabu: Collection[Actions] = (),
        *,
        fills: bool = False,
        go_on_from: Callable[[Trial], Trial] = lambda trial: trial,
    ) -> Trial:
        """Only the leading moves are ranked again after each that is taken, and all once none of those is left."""
        ranked_again = max(_LEAST_RANKED_AGAIN, _RANKED_AGAIN_BUSES // self._study.network.bus_count)
        queue: list[Actions] = []
        while True:
            is_whole = not queue
            open_moves = self.open_moves(here, queue or self.moves, tabu, fills)
            leaders, rest = (open_moves, []) if is_whole else (open_moves[:ranked_again], open_moves[ranked_again:])
            leaders = self.by_merit(here, leaders)
            for count, move in enumerate(leaders[:_PATIENCE]):
                if found := self.extended(here, move, tabu):
                    _log.debug("Took %s: %.0f", list(found.plan.excluding(here.plan)), self.trials.score(found))
                    here, queue = found, [*leaders[count + 1 :], *rest]
                    break
                self._refused.add(self._setting_of(here, move))
            else:
                if is_whole:
                    return here
                queue = rest if not leaders else []
            here = go_on_from(here)

    def filled(self, here: Trial) -> Trial:
        """With the last few orders, which descents keep back for repairs."""
        return here if here.rides_through else self.descended(here, fills=True)

    def by_merit(self, here: Trial, moves: list[Actions], least_gain: float = 0.0) -> list[Actions]:
        """By their gain for their share of the plan's budgets."""
        options, gains = self._study.options, self.trials.gains(here, moves)
        shares = [
            len(move.steps) / (options.max_steps or 1)
            + len(move.ordered_units) / (4 * (options.max_generator_moves or 1))
            for move in moves
        ]
        return [
            moves[index] for index in np.argsort(-gains / shares, kind="stable").tolist() if gains[index] > least_gain
        ]

    def open_moves(
        self, here: Trial, moves: Sequence[Actions], tabu: Collection[Actions], fills: bool = False
    ) -> list[Actions]:
        plan, refused = here.plan, {move for move, _ in self._refused}
        kept_back = 0 if fills else (self._study.options.max_generator_moves or 0) // 4
        return [
            move
            for move in moves
            if (move.steps or not here.rides_through)
            and len(move.members - plan.members) > 0
            and self._rules.size.has_room(plan, move, 0 if move.steps else kept_back)
            and move not in tabu
            and move not in self.banned
            and (move not in refused or self._setting_of(here, move) not in self._refused)
        ]

    def _setting_of(self, here: Trial, move: Actions) -> tuple[Actions, frozenset[Actions]]:
        nearby = (
            each for each in here.moves if self.trials.distances(self.screen.hops(each), [move])[0] <= _NEARBY_HOPS
        )
        return move, frozenset(nearby)

    def extended(
        self,
        here: Trial,
        move: Actions,
        tabu: Collection[Actions],
        bar: float | None = None,
        beside: Actions | None = None,
        must_ride: bool = False,
    ) -> Trial | None:
        """The plan with this move and what it needs, if that keeps the rules and scores under the bar."""
        moves = with_move(with_move(here.moves, beside) if beside else here.moves, move)
        bar = self.trials.score(here) if bar is None else bar
        worst: dict[str, float] = {}
        for rounds in range(_MOST_REPAIR_ROUNDS + 1):
            self._check_time()
            if self._rules.size.over_budget(joined(moves)) or (trial := self.trials.of(moves)) is None:
                return None
            is_short = (here.rides_through or must_ride) and not trial.rides_through
            if self.trials.score(trial, as_if_riding=is_short) >= bar:
                return None
            is_prized = here.estimate.total - trial.estimate.total > _PRIZED_STEPS * self.trials.step_price
            violation = self.violation(here, trial)
            _log.debug("Tried %s: %s", list(move), violation.detail if violation else "it keeps the rules")
            if violation is None and trial.rides_through and (trial := self._confirmed(trial)).rides_through:
                return trial
            if violation is None and not here.rides_through and not is_short:
                return trial if self.trials.score(trial) < bar else None
            violation = violation or shortfall_violation(trial.storm)
            if (excess := violation.excess) is None or rounds == _MOST_REPAIR_ROUNDS:
                return None
            # Repairs that leave more to mend than they found seldom come right.
            is_worse = excess.amount > worst.setdefault(excess.quantity, excess.amount)
            if not is_prized and (is_worse or rounds >= REPAIR_ROUNDS):
                return None
            if not (more := self.repairs(trial, violation, move, tabu)):
                return None
            for each in more:
                moves = with_move(moves, each)
        return None

    def repairs(self, trial: Trial, violation: Violation, kept: Actions, tabu: Collection[Actions]) -> list[Actions]:
        if violation.excess is None:
            return []
        taken = {*trial.moves, *tabu, *self.banned}
        among = [each for each in self.moves if each not in taken and each.controls.isdisjoint(kept.controls)]
        return repairs(self._rules, self.trials, trial.moves, trial.state, violation, among)

    def violation(self, here: Trial, trial: Trial, within_budget: bool = True) -> Violation | None:
        """The quickest tests first."""
        rules, changed = self._rules, list({*here.moves} ^ {*trial.moves})

        def violations() -> Iterator[Violation | None]:
            yield rules.size.over_budget(trial.plan) if within_budget else None
            yield from rules.limits.violations(trial.state)
            yield from rules.size.beyond_reach(trial.state)
            for step in trial.plan.excluding(here.plan).steps:
                if step.control == "closed":
                    yield from rules.limits.closing_violations(step.element, here.state if step.value else trial.state)
            yield self.screen.before_the_storm(here.state, trial.state, changed)
            yield from storm_violations(trial.storm, rules.before)
            yield self.screen.in_the_storm(trial.storm, changed)

        return next(filter(None, violations()), None)

    def _confirmed(self, trial: Trial) -> Trial:
        """The same, but with the direction in which it is short, if its own directions missed one."""
        is_near = trial.storm.intact.severity.max() > -_NEAR_FLOOR_PU
        if is_near and (whole := self._rules.storm(trial.state, self._rules.peak_fields)).shortfall:
            self.trials.add_field(whole.worst_field)
            return self.trials.again(trial.moves)
        return trial

    def pruned(self, here: Trial, only_steps: bool = False) -> Trial:
        """Without each move that does not earn its place, the latest first."""
        outputs = [move for move in here.moves if all(action.control == "output" for action in move.members)]
        singles = [[move] for move in reversed(here.moves) if move.steps or not only_steps]
        for dropped in [outputs] * (len(outputs) > 1) + singles:  # Outputs balance each other, so they may go together.
            fewer = self.trials.without(here, *dropped)
            if fewer and self.trials.score(fewer) < self.trials.score(here):
                fewer = self._confirmed(fewer) if fewer.rides_through else fewer
                if self.trials.score(fewer) < self.trials.score(here) and not self.violation(here, fewer):
                    here = fewer
        return here

    def as_moves(self, plan: Actions) -> list[Actions]:
        moves, left = list[Actions](), plan
        for move in sorted(self.moves, key=lambda move: -len(move.members)):
            if move.members <= left.members:
                moves, left = [*moves, move], left.excluding(move)
        return [*moves, *map(Actions.of, left)]
