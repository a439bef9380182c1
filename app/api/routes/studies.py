"""Studies: a sweep of scenarios and its comparison."""

import logging
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Request, Response

from app.api.bodies import read_json_body
from app.api.context import Context, Service
from app.api.document import json_body
from app.api.errors import documented, found, invalid
from app.api.parameters import Cursor, IdempotencyKey, Limit, Page, Wait, prefers_csv
from app.api.reader import Reader
from app.api.replies import CSV_CONTENT, csv_reply, json_reply, see_other, wants_a_page
from app.csv_tables import study_csv
from app.settings import ENV_PREFIX
from app.store import listing, sizes, submissions, tables
from app.store.records import Receipt, StoredStudy, StudySummary
from app.store.studies import read_states, read_study, request_study_cancel
from models.requests.study import ExpandedStudy, expand_study
from models.schema.study import Study

router = APIRouter(prefix="/studies", tags=["studies"])
_log = logging.getLogger(__name__)

Expander = Callable[[Reader, object], tuple[ExpandedStudy, dict[str, Any] | None]]


class StudyPage(Page):
    items: list[StudySummary]


@router.post("", status_code=202, responses=documented(413, 429), openapi_extra=json_body(Study))
async def submit_study(service: Service, request: Request, response: Response, key: IdempotencyKey = None) -> Receipt:
    """Queues one scenario for each combination of the swept values. All are checked before any is queued."""
    receipt = await queue_study(service, await read_json_body(request), key)
    response.headers["Location"] = f"/studies/{receipt.id}"
    return receipt


async def queue_study(service: Context, body: bytes, key: str | None, expand: Expander | None = None) -> Receipt:
    """Or a procedure, with its own `expand`."""
    max_queued = service.settings.max_queued
    batch, pointers, procedure = await service.analyses.run(_prepare, expand or _expand, body, key, max_queued)
    if (study_id := batch.earlier_id) is not None:
        return Receipt(id=study_id, status=found(await service.read(read_states, study_id), "study").status)
    study_id = await service.write(
        lambda connection: submissions.add_study(connection, batch, pointers, max_queued, procedure),
        size_bytes=batch.size_bytes,
    )
    _log.info(f"{'Procedure' if procedure else 'Study'} queued", extra={"study_id": study_id, "rows": len(batch.rows)})
    service.broker.wake_workers(len(batch.rows))
    return Receipt(id=study_id, status="queued")


def _expand(reader: Reader, data: object) -> tuple[ExpandedStudy, None]:
    return expand_study(data, reader.resolver()), None


def _prepare(
    reader: Reader, expand: Expander, body: bytes, key: str | None, max_queued: int
) -> tuple[submissions.Batch, list[str], dict[str, Any] | None]:
    data = reader.load_json(body)
    batch = submissions.Batch.begin(reader.database, tables.studies, key, data)
    if batch.earlier_id is not None:
        return batch, [], None
    study, procedure = expand(reader, data)
    if len(study.rows) > max_queued:  # No retry would ever fit.
        kind = "procedure" if procedure else "study"
        raise invalid(f"The {kind} has {len(study.rows)} rows, and {ENV_PREFIX}MAX_QUEUED is {max_queued}.")
    batch.add(study.rows)
    return batch, study.pointers, procedure


@router.get("")
async def list_studies(service: Service, limit: Limit = 50, cursor: Cursor = None) -> StudyPage:
    """Summaries, newest first."""
    items, next_cursor = await service.read(listing.list_studies, limit, cursor)
    return StudyPage(items=items, next_cursor=next_cursor)


@router.get("/{study_id}", response_model=StoredStudy, responses={200: {"content": CSV_CONTENT}, **documented(404)})
async def get_study(service: Service, request: Request, study_id: str, wait: Wait = 0) -> Response:
    """The study so far, the last pointer varying fastest in its rows. `Accept: text/csv` gives the rows alone."""
    if wait:
        await service.watcher.until_ended(found(await service.read(read_states, study_id), "study").unfinished, wait)
    reply = await service.readings.run(_show, study_id, prefers_csv(request))
    reply.headers["Vary"] = "Accept"
    return reply


def _show(reader: Reader, study_id: str, as_csv: bool) -> Response:
    study = found(reader.read(read_study, sizes.of_study, study_id), "study")
    return csv_reply(study_csv(study.pointers, study.rows)) if as_csv else json_reply(study)


@router.post("/{study_id}/cancel", response_model=StoredStudy, responses=documented(404))
async def cancel_study(service: Service, request: Request, study_id: str) -> StoredStudy | Response:
    """Cancels every row that has not ended, within 5 s."""
    await service.see_cancelled(await service.write(lambda connection: request_study_cancel(connection, study_id)))
    if wants_a_page(request.headers):
        return see_other("report")
    return found(await service.read(read_study, study_id), "study")
