"""`stormswitch screen`."""

from typing import Any

from app.cli.files import GridFlags, load_grid_files
from app.cli.flag_values import faults_at_flags, with_separate_ids
from app.cli.flags import Exposure, Place
from app.cli.record_files import exposure_in_a_request, thermal_model, with_record
from app.cli.terminal import paragraph, show, show_csv, show_json, tell_notes
from app.cli.words import exposure_text, warning_lines
from app.csv_tables import screen_csv, screen_tables
from app.reports.assumptions import field_variation
from app.reports.text import columns, figure, joined
from models.gic.screening import screen
from models.schema.faults import refused
from models.schema.plurals import count
from models.schema.screen import Screen


def run_screen(
    flags: GridFlags, exposure: Exposure, place: Place, request: dict[str, Any], *, form: str, table: str | None
) -> None:
    exposed, record = exposure_in_a_request(exposure, place)
    request, find_record = with_record(request | exposed, record)
    if form == "json" and table is not None:
        raise refused("--json prints every table. Leave --table out, or use it with --csv.")
    grid, notes = load_grid_files(flags).read()
    with faults_at_flags():
        request = request | {"thermal_model": thermal_model(request["thermal_model"])}
        found = screen(grid, with_separate_ids(request, grid), find_record)
    if form == "json":
        show_json(found)
    elif form == "csv":
        show_csv(screen_csv(found, table))
    else:
        tables = [_TABLES[name](found) for name in screen_tables(found, table)]
        words = [*field_variation(grid, found.storm)]
        if found.blocked_substations:
            words.append(f"With blockers at {joined(found.blocked_substations)}.")
        show([exposure_text(grid.name, found), *(line for sentence in words for line in paragraph(sentence))])
        show([*warning_lines(found.warnings), *(line for lines in tables for line in ["", *lines])])
        notes = [note for note in notes if note not in found.warnings]
    tell_notes("Notes on the grid", notes)


def transformer_lines(found: Screen) -> list[str]:
    header = ["Id", "Name", "High bus", "Low bus", "GIC A>", "Bearing>", "Limit A>", "Loss MVAr>", "Hot spot °C>", ""]
    rows = [
        [
            *(unit.id, unit.name or "", unit.high_bus, unit.low_bus),
            figure(unit.effective_gic_a, 2),
            "" if unit.bearing_deg is None or not unit.effective_gic_a else f"{round(unit.bearing_deg) % 360}°",
            f"{unit.limit_a:g}",
            figure(unit.qloss_mvar, 1),
            figure(unit.hot_spot_c) or "past the table",
            "over its limit" if unit.over_limit else "",
        ]
        for unit in sorted(found.transformers, key=lambda unit: -abs(unit.effective_gic_a))
    ]
    over = sum(unit.over_limit for unit in found.transformers)
    return [
        f"{count(len(rows), 'transformer')}, {over:,} over the limit; effective GIC per phase",
        *columns(header, rows),
    ]


def _lines(found: Screen) -> list[str]:
    rows = [
        [line.id, line.name or "", line.from_bus, line.to_bus, line.circuit or "", figure(line.gic_a, 2)]
        for line in sorted(found.lines or [], key=lambda line: -abs(line.gic_a))
    ]
    header = ["Id", "Name", "From bus", "To bus", "Circuit", "GIC A>"]
    return [f"{count(len(rows), 'line')}; GIC per phase, positive from the first bus", *columns(header, rows)]


def _substations(found: Screen) -> list[str]:
    rows = [
        [substation.id, substation.name or "", figure(substation.ground_a, 2)]
        for substation in sorted(found.substations or [], key=lambda substation: -abs(substation.ground_a))
    ]
    return [f"{count(len(rows), 'substation')}; GIC into the earth", *columns(["Id", "Name", "GIC A>"], rows)]


_TABLES = {"transformers": transformer_lines, "lines": _lines, "substations": _substations}
