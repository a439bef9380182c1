"""Storms' records: store, list and read them."""

from fastapi import APIRouter, Request, Response
from sqlalchemy import Connection

from app.api.bodies import RECORD_FILES, NamedContent, read_record_files
from app.api.context import Context, Service
from app.api.document import request_body
from app.api.errors import documented, found, refuse_if_needed
from app.api.parameters import Cursor, Limit, Page, prefers_csv
from app.api.reader import Reader
from app.api.replies import CSV_CONTENT, csv_reply, json_reply
from app.csv_series import record_csv
from app.store import storm_records
from app.store.scenarios import find_user_of_record
from app.store.storm_records import PackedRecord, save_record
from models.formats.storm_records import read_record
from models.schema.record import RecordSummary

router = APIRouter(prefix="/records", tags=["records"])

_BODY = request_body(RECORD_FILES)


class RecordPage(Page):
    items: list[RecordSummary]


@router.post("", status_code=201, response_model=RecordSummary, responses=documented(413), openapi_extra=_BODY)
async def add_record(service: Service, request: Request) -> Response:
    """Stores a storm's geoelectric field, from magnetometers or field maps. A stored record never changes."""
    files, options = await read_record_files(request)
    record_id, reply = await store_record(service, files, options)
    reply.headers["Location"] = f"/records/{record_id}"
    return reply


async def store_record(service: Context, files: list[NamedContent], options: dict[str, object]) -> tuple[str, Response]:
    """Its id, and its summary."""
    packed, reply = await service.analyses.run(_pack, files, options)
    await service.write(lambda connection: save_record(connection, packed), size_bytes=len(packed.v_per_km))
    return packed.id, reply


def _pack(reader: Reader, files: list[NamedContent], options: dict[str, object]) -> tuple[PackedRecord, Response]:
    reader.admit(sum(len(content) for _, content in files))
    record = read_record(files, options)
    return PackedRecord.of(record), json_reply(record.summary(), 201)


@router.get("")
async def list_records(service: Service, limit: Limit = 50, cursor: Cursor = None) -> RecordPage:
    """Newest first."""
    items, next_cursor = await service.read(storm_records.list_records, limit, cursor)
    return RecordPage(items=items, next_cursor=next_cursor)


@router.get("/{record_id}", response_model=RecordSummary, responses={200: {"content": CSV_CONTENT}, **documented(404)})
async def get_record(service: Service, request: Request, record_id: str) -> Response:
    """`Accept: text/csv` gives the field itself, which can be posted again."""
    if prefers_csv(request):
        reply = await service.analyses.run(_as_csv, record_id)
    else:
        reply = json_reply(found(await service.read(storm_records.read_record_summary, record_id), "record"))
    reply.headers["Vary"] = "Accept"
    return reply


@router.delete("/{record_id}", status_code=204, responses=documented(404, 409))
async def delete_record(service: Service, record_id: str) -> None:
    """Removes a record that is no scenario's storm."""

    def delete(connection: Connection) -> None:
        found(storm_records.read_record_summary(connection, record_id), "record")
        refuse_if_needed(find_user_of_record(connection, record_id), "record")
        storm_records.delete_record(connection, record_id)

    await service.write(delete, exclusive=True)


def _as_csv(reader: Reader, record_id: str) -> Response:
    return csv_reply(record_csv(found(reader.find_record(record_id), "record")))
