"""Procedures: rising storm levels with their plans, and the check of which one is called for."""

from functools import partial
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse
from sqlalchemy import Connection

from app.api.bodies import NamedContent, read_form, read_json_body
from app.api.context import Context, Service
from app.api.document import json_body
from app.api.errors import documented, found
from app.api.parameters import CurlCommand, Cursor, IdempotencyKey, Limit, Wait
from app.api.reader import Reader
from app.api.replies import json_reply, page_reply, ranks_above_json, see_other, wants_a_page
from app.api.routes.reports import find_solve
from app.api.routes.studies import StudyPage, queue_study
from app.reports.curl import Curl
from app.reports.fields import Field, Form
from app.reports.procedure import check_fields, procedure_page, procedure_text
from app.store import listing, sizes
from app.store.procedures import read_procedure
from app.store.records import UNFINISHED, Receipt, StoredProcedure
from app.store.results import read_result
from app.store.scenarios import delete_scenario, read_given_grid, read_request
from app.store.studies import request_study_cancel
from models.formats.readings import read_monitors
from models.formats.swpc import load_product
from models.procedures.check import check
from models.requests.after import Earlier
from models.requests.procedure import POINTERS, expand_procedure
from models.requests.study import ExpandedStudy
from models.schema.faults import InvalidInputError
from models.schema.grid import Grid
from models.schema.procedure import CheckRequest, Procedure, ProcedureCheck

router = APIRouter(prefix="/procedures", tags=["procedures"])

_PRINTS = {kind: {"schema": {"type": "string"}} for kind in ("text/html", "text/plain")}


@router.post("", status_code=202, responses=documented(413, 429), openapi_extra=json_body(Procedure))
async def submit_procedure(
    service: Service, request: Request, response: Response, key: IdempotencyKey = None
) -> Receipt:
    """Queues a plan for each level and load. Each waits for the level below, and goes on from its plan."""
    receipt = await queue_procedure(service, await read_json_body(request), key)
    response.headers["Location"] = f"/procedures/{receipt.id}"
    return receipt


async def queue_procedure(service: Context, body: bytes, key: str | None) -> Receipt:
    return await queue_study(service, body, key and f"procedure {key}", _expand)


def _expand(reader: Reader, data: object) -> tuple[ExpandedStudy, dict[str, Any]]:
    name, load_scales, levels, rows = expand_procedure(data, reader.resolver())
    plain_levels = [level.model_dump(mode="json") for level in levels]
    return ExpandedStudy(POINTERS, rows), {"name": name, "load_scales": load_scales, "levels": plain_levels}


@router.get("")
async def list_procedures(service: Service, limit: Limit = 50, cursor: Cursor = None) -> StudyPage:
    """Summaries, newest first."""
    items, next_cursor = await service.read(listing.list_studies, limit, cursor, procedures=True)
    return StudyPage(items=items, next_cursor=next_cursor)


@router.get("/{procedure_id}", response_model=StoredProcedure, responses={200: {"content": _PRINTS}, **documented(404)})
async def get_procedure(
    service: Service, request: Request, curl: CurlCommand, procedure_id: str, wait: Wait = 0
) -> Response:
    """The procedure so far. `Accept: text/html` gives it as a page to print, and `text/plain` as text."""
    if wait:
        rows = (await service.read(_read, procedure_id)).rows
        await service.watcher.until_ended([row.result_id for row in rows if row.status in UNFINISHED], wait)
    procedure = await service.read(_read, procedure_id)
    if wants_a_page(request.headers):
        reply: Response = page_reply(await service.analyses.run(_page, procedure, curl))
    elif ranks_above_json(request.headers, "text/plain"):
        reply = PlainTextResponse(await service.analyses.run(_text, procedure))
    else:
        reply = json_reply(procedure)
    reply.headers["Vary"] = "Accept"
    return reply


def _page(reader: Reader, procedure: StoredProcedure, curl: Curl) -> str:
    return procedure_page(procedure, partial(find_solve, reader), partial(_grid, reader, procedure), curl)


