"""Runs a request on a service, over its HTTP API."""

import json
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any
from urllib.parse import quote

import httpx

from app.cli.contingencies import File, tell_read
from app.cli.failures import FailureError
from app.cli.files import GridFiles
from app.cli.record_files import RecordFiles
from app.cli.runner import Solved, Studied, catching_ctrl_c
from app.cli.terminal import tell
from app.store.records import UNFINISHED
from models.requests.scenario import ResolvedScenario, resolve_scenario
from models.schema.base import Note
from models.schema.contingency import ContingencyList
from models.schema.faults import Fault, InvalidInputError, refused
from models.schema.grid import Grid
from models.schema.procedure import ProcedureCheck
from models.schema.record import RecordSummary
from models.schema.result import Result
from models.schema.scenario import Scenario
from models.schema.study import StudyRow
from models.storms.record import StormRecord

_KEY_VARIABLE = "STORMSWITCH_API_KEY"
_POLL_S = 1
# An accepted request outlives a restart of the service, so one is waited out.
_OUTAGE_S = 120
_RESTARTING = (502, 503, 504)


def connect(url: str) -> httpx.Client:
    try:
        address = httpx.URL(url)
    except (httpx.InvalidURL, ValueError):
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise refused("--url must be the service's address, such as http://127.0.0.1:8000.")
    key = os.environ.get(_KEY_VARIABLE, "").strip()
    if not key.isprintable():
        raise refused(f"{_KEY_VARIABLE} must be one key, on one line.")
    headers = {b"Authorization": f"Bearer {key}".encode()} if key else {}
    return httpx.Client(base_url=address, headers=headers, timeout=httpx.Timeout(120, connect=10))


