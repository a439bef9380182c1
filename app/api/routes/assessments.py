"""A storm's voltages in a grid or under a result's plan: as data, as a MATPOWER case, and as a page for TPL-007."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from pydantic import BeforeValidator

from app.api.bodies import read_json_body
from app.api.context import Service
from app.api.document import json_body
from app.api.errors import documented, found, invalid
from app.api.parameters import form_in, in_the_query, prefers_csv
from app.api.reader import Reader
from app.api.replies import CSV_CONTENT, case_reply, csv_reply, json_reply, page_reply, wants_a_page
from app.api.routes.reports import find_solve
from app.csv_tables import voltages_csv
from app.parameters import without_blanks
from app.reports import tpl007
from app.reports.contingency_lists import IN_TPL007, offering
from app.reports.fields import Field, Form
from app.reports.matpower_case import render_storm_case
from app.reports.page_fields import GRID_IN_TPL007, PLACE
from app.store.records import UNFINISHED, StoredScenario
from models.clock import OutOfTimeError
from models.library import assess_subjects
from models.requests.assessment import Subject, resolve_assessment
from models.schema.assessment import Assessment, AssessmentRequest
from models.schema.faults import InvalidInputError

router = APIRouter(tags=["assessments"])

_Form = Literal["json", "csv", "case"]
_TIME_LIMIT_S, _MOST_BUSES = 300, 20_000
_BODY = json_body(AssessmentRequest)
_DATA_RESPONSES = {200: {"content": CSV_CONTENT}, **documented(404, 409)}
# A form sends a field that was left blank.
_BLANK = BeforeValidator(lambda value: None if value == "" else value)

_East = Annotated[float | None, Query(description="With or without north: a field, in place of its storm."), _BLANK]
_North = Annotated[float | None, Query(description="With or without east: a field, in place of its storm."), _BLANK]
_Peak = Annotated[float | None, Query(description="A storm of this peak, in place of its own."), _BLANK]
_GRID_FIELDS = [*PLACE, *GRID_IN_TPL007]
_RESULT_FIELDS = [*PLACE, IN_TPL007]


@router.post(
    "/grids/{grid_id}/assess",
    response_model=Assessment,
    responses=_DATA_RESPONSES | documented(413),
    openapi_extra=_BODY,
)
async def assess_grid(service: Service, request: Request, grid_id: str) -> Response:
    """The voltages in a field or a storm, and the field that the grid withstands. As CSV, the buses."""
    return await service.simulations.run(_of_grid, grid_id, await read_json_body(request), _data_form(request))


@router.post(
    "/grids/{grid_id}/assess/case.m",
    response_class=PlainTextResponse,
    responses=documented(404, 409, 413),
    openapi_extra=_BODY,
)
async def export_grid_in_storm(service: Service, request: Request, grid_id: str) -> Response:
    """That state as a MATPOWER case, with the GIC's losses as loads. With no solution, the answer is 409."""
    return await service.simulations.run(_of_grid, grid_id, await read_json_body(request), "case")


@router.get("/results/{scenario_id}/assessment", response_model=Assessment, responses=_DATA_RESPONSES)
async def assess_result(
    service: Service,
    request: Request,
    scenario_id: str,
    east_v_per_km: _East = None,
    north_v_per_km: _North = None,
    peak_v_per_km: _Peak = None,
) -> Response:
    """The same for a result's plan at its dispatch, in its own storm or another. With no final plan, 409."""
    exposure = _exposure(east_v_per_km, north_v_per_km, peak_v_per_km)
    return await service.simulations.run(_of_result, scenario_id, exposure, _data_form(request))


@router.get(
    "/results/{scenario_id}/assessment/case.m", response_class=PlainTextResponse, responses=documented(404, 409)
)
async def export_result_in_storm(
    service: Service,
    request: Request,
    scenario_id: str,
    east_v_per_km: _East = None,
    north_v_per_km: _North = None,
    peak_v_per_km: _Peak = None,
) -> Response:
    """That state as a MATPOWER case, with the GIC's losses as loads. With no solution, the answer is 409."""
    exposure = _exposure(east_v_per_km, north_v_per_km, peak_v_per_km)
    return await service.simulations.run(_of_result, scenario_id, exposure, "case")


@router.get(
    "/grids/{grid_id}/tpl007",
    response_class=HTMLResponse,
    responses=documented(404),
    openapi_extra=in_the_query(*_GRID_FIELDS),
)
async def get_grid_tpl007(service: Service, request: Request, grid_id: str) -> Response:
    """A page to file for NERC's benchmark and supplemental events: assumptions, thermal screen and voltages."""
    form = form_in(request, _GRID_FIELDS)
    return await service.simulations.run(_page_of_grid, grid_id, form, wants_a_page(request.headers))


@router.get(
    "/results/{scenario_id}/tpl007",
    response_class=HTMLResponse,
    responses=documented(404, 409),
    openapi_extra=in_the_query(*_RESULT_FIELDS),
)
async def get_result_tpl007(service: Service, request: Request, scenario_id: str) -> Response:
    """That page, with a result's plan in place. What is left out of the earth and the latitude is its own storm's."""
    form = form_in(request, _RESULT_FIELDS)
    return await service.simulations.run(_page_of_result, scenario_id, form, wants_a_page(request.headers))


