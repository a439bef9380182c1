"""A table's times, as people and spreadsheets write them. One with no zone is in UTC."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import numpy as np

from models.arrays import Floats
from models.formats.storm_records.samples import asking
from models.schema.base import Note
from models.schema.faults import InvalidInputError, shown
from models.schema.record import RecordOptions

_DAY_S = 86_400
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2}):([0-5]\d)(?::([0-6]\d(?:[.,]\d+)?))? ?(?:([ap])m)?"
    r" ?(?:z|utc?|gmt)? ?(?:([-+])(\d\d):?(\d\d)?)?$"
)
_DATE_FORMS = [
    *("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d"),
    *("%d %m %y", "%m %d %y", "%d %b %y"),
]
_MOST_DAYS = 50_000
_LONGEST_TIME = 60
_SERIAL_DAYS = (20_000, 80_000)  # 1954 to 2119, as spreadsheets count
_SERIAL_OF_1970 = 25_569
_LEAST_UNIX_S, _LEAST_UNIX_MS = 1e8, 1e11

RowError = Callable[[int, str], InvalidInputError]


def written_times_s(name: str, cells: Sequence[str], options: RecordOptions, error: RowError) -> Floats:
    """Dates, times of day, or both."""
    try:
        moments = map(datetime.fromisoformat, cells)
        return np.array([each.replace(tzinfo=each.tzinfo or UTC).timestamp() for each in moments])
    except ValueError:
        pass
    first_rows: dict[str, int] = {}
    day_rows, clocks_s = np.empty(len(cells), dtype=int), np.empty(len(cells))
    for row, cell in enumerate(cells):
        date, clocks_s[row] = _date_and_clock_s(cell[:_LONGEST_TIME].lower())
        day_rows[row] = first_rows.setdefault(date, row)
        if not cell or len(first_rows) > _MOST_DAYS:
            raise error(row, _not_a_time(cell))
    if list(first_rows) == [""]:
        return np.unwrap(clocks_s, period=_DAY_S)
    days_s = np.empty(len(cells))
    days_s[list(first_rows.values())] = _days_s(name, first_rows, cells, options, error)
    return days_s[day_rows] + clocks_s


def _not_a_time(cell: str) -> str:
    return f"the time is {shown(cell)}. Write it as 1989-03-13 07:45:00, or as a count of seconds"


def _date_and_clock_s(text: str) -> tuple[str, float]:
    if (clock := _CLOCK.search(text)) is None:
        return text, 0.0
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = clock.groups()
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    zone_s = (3600 * int(zone_hours) + 60 * int(zone_minutes or 0)) * (-1 if sign == "-" else 1) if sign else 0
    clock_s = 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", ".")) - zone_s
    return re.sub(r"(?<=\d)t$", "", text[: clock.start()]).strip(", "), clock_s


def _days_s(
    name: str, first_rows: dict[str, int], cells: Sequence[str], options: RecordOptions, error: RowError
) -> list[float]:
    """By the one form that fits every date. Where two do, a record's days are consecutive."""
    readings: dict[str, list[float]] = {form: [] for form in _DATE_FORMS}
    for date, row in first_rows.items():
        for form in list(readings):
            try:
                day = datetime.strptime(re.sub(r"[-/., ]+", " ", date), form).replace(tzinfo=UTC)
                readings[form].append(day.timestamp())
            except ValueError:
                del readings[form]
        if not readings:
            raise error(row, _not_a_time(cells[row]))
    start_s = 0 if options.start is None else options.start.timestamp()
    best, *others = sorted(readings.values(), key=lambda days_s: (np.ptp(days_s), abs(days_s[0] - start_s)))
    if options.start is None and any(other != best and np.ptp(other) == np.ptp(best) for other in others):
        detail = f"{shown(cells[0])} may have the day or the month first. Give start, as in 1989-03-13T00:00:00Z."
        raise asking("start", name, detail)
    return best


def counted_times_s(name: str, counts: Floats, unit_s: float | None, notes: list[Note]) -> Floats:
    """Seconds or another unit since the start or since 1970, or a spreadsheet's days."""
    steps = np.diff(np.unique(counts))
    is_fine = len(steps) > 0 and np.median(steps) < 0.05
    if unit_s in (None, _DAY_S) and is_fine and _SERIAL_DAYS[0] < counts[0] < _SERIAL_DAYS[1]:
        times_s = (counts - _SERIAL_OF_1970) * _DAY_S
        return times_s.round() if np.median(steps) * _DAY_S > 0.9 else times_s
    if unit_s is None and counts[0] > _LEAST_UNIX_S:
        return counts / (1000 if counts[0] > _LEAST_UNIX_MS else 1)
    if unit_s is None and is_fine:
        raise asking(
            "step_s", name, "its times may be hours or days. Head the column time_s or time_h, or give step_s."
        )
    if unit_s is None:
        detail = "The times have no unit, and are read as seconds. If they are not, give step_s."
        notes.append(Note(code="assumed_seconds", detail=detail))
    return _unrounded(counts, notes) * (unit_s or 1)


def _unrounded(counts: Floats, notes: list[Note]) -> Floats:
    """Saved with few digits, later times repeat. They are put right if an even step rounds to every one of them."""
    steps = np.diff(counts)
    if len(counts) < 3 or steps[0] <= 0 or steps.min() != 0 or counts[0] < 0:
        return counts
    even = counts[0] + steps[0] * np.arange(len(counts))
    powers = 10 ** np.floor(np.log10(np.maximum(counts, 1e-9)))
    for digits in range(2, 8):
        last_places = powers / 10 ** (digits - 1)
        if np.allclose(counts / last_places, np.round(counts / last_places), rtol=0, atol=1e-6):
            if (np.abs(counts - even) > 0.500001 * last_places).any():
                break
            detail = (
                f"The times are saved with {digits} digits, so they repeat. The first rows' step is kept throughout."
            )
            notes.append(Note(code="rounded_times", detail=detail))
            return even
    return counts
