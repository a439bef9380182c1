"""Scenarios: submit, read, cancel, delete."""

import logging

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy import Connection

from app.api.bodies import read_json_body
from app.api.context import Context, Service
from app.api.document import json_body
from app.api.errors import documented, found
from app.api.parameters import Cursor, IdempotencyKey, Limit, Page
from app.api.reader import Reader
from app.api.replies import json_reply, see_other, wants_a_page
from app.store import jobs, procedures, scenarios, sizes, submissions, tables
from app.store.records import UNFINISHED, Receipt, StoredResult, StoredScenario
from app.store.results import read_result, read_summary
from models.requests.scenario import salvage_scenario
from models.schema.scenario import Scenario

router = APIRouter(prefix="/scenarios", tags=["scenarios"])
_log = logging.getLogger(__name__)


class ScenarioPage(Page):
    items: list[StoredScenario]


@router.post("", status_code=202, responses=documented(413, 429), openapi_extra=json_body(Scenario))
async def submit_scenario(
    service: Service, request: Request, response: Response, key: IdempotencyKey = None
) -> Receipt:
    """Checks a scenario, stores it and queues it. `Location` is its result, which has the same id."""
    receipt = await queue_scenario(service, await read_json_body(request), key)
    response.headers["Location"] = f"/results/{receipt.id}"
    return receipt


async def queue_scenario(service: Context, body: bytes, key: str | None) -> Receipt:
    batch = await service.submissions.run(_prepare, body, key)
    if (scenario_id := batch.earlier_id) is not None:
        return Receipt(id=scenario_id, status=found(await service.read(read_summary, scenario_id), "scenario").status)
    scenario_id = await service.write(
        lambda connection: submissions.add_scenario(connection, batch, service.settings.max_queued),
        size_bytes=batch.size_bytes,
    )
    _log.info("Scenario queued", extra={"scenario_id": scenario_id})
    service.broker.wake_workers()
    return Receipt(id=scenario_id, status="queued")


def _prepare(reader: Reader, body: bytes, key: str | None) -> submissions.Batch:
    data = reader.load_json(body)
    batch = submissions.Batch.begin(reader.database, tables.scenarios, key, data)
    if batch.earlier_id is None:
        resolved = reader.resolver().resolve(*salvage_scenario(data))
        batch.add([(None, resolved)])
    return batch


@router.get("")
async def list_scenarios(service: Service, limit: Limit = 50, cursor: Cursor = None) -> ScenarioPage:
    """The requests as resolved, newest first. An inline `grid` is null here: read the one scenario for it."""
    items, next_cursor = await service.read(scenarios.list_scenarios, limit, cursor)
    return ScenarioPage(items=items, next_cursor=next_cursor)


@router.get("/{scenario_id}", response_model=StoredScenario, responses=documented(404))
async def get_scenario(service: Service, scenario_id: str) -> Response:
    """The request as resolved: defaults filled in, and the storm in V/km."""
    return await service.analyses.run(_show, scenario_id)


def _show(reader: Reader, scenario_id: str) -> Response:
    return json_reply(found(reader.read(scenarios.read_scenario, sizes.of_scenario, scenario_id), "scenario"))


@router.post("/{scenario_id}/cancel", response_model=StoredResult, responses=documented(404))
async def cancel_scenario(service: Service, request: Request, scenario_id: str) -> Response:
    """Stops it within 5 s, and gives its result with the best plan so far. One that had ended stays as it was."""
    await service.see_cancelled(await service.write(lambda connection: jobs.request_cancel(connection, [scenario_id])))
    if wants_a_page(request.headers):
        return see_other(f"../../results/{scenario_id}/report")
    # In no pool, where it might wait its turn.
    return await service.read(lambda connection: json_reply(found(read_result(connection, scenario_id), "scenario")))


@router.delete("/{scenario_id}", status_code=204, responses=documented(404, 409))
async def delete_scenario(service: Service, scenario_id: str) -> None:
    """Removes a scenario that has ended, with its result."""

    def delete(connection: Connection) -> None:
        summary = found(read_summary(connection, scenario_id), "scenario")
        if summary.study_id and procedures.is_procedure(connection, summary.study_id):
            raise HTTPException(409, f"The scenario is a level of the procedure {summary.study_id}. Delete that.")
        if (status := summary.status) in UNFINISHED:
            raise HTTPException(409, f"The scenario is {status}. Cancel it, or wait for its end, and then delete it.")
        scenarios.delete_scenario(connection, scenario_id)

    await service.write(delete, exclusive=True)
