"""`stormswitch procedure`."""

import os
from itertools import product
from pathlib import Path
from typing import Any

from app.cli.files import GridFlags, check_writable, load_request, save
from app.cli.record_files import RecordFlags
from app.cli.runner import give_contingencies, give_grid
from app.cli.scripts import check_scripts, save_script
from app.cli.target import runner_at
from app.cli.terminal import show, show_json
from models.procedures.check import given_grid
from models.requests.procedure import planned_procedure
from models.schema.faults import refused


def load_procedure(named: str, url: str | None) -> dict[str, Any]:
    """A file's JSON, or on a service just an id."""
    if url and named != "-" and not os.path.exists(named) and not Path(named).suffix:
        return {"id": named}
    if not isinstance(given := load_request(Path(named)), dict):
        raise refused(f"{named} must hold a JSON object.")
    if "rows" in given and ("id" in given) != bool(url):
        raise refused(f"{named} is {'not ' * bool(url)}a service's procedure. Use it with{'out' * bool(url)} --url.")
    return given


def run_procedure(
    named: str,
    url: str | None,
    grid: GridFlags,
    record: RecordFlags,
    *,
    contingencies: str | None,
    as_json: bool,
    report: Path | None,
    scripts: list[Path],
) -> bool:
    """Returns whether every level has a plan."""
    given = load_procedure(named, url)
    if scripts and url:
        raise refused("--changes does not go with --url. On a service, each plan's report links to its scripts.")
    check_scripts(scripts)
    for destination in filter(None, [report, *scripts]):
        check_writable(destination)
    with runner_at(url) as runner:
        with record.at_flags():
            record_id = runner.add_record(record.load()).id if record.is_given() else None
        if given.keys().isdisjoint({"id", "rows"}):
            give_grid(runner, given.get("base"), ["base"], grid)
            give_contingencies(runner, given.get("base"), contingencies)
            for level in given["levels"] if record_id and isinstance(given.get("levels"), list) else ():
                if isinstance(level, dict) and isinstance(level.get("storm"), dict):
                    level["storm"].setdefault("record_id", record_id)
        planned = runner.procedure(given)
        if as_json:
            show_json(planned)
        else:
            show(runner.print_procedure(planned, page=False).splitlines())
        if report is not None:
            save(report, runner.print_procedure(planned, page=True).encode())
    if scripts:
        procedure = planned_procedure(planned)
        for (number, result), path in product(procedure.results.items(), scripts):
            if result.plan:
                save_script(path.with_stem(f"{path.stem}-{number}"), given_grid(procedure), result.scenario, result)
    return bool(planned["status"] == "succeeded")
