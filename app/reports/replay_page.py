"""A replay as a page: the field, and the hottest transformers against their limit, before and after a plan."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from app.reports import axes, page_fields, uploads
from app.reports.axes import Axis, Point
from app.reports.curl import Curl
from app.reports.fields import Field, Form
from app.reports.names import Names
from app.reports.replay_words import assumptions, findings, headline, hottest_first
from app.reports.templating import render
from app.reports.text import utc
from models.arrays import Floats
from models.gic.replays import Replayer
from models.schema.record import RecordSummary
from models.schema.replay import Replay, ReplayedTransformer

_X_PX, _Y_PX = (52, 436), (172, 12)
_CHARTED = 6
_MOST_TICKS = 6
_MINUTE_S, _HOUR_S, _DAY_S = 60, 3600, 86_400
_TICK_STEPS_S = [
    *(unit_s * each for unit_s in (1, _MINUTE_S) for each in (1, 2, 5, 10, 15, 30)),
    *(_HOUR_S * each for each in (1, 2, 3, 6, 12)),
]


@dataclass(frozen=True)
class TimeChart:
    x: Axis
    y: Axis
    x_title: str
    after: list[Point]
    before: list[Point]
    limit_px: float | None


def render_replay(
    replayer: Replayer,
    replay: Replay,
    form: Form | None = None,
    records: Sequence[RecordSummary] = (),
    *,
    is_of_a_result: bool = False,
    caution: str | None = None,
) -> str:
    """A page that is served has a `form`, and `records` to offer. `caution` is what a report says against the plan."""
    asked = replayer.request
    names = Names(replayer.grid, with_bus_names=False)
    units = hottest_first(replay)
    places = {unit.id: names.substation_of_branch(unit.id) for unit in units}
    record, limit_c = replay.record, replay.hot_spot_limit_c
    groups = _twins(units, places)[:_CHARTED] if record.samples > 1 else []
    ids = [group[0].id for group in groups]
    after = replayer.traces(ids)
    before = replayer.traces(ids, before=True) if replayer.has_plan else None
    charts = {}
    if record.samples > 1:
        charts["field"] = _chart(record, replayer.strengths_v_per_km(), None, [0])
    if groups:
        charts["current"] = _chart(record, after.gic_a[0], before and before.gic_a[0], [0])
    span_c = [replay.oil_c, limit_c, *(max(unit.hot_spot_c, unit.hot_spot_before_c) for unit, *_ in groups)]
    heat_charts = [
        (group, _chart(record, after.hot_spot_c[row], before and before.hot_spot_c[row], span_c, limit_c))
        for row, group in enumerate(groups)
    ]
    return render(
        "replay.html",
        grid=replayer.grid,
        replay=replay,
        has_plan=replayer.has_plan,
        opened=set(asked.open_branches),
        headline=headline(replayer, replay),
        findings=list(findings(replayer, replay)),
        assumed=list(assumptions(replayer, replay)),
        units=units,
        places=places,
        charts=charts,
        heat_charts=heat_charts,
        form=form,
        fields=_fields([record, *records], is_of_a_result),
        carried=form and carried(form),
        is_of_a_result=is_of_a_result,
        caution=caution,
    )


def render_record_choice(
    records: Sequence[RecordSummary],
    form: Form,
    curl: Curl,
    *,
    is_of_a_result: bool,
    peak_v_per_km: float | None = None,
) -> str:
    """Links that replay each record as it was, or scaled to a plan's peak; and a form that uploads another."""
    return render(
        "replay_choice.html",
        records=records,
        peak_v_per_km=peak_v_per_km,
        is_of_a_result=is_of_a_result,
        upload=uploads,
        form=form,
        fields=_fields(records, is_of_a_result),
        carried=carried(form),
        curl=curl,
    )


def carried(form: Form) -> dict[str, str]:
    """The parameters that hold for any record."""
    fields = [*page_fields.REPLAY, *page_fields.GRID_IN_A_REPLAY]
    return {
        each.name: form.text(each.name) for each in fields if each.name in form.typed and each is not page_fields.RECORD
    }


def _fields(records: Sequence[RecordSummary], is_of_a_result: bool) -> list[Field]:
    record = replace(page_fields.RECORD, choices=uploads.record_choices(records))
    return [record, *page_fields.REPLAY[1:], *([] if is_of_a_result else page_fields.GRID_IN_A_REPLAY)]


def _twins(units: list[ReplayedTransformer], places: dict[str, str]) -> list[list[ReplayedTransformer]]:
    """Units that stand together and heat alike share a chart."""
    groups = defaultdict(list)
    for unit in units:
        figures = unit.hot_spot_c, unit.hot_spot_before_c, unit.peak_gic_a
        groups[places[unit.id], *(round(figure, 3) for figure in figures)].append(unit)
    return list(groups.values())


def _time_axis(record: RecordSummary) -> Axis:
    """In seconds from its start, with ticks at round times of the clock. Midnight shows the date."""
    length_s = record.step_s * (record.samples - 1)
    days_s = _DAY_S * math.ceil(length_s / _MOST_TICKS / _DAY_S)
    step_s = next((each for each in _TICK_STEPS_S if length_s <= _MOST_TICKS * each), days_s)
    labels = {}
    for at_s in np.arange(-record.start.timestamp() % min(step_s, _DAY_S), length_s + 1e-6, step_s).tolist():
        clock = (moment := record.start + timedelta(seconds=at_s)).strftime("%H:%M:%S")
        labels[at_s] = f"{moment:%b %d}" if clock == "00:00:00" else clock[: 8 if step_s < _MINUTE_S else 5]
    return Axis(0, length_s, *_X_PX, labels)


def _chart(
    record: RecordSummary, after: Floats, before: Floats | None, span: list[float], limit: float | None = None
) -> TimeChart:
    x = _time_axis(record)
    series = [after] if before is None else [after, before]
    y = axes.covering([*span, *(end for each in series for end in (each.min(), each.max()))], *_Y_PX, axes.figure)

    def line(values: Floats) -> list[Point]:
        """The lowest and highest sample of each pixel, so that no peak is lost."""
        pixels = np.array_split(np.arange(len(values)), min(len(values), _X_PX[1] - _X_PX[0]))
        kept = {int(pixel[pick(values[pixel])]) for pixel in pixels for pick in (np.argmin, np.argmax)}
        return [(x(sample * record.step_s), y(float(values[sample]))) for sample in sorted(kept)]

    title = f"UTC, from {utc(record.start)}"
    return TimeChart(x, y, title, line(after), [] if before is None else line(before), limit and y(limit))
