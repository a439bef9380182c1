"""The first page: where a plan is begun, and the list of results."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Self, get_args

from markupsafe import Markup

from app.reports import uploads
from app.reports.assumptions import changed_options
from app.reports.curl import Curl
from app.reports.endings import shown_verdict
from app.reports.fields import Form
from app.reports.outlines import base_case_words, gravest_risk, plan_words, short_storm, storm_outlook
from app.reports.sweeps import pointer_label
from app.reports.templating import render
from app.store.records import UNFINISHED, GridSummary, Listed, StudySummary
from models.schema.pointers import is_within
from models.schema.problem import Case
from models.schema.result import Status
from models.schema.security import Verdict

_FILTERS = {"verdict": get_args(Verdict), "status": get_args(Status), "case": get_args(Case)}


@dataclass(frozen=True)
class IndexEntry:
    id: str
    name: str | None
    status: str
    outcome: str | None
    created_at: datetime
    upper_bound: float | None
    gap: float | None
    stop_reason: str | None = None
    verdict: str | None = None
    case: str | None = None
    grid: str = ""  # this and the next five are in words
    storm: str = ""
    base_case: str = ""
    plan: str = ""
    outlook: str = ""
    risk: str = ""
    excess_before_a: float | None = None  # with no blocker
    has_storm_check: bool = True
    study: StudySummary | None = None  # if the row is a whole study

    @classmethod
    def of(cls, listed: Listed) -> Self:
        summary, request, study = listed.summary, listed.request, listed.study
        swept = study.pointers if study else []
        varies = {part for part in ("grid", "grid_id", "storm") if any(is_within(each, f"/{part}") for each in swept)}
        base_case = [*base_case_words(request), *changed_options(request.options, request.case)]
        outline = listed.outline
        has_storm_check = outline.steps is None or outline.withstood_v_per_km is not None
        return cls(
            **summary.model_dump(include={each.name for each in fields(cls)} - {"verdict", "name"}),
            name=study.name if study and study.is_procedure else summary.name,
            verdict=shown_verdict(summary.verdict, has_storm_check),
            grid="Several grids" if varies - {"storm"} else listed.grid_name,
            storm="Several storms" if "storm" in varies else short_storm(request.storm),
            base_case=f"by {', '.join(map(pointer_label, swept))}" if swept else ", ".join(base_case),
            plan=plan_words(outline),
            outlook=storm_outlook(outline),
            risk="" if summary.status in UNFINISHED else gravest_risk(outline, summary.verdict),
            excess_before_a=outline.baseline_cost if outline.blocker_substations else None,
            has_storm_check=has_storm_check,
            study=study,
        )


def ids_showing(search: str, rows: Iterable[Listed]) -> list[str]:
    """Of the rows that show each of these words."""
    words = search.casefold().split()
    shown = {row.summary.id: Markup(render("listed.html", entry=IndexEntry.of(row))).striptags() for row in rows}
    return [row_id for row_id, text in shown.items() if all(word in text.casefold() for word in words)]


def render_index(
    entries: Sequence[IndexEntry],
    next_cursor: str | None,
    *,
    grids: Sequence[GridSummary] = (),
    chosen: Mapping[str, str] | None = None,
    curl: Curl | None = None,
) -> str:
    """`chosen` has the filter's parameters."""
    return render(
        "index.html",
        entries=entries,
        next_cursor=next_cursor,
        grids=grids,
        upload=uploads,
        form=Form(),
        filters=_FILTERS,
        chosen=chosen or {},
        curl=curl or Curl(),
        refresh=any((entry.study or entry).status in UNFINISHED for entry in entries),
    )
