"""Runs a request in this process."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from app.cli.contingencies import File, read_here, tell_read
from app.cli.files import GridFiles
from app.cli.record_files import RecordFiles
from app.cli.runner import Solved, Studied, catching_ctrl_c
from app.cli.terminal import tell
from app.reports import render_procedure
from app.store.records import Outline
from models.bundled import find_bundled
from models.procedures.check import check_with_results
from models.procedures.in_turn import plan_in_turn
from models.requests.after import ResultFinder
from models.requests.procedure import expand_procedure, planned_procedure
from models.requests.scenario import ResolvedScenario, Resolver, resolve_scenario, unknown_grid
from models.requests.study import expand_study
from models.schema.base import Note
from models.schema.faults import refused
from models.schema.grid import Grid
from models.schema.problem import Problem
from models.schema.procedure import ProcedureCheck
from models.schema.record import RecordSummary
from models.schema.result import Result
from models.schema.study import StudyRow, study_status
from models.storms.record import StormRecord

_ADDED_GRID_ID = "from-files"
_CANCELLED = Result(status="cancelled", outcome="cancelled", stop_reason="cancelled")


class LocalRunner:
    def __init__(self, find_result: ResultFinder) -> None:
        self._find_result = find_result
        self._grids: dict[str, tuple[Grid, list[Note]]] = {}
        self._records: dict[str, StormRecord] = {}
        self._list_notes: list[Note] = []

    def add_grid(self, files: GridFiles) -> str:
        self._grids[_ADDED_GRID_ID] = files.read()
        return _ADDED_GRID_ID

    def add_record(self, files: RecordFiles) -> RecordSummary:
        record = files.read()
        self._records[record.id] = record
        return record.summary()

    def add_contingencies(self, grid_id: str, file: File) -> object:
        if (found := self._find_grid(grid_id)) is None:
            raise refused(unknown_grid(grid_id))
        contingencies, self._list_notes = read_here(file, found[0])
        tell_read(file, len(contingencies), self._list_notes)
        return contingencies

    def earlier_scenario(self, result_id: str) -> object:
        earlier = self._find_result(result_id)
        return earlier and earlier.scenario.model_dump(mode="json")

    def solve(self, request: object, on_progress: Callable[[Result], None]) -> Solved:
        resolved = resolve_scenario(request, self._find_grid, self._records.get, find_result=self._find_result)
        resolved = self._with_list_notes(resolved)
        with catching_ctrl_c() as interrupted:
            on_progress(Result(status="running"))
            result = _solve(resolved.problem, on_progress, interrupted)
        return Solved(result, resolved.with_result(result).model_dump(mode="json"), lambda: resolved, datetime.now(UTC))

    def study(self, request: object, on_progress: Callable[[list[StudyRow]], None]) -> Studied:
        """One scenario after another: a solve uses every core itself."""
        pointers, scenarios = expand_study(request, Resolver(self._find_grid, self._records.get))
        scenarios = [(values, self._with_list_notes(resolved)) for values, resolved in scenarios]

        def row(index: int, result: Result) -> StudyRow:
            values, resolved = scenarios[index]
            known = dict(result) | dict(Outline.of(result))
            shared: dict[str, Any] = {name: value for name, value in known.items() if name in StudyRow.model_fields}
            shared["open_branches"] = result.plan and result.plan.open_branches
            return StudyRow(values=values, scenario_id=str(index + 1), name=resolved.scenario.name, **shared)

        rows = [row(index, Result(status="queued")) for index in range(len(scenarios))]
        with catching_ctrl_c() as interrupted:
            for index, (_, resolved) in enumerate(scenarios):
                on_progress(rows)
                if interrupted():
                    rows[index] = row(index, _CANCELLED)
                else:
                    rows[index] = row(index, _solve(resolved.problem, lambda _: None, interrupted))
        on_progress(rows)
        status = study_status({each.status for each in rows}, interrupted())
        reply = {"status": status, "pointers": pointers, "rows": [each.model_dump(mode="json") for each in rows]}
        return Studied(pointers, rows, reply)

    def _with_list_notes(self, resolved: ResolvedScenario) -> ResolvedScenario:
        problem = resolved.problem_without_grid
        return replace(
            resolved, problem_without_grid=problem.with_contingencies(problem.contingencies, self._list_notes)
        )

    def procedure(self, given: dict[str, Any]) -> dict[str, Any]:
        if "rows" in given:
            return planned_procedure(given).model_dump(mode="json")
        expanded = expand_procedure(given, Resolver(self._find_grid, self._records.get))
        expanded = expanded._replace(rows=[(values, self._with_list_notes(each)) for values, each in expanded.rows])

        def solve(problem: Problem) -> Result:
            if interrupted():
                return _CANCELLED
            tell(f"Planning {problem.name}")
            return _solve(problem, lambda _: None, interrupted)

        with catching_ctrl_c() as interrupted:
            return plan_in_turn(expanded, solve, self._records.get).model_dump(mode="json")

    def print_procedure(self, planned: dict[str, Any], *, page: bool) -> str:
        return render_procedure(planned_procedure(planned), page=page, records=list(self._records.values()))

    def check(self, planned: dict[str, Any], request: dict[str, Any]) -> ProcedureCheck:
        return check_with_results(planned_procedure(planned), request)

    def _find_grid(self, grid_id: str) -> tuple[Grid, list[Note]] | None:
        return self._grids.get(grid_id) or find_bundled(grid_id)


def _solve(problem: Problem, on_progress: Callable[[Result], None], should_stop: Callable[[], bool]) -> Result:
    """A crash ends as `failed`, and keeps what had been found."""
    from models.solver import solve_problem  # Pyomo is slow to import, and bad input need not wait for it.

    latest = Result(status="running")

    def remember(snapshot: Result) -> None:
        nonlocal latest
        latest = snapshot
        on_progress(snapshot)

    try:
        return solve_problem(problem, on_progress=remember, should_stop=should_stop)
    except Exception as crash:
        detail = f"The solver crashed: {type(crash).__name__}: {crash}"
        ending = {"status": "failed", "outcome": "error", "stop_reason": latest.stop_reason or "solver_failure"}
        return latest.model_copy(update={**ending, "error_detail": detail, "verdict": None, "verdict_reasons": []})
