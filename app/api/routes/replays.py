"""Replays of a record: on a grid, or with a result's plan."""

from dataclasses import dataclass, replace
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse

from app.api.bodies import read_json_body
from app.api.context import Service
from app.api.document import json_body
from app.api.errors import documented, found
from app.api.parameters import CurlCommand, form_in, in_the_query, prefers_csv
from app.api.reader import Reader
from app.api.replies import CSV_CONTENT, csv_reply, json_reply, page_reply, wants_a_page
from app.api.routes.reports import find_solve
from app.csv_series import replay_csv
from app.reports.curl import Curl
from app.reports.endings import shown_verdict, spelt
from app.reports.fields import Form, typed_for
from app.reports.page_fields import GRID_IN_A_REPLAY, OUTAGES, PLAN_TO_REPLAY, REPLAY
from app.reports.replay_page import render_record_choice, render_replay
from app.store.storm_records import list_records
from models.gic.replays import Replayer
from models.requests.assessment import resolve_assessment
from models.schema.faults import InvalidInputError
from models.schema.grid import Grid
from models.schema.problem import Available
from models.schema.record import RecordSummary
from models.schema.replay import Replay, ReplayRequest
from models.schema.result import Result

router = APIRouter(tags=["records"])

_RECORDS_OFFERED = 200
# In the time that a byte of JSON takes to parse.
_VALUES_COMPUTED, _VALUES_WRITTEN = 2, 0.1

_GRID_FIELDS = [*REPLAY, *GRID_IN_A_REPLAY]
_Choose = Annotated[bool, Query(description="List the stored records to choose from.")]
_Csv = Annotated[bool, Query(description="Each transformer's current and hot spot over time, in place of the page.")]


@dataclass(frozen=True)
class _Asked:
    form: Form
    choose: bool
    csv: bool
    curl: Curl
    for_a_browser: bool
    planned_v_per_km: float | None = None  # Only a result has a peak that it was planned for.


@router.post(
    "/grids/{grid_id}/replay",
    response_model=Replay,
    responses={200: {"content": CSV_CONTENT}, **documented(404, 413)},
    openapi_extra=json_body(ReplayRequest),
)
async def replay_record(service: Service, request: Request, grid_id: str) -> Response:
    """Each transformer's peak GIC and hot spot in a record. `Accept: text/csv` gives both over time."""
    return await service.simulations.run(_replay, grid_id, await read_json_body(request), prefers_csv(request))


def _replay(reader: Reader, grid_id: str, body: bytes, as_csv: bool) -> Response:
    grid, _ = found(reader.find_grid(grid_id), "grid")
    replayer = _replayer(reader, grid, reader.load_json(body), as_csv)
    return csv_reply(replay_csv(replayer)) if as_csv else json_reply(replayer.replay())


@router.get(
    "/grids/{grid_id}/replay",
    response_class=HTMLResponse,
    responses=documented(404),
    openapi_extra=in_the_query(*_GRID_FIELDS),
)
async def get_replay_page(
    service: Service, request: Request, curl: CurlCommand, grid_id: str, choose: _Choose = False, csv: _Csv = False
) -> Response:
    """A page with the field and the hottest transformers, before and after the openings. With no record, a list."""
    asked = _Asked(form_in(request, _GRID_FIELDS), choose, csv, curl, wants_a_page(request.headers))
    return await service.simulations.run(_grid_page, grid_id, asked)


def _grid_page(reader: Reader, grid_id: str, asked: _Asked) -> Response:
    grid, _ = found(reader.find_grid(grid_id), "grid")
    try:
        if outages := asked.form.read(OUTAGES):
            grid = resolve_assessment(grid, outages | {"storm": {"peak_v_per_km": 0}}).problem.grid
    except InvalidInputError as error:
        return _refusal(reader, error, asked)
    return _page(reader, grid, asked.form.read(PLAN_TO_REPLAY), asked)