def _data_form(request: Request) -> _Form:
    return "csv" if prefers_csv(request) else "json"


def _exposure(east: float | None, north: float | None, peak: float | None) -> dict[str, Any]:
    field, storm = without_blanks(east_v_per_km=east, north_v_per_km=north), without_blanks(peak_v_per_km=peak)
    return without_blanks(field=field, storm=storm)


def _of_grid(reader: Reader, grid_id: str, body: bytes, form: _Form) -> Response:
    grid, _ = found(reader.find_grid(grid_id), "grid")
    request = reader.load_json(body)
    subject = resolve_assessment(grid, request, reader.find_record, grid_id=grid_id, find_list=reader.find_list)
    return _reply(reader, subject, form)


def _of_result(reader: Reader, scenario_id: str, exposure: dict[str, Any], form: _Form) -> Response:
    subject = _subject(reader, scenario_id)
    try:
        subject = subject.exposed_to(exposure) if exposure else subject
    except InvalidInputError as error:  # There is no body for their pointers to lead into.
        raise invalid(*(fault.detail for fault in error.faults)) from None
    return _reply(reader, subject, form)


def _page_of_grid(reader: Reader, grid_id: str, form: Form, for_a_browser: bool) -> Response:
    grid, _ = found(reader.find_grid(grid_id), "grid")
    fields = _with_lists(reader, _GRID_FIELDS, grid_id)
    try:
        request = form.read(GRID_IN_TPL007) | {"storm": {"peak_v_per_km": 0}}
        subject = resolve_assessment(grid, request, grid_id=grid_id, find_list=reader.find_list)
        return _page(reader, subject, f"Grid {grid_id}.", form, fields)
    except InvalidInputError as error:
        return _refusal(error, form, fields, for_a_browser)


def _page_of_result(reader: Reader, scenario_id: str, form: Form, for_a_browser: bool) -> Response:
    subject = _subject(reader, scenario_id)
    assert isinstance(subject.scenario, StoredScenario)
    form.typed = tpl007.place_of(subject.scenario.as_sent()["storm"], form.typed.keys()) | form.typed
    fields = _with_lists(reader, _RESULT_FIELDS, subject.scenario.grid_id or "")
    try:
        if asked := IN_TPL007.value(form.text(IN_TPL007.name)):
            subject = subject.after_each(str(asked), reader.find_list)
        return _page(reader, subject, f"The plan of result {scenario_id}.", form, fields)
    except InvalidInputError as error:
        return _refusal(error, form, fields, for_a_browser)


def _with_lists(reader: Reader, fields: list[Field], grid_id: str) -> list[Field]:
    return [offering(each, reader.find_lists(grid_id)) if each is IN_TPL007 else each for each in fields]


def _refusal(error: InvalidInputError, form: Form, fields: list[Field], for_a_browser: bool) -> Response:
    if not for_a_browser:
        raise invalid(*(fault.detail for fault in error.faults))
    form.mark(error.faults, fields)
    return page_reply(tpl007.render_refusal(form, fields), 422)


def _subject(reader: Reader, scenario_id: str) -> Subject:
    solve = find_solve(reader, scenario_id)
    if solve.result.plan is None or solve.result.status in UNFINISHED:
        raise HTTPException(409, f"There is no final plan to assess: the result's status is {solve.result.status}.")
    return Subject.of_result(solve.problem, solve.origin.scenario, solve.result)


def _reply(reader: Reader, subject: Subject, form: _Form) -> Response:
    (assessment,) = _assess(reader, subject)
    if form == "json":
        return json_reply(assessment)
    if assessment.state is None:
        raise HTTPException(409, f"There is no state to export. {assessment.verdict_reasons[0]}")
    if form == "csv":
        return csv_reply(voltages_csv(assessment.state))
    return case_reply(render_storm_case(subject, assessment))


def _page(reader: Reader, subject: Subject, source: str, form: Form, fields: list[Field]) -> Response:
    form.typed["earth_model"] = form.text("earth_model").upper()
    events = subject.in_tpl007_events(form.read(PLACE).get("storm", {}))
    return page_reply(tpl007.render_tpl007(events, _assess(reader, *events), source, form, fields))


def _assess(reader: Reader, *subjects: Subject) -> list[Assessment]:
    """Even a small grid takes hundreds of power flows, and Ipopt, which the API's own process never loads."""
    if len(subjects[0].problem.grid.buses) > _MOST_BUSES:
        raise invalid(f"The service assesses grids of at most {_MOST_BUSES:,} buses. Use the command line.")
    reader.admit_heavy_work()
    try:
        return assess_subjects(*subjects, time_limit_s=_TIME_LIMIT_S)
    except OutOfTimeError:
        detail = f"The assessment took over {_TIME_LIMIT_S} s. Ask for less, or use the command line."
        raise invalid(detail) from None
