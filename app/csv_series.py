"""Records and replays as CSV, with a row for each moment."""

from collections.abc import Iterator

import numpy as np

from app.csv_tables import csv_text
from models.formats.storm_records.jumps import KEEP_JUMPS, has_jumps
from models.gic.replays import Replayer
from models.schema.faults import refused
from models.schema.limits import MAX_CSV_VALUES, MAX_RECORD_LINES
from models.storms.record import StormRecord

_VALUES_AT_ONCE = 2**17


def record_csv(record: StormRecord) -> str:
    """With every digit that the record keeps, so that it reads back as the same one."""
    places, header = [""], ["time", "east_v_per_km", "north_v_per_km"]
    if record.positions_deg is not None:
        places = [f"{latitude},{longitude}," for latitude, longitude in record.positions_deg.tolist()]
        header[1:1] = ["latitude_deg", "longitude_deg"]
    if (rows := record.samples * len(places)) >= MAX_RECORD_LINES:
        raise refused(f"As CSV this map would have {rows:,} rows, and fewer than {MAX_RECORD_LINES:,} are written.")
    text = [f"{KEEP_JUMPS}\r\n" if has_jumps(record) else "", csv_text(header, [])]
    for span, times in _stretches(record, len(places)):
        labels = (f"{time},{place}" for time in times for place in places)
        cells = record.v_per_km[span].reshape(-1, 2).astype(str).tolist()
        text.append("".join(f"{label}{east},{north}\r\n" for label, (east, north) in zip(labels, cells, strict=True)))
    return "".join(text)


def replay_csv(replayer: Replayer) -> str:
    """Two columns for each transformer."""
    ids = [unit.id for unit in replayer.transformers]
    traces = replayer.traces(ids, MAX_CSV_VALUES)
    text = [csv_text(["time", *(f"{unit}_{column}" for unit in ids for column in ("gic_a", "hot_spot_c"))], [])]
    row_form = "%s" + ",%.3f,%.2f" * len(ids) + "\r\n"
    for span, times in _stretches(replayer.record, len(ids)):
        gic_a = traces.gic_a[:, span].T.round(3) + 0.0  # no negative zero
        rows = np.stack([gic_a, traces.hot_spot_c[:, span].T], axis=2).reshape(len(times), -1).tolist()
        text.append("".join(row_form % (time, *row) for time, row in zip(times, rows, strict=True)))
    return "".join(text)


def _stretches(record: StormRecord, width: int) -> Iterator[tuple[slice, list[str]]]:
    """Some samples at a time, with their times."""
    start = np.datetime64(record.start.replace(tzinfo=None), "ms")
    unit = "s" if record.step_s % 1 == 0 and not record.start.microsecond else "ms"
    length = max(1, _VALUES_AT_ONCE // max(1, width))
    for first in range(0, record.samples, length):
        offsets_ms = np.arange(first, min(first + length, record.samples)) * round(1000 * record.step_s)
        times = np.datetime_as_string((start + offsets_ms).astype(f"datetime64[{unit}]"), timezone="UTC")
        yield slice(first, first + length), times.tolist()
