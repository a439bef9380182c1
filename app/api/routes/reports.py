"""Results for people and for other tools: the pages, the runbook and the MATPOWER case."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from sqlalchemy import Connection

from app import reports
from app.api.context import Service
from app.api.errors import documented, found, invalid
from app.api.parameters import CurlCommand, Cursor, Search
from app.api.reader import Reader
from app.api.replies import case_reply, page_reply, see_other, wants_a_page
from app.api.routes.grids import list_grids
from app.reports import templating
from app.reports.comparison import render_comparison
from app.reports.curl import Curl
from app.reports.index import ids_showing
from app.reports.solves import Solve
from app.reports.study import render_study
from app.store import sizes
from app.store.database import now
from app.store.listing import list_with_studies, read_study_rows
from app.store.procedures import is_procedure
from app.store.records import Listed, StoredStudy
from app.store.results import ResultFilter, read_result, read_summary
from app.store.scenarios import read_given_grid, read_problem, read_request
from app.store.studies import read_study
from app.store.tables import could_be_id
from models.schema.problem import Case
from models.schema.result import Status
from models.schema.security import Verdict

router = APIRouter(tags=["reports"])

_INDEX_ROWS, _ROWS_SEARCHED_WHOLE = 50, 500


@router.get("/", response_class=HTMLResponse)
async def get_index(
    service: Service,
    curl: CurlCommand,
    cursor: Cursor = None,
    status: Literal[Status, ""] = "",
    verdict: Literal[Verdict, ""] = "",
    case: Literal[Case, ""] = "",
    search: Search = "",
) -> HTMLResponse:
    """The first page: it begins a plan, and lists the results, with a study as one row."""
    asked = {"status": status, "verdict": verdict, "case": case, "search": search.strip()}
    wanted = ResultFilter(status, verdict, case)
    if asked["search"]:  # Much of what a row shows is worded here, so the database cannot search it.
        newest, _ = await service.read(list_with_studies, wanted, _ROWS_SEARCHED_WHOLE, cursor)
        wanted = replace(wanted, search=search, found_ids=await service.query(lambda: ids_showing(search, newest)))
    items, next_cursor = await service.read(list_with_studies, wanted, _INDEX_ROWS, cursor)
    grids, chosen = (await list_grids(service)).items, {name: value for name, value in asked.items() if value}

    def render() -> str:
        entries = [reports.IndexEntry.of(item) for item in items]
        return reports.render_index(entries, next_cursor, grids=grids, chosen=chosen, curl=curl)

    return page_reply(await service.query(render))


@router.get("/results/{scenario_id}/report", response_class=HTMLResponse, responses=documented(404))
async def get_report(service: Service, curl: CurlCommand, scenario_id: str) -> HTMLResponse:
    """The result as one page that needs no network. While the solve runs, it shows the progress."""
    return page_reply(await service.analyses.run(_report, scenario_id, curl))


@router.get("/compare", response_class=HTMLResponse, responses=documented(404))
async def get_comparison(
    service: Service,
    curl: CurlCommand,
    result: Annotated[list[str], Query(default_factory=list, description="A result's id. Give it twice.")],
) -> HTMLResponse:
    """A page with two results side by side, the older first, and what differs in their inputs and their plans."""
    if len(result) != 2:
        raise invalid(f"Choose two results to compare, not {len(result)}.")
    ids = [found(each if could_be_id(each) else None, "result") for each in result]
    return page_reply(await service.analyses.run(_comparison, ids, curl))


@router.get("/studies/{study_id}/report", response_class=HTMLResponse, responses=documented(404))
async def get_study_report(service: Service, curl: CurlCommand, study_id: str) -> Response:
    """A page with a row for each of the study's plans."""
    if await service.read(is_procedure, study_id):
        return see_other(f"../../procedures/{study_id}")
    return page_reply(await service.analyses.run(_study, study_id, curl))


@router.get("/studies/{study_id}/playbook", response_class=HTMLResponse, responses=documented(404), deprecated=True)
async def get_playbook(service: Service, curl: CurlCommand, study_id: str, runbooks: bool = False) -> Response:
    """The study's report, at the address that release 0.2.0 gave it. `runbooks` changes nothing."""
    return await get_study_report(service, curl, study_id)


@router.get("/results/{scenario_id}/runbook", response_class=PlainTextResponse, responses=documented(404))
async def get_runbook(service: Service, request: Request, scenario_id: str) -> Response:
    """The verdict, the storm checks, the steps and orders, when to abort and the restoration, as numbered text."""
    text = await service.readings.run(_runbook, scenario_id)
    reply: Response = PlainTextResponse(text)
    if wants_a_page(request.headers):  # A phone shrinks plain text until its longest line fits.
        page = partial(templating.render, "text.html", title="Runbook", lines=text.splitlines())
        reply = page_reply(await service.query(page))
    reply.headers["Vary"] = "Accept"
    return reply


@router.get("/results/{scenario_id}/case.m", response_class=PlainTextResponse, responses=documented(404, 409))
async def get_case(service: Service, scenario_id: str) -> PlainTextResponse:
    """The switched and dispatched grid as a MATPOWER case. With no plan, the answer is 409."""
    return case_reply(await service.analyses.run(_case, scenario_id))


def _report(reader: Reader, scenario_id: str, curl: Curl) -> str:
    solve = find_solve(reader, scenario_id)
    return reports.render_report(scenario_id, solve.problem, solve.result, origin=solve.origin, curl=curl)


def _comparison(reader: Reader, ids: list[str], curl: Curl) -> str:
    with reader.database.read() as connection:
        ids = sorted(ids, key=lambda each: found(read_summary(connection, each), "result").created_at)
    grids = [found(reader.read(read_given_grid, sizes.of_scenario, each), "result") for each in ids]
    return render_comparison([find_solve(reader, each) for each in ids], grids, curl)


def _study(reader: Reader, study_id: str, curl: Curl) -> str:
    def read(connection: Connection, key: str) -> tuple[StoredStudy, dict[str, Listed]]:
        return found(read_study(connection, key), "study"), read_study_rows(connection, key)

    return render_study(*reader.read(read, sizes.of_study, study_id), curl)


def _runbook(reader: Reader, scenario_id: str) -> str:
    solve = find_solve(reader, scenario_id)
    return reports.render_runbook(scenario_id, solve.problem, solve.result, origin=solve.origin)


def _case(reader: Reader, scenario_id: str) -> str:
    solve = find_solve(reader, scenario_id)
    if solve.result.plan is None:
        raise HTTPException(409, f"There is no plan to export: the result's status is {solve.result.status}.")
    return reports.render_case(solve.problem, solve.result)


def find_solve(reader: Reader, scenario_id: str) -> Solve:
    return reader.read(_read_solve, sizes.of_solve, scenario_id)


def _read_solve(connection: Connection, scenario_id: str) -> Solve:
    result = found(read_result(connection, scenario_id), "result")
    started_at = None if result.finished_at else result.started_at
    running_s = (now(connection) - started_at).total_seconds() if started_at else None
    origin = reports.Origin(read_request(connection, scenario_id), result.finished_at, running_s)
    return Solve(scenario_id, found(read_problem(connection, scenario_id), "result"), result, origin)
