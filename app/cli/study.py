"""`stormswitch study`."""

from pathlib import Path

from app.cli.files import check_writable, load_request, save
from app.cli.flags import RequestFiles
from app.cli.progress import study_bar
from app.cli.runner import Studied, give_files
from app.cli.target import runner_at
from app.cli.terminal import show, show_csv, show_json, tell
from app.cli.words import bound_text, gap_text, has_blockers, verdict_text
from app.csv_tables import study_csv
from app.reports.endings import ending_label
from app.reports.outlines import plan_words
from app.reports.sweeps import mixed_costs, pointer_label, value_label
from app.reports.text import columns
from app.store.records import Outline
from models.schema.faults import listed, refused
from models.schema.storm_check import field_in_words

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def run_study(path: Path, url: str | None, files: RequestFiles, *, form: str, plot: Path | None) -> bool:
    """Returns whether every scenario has a plan, or its blockers."""
    request = load_request(path)
    if plot is not None:
        if plot.suffix.lower() not in _PLOT_SUFFIXES:
            raise refused(f"Cannot write {plot}: a plot's name must end in {listed(_PLOT_SUFFIXES)}.")
        check_writable(plot)
    with runner_at(url) as runner:
        give_files(runner, request.get("base") if isinstance(request, dict) else None, ["base"], files)
        with study_bar() as on_progress:
            studied = runner.study(request, on_progress)
    if form == "json":
        show_json(studied.reply)
    elif form == "csv":
        show_csv(study_csv(studied.pointers, studied.rows))
    else:
        tell("")
        show(_comparison(studied))
        tell(*filter(None, [mixed_costs(studied.pointers, studied.rows)]))
    if plot is not None:
        from app.cli.plot import plot_study  # Matplotlib is slow to import.

        save(plot, plot_study(studied.pointers, studied.rows, plot.suffix.lower()[1:]))
    return all(row.open_branches is not None or has_blockers(row) for row in studied.rows)


def _comparison(studied: Studied) -> list[str]:
    best = "Excess>" if all(map(has_blockers, studied.rows)) else "Cost>"
    header = [
        *map(pointer_label, studied.pointers),
        "Ending",
        "Verdict",
        *("Withstands V/km>", "Without the plan>", best, "Lower bound>", "Gap>", "Plan"),
    ]
    rows = [
        [
            *map(value_label, row.values),
            *(ending_label(row), verdict_text(row)),
            *(_rounded_down(field) for field in (row.withstood_v_per_km, row.withstood_before_v_per_km)),
            *(bound_text(bound, in_amperes=has_blockers(row)) for bound in (row.upper_bound, row.lower_bound)),
            gap_text(row.lower_bound, row.upper_bound),
            row.error_detail or plan_words(Outline.model_validate(row.model_dump())),
        ]
        for row in studied.rows
    ]
    return columns(header, rows)


def _rounded_down(v_per_km: float | None) -> str:
    return "" if v_per_km is None else field_in_words(v_per_km).removesuffix(" V/km")
