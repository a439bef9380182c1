"""Storing new scenarios and studies: all of a request or none of it, and once however often it is sent."""

import hashlib
import json
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from sqlalchemy import Connection, Table, insert, select, update

from app.store import jobs
from app.store.contingency_lists import has_list
from app.store.database import Database, JsonText, make_exclusive, now
from app.store.grids import PackedGrid, changes_between, is_listed, save_grid
from app.store.storm_records import read_record_summary
from app.store.tables import results, scenarios, studies
from models.bundled import bundled_grids
from models.requests.after import given_anew
from models.requests.contingencies import unknown_list
from models.requests.scenario import ResolvedScenario, unknown_grid
from models.schema.contingency import list_id_in
from models.schema.faults import refused
from models.schema.grid import Grid
from models.storms.recorded import unknown_record


class QueueFullError(Exception):
    def __init__(self, waiting: int, added: int, limit: int) -> None:
        super().__init__(f"{waiting} scenarios are waiting, and {added} more would pass the queue's limit of {limit}.")


class KeyReusedError(Exception):
    """An Idempotency-Key came again with another body."""


@dataclass
class Batch:
    """Scenarios made ready for their tables. This is the slow part, so it is done before the transaction."""

    digests: dict[str, str] = field(default_factory=dict)  # of its Idempotency-Key and its body, if it has a key
    earlier_id: str | None = None  # of what was stored under the same key
    rows: list[dict[str, Any]] = field(default_factory=list)
    grids: dict[str, PackedGrid] = field(default_factory=dict)
    record_ids: set[str] = field(default_factory=set)

    @classmethod
    def begin(cls, database: Database, table: Table, key: str | None, data: object) -> Self:
        if key is None:
            return cls()
        # The body's digest is of its JSON value, so layout, key order and encoding don't count.
        texts = {"key_digest": key, "body_digest": json.dumps(data, sort_keys=True)}
        digests = {column: hashlib.sha256(text.encode()).hexdigest() for column, text in texts.items()}
        with database.read() as connection:
            return cls(digests, _find_earlier(connection, table, digests))

    @property
    def size_bytes(self) -> int:
        texts = (value for row in self.rows for value in row.values() if isinstance(value, JsonText))
        return sum(map(len, texts)) + sum(packed.size_bytes for packed in self.grids.values())

    def add(self, rows: Iterable[tuple[Sequence[object] | None, ResolvedScenario]]) -> None:
        """Each with its values in a study's sweep."""
        kept: dict[str | None, tuple[Grid, str]] = {}  # by the request's grid_id
        for study_values, resolved in rows:
            scenario = resolved.scenario
            self.record_ids.update(filter(None, [scenario.storm.record_id]))
            grid_id, changes = scenario.grid_id, []
            # A bundled grid is copied, so that a later release's cannot change what a result was about.
            if grid_id is None or grid_id in bundled_grids():
                if grid_id not in kept:
                    packed = PackedGrid.of(resolved.grid, listed=False)
                    kept[grid_id] = resolved.grid, self.grids.setdefault(packed.id, packed).id
                # A sweep may reach into an inline grid, so each row keeps how its grid differs from the first.
                first, grid_id = kept[grid_id]
                changes = changes_between(first, resolved.grid)
            documents = {"grid_changes": changes or None, "study_values": study_values}
            self.rows.append(
                {"id": str(uuid.uuid4()), "grid_id": grid_id, **scenario_columns(resolved)}
                | {name: None if value is None else JsonText.of(value) for name, value in documents.items()}
            )


def scenario_columns(resolved: ResolvedScenario) -> dict[str, Any]:
    """But for its grid."""
    scenario, list_id = resolved.scenario, list_id_in(resolved.scenario.contingencies)
    request = scenario.model_dump(mode="json", exclude={"grid"})
    request |= {"as_given": resolved.as_given, "given_anew": given_anew(resolved.given)}
    problem = resolved.problem_without_grid.model_dump(mode="json", exclude={"contingencies"} if list_id else None)
    documents = {"request": JsonText.of(request), "problem": JsonText.of(problem)}
    return {"name": scenario.name, "case": scenario.case, "contingency_list_id": list_id, **documents}


def _find_earlier(connection: Connection, table: Table, digests: dict[str, str]) -> str | None:
    """The id of the scenario or study that was stored under this key."""
    query = select(table.c.id, table.c.body_digest).filter_by(key_digest=digests["key_digest"])
    if (row := connection.execute(query).first()) and row.body_digest != digests["body_digest"]:
        raise KeyReusedError
    return row and row.id


def add_scenario(connection: Connection, batch: Batch, max_queued: int) -> str:
    if earlier := _take_turn(connection, scenarios, batch):
        return earlier
    _enqueue(connection, batch, jobs.SINGLE_PRIORITY, max_queued, **batch.digests)
    return str(batch.rows[0]["id"])


def add_study(
    connection: Connection, batch: Batch, pointers: list[str], max_queued: int, procedure: dict[str, Any] | None = None
) -> str:
    """Each row of a `procedure` waits for that of the level below at the same load."""
    if earlier := _take_turn(connection, studies, batch):
        return earlier
    study_id = str(uuid.uuid4())
    columns = {"id": study_id, "created_at": now(connection), "cancelled": False, "pointers": pointers}
    connection.execute(insert(studies).values(**columns, procedure=procedure, **batch.digests))
    _enqueue(connection, batch, jobs.STUDY_PRIORITY, max_queued, study_id=study_id)
    for below, row in zip(batch.rows, batch.rows[len(procedure["load_scales"]) :] if procedure else (), strict=False):
        connection.execute(update(results).where(results.c.id == row["id"]).values(waits_for=below["id"]))
    return study_id


def _take_turn(connection: Connection, table: Table, batch: Batch) -> str | None:
    """Makes the transaction exclusive, so that concurrent retries find the first one's id, which it gives."""
    for packed in batch.grids.values():  # First, so that no other submission waits while a large one is written.
        save_grid(connection, packed)
    make_exclusive(connection)
    return _find_earlier(connection, table, batch.digests) if batch.digests else None


def _enqueue(connection: Connection, batch: Batch, priority: int, max_queued: int, **shared: object) -> None:
    # Only what would go first counts, so that studies cannot shut out an operator's scenario.
    waiting = jobs.count_queued(connection, priority)
    if waiting + len(batch.rows) > max_queued:
        raise QueueFullError(waiting, len(batch.rows), max_queued)
    for packed in batch.grids.values():  # One that was there already may have gone with its last scenario since.
        save_grid(connection, packed)
    # Each may have been deleted while the request was being checked.
    for grid_id in {row["grid_id"] for row in batch.rows} - batch.grids.keys():
        if not is_listed(connection, grid_id):
            raise refused(unknown_grid(grid_id))
    for list_id in {row["contingency_list_id"] for row in batch.rows} - {None}:
        if not has_list(connection, list_id):
            raise refused(unknown_list(list_id))
    for record_id in batch.record_ids:
        if read_record_summary(connection, record_id) is None:
            raise refused(unknown_record(record_id))
    connection.execute(insert(scenarios).values(created_at=now(connection), **shared), batch.rows)
    queued = insert(results).values(status="queued", priority=priority, attempts=0, lost_attempts=0, last_iteration=0)
    connection.execute(queued, [{"id": row["id"]} for row in batch.rows])
