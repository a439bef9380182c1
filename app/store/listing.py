"""Results as a list shows them: with what was asked and the plan in outline, and a study as one row."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, RowMapping, Select, exists, func, or_, select

from app.store.paging import read_page
from app.store.records import UNFINISHED, Listed, Outline, ResultSummary, StudySummary
from app.store.results import SUMMARIES, ResultFilter
from app.store.scenarios import stored_scenario
from app.store.tables import grids, results, scenarios, studies
from models.schema.study import study_status

_LISTED = SUMMARIES.add_columns(scenarios.c.request, results.c.outline, grids.c.summary.label("grid_summary")).join(
    grids, grids.c.id == scenarios.c.grid_id
)


def list_with_studies(
    connection: Connection, chosen: ResultFilter, limit: int, cursor: str | None
) -> tuple[list[Listed], str | None]:
    """Newest first. A study is there if any of its rows is chosen."""
    rows, next_cursor = read_page(connection, _one_row_a_study(_LISTED, chosen), results, limit, cursor)
    summaries = _summaries(connection, rows)
    return [replace(_listed(row), study=summaries.get(row["study_id"])) for row in rows], next_cursor


def list_studies(
    connection: Connection, limit: int, cursor: str | None, *, procedures: bool = False
) -> tuple[list[StudySummary], str | None]:
    of_the_kind = select(studies.c.id).where(studies.c.procedure.is_not(None) == procedures)
    query = _one_row_a_study(SUMMARIES, ResultFilter()).where(scenarios.c.study_id.in_(of_the_kind))
    rows, next_cursor = read_page(connection, query, results, limit, cursor)
    return list(_summaries(connection, rows).values()), next_cursor


def read_study_rows(connection: Connection, study_id: str) -> dict[str, Listed]:
    """By their ids."""
    rows = connection.execute(_LISTED.where(scenarios.c.study_id == study_id)).mappings()
    return {row["id"]: _listed(row) for row in rows}


def _one_row_a_study(query: Select[Any], chosen: ResultFilter) -> Select[Any]:
    other, its_result = scenarios.alias(), results.alias()
    earlier = exists().where(
        other.c.study_id == scenarios.c.study_id,
        other.c.position < scenarios.c.position,
        its_result.c.id == other.c.id,
        *chosen.conditions(other, its_result),
    )
    return query.where(*chosen.conditions(scenarios, results), or_(scenarios.c.study_id.is_(None), ~earlier))


def _listed(row: RowMapping) -> Listed:
    summary, outline = ResultSummary.model_validate(dict(row)), Outline.model_validate(row["outline"] or {})
    return Listed(summary, stored_scenario(row), row["grid_summary"]["name"], outline)


def _summaries(connection: Connection, rows: Collection[RowMapping]) -> dict[str, StudySummary]:
    """Of these rows' studies, in their order."""
    names = {row["study_id"]: row["name"] for row in rows if row["study_id"] is not None}
    states = scenarios.c.study_id, results.c.status, results.c.verdict
    tally = select(*states, func.count()).join_from(scenarios, results).where(states[0].in_(names)).group_by(*states)
    statuses: dict[str, Counter[Any]] = defaultdict(Counter)
    verdicts: dict[str, Counter[Any]] = defaultdict(Counter)
    for study_id, status, verdict, count in connection.execute(tally):
        statuses[study_id][status] += count
        if verdict is not None:
            verdicts[study_id][verdict] += count
    stored = {study.id: study for study in connection.execute(select(studies).where(studies.c.id.in_(names)))}
    return {
        study_id: StudySummary(
            id=study_id,
            name=procedure["name"] if procedure else name,
            is_procedure=bool(procedure),
            status=study_status(statuses[study_id].keys(), stored[study_id].cancelled, bool(procedure)),
            created_at=stored[study_id].created_at,
            pointers=stored[study_id].pointers,
            row_count=statuses[study_id].total(),
            unfinished_count=sum(statuses[study_id][status] for status in UNFINISHED),
            verdict_counts=dict(sorted(verdicts[study_id].items())),
        )
        for study_id, name in names.items()
        for procedure in [stored[study_id].procedure]
    }
