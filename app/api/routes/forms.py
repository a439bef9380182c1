"""The pages' forms. They store and queue through the API's own functions, so they check what those do."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse

from app.api.bodies import NamedContent, read_form
from app.api.context import Context, Service
from app.api.errors import REFUSALS, answer, found, invalid
from app.api.parameters import CurlCommand, form_in, in_the_query
from app.api.reader import Reader
from app.api.replies import page_reply, see_other
from app.api.routes.contingencies import store_list
from app.api.routes.grids import list_grids, store_grid
from app.api.routes.procedures import queue_procedure
from app.api.routes.records import list_records, store_record
from app.api.routes.scenarios import queue_scenario
from app.reports import uploads
from app.reports.contingency_lists import IN_A_PLAN
from app.reports.curl import Curl
from app.reports.fields import Form
from app.reports.plan_fields import RECORD
from app.reports.plan_form import FIELDS, PlanForm, marked_done, render_plan_form
from app.reports.replay_page import carried, render_record_choice
from app.store import sizes
from app.store.records import GridSummary
from app.store.results import read_result
from app.store.scenarios import read_given_grid, read_request
from app.store.tables import could_be_id
from models.formats.defaults import defaults_named
from models.schema.faults import Fault, InvalidInputError, refused
from models.schema.grid import Grid
from models.schema.pointers import with_value
from models.schema.record import RecordSummary

router = APIRouter(include_in_schema=False)

Files = dict[str, list[NamedContent]]


@router.get("/plan", response_class=HTMLResponse, openapi_extra=in_the_query(*FIELDS))
async def show_plan_form(
    service: Service,
    request: Request,
    curl: CurlCommand,
    step: Annotated[list[int], Query(default_factory=list)],
    blockers: Literal["placed"] | None = None,
    done: Literal["all"] | None = None,
) -> Response:
    """Blank, or as the request `from` was, with each `step` or all `done`, or its `blockers` in place.

    A parameter with a field's name fills that field.
    """
    query = request.query_params
    form = PlanForm.of({})
    if "from" in query:
        form = await service.readings.run(_again, query["from"], step, bool(done), bool(blockers))
    elif step or done or blockers:
        raise invalid("step, done and blockers are those of an earlier result. Give its id as from.")
    form.typed |= form_in(request, FIELDS).typed
    return await _page(service, form, curl)


def _again(reader: Reader, scenario_id: str, numbers: list[int], is_whole: bool, blockers: bool) -> PlanForm:
    found(scenario_id if could_be_id(scenario_id) else None, "result")
    with reader.database.read() as connection:
        earlier = found(read_request(connection, scenario_id), "result")
    result = reader.read(read_result, sizes.of_result, scenario_id) if numbers or blockers else None
    steps = (result and result.switching) or []
    done = marked_done(scenario_id, steps, numbers, is_whole) if numbers or is_whole else {}
    placed = result.blockers[-1].substations if blockers and result and result.blockers else []
    if blockers and not placed:
        raise invalid("That result places no blockers.")
    return PlanForm.again(earlier, done, placed)


@router.post("/plan")
async def submit_plan_form(service: Service, request: Request, curl: CurlCommand) -> Response:
    """Files that were chosen are stored first, and their notes shown, whichever button was pressed."""
    typed, files = await read_form(request)
    form, action = PlanForm.of(typed), typed.get("action", "solve")
    if action == "command":
        return page_reply(await service.query(lambda: render_plan_form(form, curl)))
    has_grid = action == "upload_grid" or bool(files.keys() & {"file", "costs"})
    has_record = action == "upload_record" or bool(files.keys() & {uploads.RECORD_FILES, uploads.LAYERS})
    has_list = action == "upload_list" or uploads.LIST_FILE in files
    place: Callable[[PlanForm, list[Fault]], None] = PlanForm.place
    try:
        await service.query(lambda: form.take_readings(files))
        if has_grid:
            place = uploads.place_grid_faults
            await _upload_grid(service, form, files)
        if has_list:
            place = uploads.place_list_faults
            form.typed[IN_A_PLAN.name] = await _upload_list(service, form.text("grid_id"), files)
        if has_record:
            form.typed["storm"], place = "record", uploads.place_record_faults
            form.typed[RECORD.name] = await _upload_record(service, form, files)
        form.was_stored = has_grid or has_list or has_record
        if action == "solve" and not form.was_stored:
            form.typed |= dict.fromkeys(files, "")
            form.check(["action", *uploads.NAMES])
            return see_other(await _queue(service, form))
        if action in ("tpl007", "replay") and not form.was_stored:
            return see_other(form.page_of_the_grid(action))
    except InvalidInputError as error:
        place(form, error.faults)
        return await _page(service, form, curl, 422)
    except REFUSALS as error:
        problem = (await answer(request, error)).problem
        form.faults[""].append(problem.detail)
        return await _page(service, form, curl, problem.status)
    return await _page(service, form, curl)


async def _upload_grid(service: Context, form: PlanForm, files: Files) -> None:
    if "file" not in files:
        raise invalid("Choose the grid's file, or its RAW and GIC files together.")
    defaults = defaults_named(form.text("defaults") or "powerworld")
    form.typed["grid_id"], _ = await store_grid(service, files["file"], files.get("costs", [None])[0], defaults)


async def _upload_list(service: Context, grid_id: str, files: Files) -> str:
    """Gives its id, as it is typed."""
    if uploads.LIST_FILE not in files:
        raise invalid("Choose the contingency list's file.")
    if not grid_id:
        raise invalid("A contingency list is stored with its grid. Choose a stored grid, or upload one.")
    return IN_A_PLAN.text((await store_list(service, grid_id, files[uploads.LIST_FILE][0])).id)


@router.post("/grids/{grid_id}/tpl007-list")
@router.post("/results/{scenario_id}/tpl007-list")
async def upload_list_for_tpl007(service: Service, request: Request) -> Response:
    """The form also carries the page's other parameters."""
    typed, files = await read_form(request)
    grid_id = request.path_params.get("grid_id")
    if grid_id is None:
        grid_id = found(await service.read(read_request, request.path_params["scenario_id"]), "result").grid_id
    typed[IN_A_PLAN.name] = await _upload_list(service, grid_id or "", files)
    return see_other(f"tpl007?{urlencode(typed)}")


