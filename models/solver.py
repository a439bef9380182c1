"""One solve of any case, in a thread of its own."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from threadpoolctl import threadpool_limits

from models.blockers.driver import place_blockers
from models.blockers.settings import BlockerSettings
from models.clock import Deadline
from models.powerflow import compile_ahead
from models.powerflow.engine import available_cores
from models.relaxation.settings import Settings
from models.relaxation.solve import solve_relaxed
from models.results.checks import extended
from models.results.warnings import skippable
from models.schema.problem import Problem
from models.schema.result import Result
from models.secure import solve_secure
from models.security.storm_check import storm_check_as_it_stands
from models.solvers.failures import Failures


def solve_problem(
    problem: Problem,
    *,
    on_progress: Callable[[Result], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    resume: Result | None = None,
    threads: int | None = None,
    settings: Settings = Settings(),  # noqa: B008 (it is frozen)
    blocker_settings: BlockerSettings = BlockerSettings(),  # noqa: B008 (so is this)
) -> Result:
    """`on_progress` gets the result so far, in the caller's thread. `resume` is one that an earlier attempt gave it."""
    cores, abandoned = threads or available_cores(), threading.Event()
    snapshots: queue.SimpleQueue[Result | None] = queue.SimpleQueue()

    def cancelled() -> bool:
        return abandoned.is_set() or (should_stop is not None and should_stop())

    def solve() -> Result:
        compile_ahead()  # before the clock starts
        if problem.case == "secure":
            return solve_secure(problem, cores, snapshots.put, resume, cancelled)
        if problem.case == "blockers":
            result = place_blockers(problem, blocker_settings, snapshots.put, resume, cancelled)
        else:
            result = solve_relaxed(problem, settings, cores, snapshots.put, resume, cancelled)
        check_s = max(problem.options.time_limit_s, settings.postsolve.min_check_s)
        return _with_storm_checks(problem, result, cores, Deadline(time.monotonic() + check_s, cancelled))

    # The caller's thread stays free for signals and for storing progress.
    with threadpool_limits(1), ThreadPoolExecutor(1) as background:
        outcome = background.submit(solve)
        outcome.add_done_callback(lambda _: snapshots.put(None))
        try:
            while (snapshot := _next(snapshots)) is not None:
                if on_progress is not None:
                    on_progress(snapshot)
            return outcome.result()
        finally:
            abandoned.set()


def _next(snapshots: queue.SimpleQueue[Result | None]) -> Result | None:
    while True:
        with suppress(queue.Empty):
            return snapshots.get(timeout=0.2)  # Not on every system does Ctrl-C interrupt a wait.


def _with_storm_checks(problem: Problem, result: Result, threads: int, deadline: Deadline) -> Result:
    """For a result with no plan: with its largest set of blockers in place, if it has any, and without."""
    if result.plan is not None or (result.status == "cancelled" and not result.blockers):
        return result
    with skippable("The check of the storm", Failures()) as skipped:
        before = after = storm_check_as_it_stands(problem, threads, deadline)
        if result.blockers:
            grid = problem.grid.with_blockers(result.blockers[-1].substations)
            after = storm_check_as_it_stands(problem.model_copy(update={"grid": grid}), threads, deadline)
        result = extended(result, storm_check_before=before, storm_check=after)
    return extended(result, skipped)
