"""What running a request means, in this process or on a service."""

import json
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any, NamedTuple, Protocol

from app.cli.contingencies import File, load_flag
from app.cli.files import GridFiles, GridFlags, load_grid_files
from app.cli.flags import RequestFiles
from app.cli.record_files import RecordFiles, RecordFlags
from app.cli.terminal import tell
from models.requests.scenario import ResolvedScenario
from models.schema.faults import refused
from models.schema.procedure import ProcedureCheck
from models.schema.record import RecordSummary
from models.schema.result import Result
from models.schema.study import StudyRow


class Solved(NamedTuple):
    result: Result
    reply: dict[str, Any]  # the result as JSON, with any fields that a service adds
    resolved: Callable[[], ResolvedScenario]  # asked for only if it is needed, as it may mean fetching a large grid
    finished_at: datetime | None


class Studied(NamedTuple):
    pointers: list[str]
    rows: list[StudyRow]
    reply: dict[str, Any]


class Runner(Protocol):
    """Each method raises InvalidInputError before it starts any work, and stops early at Ctrl-C."""

    def add_grid(self, files: GridFiles) -> str:
        """Returns the id by which a request may name the grid."""

    def add_record(self, files: RecordFiles) -> RecordSummary: ...

    def add_contingencies(self, grid_id: str, file: File) -> object:
        """Returns a request's `contingencies`."""

    def earlier_scenario(self, result_id: str) -> object:
        """As plain data, for a request that goes on `after` that result."""

    def solve(self, request: object, on_progress: Callable[[Result], None]) -> Solved: ...

    def study(self, request: object, on_progress: Callable[[list[StudyRow]], None]) -> Studied: ...

    def procedure(self, given: dict[str, Any]) -> dict[str, Any]:
        """Plans a request. Returns the procedure's JSON, and also takes that, or on a service just its `id`."""

    def print_procedure(self, planned: dict[str, Any], *, page: bool) -> str: ...

    def check(self, planned: dict[str, Any], request: dict[str, Any]) -> ProcedureCheck: ...


def grid_and_record(files: RequestFiles) -> tuple[GridFlags, RecordFlags]:
    return GridFlags(files.grid or [], files.costs, files.defaults), RecordFlags(files.record or [], files.earth_model)


def give_files(runner: Runner, scenario: object, pointer: Sequence[str], files: RequestFiles) -> None:
    grid, record = grid_and_record(files)
    give_grid(runner, scenario, pointer, grid)
    give_contingencies(runner, scenario, files.contingencies)
    _give_record(runner, scenario, pointer, record)


def give_grid(runner: Runner, scenario: object, pointer: Sequence[str], flags: GridFlags) -> None:
    """Puts the grid of `--grid` into a scenario, which lies at `pointer` in its request."""
    if not flags.paths and (flags.costs or flags.defaults):
        raise refused(f"--{'costs' if flags.costs else 'defaults'} goes with --grid.")
    if flags.paths and isinstance(scenario, dict):
        for field in ("grid", "grid_id"):
            if scenario.get(field) is not None:
                detail = f"The request has a {field}, and --grid gives another grid. Leave one of them out."
                raise refused(detail, *pointer, field)
        scenario["grid_id"] = runner.add_grid(load_grid_files(flags))


def give_contingencies(runner: Runner, scenario: object, flag: str | None) -> None:
    """Puts those of `--contingencies` into a scenario, in place of its own. A file is read for a grid with an id."""
    if flag is None or not isinstance(scenario, dict):
        return
    scenario["contingencies"], file = load_flag(flag)
    if file is None:
        return
    if isinstance(after := scenario.get("after"), dict) and not (scenario.get("grid") or scenario.get("grid_id")):
        earlier = runner.earlier_scenario(str(after.get("result_id")))
        scenario |= {field: earlier.get(field) for field in ("grid", "grid_id")} if isinstance(earlier, dict) else {}
    if scenario.get("grid") is not None and scenario.get("grid_id") is None:
        scenario["grid_id"] = runner.add_grid(
            GridFiles([("grid.json", json.dumps(scenario.pop("grid")).encode())], None)
        )
    if not isinstance(grid_id := scenario.get("grid_id"), str):
        raise refused("--contingencies needs the grid whose equipment its file names. Give a grid_id, or --grid.")
    scenario["contingencies"] = runner.add_contingencies(grid_id, file)


def _give_record(runner: Runner, scenario: object, pointer: Sequence[str], flags: RecordFlags) -> None:
    """Puts the record of `--record` into a scenario's storm, which may have a peak to scale it to."""
    if not flags.is_given() or not isinstance(scenario, dict):
        return
    if isinstance(storm := scenario.setdefault("storm", {}), dict):
        with flags.at_flags():
            record_id = runner.add_record(flags.load()).id
        if storm.get("record_id") not in (None, record_id):
            detail = "The request's storm has a record_id, and --record gives another record. Leave one of them out."
            raise refused(detail, *pointer, "storm", "record_id")
        storm["record_id"] = record_id


@contextmanager
def catching_ctrl_c() -> Iterator[Callable[[], bool]]:
    """Gives a test of whether Ctrl-C was pressed. A second one ends the process at once."""
    pressed = threading.Event()

    def on_ctrl_c(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        pressed.set()
        # The handler may have interrupted a write to stderr, which cannot be entered twice.
        threading.Thread(target=tell, args=["Stopping, with the best plan so far. Ctrl-C again quits at once."]).start()

    previous = signal.signal(signal.SIGINT, on_ctrl_c)
    try:
        yield pressed.is_set
    finally:
        signal.signal(signal.SIGINT, previous)
