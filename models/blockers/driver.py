"""One solve of the case `blockers`: the heuristics and a tree for each size take turns."""

import heapq
import logging
import math
import time
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from models.blockers.heuristics import Heuristics
from models.blockers.placements import Placements
from models.blockers.settings import BlockerSettings
from models.blockers.standings import Standings
from models.blockers.tree import Tree
from models.clock import Deadline, OutOfTimeError, count_work
from models.results.endings import ending, why_it_passed
from models.schema.base import distinct_notes
from models.schema.problem import Problem
from models.schema.result import Iteration, Result, StopReason
from models.solvers.versions import versions

_log = logging.getLogger(__name__)
_WORK_PER_ENTRY, _WORK_PER_TURN = 1e-8, 1e-4
_HEURISTICS = 0  # among the sizes, whose trees take the other turns


def place_blockers(
    problem: Problem,
    settings: BlockerSettings,
    publish: Callable[[Result], None],
    resume: Result | None,
    cancelled: Callable[[], bool],
) -> Result:
    """The result's bounds are the largest count's, in amperes. `resume` is one that an earlier attempt published."""
    earlier = resume or Result(status="running", versions=versions(), warnings=problem.notes)
    # The time limit counts what earlier attempts spent.
    spent_s = max((iteration.elapsed_s for iteration in earlier.iterations), default=0)
    started_s = time.monotonic() - spent_s
    deadline = Deadline(started_s + problem.options.time_limit_s, cancelled)
    deadline = deadline.with_work_limit(problem.options.work_limit, spent_s)
    reason: StopReason
    try:
        search = _Search(problem, settings, Placements(problem, deadline.unless_cancelled()), earlier, started_s)
    except OutOfTimeError:
        result, reason = earlier, "cancelled"
    else:
        reason = search.run(deadline, publish)
        result = search.result
    _log.info("The search ended after %.2f s: %s", elapsed_s := time.monotonic() - started_s, reason)
    return result.model_copy(update={**ending(reason), "solve_time_s": elapsed_s})


class _Search:
    def __init__(
        self, problem: Problem, settings: BlockerSettings, placements: Placements, earlier: Result, started_s: float
    ) -> None:
        assert problem.options.max_blockers is not None
        self._problem, self._settings, self._placements = problem, settings, placements
        self.result, self._started_s = earlier, started_s
        self._standings = Standings(placements.equivalent, problem.options.max_blockers)
        self._sizes = range(1, problem.options.max_blockers + 1)
        site_of = {substation: site for site, substation in enumerate(placements.site_ids)}
        for entry in earlier.blockers or []:
            self._standings.offer_best_of(np.array([[site_of[each] for each in entry.substations]], dtype=np.intp))
            self._standings.prove(entry.count, entry.lower_bound_a)

    def run(self, deadline: Deadline, publish: Callable[[Result], None]) -> StopReason:
        standings, settings = self._standings, self._settings
        heuristics = Heuristics(self._placements.equivalent, standings, settings)
        greedy = heuristics.beam_search(1)
        # Greedy choice goes first, and has a moment however short the time limit is. The rest goes in turns.
        self._advance(greedy, deadline.shifted(settings.greedy_overrun_s), settings.greedy_first_entries, publish)
        beam_searches = chain(greedy, *map(heuristics.beam_search, settings.beam_widths))
        self._advance(self._in_turns(beam_searches), deadline, math.inf, publish)
        share = 1 - self._problem.options.gap_tolerance
        if all(entry.lower_bound_a >= share * entry.excess_a for entry in self.result.blockers or []):
            return "gap"
        return why_it_passed(deadline) if deadline.passed else "no_progress"

    def _advance(
        self, steps: Iterator[float], deadline: Deadline, most_work: float, publish: Callable[[Result], None]
    ) -> None:
        standings, settings = self._standings, self._settings
        work, report_at_s = 0.0, time.monotonic() + settings.report_every_s
        while work < most_work and not deadline.passed and not all(map(standings.is_settled, reversed(self._sizes))):
            if (done := next(steps, None)) is None:
                break
            count_work(done * _WORK_PER_ENTRY + _WORK_PER_TURN)
            if (work := work + done) > settings.exact_entries:
                standings.gap_tolerance = self._problem.options.gap_tolerance
            if time.monotonic() >= report_at_s:
                self._report(publish)
                report_at_s = time.monotonic() + settings.report_every_s
        self._report(publish)

    def _in_turns(self, heuristics: Iterator[float]) -> Iterator[float]:
        """A tree's share of the work falls with its size, so the easy proofs never wait for the hard ones."""
        equivalent, standings = self._placements.equivalent, self._standings
        searches = {_HEURISTICS: heuristics}
        if equivalent.is_accurate:
            searches |= {size: Tree(equivalent, size, standings, self._settings).search() for size in self._sizes}
        turns = [(0.0, size) for size in searches]
        while turns:
            work, size = heapq.heappop(turns)
            is_needed = size == _HEURISTICS or not standings.is_settled(size)
            if is_needed and (done := next(searches[size], None)) is not None:
                heapq.heappush(turns, (work + done * (size or self._settings.heuristics_as_size), size))
                yield done

    def _report(self, publish: Callable[[Result], None]) -> None:
        """Adds an iteration, if any count's set or bound has changed."""
        placements, standings = self._placements, self._standings
        entries = [placements.entry(standings, count) for count in range(standings.max_count + 1)]
        if entries == self.result.blockers:
            return
        upper_a, lower_a = entries[-1].excess_a, entries[-1].lower_bound_a
        iteration = Iteration(
            number=len(self.result.iterations) + 1,
            elapsed_s=time.monotonic() - self._started_s,
            lower_bound=lower_a,
            upper_bound=upper_a,
            vertices=[],
        )
        _log.info("Iteration %d at %.2f s: %.2f to %.2f A", iteration.number, iteration.elapsed_s, lower_a, upper_a)
        self.result = Result(
            status="running",
            upper_bound=upper_a,
            lower_bound=lower_a,
            gap=(upper_a - lower_a) / upper_a if upper_a else 0,
            baseline_cost=entries[0].excess_a,
            versions=self.result.versions,
            iterations=[*self.result.iterations, iteration],
            blockers=entries,
            transformers=placements.transformers(standings.sets[-1]),
            warnings=distinct_notes(self._problem.notes, placements.warnings(entries[-1])),
        )
        publish(self.result)
