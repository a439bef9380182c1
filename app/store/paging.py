"""Listings, newest first. A page is cut by position, so its cost does not grow with the table."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, RowMapping, Select, Table


def read_page(
    connection: Connection, query: Select[Any], table: Table, limit: int, cursor: str | None
) -> tuple[Sequence[RowMapping], str | None]:
    """The rows after the cursor, and the next cursor if there are more."""
    position = table.c.position
    if cursor is not None:
        query = query.where(position < int(cursor))
    query = query.add_columns(position.label("cursor")).order_by(position.desc()).limit(limit + 1)
    rows = connection.execute(query).mappings().all()
    return rows[:limit], str(rows[limit - 1]["cursor"]) if len(rows) > limit else None
