"""Reading and removing stored scenarios."""

from typing import Any

from sqlalchemy import Connection, RowMapping, Text, cast, delete, exists, select, update

from app.store.contingency_lists import read_list
from app.store.grids import drop_if_unused, read_changed_grid
from app.store.paging import read_page
from app.store.records import StoredScenario
from app.store.results import read_result
from app.store.tables import scenarios, studies
from models.requests.after import Earlier
from models.requests.scenario import base_case_grid
from models.schema.base import Note, distinct_notes
from models.schema.grid import Grid
from models.schema.problem import Problem

_REQUESTS = select(scenarios.c.id, scenarios.c.study_id, scenarios.c.created_at, scenarios.c.request)


def read_scenario(connection: Connection, scenario_id: str) -> StoredScenario | None:
    query = _REQUESTS.add_columns(scenarios.c.grid_id, scenarios.c.grid_changes).where(scenarios.c.id == scenario_id)
    if (row := connection.execute(query).mappings().first()) is None:
        return None
    if row["request"].get("grid_id") is not None:
        return stored_scenario(row)
    return stored_scenario(row, grid=read_changed_grid(connection, row["grid_id"], row["grid_changes"]))


def read_earlier(connection: Connection, result_id: str) -> Earlier | None:
    """For a scenario that goes on `after` it."""
    scenario, result = read_scenario(connection, result_id), read_result(connection, result_id)
    return None if scenario is None or result is None else Earlier(scenario, result)


def read_request(connection: Connection, scenario_id: str) -> StoredScenario | None:
    """Without its inline grid."""
    row = connection.execute(_REQUESTS.where(scenarios.c.id == scenario_id)).mappings().first()
    return None if row is None else stored_scenario(row)


def read_given_grid(connection: Connection, scenario_id: str) -> Grid | None:
    """As the request named or held it, before any outage or load scale."""
    query = select(scenarios.c.grid_id, scenarios.c.grid_changes).where(scenarios.c.id == scenario_id)
    row = connection.execute(query).first()
    return None if row is None else read_changed_grid(connection, *row)


def list_scenarios(connection: Connection, limit: int, cursor: str | None) -> tuple[list[StoredScenario], str | None]:
    """Without their inline grids."""
    rows, next_cursor = read_page(connection, _REQUESTS, scenarios, limit, cursor)
    return [stored_scenario(row) for row in rows], next_cursor


def read_problem(connection: Connection, scenario_id: str) -> Problem | None:
    if (row := connection.execute(select(scenarios).where(scenarios.c.id == scenario_id)).first()) is None:
        return None
    grid = read_changed_grid(connection, row.grid_id, row.grid_changes)
    scenario = stored_scenario(row._mapping)
    problem = Problem.model_validate({**row.problem, "grid": base_case_grid(grid, scenario)})
    if stored := row.contingency_list_id and read_list(connection, row.contingency_list_id):
        problem = problem.with_contingencies(stored.contingencies, stored.notes)
    return problem.model_copy(update={"notes": distinct_notes(grid.notes, problem.notes)})


def save_heat_limit(connection: Connection, scenario_id: str, gic_limit_a: float, notes: list[Note]) -> None:
    """Completes a problem that was stored without it. The notes are those that came with the limit."""
    chosen = scenarios.c.id == scenario_id
    if (problem := connection.scalar(select(scenarios.c.problem).where(chosen))) is not None:
        problem["options"]["gic_limit_a"] = gic_limit_a
        problem["notes"] += [note.model_dump(mode="json") for note in notes]
        connection.execute(update(scenarios).where(chosen).values(problem=problem))


def find_user_of_grid(connection: Connection, grid_id: str) -> str | None:
    """The id of a scenario on it."""
    return connection.scalar(select(scenarios.c.id).where(scenarios.c.grid_id == grid_id).limit(1))


def find_user_of_list(connection: Connection, list_id: str) -> str | None:
    """The id of a scenario with that contingency list."""
    return connection.scalar(select(scenarios.c.id).where(scenarios.c.contingency_list_id == list_id).limit(1))


def find_user_of_record(connection: Connection, record_id: str) -> str | None:
    """The id of a scenario in its storm. It searches the text, as PostgreSQL will not look into JSON with a NUL."""
    names_it = cast(scenarios.c.request, Text).contains(f'"record_id": "{record_id}"', autoescape=True)
    return connection.scalar(select(scenarios.c.id).where(names_it).limit(1))


def delete_scenario(connection: Connection, scenario_id: str) -> None:
    """With its result, and with its grid and study if it was their last. Needs an exclusive transaction."""
    removal = (
        delete(scenarios).where(scenarios.c.id == scenario_id).returning(scenarios.c.grid_id, scenarios.c.study_id)
    )
    grid_id, study_id = connection.execute(removal).one()
    drop_if_unused(connection, grid_id)
    if study_id is not None:
        has_rows = exists().where(scenarios.c.study_id == study_id)
        connection.execute(delete(studies).where(studies.c.id == study_id, ~has_rows))


def stored_scenario(row: RowMapping, **more: Any) -> StoredScenario:
    identity = {name: row[name] for name in ("id", "study_id", "created_at")}
    return StoredScenario.model_validate({**row["request"], **identity, **more})
