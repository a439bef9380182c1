"""Turns a storm of any kind into V/km, and checks that some distribution of fields can have its moments."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from models.schema.base import given, has
from models.schema.faults import Fault, InvalidInputError, fault_at, refused, shown
from models.schema.grid import Grid
from models.schema.references import entries
from models.schema.storm import Storm
from models.schema.storm_names import DEFAULT_EPOCH_YEAR, THERMAL_THRESHOLD_A, Event, Level
from models.storms import nerc
from models.storms.geomagnetic import latitudes_deg
from models.storms.recorded import RecordFinder, no_records, recorded_storm
from models.storms.table import STORM_TABLE, band_at

_ROUNDING = 1e-11  # a mean on the polygon's edge is inside it, and an rms may be the mean's length
_BY_LATITUDE = "; each line has the α of its own latitude"
_AT_A_LATITUDE = r"geomagnetic latitude (?P<geomagnetic_latitude_deg>-?\d+\.\d)°"
_OF_A_LEVEL = re.compile(rf"The (?:paper's )?(?P<level>strong|severe|extreme) storm .* band \({_AT_A_LATITUDE}")
_OF_AN_EVENT = re.compile(
    rf"NERC TPL-007 (?P<tpl007>\w+) event at {_AT_A_LATITUDE}, β (?P<beta>\d+(?:\.\d+)?)(?: \((?P<earth_model>\w+))?"
)


def resolve_storm(
    storm: Storm | None, grid: Grid | None, vertex_step_deg: float | None, find_record: RecordFinder = no_records
) -> tuple[Storm | None, list[Fault]]:
    """The storm in V/km, and its faults as seen from the request. With no step, the mean must lie in the half disc.

    The storm and the grid may be partly valid. The result is None where their faults leave the storm unknown,
    and for a measured storm, which `gic.monitors.from_monitors` must first give a peak.
    """
    if storm is None:
        return None, []
    try:
        resolved = _in_v_per_km(storm, grid, vertex_step_deg, find_record)
    except InvalidInputError as error:
        return None, error.faults
    from_table = resolved is not None and storm.level is not None
    known = resolved or storm
    return resolved, [*_mean_faults(known, from_table, vertex_step_deg), *_rms_faults(known)]


def _in_v_per_km(storm: Storm, grid: Grid | None, step_deg: float | None, find_record: RecordFinder) -> Storm | None:
    if not has(storm, *Storm.model_fields) or any(storm.conflicts()) or storm.measured is not None:
        return None
    if storm.record_id is not None:
        resolved = recorded_storm(storm, find_record, partial(_polygon_reach, step_deg))
    elif storm.peak_v_per_km is not None:
        resolved = storm
    elif (latitude_deg := _latitude_deg(storm, grid)) is None:
        return None
    elif storm.tpl007 is not None:
        resolved = _nerc_event(storm, storm.tpl007, latitude_deg)
    else:
        resolved = _table_level(storm, latitude_deg)
    threshold_a = storm.screening_threshold_a
    if threshold_a is None:
        threshold_a = THERMAL_THRESHOLD_A[storm.tpl007 or "benchmark"]
    description = storm.description or resolved.description
    kept = {"screening_threshold_a": threshold_a, "description": description}
    if storm.rms_v_per_km is not None:
        kept["rms_v_per_km"] = storm.rms_v_per_km
    return resolved.model_copy(update=kept)


def _latitude_deg(storm: Storm, grid: Grid | None) -> float | None:
    if storm.geomagnetic_latitude_deg is not None:
        return storm.geomagnetic_latitude_deg
    placed = [each for _, each in entries(grid, "substations") if has(each, "latitude_deg", "longitude_deg")]
    if not placed:
        return None
    positions_deg = ((each.latitude_deg, each.longitude_deg) for each in placed)
    latitudes = latitudes_deg(positions_deg, storm.epoch_year or DEFAULT_EPOCH_YEAR)
    # One storm for the whole grid must be its strongest, or some transformers pass a screen that they should fail.
    return max(latitudes, key=partial(_strength, storm.level) if storm.level else abs)


def _strength(level: Level, latitude_deg: float) -> tuple[float, float, float]:
    """Orders latitudes by their storm's peak, then by its mean, and then towards the pole."""
    if (band := band_at(latitude_deg)) is None:
        return 0, 0, abs(latitude_deg)
    row = band.storm(level)
    return row.peak_v_per_km, math.hypot(row.mean_east_v_per_km, row.mean_north_v_per_km), abs(latitude_deg)