@router.get(
    "/results/{scenario_id}/replay",
    response_class=HTMLResponse,
    responses=documented(404, 409),
    openapi_extra=in_the_query(*REPLAY),
)
async def get_result_replay(
    service: Service, request: Request, curl: CurlCommand, scenario_id: str, choose: _Choose = False, csv: _Csv = False
) -> Response:
    """The same page for a result's plan or blockers. What is left out is its request's: its record, at its peak."""
    asked = _Asked(form_in(request, REPLAY), choose, csv, curl, wants_a_page(request.headers))
    return await service.simulations.run(_result_page, scenario_id, asked)


def _result_page(reader: Reader, scenario_id: str, asked: _Asked) -> Response:
    solve = find_solve(reader, scenario_id)
    problem, result = solve.problem, solve.result
    plan: dict[str, object]
    returned = None
    if result.plan is not None:
        plan = {"open_branches": result.plan.open_branches}
        idle = {unit.id for unit in problem.grid.generators if not unit.in_service}
        started = [unit.id for unit in result.plan.generators if unit.on and unit.id in idle]
        returned = Available(branches=result.plan.close_branches, generators=started)
    elif result.blockers:
        plan = {"blocked_substations": result.blockers[-1].substations}
    else:
        raise HTTPException(409, f"There is no plan to replay: the result's status is {result.status}.")
    form, own = asked.form, dict[str, object]()
    if problem.storm.record_id is not None and "record_id" not in form.typed:
        own |= problem.storm.model_dump(include={"record_id", "peak_v_per_km"})
    if "thermal_model" not in form.typed:
        own |= problem.options.model_dump(mode="json", include={"thermal_model", "hot_spot_limit_c"}, exclude_none=True)
    form.typed = typed_for(REPLAY, own) | form.typed
    asked = replace(asked, planned_v_per_km=problem.storm.peak_v_per_km)
    return _page(reader, problem.grid, plan, asked, _caution(result), returned)


def _page(
    reader: Reader,
    grid: Grid,
    plan: dict[str, object],
    asked: _Asked,
    caution: str | None = None,
    returned: Available | None = None,
) -> Response:
    if not asked.csv and (asked.choose or not asked.form.text("record_id")):
        return page_reply(_choice(reader, asked))
    try:
        replayer = _replayer(reader, grid, asked.form.read(REPLAY) | plan, asked.csv, returned)
        if asked.csv:
            return csv_reply(replay_csv(replayer), "replay.csv")
        replay = replayer.replay()
    except InvalidInputError as error:
        return _refusal(reader, error, asked)
    records, is_of_a_result = _records(reader), asked.planned_v_per_km is not None
    page = render_replay(replayer, replay, asked.form, records, is_of_a_result=is_of_a_result, caution=caution)
    return page_reply(page)


def _refusal(reader: Reader, error: InvalidInputError, asked: _Asked) -> Response:
    if not asked.for_a_browser:
        raise error
    asked.form.mark(error.faults, _GRID_FIELDS)
    return page_reply(_choice(reader, asked), 422)


def _choice(reader: Reader, asked: _Asked) -> str:
    records, peak = _records(reader), asked.planned_v_per_km
    return render_record_choice(records, asked.form, asked.curl, is_of_a_result=peak is not None, peak_v_per_km=peak)


def _records(reader: Reader) -> list[RecordSummary]:
    with reader.database.read() as connection:
        return list_records(connection, _RECORDS_OFFERED, None)[0]


def _caution(result: Result) -> str | None:
    if result.verdict is None and not (result.blockers and result.status == "succeeded"):
        return f"This plan has no verdict, and its solve is {result.status}. Read its report before you use it."
    verdict = shown_verdict(result.verdict, result.storm_check is not None)
    if verdict not in (None, "carry_out", "no_action"):
        return f"Whatever its heat, this plan's verdict is: {spelt(verdict)}. Its report says why."
    return None


def _replayer(
    reader: Reader, grid: Grid, request: object, as_csv: bool = False, returned: Available | None = None
) -> Replayer:
    replayer = Replayer(grid, request, reader.find_record, returned)
    is_written = as_csv or replayer.request.over_time
    reader.admit(round(replayer.size / (_VALUES_WRITTEN if is_written else _VALUES_COMPUTED)))
    return replayer
