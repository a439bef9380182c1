"""Compares what a file says twice. Positions and DC resistances set the currents, so the rest must bear them out."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.formats.notes import Notes
from models.formats.records import Record, for_each
from models.gic.circuit import length_km
from models.schema.grid import Grid, Line

_KM_PER_MILE = 1.609344
_SAME_PLACE_KM = 0.1
_SLACK_KM = 3.0  # for rounded positions, and the lines inside a station
_SLACK = 1.1
_MOST_DETOUR = 1.5  # of a route, as a RAW file gives it. PowerModelsGMD's length is the straight one
_STRONGEST_V_PER_KM = 50.0
_STATION_KM = 5.0
_GROSS_KM, _GROSS_RATIO = 20.0, 10.0
_LONGEST_LINE_KM = 1500.0
# A line is √(x·b) radians long, and a wave at 60 Hz covers this in a radian. A cable's is far slower.
_KM_PER_RADIAN = 795.0
_MOST_RESISTANCE_RATIO, _SLACK_OHM = 2.5, 0.5  # under 3, to catch one phase's resistance given for all three


@dataclass(frozen=True, slots=True)
class StatedSpan:
    """What a file says of a line, apart from its ends' positions. 0 is not stated."""

    record: Record
    line_id: str
    length: float
    induced_v: float  # towards the line's to_bus, in a field that the file doesn't name


def cross_check(
    grid: Grid, spans: Sequence[StatedSpan], notes: Notes, *, lengths_in_km: bool, unplaced: Collection[str] = ()
) -> None:
    """Refuses positions that can't be right, and notes lesser contradictions. `unplaced` buses have made-up ones."""
    position = {bus: place for bus, place in grid.positions_deg().items() if bus not in unplaced}
    lines = {
        line.id: line
        for line in grid.lines
        if line.in_service and line.dc_ohm is not None and line.from_bus in position and line.to_bus in position
    }
    runs_km = {line.id: length_km(position[line.from_bus], position[line.to_bus]) for line in lines.values()}
    spans = [span for span in spans if span.line_id in lines and (span.length > 0 or span.induced_v)]
    _check_spans(spans, lines, runs_km, notes, lengths_in_km)
    base_kv = {bus.id: bus.base_kv for bus in grid.buses}
    for line in lines.values():
        apart_km = math.hypot(*runs_km[line.id])
        if apart_km > _LONGEST_LINE_KM or _electrical_km(line) > max(_GROSS_KM, 100 * apart_km):
            notes.add("length_mismatch", line.id)
        if _resistances_differ(line.dc_ohm or 0.0, line.r_pu * base_kv[line.from_bus] ** 2 / grid.base_mva):
            notes.add("resistance_mismatch", line.id)
    for unit in grid.transformers:
        ends = [position[bus] for bus in (unit.high_bus, unit.low_bus) if bus in position]
        if unit.in_service and len(ends) == 2 and math.hypot(*length_km(*ends)) > _STATION_KM:
            notes.add("transformer_apart", unit.id)


def _check_spans(
    spans: list[StatedSpan],
    lines: dict[str, Line],
    runs_km: dict[str, tuple[float, float]],
    notes: Notes,
    lengths_in_km: bool,
) -> None:
    field = _fitted_field([span for span in spans if math.hypot(*runs_km[span.line_id]) >= 1], runs_km)
    strength = max(1.0, math.hypot(*field))
    gross: list[StatedSpan] = []
    for span in spans:
        apart_km = math.hypot(*runs_km[span.line_id])
        least_km = span.length if span.length > 0 else abs(span.induced_v) / strength
        most_km = span.length * (1 if lengths_in_km else _KM_PER_MILE)
        is_too_far = span.length > 0 and apart_km > _SLACK * most_km + _SLACK_KM
        if least_km > max(_GROSS_KM, _GROSS_RATIO * apart_km) or (is_too_far and apart_km > _LONGEST_LINE_KM):
            gross.append(span)
        if is_too_far or span.length > (_SLACK if lengths_in_km else _MOST_DETOUR) * apart_km + _SLACK_KM:
            notes.add("length_mismatch", span.line_id)
        east_km, north_km = runs_km[span.line_id]
        misfit_v = abs(span.induced_v - field[0] * east_km - field[1] * north_km)
        if span.induced_v and misfit_v > strength * (_SLACK_KM + apart_km / 5):
            notes.add("voltage_mismatch", span.line_id)
    if not lengths_in_km:
        # A length in feet or metres looks gross too, so only most of the lines lying at one place is proof.
        gross = [span for span in gross if math.hypot(*runs_km[span.line_id]) < _SAME_PLACE_KM]
        gross = gross if 2 * len(gross) > len(spans) else []

    def refuse(span: StatedSpan) -> None:
        line = lines[span.line_id]
        said = " and ".join(_said(span, lengths_in_km))
        raise span.record.error(
            f"line {line.id}, from bus {line.from_bus} to bus {line.to_bus}, has {said}, "
            f"but its ends lie {math.hypot(*runs_km[line.id]):,.1f} km apart. GIC is worked out from the positions, so "
            "give the real latitudes and longitudes"
        )

    for_each(gross, refuse, at=lambda span: span.record)


def _said(span: StatedSpan, lengths_in_km: bool) -> Iterator[str]:
    if span.length > 0:
        yield f"a length of {span.length:g}{' km' if lengths_in_km else ''}"
    if span.induced_v:
        yield f"an induced voltage of {abs(span.induced_v):g} V"


def _fitted_field(spans: list[StatedSpan], runs_km: dict[str, tuple[float, float]]) -> tuple[float, float]:
    """The uniform field, in V/km east and north, that comes nearest to the stated voltages, if a storm can."""
    spans = [span for span in spans if 0 < abs(span.induced_v) < 1e9]
    if not spans:
        return 0.0, 0.0
    east, north = np.linalg.lstsq([runs_km[span.line_id] for span in spans], [span.induced_v for span in spans])[0]
    return (float(east), float(north)) if math.hypot(east, north) <= _STRONGEST_V_PER_KM else (0.0, 0.0)


def _electrical_km(line: Line) -> float:
    return _KM_PER_RADIAN * math.sqrt(max(0.0, line.x_pu) * max(0.0, line.b_pu))


def _resistances_differ(dc_ohm: float, ac_ohm: float) -> bool:
    low, high = sorted([dc_ohm, ac_ohm])
    return ac_ohm > 0 and high > max(_MOST_RESISTANCE_RATIO * low, low + _SLACK_OHM)
