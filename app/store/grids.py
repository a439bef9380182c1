"""Grids. Each is stored once, under a digest of its content, however many scenarios use it."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, Self

from pydantic import TypeAdapter
from sqlalchemy import Connection, delete, exists, select

from app.store.database import JsonText, insert_once
from app.store.paging import read_page
from app.store.records import GridSummary
from app.store.tables import contingency_lists, grids, scenarios
from models.collector import collector_paused
from models.schema.base import Note
from models.schema.grid import Grid

# A field of the grid, the index of one of its components or None for the whole field, and the new value.
GridChange = tuple[str, int | None, Any]
_ANY: TypeAdapter[Any] = TypeAdapter(Any)


@dataclass(frozen=True)
class PackedGrid:
    """A grid ready to be stored. Packing is slow for a large one, so it is done before the transaction."""

    id: str
    listed: bool
    summary: dict[str, Any]
    notes: JsonText
    document: str  # the grid without its notes

    @classmethod
    def of(cls, grid: Grid, *, listed: bool) -> Self:
        notes = [note.model_dump(mode="json") for note in grid.notes]
        document = grid.model_dump_json(exclude={"notes"})
        digest = hashlib.sha256(json.dumps([listed, notes]).encode() + document.encode())
        return cls(digest.hexdigest()[:32], listed, summarise(grid), JsonText.of(notes), document)

    @property
    def size_bytes(self) -> int:
        return len(self.notes) + len(self.document)


def summarise(grid: Grid) -> dict[str, Any]:
    return {
        "name": grid.name,
        "bus_count": len(grid.buses),
        "branch_count": len(grid.lines) + len(grid.transformers),
        "generator_count": len(grid.generators),
    }


def save_grid(connection: Connection, packed: PackedGrid) -> None:
    insert_once(connection, grids, vars(packed))


def drop_if_unused(connection: Connection, grid_id: str) -> None:
    """Removes a scenario's own copy of a grid along with the last scenario that used it. It must be exclusive."""
    used = exists().where(scenarios.c.grid_id == grid_id)
    connection.execute(delete(grids).where(grids.c.id == grid_id, ~grids.c.listed, ~used))


def is_listed(connection: Connection, grid_id: str) -> bool:
    return bool(connection.scalar(select(grids.c.listed).where(grids.c.id == grid_id)))


def delete_grid(connection: Connection, grid_id: str) -> None:
    connection.execute(delete(contingency_lists).where(contingency_lists.c.grid_id == grid_id))
    connection.execute(delete(grids).where(grids.c.id == grid_id))


def read_listed_grid(connection: Connection, grid_id: str) -> Grid | None:
    return read_changed_grid(connection, grid_id, None) if is_listed(connection, grid_id) else None


@collector_paused()
def read_changed_grid(connection: Connection, grid_id: str, changes: list[GridChange] | None) -> Grid:
    notes, document = connection.execute(select(grids.c.notes, grids.c.document).where(grids.c.id == grid_id)).one()
    if not changes:
        return Grid.model_validate_json(document).with_notes(map(Note.model_validate, notes))
    fields = json.loads(document) | {"notes": notes}
    for field, index, value in changes:
        if index is None:
            fields[field] = value
        else:
            fields[field][index] = value
    return Grid.model_validate(fields)


def changes_between(base: Grid, variant: Grid) -> list[GridChange]:
    changes: list[GridChange] = []
    for field, new in variant:
        if new is (old := getattr(base, field)):
            continue
        if isinstance(new, list) and len(new) == len(old):
            differing = (index for index, component in enumerate(new) if component is not old[index])
            changes += [(field, i, new[i].model_dump(mode="json")) for i in differing if new[i] != old[i]]
        elif new != old:
            changes.append((field, None, _ANY.dump_python(new, mode="json")))
    return changes


def list_grids(connection: Connection, limit: int, cursor: str | None) -> tuple[list[GridSummary], str | None]:
    query = select(grids.c.id, grids.c.created_at, grids.c.summary).where(grids.c.listed)
    rows, next_cursor = read_page(connection, query, grids, limit, cursor)
    return [GridSummary(id=row["id"], created_at=row["created_at"], **row["summary"]) for row in rows], next_cursor
