"""A study as a page: a row for each combination."""

from collections.abc import Mapping

from app.reports.curl import Curl
from app.reports.index import IndexEntry
from app.reports.sweeps import mixed_costs, pointer_label, row_label
from app.reports.templating import render
from app.store.records import UNFINISHED, Listed, StoredStudy


def render_study(study: StoredStudy, listed: Mapping[str, Listed], curl: Curl) -> str:
    return render(
        "study.html",
        study=study,
        swept=", ".join(map(pointer_label, study.pointers)),
        rows=[(row_label(row.values), IndexEntry.of(listed[row.scenario_id])) for row in study.rows],
        caution=mixed_costs(study.pointers, study.rows),
        curl=curl,
        refresh=study.status in UNFINISHED,
    )
