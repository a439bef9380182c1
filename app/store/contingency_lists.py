"""Contingency lists. Each is stored once, under a digest of its grid's id and its content."""

from dataclasses import dataclass
from typing import Self

from sqlalchemy import Connection, delete, exists, select

from app.store.database import JsonText, insert_once
from app.store.paging import read_page
from app.store.tables import contingency_lists as lists
from models.collector import collector_paused
from models.schema.contingency import ContingencyList, ContingencyListSummary


@dataclass(frozen=True)
class PackedList:
    id: str
    grid_id: str
    summary: JsonText
    document: str

    @classmethod
    def of(cls, whole: ContingencyList) -> Self:
        summary = JsonText.of(whole.model_dump(include=set(ContingencyListSummary.model_fields)))
        return cls(whole.id, whole.grid_id, summary, whole.model_dump_json())


def save_list(connection: Connection, packed: PackedList) -> None:
    insert_once(connection, lists, vars(packed))


def has_list(connection: Connection, list_id: str, **where: str) -> bool:
    return bool(connection.scalar(select(exists(select(lists.c.id).filter_by(id=list_id, **where)))))


def delete_list(connection: Connection, list_id: str) -> None:
    connection.execute(delete(lists).where(lists.c.id == list_id))


@collector_paused()
def read_list(connection: Connection, list_id: str) -> ContingencyList | None:
    document = connection.scalar(select(lists.c.document).where(lists.c.id == list_id))
    return None if document is None else ContingencyList.model_validate_json(document)


def list_lists(
    connection: Connection, grid_id: str, limit: int, cursor: str | None
) -> tuple[list[ContingencyListSummary], str | None]:
    query = select(lists.c.summary).where(lists.c.grid_id == grid_id)
    rows, next_cursor = read_page(connection, query, lists, limit, cursor)
    return [ContingencyListSummary.model_validate(row["summary"]) for row in rows], next_cursor
