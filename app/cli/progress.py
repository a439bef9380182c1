"""Progress on stderr: lines that suit a log, and on a terminal a live line below them."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)

from app.cli.words import bound_text, gap_text, has_blockers, verdict_text
from app.reports.endings import ending_label
from app.reports.sweeps import row_label
from app.reports.text import figure, plain
from app.store.records import UNFINISHED
from models.schema.result import Iteration, Result
from models.schema.study import StudyRow

_BOUNDS = "{:>5}  {:>8}  {:>14}  {:>14}  {:>8}"


@contextmanager
def closing_bounds() -> Iterator[Callable[[Result], None]]:
    """Prints each iteration once."""
    progress = _progress(SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
    task = progress.add_task("", visible=False)
    printed = 0

    def update(result: Result) -> None:
        nonlocal printed
        for iteration in result.iterations:
            if iteration.number > printed:
                if not printed:
                    best = "Best set" if result.blockers else "Best plan"
                    progress.console.print(_BOUNDS.format("Round", "Time, s", "Lower bound", best, "Gap"))
                progress.console.print(_bounds(iteration, in_amperes=bool(result.blockers)))
                printed = iteration.number
        searching = "Searching" if result.solve_time_s is None else "Checking the plan"
        progress.update(
            task, description="Waiting for a worker" if result.status == "queued" else searching, visible=True
        )

    with progress:
        yield update


@contextmanager
def study_bar() -> Iterator[Callable[[list[StudyRow]], None]]:
    """Prints each scenario once, as it ends."""
    progress = _progress(BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    task = progress.add_task("", visible=False)
    ended: set[str] = set()

    def update(rows: list[StudyRow]) -> None:
        for row in rows:
            if row.status not in UNFINISHED and row.scenario_id not in ended:
                ended.add(row.scenario_id)
                cost = bound_text(row.upper_bound, in_amperes=has_blockers(row))
                ending = ", ".join(filter(None, [ending_label(row), verdict_text(row), cost]))
                progress.console.print(plain(f"[{len(ended)}/{len(rows)}] {row_label(row.values)}: {ending}"))
        progress.update(task, total=len(rows), completed=len(ended), visible=True)

    with progress:
        yield update


def _progress(*columns: ProgressColumn) -> Progress:
    # Naming the stream keeps hold of it while Pyomo swaps sys.stderr for its own.
    console = Console(file=sys.stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
    return Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_interactive
    )


def _bounds(iteration: Iteration, *, in_amperes: bool) -> str:
    bounds = (
        bound_text(bound, in_amperes=in_amperes) or "-" for bound in (iteration.lower_bound, iteration.upper_bound)
    )
    gap = gap_text(iteration.lower_bound, iteration.upper_bound) or "-"
    return _BOUNDS.format(iteration.number, figure(iteration.elapsed_s, 1), *bounds, gap)
