"""Results: a row of state and bounds, with its iterations and worst-case vertices in tables of their own."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, FromClause, and_, delete, insert, or_, select, update

from app.store.paging import read_page
from app.store.records import UNFINISHED, Outline, ResultSummary, StoredResult
from app.store.tables import grids, iterations, results, scenarios, worst_case_vertices
from models.schema.result import Iteration, Result

ENDING_COLUMNS = ("status", "outcome", "stop_reason", "verdict", "error_detail")
_RESULT_COLUMNS = (*ENDING_COLUMNS, "upper_bound", "lower_bound", "gap", "solve_time_s")
SUMMARIES = select(
    *(scenarios.c[name] for name in ("name", "case", "study_id", "created_at")),
    *(results.c[name] for name in ("id", "started_at", "finished_at", "attempts", *_RESULT_COLUMNS)),
).select_from(results.join(scenarios))
VERDICT_IF_CANCELLED = results.c.outline["verdict_if_cancelled"].as_string().label("verdict_if_cancelled")


class Progress(NamedTuple):
    """As much of a result as a waiting client needs, to know that there is something new."""

    ended: bool
    last_iteration: int


@dataclass(frozen=True)
class ResultFilter:
    """What is empty lets every result pass."""

    status: str = ""
    verdict: str = ""
    case: str = ""
    search: str = ""  # words, each within the id, the name, the grid's name or the storm's description
    found_ids: Collection[str] = ()  # these pass the search whatever its words

    def conditions(self, scenario: FromClause, result: FromClause) -> Iterator[ColumnElement[bool]]:
        columns = (result.c.status, self.status), (result.c.verdict, self.verdict), (scenario.c.case, self.case)
        yield from (column == value for column, value in columns if value)
        texts = (
            scenario.c.id,
            scenario.c.study_id,
            *(scenario.c.request[path].as_string() for path in ("name", ("storm", "description"))),
        )
        grid = grids.alias()
        by_word = []
        for word in self.search.split():
            named = select(grid.c.id).where(grid.c.summary["name"].as_string().icontains(word, autoescape=True))
            held = (text.icontains(word, autoescape=True) for text in texts)
            by_word.append(or_(*held, scenario.c.grid_id.in_(named)))
        if by_word:
            yield or_(and_(*by_word), scenario.c.id.in_(self.found_ids))


def read_result(connection: Connection, result_id: str, *, to_resume: bool = False) -> StoredResult | None:
    """Only a solve that resumes is told a snapshot's verdict: nobody should act on a plan that may yet change."""
    query = SUMMARIES.add_columns(results.c.details, VERDICT_IF_CANCELLED).where(results.c.id == result_id)
    if (row := connection.execute(query).mappings().first()) is None:
        return None
    verdict = row[VERDICT_IF_CANCELLED.name if to_resume else "verdict"]
    vertices = select(worst_case_vertices).filter_by(result_id=result_id).order_by("number")
    return StoredResult.model_validate(
        {
            **(row["details"] or {}),
            **row,
            **({"verdict": verdict} if verdict else {"verdict_reasons": []}),
            "iterations": read_iterations(connection, result_id),
            "worst_case": [dict(vertex) for vertex in connection.execute(vertices).mappings()] or None,
        }
    )


def read_summary(connection: Connection, result_id: str) -> ResultSummary | None:
    row = connection.execute(SUMMARIES.where(results.c.id == result_id)).mappings().first()
    return None if row is None else ResultSummary.model_validate(dict(row))


def read_iterations(connection: Connection, result_id: str, after: int = 0) -> list[Iteration]:
    query = select(iterations).filter_by(result_id=result_id).where(iterations.c.number > after).order_by("number")
    return [Iteration.model_validate(dict(row)) for row in connection.execute(query).mappings()]


def read_progress(connection: Connection, result_ids: Collection[str]) -> Mapping[str, Progress]:
    query = select(results.c.id, results.c.status, results.c.last_iteration).where(results.c.id.in_(result_ids))
    return {row.id: Progress(row.status not in UNFINISHED, row.last_iteration) for row in connection.execute(query)}


def list_results(
    connection: Connection, chosen: ResultFilter, limit: int, cursor: str | None
) -> tuple[list[ResultSummary], str | None]:
    query = SUMMARIES.where(*chosen.conditions(scenarios, results))
    rows, next_cursor = read_page(connection, query, results, limit, cursor)
    return [ResultSummary.model_validate(dict(row)) for row in rows], next_cursor


def write_result(connection: Connection, result_id: str, result: Result, last_iteration: int) -> None:
    """Replaces the stored snapshot. Iterations are only ever added, after the last one stored."""
    fields: dict[str, Any] = result.model_dump(mode="json")
    if result.status in UNFINISHED:
        fields["verdict"] = None
    added = [iteration for iteration in fields.pop("iterations") if iteration["number"] > last_iteration]
    vertices = [{"number": number, **vertex} for number, vertex in enumerate(fields.pop("worst_case") or [], 1)]
    columns = {name: fields.pop(name) for name in _RESULT_COLUMNS}
    connection.execute(
        update(results)
        .where(results.c.id == result_id)
        .values(
            **columns,
            details=fields,
            open_branches=result.plan and result.plan.open_branches,
            outline=Outline.of(result).model_dump(mode="json"),
            last_iteration=added[-1]["number"] if added else last_iteration,
        )
    )
    connection.execute(delete(worst_case_vertices).filter_by(result_id=result_id))
    for table, rows in ((iterations, added), (worst_case_vertices, vertices)):
        if rows:
            connection.execute(insert(table).values(result_id=result_id), rows)
