"""What each reader makes of one file."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np

from models.arrays import Floats
from models.schema.base import Note
from models.schema.faults import InvalidInputError, refused
from models.schema.limits import MAX_MAP_POINTS, MAX_MAP_VALUES, MAX_RECORD_SAMPLES
from models.schema.record import Axes, RecordOptions, Units

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NT_IN: dict[Units, float] = {"nT": 1, "uT": 1e3, "T": 1e9}
V_PER_KM_IN: dict[Units, float] = {"V/km": 1, "mV/km": 1e-3, "V/m": 1e3, "mV/m": 1, "uV/m": 1e-3}
EARTHS_FIELD_NT = (1_000, 70_000)  # horizontal
_NO_VALUE = [88888, 88888.88, 99999, 99999.9, 99999.99, 999999, -99999, -999999]
# Marks for a missing value that a field may also have: 99.9, 999, 9999.99 and so on, and the ends of 16 bits.
_NINES = {10**digits - last for digits in range(2, 9) for last in (1, 0.1, 0.01, 0.001)} - {99}
_MARKS = np.array([*_NINES, 32767, 32768], dtype=np.float32)


@dataclass
class Samples:
    name: str
    is_magnetic: bool
    times_s: Floats  # since 1970, in UTC
    values: Floats  # nT or V/km: by time, by point, and then east and north. NaN where one is missing
    positions_deg: Floats | None = None  # a map's latitudes and longitudes
    station: str | None = None
    step_s: float = 0.0  # where the file states one
    notes: list[Note] = field(default_factory=list)
    data_type: str | None = None  # an observatory's, such as variation or definitive


def asking(option: str, name: str, detail: str) -> InvalidInputError:
    """A file is ambiguous, and this option settles it."""
    return refused(f"{name}: {detail}", option)


def refuse_options(options: RecordOptions, name: str, kind: str, *needless: str) -> None:
    for option in needless:
        if getattr(options, option) is not None:
            raise asking(option, name, f"{option} does not apply to {kind}. Leave it out.")


def check_size(name: str, samples: int, points: int = 1) -> None:
    for count, most, what in (
        (samples, MAX_RECORD_SAMPLES, "samples"),
        (points, MAX_MAP_POINTS, "points"),
        (samples * points, MAX_MAP_VALUES, "points times samples"),
    ):
        if count > most:
            raise refused(f"{name}: a record may have at most {most:,} {what}, and this has {count:,}. Send a part.")


def without_fill_values(values: Floats) -> Floats:
    """Components are along the last axis. A doubtful mark counts if it is clear of its component's other values."""
    values = np.where(np.isin(values, _NO_VALUE), np.nan, values)
    with np.errstate(over="ignore", invalid="ignore"):
        for part in np.moveaxis(values, -1, 0):
            is_mark = np.isin(np.abs(part).astype(np.float32), _MARKS)
            if is_mark.any() and len(others := part[~is_mark & ~np.isnan(part)]):
                margin = np.ptp(others) / 20 + 1
                is_mark &= (part < others.min() - margin) | (part > others.max() + margin)
            part[is_mark] = np.nan
    return values


def east_and_north(x_and_y: Floats, axes: Axes) -> Floats:
    return x_and_y[..., ::-1] if axes == "x_north" else x_and_y


def electric_map(
    name: str, x_and_y: Floats, options: RecordOptions, usual_units: Units, usual_axes: Axes
) -> tuple[Floats, list[Note]]:
    """East and north in V/km, from a format whose files name no units or axes."""
    units, axes = options.units or usual_units, options.axes or usual_axes
    if units not in V_PER_KM_IN:
        raise asking("units", name, f"a map holds the electric field, which is not in {units}.")
    notes = []
    if options.axes is None:
        other = "x_east" if axes == "x_north" else "x_north"
        detail = f"The map names no axes, and its Ex is read as {axes[2:]}ward, as is usual in its format. If not, "
        notes.append(Note(code="assumed_axes", detail=f"{detail}give axes={other}."))
    return east_and_north(without_fill_values(x_and_y), axes) * V_PER_KM_IN[units], notes


def time_at(seconds: float) -> datetime:
    return _EPOCH + timedelta(milliseconds=round(1000 * float(seconds)))


def time_words(seconds: float) -> str:
    return time_at(seconds).replace(tzinfo=None).isoformat(" ", "milliseconds").removesuffix(".000")
