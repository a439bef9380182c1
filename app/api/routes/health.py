"""Routes for the machines that watch the service."""

import asyncio
import logging
from collections.abc import Awaitable
from typing import Literal

from fastapi import APIRouter, HTTPException
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from app.api.context import Service
from app.api.errors import FULL_DISK, documented
from app.logs import first_line
from app.store import workers
from app.store.database import UNAVAILABLE, Database, is_disk_full
from models.schema.base import Output

router = APIRouter(tags=["health"])
_log = logging.getLogger(__name__)
_PATIENCE_S = 3


class Health(Output):
    status: Literal["ok"]


@router.get("/healthz")
async def check_alive() -> Health:
    """Answers as long as the API's process does."""
    return Health(status="ok")


@router.get("/readyz", responses={503: {**documented(503)[503], "description": "`detail` says which part is missing."}})
async def check_ready(service: Service) -> Health:
    """Whether the database answers and has room, the broker answers, and at least one worker runs."""
    database = service.database
    has_worker, broker = await asyncio.gather(
        _outcome("database", service.query(lambda: _probe(database))),
        _outcome("broker", asyncio.to_thread(service.broker.check)),
    )
    missing = []
    if isinstance(has_worker, Exception):
        missing.append(_database_fault(has_worker, database.disk_was_full))
    # The embedded queue is a file on that same disk.
    if isinstance(broker, Exception) and not (service.settings.embedded and FULL_DISK in missing):
        missing.append("The broker's disk is full." if is_disk_full(broker) else "The broker does not answer.")
    if has_worker is False:
        missing.append("No worker is running.")
    if missing:
        raise HTTPException(503, " ".join(missing), {"Retry-After": "5"})
    return Health(status="ok")


@router.get("/metrics", response_class=PlainTextResponse, responses=documented(401, 403))
async def get_metrics(service: Service) -> PlainTextResponse:
    """Metrics in Prometheus's text format.

    The queue's are `stormswitch_database_up`, `stormswitch_results`, `stormswitch_searches`,
    `stormswitch_oldest_queued_seconds`, `stormswitch_retried_results`, `stormswitch_workers` and
    `stormswitch_worker_slots`. This API's own are `stormswitch_http_requests_total` and
    `stormswitch_http_request_duration_seconds`.
    """
    return PlainTextResponse(await service.query(service.metrics.render), media_type=CONTENT_TYPE_PLAIN_0_0_4)


class _NotWritableError(Exception):
    """The database can be read, and no more."""


def _probe(database: Database) -> bool:
    """Whether a worker is alive. One that cannot write looks dead, so none is blamed before a write has been tried."""
    try:
        database.check_space()
    except OSError as error:
        raise _NotWritableError(first_line(error)) from error
    with database.read() as connection:
        if workers.list_alive(connection):
            return True
    try:
        with database.write() as connection:
            workers.try_checking_in(connection)
    except UNAVAILABLE as error:
        raise _NotWritableError(first_line(error)) from error
    return False


def _database_fault(error: Exception, disk_was_full: bool) -> str:
    if is_disk_full(error):
        return FULL_DISK
    if isinstance(error, _NotWritableError):
        return "The database cannot be written to."
    return "The database does not answer." + (" When it last did, its disk was full." if disk_was_full else "")


async def _outcome(part: str, probe: Awaitable[object]) -> object:
    try:
        return await asyncio.wait_for(probe, _PATIENCE_S)
    except Exception as error:  # each driver has its own kinds
        # This route needs no key, so the driver's words go only to the log.
        _log.warning("Not ready", extra={"part": part, "cause": first_line(error)})
        return error
