"""Storms' records. Each is stored once, under a digest of its field."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sqlalchemy import Connection, delete, select

from app.store.database import JsonText, insert_once
from app.store.paging import read_page
from app.store.tables import storm_records
from models.schema.record import RecordSummary
from models.storms.record import StormRecord

_FIELD, _POSITION = "<f4", "<f8"


@dataclass(frozen=True)
class PackedRecord:
    id: str
    summary: JsonText
    positions_deg: bytes | None
    v_per_km: bytes

    @classmethod
    def of(cls, record: StormRecord) -> Self:
        positions = None if record.positions_deg is None else record.positions_deg.astype(_POSITION).tobytes()
        summary = JsonText.of(record.summary().model_dump(mode="json"))
        return cls(record.id, summary, positions, record.v_per_km.astype(_FIELD).tobytes())


def save_record(connection: Connection, packed: PackedRecord) -> None:
    insert_once(connection, storm_records, vars(packed))


def delete_record(connection: Connection, record_id: str) -> None:
    connection.execute(delete(storm_records).where(storm_records.c.id == record_id))


def read_record_summary(connection: Connection, record_id: str) -> RecordSummary | None:
    summary = connection.scalar(select(storm_records.c.summary).where(storm_records.c.id == record_id))
    return None if summary is None else RecordSummary.model_validate(summary)


def read_record(connection: Connection, record_id: str) -> StormRecord | None:
    if (row := connection.execute(select(storm_records).where(storm_records.c.id == record_id)).first()) is None:
        return None
    summary = RecordSummary.model_validate(row.summary)
    field = np.frombuffer(row.v_per_km, _FIELD).reshape(summary.samples, -1, 2)
    positions_deg = row.positions_deg and np.frombuffer(row.positions_deg, _POSITION).reshape(-1, 2)
    return StormRecord(summary.name, summary.start, summary.step_s, field, positions_deg, summary.notes)


def list_records(connection: Connection, limit: int, cursor: str | None) -> tuple[list[RecordSummary], str | None]:
    rows, next_cursor = read_page(connection, select(storm_records.c.summary), storm_records, limit, cursor)
    return [RecordSummary.model_validate(row["summary"]) for row in rows], next_cursor
