"""Results as data: listed, read, waited for, or followed as events."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent
from sqlalchemy import Connection

from app.api.context import Service
from app.api.errors import documented, found
from app.api.parameters import MAX_WAIT_S, Cursor, Limit, Page, Search, Wait
from app.api.reader import Reader
from app.api.replies import csv_reply, json_reply
from app.csv_tables import blockers_csv
from app.store import results, sizes
from app.store.database import UNAVAILABLE
from app.store.records import UNFINISHED, ResultSummary, StoredResult
from models.schema.problem import Case
from models.schema.result import Iteration, Status
from models.schema.security import Verdict

router = APIRouter(prefix="/results", tags=["results"])

LastEventId = Annotated[
    int, Header(alias="Last-Event-ID", ge=0, lt=2**31, description="Resume after the iteration with this number.")
]


class ResultPage(Page):
    items: list[ResultSummary]


class CsvTable(Response):
    media_type = "text/csv"


@router.get("")
async def list_results(
    service: Service,
    status: Annotated[Status | None, Query()] = None,
    limit: Limit = 50,
    cursor: Cursor = None,
    verdict: Verdict | None = None,
    case: Case | None = None,
    search: Search = "",
) -> ResultPage:
    """Summaries, newest first."""
    chosen = results.ResultFilter(status or "", verdict or "", case or "", search)
    items, next_cursor = await service.read(results.list_results, chosen, limit, cursor)
    return ResultPage(items=items, next_cursor=next_cursor)


@router.get("/{scenario_id}", response_model=StoredResult, responses=documented(404))
async def get_result(service: Service, scenario_id: str, wait: Wait = 0) -> Response:
    """The result so far, in any state. Once it has ended it never changes."""
    if wait and found(await service.read(results.read_summary, scenario_id), "result").status in UNFINISHED:
        await service.watcher.until_ended([scenario_id], wait)
    return await service.readings.run(_show, scenario_id)


@router.get("/{scenario_id}/blockers.csv", response_class=CsvTable, responses=documented(404, 409))
async def get_blockers_table(service: Service, scenario_id: str) -> Response:
    """The result's `blockers` so far, a row for each count. In another case, the answer is 409."""
    return await service.readings.run(_show_blockers, scenario_id)


def _show(reader: Reader, result_id: str) -> Response:
    return json_reply(found(reader.read(results.read_result, sizes.of_result, result_id), "result"))


def _show_blockers(reader: Reader, result_id: str) -> Response:
    result = found(reader.read(results.read_result, sizes.of_result, result_id), "result")
    if result.case != "blockers":
        raise HTTPException(409, f'Only the case "blockers" has this table, and this is a result of "{result.case}".')
    return csv_reply(blockers_csv(result.blockers or []))


async def _known_id(service: Service, scenario_id: str) -> str:
    """A dependency, since a stream's status is sent before its function begins."""
    return found(await service.read(results.read_summary, scenario_id), "result").id


@router.get("/{scenario_id}/events", response_class=EventSourceResponse, responses=documented(404))
async def stream_result_events(
    service: Service, result_id: Annotated[str, Depends(_known_id)], last_event_id: LastEventId = 0
) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events: an `iteration` for each one, with its number as the id, then `end` with the summary."""
    while not service.watcher.closed:
        try:
            summary, iterations = await service.read(_read_news, result_id, last_event_id)
        except UNAVAILABLE:
            yield ServerSentEvent(comment="the database is unavailable")
            await asyncio.sleep(1)
            continue
        for iteration in iterations:
            last_event_id = iteration.number
            yield ServerSentEvent(event="iteration", id=str(iteration.number), data=iteration)
        if summary is None:  # deleted
            return
        if summary.status not in UNFINISHED:
            yield ServerSentEvent(event="end", data=summary)
            return
        await service.watcher.until_past(result_id, last_event_id, MAX_WAIT_S)


def _read_news(connection: Connection, result_id: str, after: int) -> tuple[ResultSummary | None, list[Iteration]]:
    return results.read_summary(connection, result_id), results.read_iterations(connection, result_id, after)