def _text(reader: Reader, procedure: StoredProcedure) -> str:
    return procedure_text(procedure, partial(find_solve, reader), partial(_grid, reader, procedure))


def _grid(reader: Reader, procedure: StoredProcedure) -> Grid:
    return found(reader.read(read_given_grid, sizes.of_given_grid, procedure.rows[0].result_id), "procedure")


@router.post("/{procedure_id}", include_in_schema=False)
async def submit_check_form(service: Service, request: Request, curl: CurlCommand, procedure_id: str) -> Response:
    typed, files = await read_form(request)
    procedure = await service.read(_read, procedure_id)
    return page_reply(*await service.readings.run(_checked_page, procedure, typed, files, curl))


def _checked_page(
    reader: Reader, procedure: StoredProcedure, typed: dict[str, str], files: dict[str, list[NamedContent]], curl: Curl
) -> tuple[str, int]:
    form, fields, answer = Form(typed), check_fields(procedure), None
    reader.admit(sum(len(content) for chosen in files.values() for _, content in chosen))
    try:
        request = form.read(fields) | {"level": typed.get("level") or None}
        request["swpc"] = [load_product(*file) for file in files.get("swpc", [])] or None
        request["measured"] = next((read_monitors(*file) for file in files.get("monitors", [])), None)
        answer = _check(reader, procedure, request)
    except InvalidInputError as error:
        form.mark(error.faults, [*fields, Field("swpc", "/swpc", "json", "NOAA's files")])
    page = procedure_page(procedure, partial(find_solve, reader), partial(_grid, reader, procedure), curl, form, answer)
    return page, 200 if answer else 422


@router.post("/{procedure_id}/check", responses=documented(404, 413), openapi_extra=json_body(CheckRequest))
async def check_procedure(service: Service, request: Request, procedure_id: str) -> ProcedureCheck:
    """The level that is called for, why, and the steps to it from the level in force. It stores and fetches nothing."""
    body = await read_json_body(request)
    return await service.readings.run(_check_body, await service.read(_read, procedure_id), body)


def _check_body(reader: Reader, procedure: StoredProcedure, body: bytes) -> ProcedureCheck:
    return _check(reader, procedure, reader.load_json(body))


def _check(reader: Reader, procedure: StoredProcedure, request: object) -> ProcedureCheck:
    def find_row(result_id: str) -> Earlier:
        with reader.database.read() as connection:
            scenario, result = read_request(connection, result_id), read_result(connection, result_id)
        return Earlier(found(scenario, "procedure"), found(result, "procedure"))

    return check(procedure, request, find_row, partial(_grid, reader, procedure))


@router.post("/{procedure_id}/cancel", response_model=StoredProcedure, responses=documented(404))
async def cancel_procedure(service: Service, request: Request, procedure_id: str) -> StoredProcedure | Response:
    """Cancels every plan that has not ended, within 5 s."""
    await service.read(_read, procedure_id)
    await service.see_cancelled(await service.write(lambda connection: request_study_cancel(connection, procedure_id)))
    if wants_a_page(request.headers):
        return see_other(f"../{procedure_id}")
    return await service.read(_read, procedure_id)


@router.delete("/{procedure_id}", status_code=204, responses=documented(404, 409))
async def delete_procedure(service: Service, procedure_id: str) -> None:
    """Removes a procedure that has ended, with its scenarios and their results."""

    def delete(connection: Connection) -> None:
        if (procedure := _read(connection, procedure_id)).status in UNFINISHED:
            raise HTTPException(409, f"The procedure is {procedure.status}. Cancel it, or wait for its end, first.")
        for row in procedure.rows:
            delete_scenario(connection, row.result_id)

    await service.write(delete, exclusive=True)


def _read(connection: Connection, procedure_id: str) -> StoredProcedure:
    return found(read_procedure(connection, procedure_id), "procedure")
