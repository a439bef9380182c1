"""The best plan so far. A candidate takes its place only after a whole check, whose violations the screen learns."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.clock import Deadline, OutOfTimeError
from models.network.actions import Actions
from models.network.graph import hops_from
from models.planning.costs import Cost, Costs
from models.planning.descent import REPAIR_ROUNDS, Descent
from models.planning.margin import widenings
from models.planning.sequence import Blocked, Sequencer, Stage, preferred_steps
from models.planning.trials import Trial, Trials
from models.security.rules import Findings, Rules
from models.security.violations import Violation

_log = logging.getLogger(__name__)
_MENDING_ROUNDS = 4
_LEAST_BETWEEN_CHECKS = 0.8  # in units of work. It grows with what a check takes
_RESERVED_CHECKS = 1.5  # of time, for the last plan


@dataclass(frozen=True)
class Checked:
    """A plan that keeps every rule."""

    moves: tuple[Actions, ...]
    plan: Actions
    findings: Findings
    stages: list[Stage]
    cost: Cost

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better."""
        return not self.findings.storm.rides_through, self.cost.total


def nothing_done(rules: Rules, costs: Costs) -> Checked:
    return Checked((), Actions(), rules.findings(Actions(), rules.before), [], costs.exact(rules.before))


class Incumbent:
    """`deadline` must count work. `publish` gets each new best plan."""

    def __init__(
        self,
        rules: Rules,
        costs: Costs,
        best: Checked,
        publish: Callable[[Checked], None],
        deadline: Deadline,
        check: tuple[float, float],
    ) -> None:
        """`check` is the work and the seconds that a whole check takes."""
        self.best, self._rules, self._study, self._costs = best, rules, rules.study, costs
        self._publish, self.deadline, (self.check_work, self._check_s) = publish, deadline, check
        self.trials = Trials(rules, costs, best.cost.total)
        self.descent = Descent(rules, self.trials, self._check_the_time)
        self.candidate = self._checked_trial = self.trials.again(())
        self._blamed_before: set[Actions] = set()
        self._checked_at = deadline.now

    def check_if_due(self, checks_apart: float, share: float = 1.0) -> None:
        """After this share of the work that so many checks take."""
        if self.deadline.now - self._checked_at > share * max(_LEAST_BETWEEN_CHECKS, checks_apart * self.check_work):
            self.check()

    def check(self) -> None:
        """Makes the candidate the best if it is better. One that breaks a rule is mended, or else given up."""
        for _ in range(_MENDING_ROUNDS):
            here, known = self.candidate, self._checked_trial
            if here.plan == known.plan or _rank(here) >= _rank(known):
                return
            here = self.candidate = self.descent.pruned(here, only_steps=True)
            started_work, started_s = self.deadline.now, time.monotonic()
            wider = self._widened(here)
            found = self._judged(wider or here)
            if wider and not (isinstance(found, Checked) and found.rank < self.best.rank):
                started_work, started_s = self.deadline.now, time.monotonic()
                found = self._judged(here)
            if isinstance(found, Checked):
                if found.rank < self.best.rank:
                    self.best = found
                    self._publish(found)
                self.candidate = self._checked_trial = self.trials.again(here.moves)
                self._checked_at, self._check_s = self.deadline.now, time.monotonic() - started_s
                self.check_work = self._checked_at - started_work
                return
            self.candidate = self._mended(found)
        self.candidate, self._checked_at = self.trials.again(self.best.moves), self.deadline.now

    def _widened(self, here: Trial) -> Trial | None:
        moves = [move for move in self.descent.moves if move not in self.descent.banned]
        wider = widenings(self._rules, self.trials, here, moves) if here.rides_through else ()
        return next((each for each in wider if not self.descent.violation(here, each)), None)

    def _judged(self, trial: Trial) -> Checked | Blocked | list[Violation]:
        study, plan, storm = self._study, trial.plan, self._rules.storm(trial.state)
        self.trials.add_field(storm.worst_field)
        steps = preferred_steps(study, study.base.controls, plan, self.deadline)
        if isinstance(stages := Sequencer(study, self._rules.limits, study.base, plan).stages(steps), Blocked):
            return stages
        findings = self._rules.findings(plan, storm, whole=False)
        return findings.violations or Checked(trial.moves, plan, findings, stages, self._costs.exact(storm))

    def _mended(self, found: Blocked | list[Violation]) -> Trial:
        """By repairs if they do, and else without the moves nearest to the trouble."""
        moves = self.candidate.moves
        _log.debug("A check found: %s", (found.violation if isinstance(found, Blocked) else found[0]).detail)
        if isinstance(found, Blocked):
            blamed = [move for move in moves if not move.members.isdisjoint(found.actions.members)][-1]
            self.descent.banned.add(blamed)
            moves = tuple(move for move in moves if move != blamed)
        else:
            self.descent.screen.learn(found)
            if (field := found[0].field) is not None:
                self.trials.add_field(field)
        unmended = None if isinstance(found, Blocked) else found[0]
        for rounds in range(4 * len(moves)):
            if not moves or (trial := self.trials.of(moves)) is None:
                break
            violation = self.descent.violation(self._checked_trial, trial) or unmended
            if violation is None:
                return trial
            unmended = None
            if rounds < REPAIR_ROUNDS and (more := self.descent.repairs(trial, violation, trial.plan, ())):
                moves = (*moves, *more)
            else:
                blamed = self._blamed(trial, violation)
                moves = tuple(move for move in moves if move != blamed)
                # It may yet come back with other moves, but not again and again.
                self.descent.banned |= {blamed} & self._blamed_before
                self._blamed_before.add(blamed)
        return self.trials.again(self.best.moves)

    def _blamed(self, trial: Trial, violation: Violation) -> Actions:
        """The least useful move without which that contingency keeps the rules, or else just the nearest new one."""
        network, contingency = self._study.network, violation.contingency
        buses = [] if violation.excess is None else violation.excess.buses(network)
        buses += [
            int(network.section_from[network.sections_of(branch)[0]])
            for branch in (contingency.branches if contingency else ())
        ]
        moves = [move for move in trial.moves[::-1] if move not in self.best.moves] or list(trial.moves[::-1])
        if buses:
            moves = [
                moves[index]
                for index in np.argsort(self.trials.distances(hops_from(network, buses), moves), kind="stable")
            ]
        without = {move: self.trials.without(trial, move) for move in moves if contingency}
        solved = [(move, fewer) for move, fewer in without.items() if fewer]
        for move, fewer in sorted(solved, key=lambda pair: self.trials.score(pair[1])):
            if contingency and not self._rules.contingency_violations(fewer.storm, [contingency]):
                return move
        return moves[0]

    def _check_the_time(self) -> None:
        """Enough is kept back to check the candidate."""
        deadline, is_checked = self.deadline, self.candidate.plan == self._checked_trial.plan
        deadline.check()
        reserve = 1.0 if is_checked else _RESERVED_CHECKS
        if deadline.remaining_s < reserve * self._check_s or deadline.remaining < reserve * self.check_work:
            raise OutOfTimeError


def _rank(trial: Trial) -> tuple[bool, float]:
    return not trial.rides_through, trial.estimate.total
