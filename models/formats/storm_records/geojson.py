"""NOAA SWPC's maps of the geoelectric field: GeoJSON, one moment in each file."""

import re
from datetime import UTC, datetime

import numpy as np

from models.formats.storm_records.samples import Samples, asking, check_size, electric_map, refuse_options
from models.formats.text import load_json
from models.schema.base import Note
from models.schema.faults import InvalidInputError, refused, shown
from models.schema.limits import MAX_RECORD_STEP_S
from models.schema.record import RecordOptions

_TIME_IN_NAME = re.compile(r"(?<!\d)\d{8}T\d{6}")
_USUAL_CADENCE_S = 60


def read_geojson(name: str, content: bytes, options: RecordOptions, index: int) -> Samples:
    """`index` is the file's place among those sent, for maps that don't tell their time of day."""
    refuse_options(options, name, "a GeoJSON map", "declination_deg")
    try:
        frame = load_json(content)
    except InvalidInputError as error:
        raise refused(f"{name}: {error.faults[0].detail}") from None
    if not isinstance(frame, dict) or not isinstance(features := frame.get("features"), list) or not features:
        raise refused(f"{name}: JSON is read as one of SWPC's GeoJSON maps, and this has no list of features.")
    check_size(name, 1, len(features))
    points = np.array([_point(name, number, feature) for number, feature in enumerate(features, 1)])
    values, notes = electric_map(name, points[None, :, 2:], options, "mV/km", "x_north")
    cadence_s = frame.get("cadence")
    if not isinstance(cadence_s, int | float) or not 1 <= cadence_s <= MAX_RECORD_STEP_S:
        cadence_s = _USUAL_CADENCE_S
    step_s, tag = options.step_s or float(cadence_s), str(frame.get("time_tag"))
    in_name = _TIME_IN_NAME.search(name)
    time_s = (_seconds(tag) if ":" in tag else None) or (in_name and _seconds(in_name[0]))
    if not time_s:
        if frame.get("time_tag") and _seconds(tag) is None and options.start is None:
            raise asking(
                "start", name, f"its time_tag is {shown(tag)}. Write it as 2024-05-10T22:37:00Z, or give start."
            )
        time_s = (_seconds(tag) or 0) + index * step_s
        detail = (
            "Neither the time_tag nor the file's name has a time of day. "
            f"Maps are taken in the order sent, {step_s:g} s apart."
        )
        notes.append(Note(code="assumed_times", detail=detail))
    return Samples(name, False, np.array([time_s]), values, points[:, :2], step_s=step_s, notes=notes)


def _point(name: str, number: int, feature: dict) -> list[float]:
    """Its latitude, longitude, Ex and Ey."""
    try:
        longitude, latitude, *_ = feature["geometry"]["coordinates"]
        field = [feature["properties"][axis] for axis in ("Ex", "Ey")]
        return [float(latitude), float(longitude), *(np.nan if part is None else float(part) for part in field)]
    except (LookupError, TypeError, ValueError, OverflowError):
        raise refused(f"{name}: feature {number} must be a Point with the numbers Ex and Ey as properties.") from None


def _seconds(text: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
