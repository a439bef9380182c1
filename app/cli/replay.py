"""`stormswitch replay`."""

from pathlib import Path
from typing import Any

from app.cli.files import GridFlags, check_writable, load_grid_files, save
from app.cli.flag_values import faults_at_flags, with_separate_ids
from app.cli.record_files import RecordFlags, thermal_model
from app.cli.terminal import paragraph, show, show_csv, show_json, tell_notes
from app.csv_series import replay_csv
from app.reports.replay_page import render_replay
from app.reports.replay_words import assumptions, findings, headline, hottest_first
from app.reports.text import columns, figure, utc
from models.gic.replays import Replayer
from models.schema.replay import Replay


def run_replay(
    grid_flags: GridFlags, record_flags: RecordFlags, request: dict[str, Any], *, form: str, report: Path | None
) -> None:
    if report is not None:
        check_writable(report)
    grid, notes = load_grid_files(grid_flags).read()
    record = record_flags.read()
    request = with_separate_ids(request, grid) | {"record_id": record.id}
    with faults_at_flags():
        request["thermal_model"] = thermal_model(request.get("thermal_model"))
        replayer = Replayer(grid, request, lambda _: record)
        table = replay_csv(replayer) if form == "csv" else ""
        replay = replayer.replay()
    if form == "json":
        show_json(replay)
    elif form == "csv":
        show_csv(table)
    else:
        show([f"{grid.name}: {headline(replayer, replay)}", *paragraph(" ".join(findings(replayer, replay))), ""])
        show([*_rows(replay, replayer.has_plan), "", *paragraph(" ".join(assumptions(replayer, replay)))])
    tell_notes("Warnings", replay.warnings)
    tell_notes("Notes on the record", replay.record.notes)
    tell_notes("Notes on the grid", [note for note in notes if note not in replay.warnings])
    if report is not None:
        save(report, render_replay(replayer, replay).encode())


def _rows(replay: Replay, has_plan: bool) -> list[str]:
    header = ["Id", "Name", "Before A>", "Peak GIC A>", "At, UTC", "Before °C>", "Hot spot °C>", "Minutes over>", ""]
    rows = [
        [
            *(unit.id, unit.name or "", figure(unit.peak_gic_before_a if has_plan else None, 1)),
            *(figure(unit.peak_gic_a, 1), utc(unit.peak_time) if unit.peak_gic_a else ""),
            *(figure(unit.hot_spot_before_c if has_plan else None), figure(unit.hot_spot_c)),
            figure(unit.minutes_over_limit or None, 1),
            "over its limit" if unit.over_limit else "",
        ]
        for unit in hottest_first(replay)
    ]
    return columns(header, rows)