@router.post("/grids/{grid_id}/replay-record")
@router.post("/results/{scenario_id}/replay-record")
async def upload_record_to_replay(service: Service, request: Request, curl: CurlCommand) -> Response:
    """The form also carries the replay's other parameters."""
    typed, files = await read_form(request)
    form, is_of_a_result = Form(typed), "scenario_id" in request.path_params
    if form.text("action") == "command":
        return page_reply(render_record_choice([], form, curl, is_of_a_result=is_of_a_result))
    try:
        record_id = await _upload_record(service, form, files)
    except InvalidInputError as error:
        uploads.place_record_faults(form, error.faults)
        records = (await list_records(service)).items
        page = await service.query(lambda: render_record_choice(records, form, curl, is_of_a_result=is_of_a_result))
        return page_reply(page, 422)
    return see_other(f"replay?{urlencode(carried(form) | {'record_id': record_id})}")


async def _upload_record(service: Context, form: Form, files: Files) -> str:
    """Gives its id."""
    if uploads.RECORD_FILES not in files:
        raise invalid("Choose the record's file, or its consecutive files together.")
    options = uploads.record_options(form)
    for _, layers in files.get(uploads.LAYERS, []):
        if "earth_model" in options:
            raise refused("Choose an earth model or your own layers, not both.", "earth_model")
        options["earth_model"] = layers
    record_id, _ = await store_record(service, files[uploads.RECORD_FILES], options)
    return record_id


async def _queue(service: Context, form: PlanForm) -> str:
    """Gives the page to go to."""
    body = json.dumps(form.request()).encode()
    # The same form with the same content is one request, however often it is sent.
    key = f"{form.text('token')} {hashlib.sha256(body).hexdigest()}"
    if form.inline_grid_of:
        body = await service.submissions.run(_with_inline_grid, form)
    if form.is_procedure:
        return f"procedures/{(await queue_procedure(service, body, key)).id}"
    return f"results/{(await queue_scenario(service, body, key)).id}/report"


def _with_inline_grid(reader: Reader, form: PlanForm) -> bytes:
    grid: Any = found(_grid_of(reader, form), "result").model_dump(mode="json")
    return json.dumps(with_value(form.request(), "/base/grid" if form.is_procedure else "/grid", grid)).encode()


async def _page(service: Context, form: PlanForm, curl: Curl, status: int = 200) -> Response:
    """What was typed comes back even while the database is down."""
    with suppress(*(REFUSALS if form.faults else ())):
        grids, records = (await list_grids(service)).items, (await list_records(service)).items
        if not form.text("from") and not form.text("grid_id"):
            form.typed["grid_id"] = grids[0].id
        return page_reply(await service.analyses.run(_render, form, curl, grids, records), status)
    return page_reply(await service.query(lambda: render_plan_form(form, curl)), status)


def _render(reader: Reader, form: PlanForm, curl: Curl, grids: list[GridSummary], records: list[RecordSummary]) -> str:
    lists, chosen = reader.find_lists(form.text("grid_id")), IN_A_PLAN.value(form.text(IN_A_PLAN.name))
    chosen_list = reader.find_list(chosen) if any(each.id == chosen for each in lists) else None
    return render_plan_form(form, curl, grids, records, _grid_of(reader, form), lists, chosen_list)


def _grid_of(reader: Reader, form: PlanForm) -> Grid | None:
    if could_be_id(form.inline_grid_of):
        return reader.read(read_given_grid, sizes.of_scenario, form.inline_grid_of)
    stored = reader.find_grid(form.text("grid_id"))
    return stored[0] if stored else None