class RemoteRunner:
    def __init__(self, client: httpx.Client) -> None:
        self._client = client
        self._address = str(client.base_url.copy_with(userinfo=b"")).rstrip("/")

    def add_grid(self, files: GridFiles) -> str:
        parts = [("file", file) for file in files.files] + ([("costs", files.costs)] if files.costs else [])
        query = {"defaults": files.defaults} if files.defaults else None
        grid_id = self._json(self._send("POST", "/grids", files=parts, params=query), "id")["id"]
        tell(f"Stored the grid as {grid_id}")
        return grid_id

    def add_record(self, files: RecordFiles) -> RecordSummary:
        fields = {
            name: value if isinstance(value, bytes) else str(value).encode(errors="replace")
            for name, value in files.options.items()
        }
        parts = [*(("file", file) for file in files.files), *((name, (name, value)) for name, value in fields.items())]
        record = RecordSummary.model_validate(self._json(self._send("POST", "/records", files=parts), "samples"))
        tell(f"Stored the record as {record.id}")
        return record

    def add_contingencies(self, grid_id: str, file: File) -> object:
        reply = self._send("POST", f"/grids/{quote(grid_id, safe='')}/contingencies", files={"file": file})
        stored = ContingencyList.model_validate(self._json(reply, "contingencies"), extra="ignore")
        tell_read(file, stored.count, stored.notes)
        tell(f"Stored the list as {stored.id}")
        return stored.id

    def earlier_scenario(self, result_id: str) -> object:
        return self._json(self._send("GET", f"/scenarios/{quote(result_id, safe='')}"), "storm")

    def solve(self, request: object, on_progress: Callable[[Result], None]) -> Solved:
        for reply in self._follow(request, "/scenarios", "/results"):
            result = Result.model_validate(reply)
            on_progress(result)
        finished_at = datetime.fromisoformat(reply["finished_at"]) if reply.get("finished_at") else None
        return Solved(result, reply, lambda: self._resolved(reply["id"]), finished_at)

    def study(self, request: object, on_progress: Callable[[list[StudyRow]], None]) -> Studied:
        for reply in self._follow(request, "/studies", "/studies"):
            rows = [StudyRow.model_validate(row) for row in reply["rows"]]
            on_progress(rows)
        return Studied(reply["pointers"], rows, reply)

    def procedure(self, given: dict[str, Any]) -> dict[str, Any]:
        if "id" in given:
            return self._json(self._send("GET", _procedure_path(given)), "rows")
        return deque(self._follow(given, "/procedures", "/procedures"), 1)[0]

    def print_procedure(self, planned: dict[str, Any], *, page: bool) -> str:
        return self._send(
            "GET", _procedure_path(planned), headers={"Accept": f"text/{'html' if page else 'plain'}"}
        ).text

    def check(self, planned: dict[str, Any], request: dict[str, Any]) -> ProcedureCheck:
        reply = self._send("POST", f"{_procedure_path(planned)}/check", content=json.dumps(request))
        return ProcedureCheck.model_validate(self._json(reply, "reasons"))

    def _follow(self, request: object, posted_to: str, read_from: str) -> Iterator[dict[str, Any]]:
        """Submits a request, and gives its state until it has ended. Ctrl-C cancels it."""
        with catching_ctrl_c() as interrupted:
            # httpx's own encoder would refuse a NaN, which the service points at better.
            body = {"content": json.dumps(request), "headers": {"Content-Type": "application/json"}}
            job_id = self._json(self._send("POST", posted_to, **body), "id")["id"]
            tell(f"Submitted as {self._address}{read_from}/{job_id}")
            cancelled = False
            while True:
                if interrupted() and not cancelled:
                    self._insist("POST", f"{posted_to}/{job_id}/cancel")
                    cancelled = True
                reply = self._json(self._insist("GET", f"{read_from}/{job_id}", params={"wait": _POLL_S}), "status")
                yield reply
                if reply["status"] not in UNFINISHED:
                    return

    def _resolved(self, scenario_id: str) -> ResolvedScenario:
        """For the names in the plan. A newer service may send fields that this release doesn't know."""

        def find_grid(grid_id: str) -> tuple[Grid, list[Note]]:
            stored = self._insist("GET", f"/grids/{quote(grid_id, safe='')}").json()
            notes = [Note.model_validate(note, extra="ignore") for note in stored["notes"]]
            return Grid.model_validate(stored["grid"], extra="ignore"), notes

        def find_record(record_id: str) -> StormRecord:
            path = f"/records/{quote(record_id, safe='')}"
            summary = RecordSummary.model_validate(self._insist("GET", path).json())
            table = self._insist("GET", path, headers={"Accept": "text/csv"}).content
            return replace(RecordFiles([(summary.name, table)], {}).read(), notes=summary.notes)

        def find_list(list_id: str) -> ContingencyList:
            path = f"/grids/{quote(scenario.grid_id or '', safe='')}/contingencies/{quote(list_id, safe='')}"
            return ContingencyList.model_validate(self._insist("GET", path).json(), extra="ignore")

        scenario = Scenario.model_validate(self._insist("GET", f"/scenarios/{scenario_id}").json(), extra="ignore")
        return resolve_scenario(scenario, find_grid, find_record, find_list=find_list)

    def _insist(self, method: str, path: str, **arguments: Any) -> httpx.Response:
        """For a call that is safe to repeat."""
        give_up_s = None
        while True:
            try:
                return self._send(method, path, **arguments)
            except _OutageError as error:
                if give_up_s is None:
                    give_up_s = time.monotonic() + _OUTAGE_S
                    tell(f"{error} Trying again for {_OUTAGE_S} s.")
                if time.monotonic() > give_up_s:
                    raise FailureError(f"{error} It keeps the request: read the result from it later.") from None
                time.sleep(_POLL_S)

    def _send(self, method: str, path: str, **arguments: Any) -> httpx.Response:
        try:
            reply = self._client.request(method, path, **arguments)
        except httpx.RequestError as error:
            raise _OutageError(f"Cannot reach {self._address}: {error or type(error).__name__}.") from None
        if reply.is_success:
            return reply
        problem = _object(reply)
        if reply.status_code in (400, 413, 415, 422) and "detail" in problem:
            faults = problem.get("errors") or [{"pointer": "", "detail": str(problem["detail"])}]
            raise InvalidInputError(Fault.model_validate(fault) for fault in faults)
        words = [f"{self._address} answered {reply.status_code} {reply.reason_phrase}.", problem.get("detail")]
        if reply.status_code == httpx.codes.UNAUTHORIZED:
            words[1] = f"Put one of its keys in {_KEY_VARIABLE}."
        if "Retry-After" in reply.headers:
            words.append(f"(Retry-After: {reply.headers['Retry-After']})")
        raise (_OutageError if reply.status_code in _RESTARTING else FailureError)(
            " ".join(map(str, filter(None, words)))
        )

    def _json(self, reply: httpx.Response, expected: str) -> dict[str, Any]:
        fields = _object(reply)
        if expected not in fields:
            raise FailureError(f"{self._address} does not answer as a Stormswitch service does. Check --url.")
        return fields


class _OutageError(FailureError):
    """The service is away, perhaps only for a moment."""


def _procedure_path(planned: dict[str, Any]) -> str:
    if "id" not in planned:
        raise refused("This is not a planned procedure. Give its id, or what procedure --json printed.")
    return f"/procedures/{quote(str(planned['id']), safe='')}"


def _object(reply: httpx.Response) -> dict[str, Any]:
    try:
        fields = reply.json()
    except ValueError:
        return {}
    return fields if isinstance(fields, dict) else {}