def _nerc_event(storm: Storm, event: Event, latitude_deg: float) -> Storm:
    beta = nerc.earth_beta(event, storm.earth_model) if storm.earth_model else storm.beta
    assert beta is not None
    earth = f"β {beta:g}" + (f" ({storm.earth_model})" if storm.earth_model else "")
    peak = nerc.peak_v_per_km(event, latitude_deg, beta)
    description = f"NERC TPL-007 {event} event at geomagnetic latitude {latitude_deg:.1f}°, {earth}"
    if not storm.by_latitude:
        return Storm(peak_v_per_km=peak, description=description)
    return Storm(
        peak_v_per_km=peak,
        by_latitude=True,
        geomagnetic_latitude_deg=latitude_deg,
        epoch_year=storm.epoch_year or DEFAULT_EPOCH_YEAR,
        description=description + _BY_LATITUDE,
    )


def _table_level(storm: Storm, latitude_deg: float) -> Storm:
    band = band_at(latitude_deg)
    if band is None:
        covered = f"{STORM_TABLE[0].min_latitude_deg:g}° to {STORM_TABLE[-1].max_latitude_deg:g}°, north or south"
        if given(storm, "geomagnetic_latitude_deg"):
            field, found = "geomagnetic_latitude_deg", f"storm.geomagnetic_latitude_deg is {shown(latitude_deg)}"
        else:
            field, found = "level", f"storm.level: the grid lies at geomagnetic latitude {latitude_deg:.2f}°"
        detail = (
            f"{found}, and the table of levels covers {covered}. "
            "Give a geomagnetic_latitude_deg in that range, or the storm as peak_v_per_km or tpl007."
        )
        raise refused(detail, "storm", field)
    assert storm.level is not None
    row = band.storm(storm.level)
    where = f"{band.min_latitude_deg:g}–{band.max_latitude_deg:g}° band (geomagnetic latitude {latitude_deg:.1f}°)"
    description = f"The paper's {row.level} storm (by Dst, not NOAA's G scale) of the {where}"
    return Storm(**row.model_dump(exclude={"level"}), description=description)


def storm_described(description: str) -> dict[str, Any]:
    """The level or the event that a resolved storm's description tells of, to a tenth of a degree. Else empty."""
    if (match := _OF_A_LEVEL.match(description) or _OF_AN_EVENT.match(description)) is None:
        return {}
    storm = {name: text if text[0].isalpha() else float(text) for name, text in match.groupdict().items() if text}
    if "earth_model" in storm:
        del storm["beta"]
    if description.endswith(_BY_LATITUDE):
        del storm["geomagnetic_latitude_deg"]
        return storm | {"by_latitude": True}
    return storm


def _mean_faults(storm: Storm, from_table: bool, step_deg: float | None) -> Iterator[Fault]:
    peak, east, north = (getattr(storm, f"{part}_v_per_km", None) for part in ("peak", "mean_east", "mean_north"))
    if peak is None or east is None or north is None:
        return
    if north < 0:
        detail = (
            f"storm.mean_north_v_per_km is {shown(north)}, and the mean must point northward. A field and its opposite "
            f"load transformers alike, so flip both signs: {shown(0 - east)} east and {shown(-north)} north."
        )
        yield fault_at(("storm", "mean_north_v_per_km"), detail)
        east, north = -east, -north
    length = math.hypot(east, north)
    reach = peak * _polygon_reach(step_deg, east, north)
    if length <= reach * (1 + _ROUNDING):
        return
    mean = (
        f"storm: the mean, {shown(storm.mean_east_v_per_km)} east and {shown(storm.mean_north_v_per_km)} north, "
        f"is {length:.6g} V/km long and lies outside the polygon of fields"
    )
    if length > peak:
        detail = f"{mean}. It must be no longer than peak_v_per_km, which is {shown(peak)}."
    else:
        detail = (
            f"{mean}, which reaches {reach:.6g} V/km in its direction with a vertex every {shown(step_deg)}°. "
            f"Use a smaller options.vertex_step_deg{'' if from_table else ', a shorter mean or a higher peak'}."
        )
    yield fault_at(("storm", "level") if from_table else ("storm",), detail)


def _rms_faults(storm: Storm) -> Iterator[Fault]:
    rms, east, north = (getattr(storm, f"{part}_v_per_km", None) for part in ("rms", "mean_east", "mean_north"))
    if rms is None or east is None or north is None or (length := math.hypot(east, north)) <= rms * (1 + _ROUNDING):
        return
    detail = (
        f"storm.rms_v_per_km is {shown(rms)}, and no distribution has an rms below the length of its mean, which is "
        f"{length:.12g} V/km ({shown(east)} east and {shown(north)} north). Give at least that, or leave it out."
    )
    yield fault_at(("storm", "rms_v_per_km"), detail)


def _polygon_reach(step_deg: float | None, east: float, north: float) -> float:
    """How far the polygon inside the unit half disc reaches towards a field. With no step, it is the half disc."""
    if step_deg is None:
        return 1.0
    angle, step = math.atan2(abs(north), east), math.radians(step_deg)
    return math.cos(step / 2) / math.cos(angle % step - step / 2)
