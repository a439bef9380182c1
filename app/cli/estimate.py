"""`stormswitch estimate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from app.cli.again import fill_from_flags
from app.cli.files import GridFlags, load_grid_files, named_content
from app.cli.flag_values import faults_at_flags, with_separate_ids
from app.cli.flags import Again
from app.cli.screen import transformer_lines
from app.cli.terminal import paragraph, show, show_csv, show_json, tell, tell_notes
from app.cli.words import warning_lines
from app.csv_tables import screen_csv
from app.reports.text import columns, figure
from models.formats.readings import read_monitors
from models.requests.estimate import estimate
from models.schema.estimate import Estimate
from models.schema.screen import Screen


def run_estimate(flags: GridFlags, monitors: Path, again: Again, request: dict[str, Any], *, form: str) -> None:
    grid, notes = load_grid_files(flags).read()
    request = with_separate_ids(request, grid) | {"measured": read_monitors(*named_content(monitors))}
    find_result = fill_from_flags(request, again, is_remote=False)
    with faults_at_flags():
        found = estimate(grid, request, find_result)
    screened = Screen(transformers=found.transformers)
    warnings = warning_lines(found.warnings)
    if form == "json":
        show_json(found)
    elif form == "csv":
        show_csv(screen_csv(screened, None))
        tell(*warnings)
    else:
        show([*_field(grid.name, found), *warnings, "", *_readings(found), "", *transformer_lines(screened)])
    tell_notes("Notes on the grid", notes)


def _field(grid_name: str, found: Estimate) -> Iterator[str]:
    yield f"{grid_name}, in {found.east_v_per_km:.3g} V/km east and {found.north_v_per_km:.3g} V/km north"
    yield from paragraph(f"Plan for a peak of {found.storm.peak_v_per_km:.3g} V/km: {found.storm.description}.")


def _readings(found: Estimate) -> list[str]:
    rows = [
        [
            f"substation {each.substation}" if each.substation else f"transformer {each.transformer}",
            *(figure(current_a, 1) for current_a in (each.neutral_a, each.fitted_a, each.residual_a)),
            "disagrees" if each.disagrees else "",
        ]
        for each in found.measured
    ]
    return columns(["Monitor", "Read A>", "Fitted A>", "Residual A>", ""], rows)
