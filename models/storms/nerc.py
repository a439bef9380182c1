"""The storms and thermal screens of NERC's standard TPL-007-4."""

import math
from bisect import bisect_left
from statistics import fmean

from models.schema.problem import ResolvedStorm
from models.schema.storm_names import DEFAULT_EPOCH_YEAR, EarthModel, Event
from models.storms.geomagnetic import latitudes_deg

THERMAL_STUDY_ABOVE_KV = 200.0
HOT_SPOT_LIMIT_C = 200

_REFERENCE_PEAK_V_PER_KM: dict[Event, float] = {"benchmark": 8.0, "supplemental": 12.0}

# For the benchmark event, then the supplemental one.
_BETA: dict[EarthModel, tuple[float, float]] = {
    "AK1A": (0.56, 0.51), "AK1B": (0.56, 0.51), "AP1": (0.33, 0.30), "AP2": (0.82, 0.78),
    "BR1": (0.22, 0.22), "CL1": (0.76, 0.73), "CO1": (0.27, 0.25), "CP1": (0.81, 0.77),
    "CP2": (0.95, 0.86), "FL1": (0.76, 0.73), "CS1": (0.41, 0.37), "IP1": (0.94, 0.90),
    "IP2": (0.28, 0.25), "IP3": (0.93, 0.90), "IP4": (0.41, 0.35), "NE1": (0.81, 0.77),
    "PB1": (0.62, 0.55), "PB2": (0.46, 0.39), "PT1": (1.17, 1.19), "SL1": (0.53, 0.49),
    "SU1": (0.93, 0.90), "BOU": (0.28, 0.24), "FBK": (0.56, 0.56), "PRU": (0.21, 0.22),
    "BC": (0.67, 0.62), "PRAIRIES": (0.96, 0.88), "SHIELD": (1.0, 1.0), "ATLANTIC": (0.79, 0.76),
}  # fmt: skip
MOST_SEVERE_EARTH_MODEL = max(_BETA, key=_BETA.__getitem__)

# Amperes per phase, and the upper bound in °C that NERC's white paper on transformer thermal impact gives there.
_HOT_SPOTS = [
    (0, 80), (10, 107), (20, 128), (30, 139), (40, 148), (50, 157), (60, 169), (70, 170), (75, 172), (80, 175),
    (90, 179), (100, 182), (110, 186), (120, 190), (130, 193), (140, 204), (150, 213), (160, 221), (170, 230),
    (180, 234), (190, 241), (200, 247),
]  # fmt: skip


def earth_beta(event: Event, earth_model: EarthModel) -> float:
    benchmark, supplemental = _BETA[earth_model]
    return benchmark if event == "benchmark" else supplemental


def alpha(geomagnetic_latitude_deg: float) -> float:
    """The field's scaling factor for a latitude, north or south."""
    return min(1.0, max(0.1, 0.001 * math.exp(0.115 * abs(geomagnetic_latitude_deg))))


def latitude_scale(storm: ResolvedStorm, ends_deg: list[tuple[float, float]]) -> float:
    """What multiplies the storm's field along a line between these places. Its latitude is the mean of theirs."""
    if not storm.by_latitude or storm.geomagnetic_latitude_deg is None:
        return 1.0
    latitude_deg = fmean(latitudes_deg(ends_deg, storm.epoch_year or DEFAULT_EPOCH_YEAR))
    return alpha(latitude_deg) / alpha(storm.geomagnetic_latitude_deg)


def peak_v_per_km(event: Event, geomagnetic_latitude_deg: float, beta: float) -> float:
    """The event's reference peak, scaled by α for the latitude and by β for the earth."""
    return _REFERENCE_PEAK_V_PER_KM[event] * alpha(geomagnetic_latitude_deg) * beta


def hot_spot_c(effective_a: float) -> float | None:
    """An upper bound on a transformer's hot spot in the benchmark event. None past the table's end."""
    current_a = abs(effective_a)
    above = bisect_left(_HOT_SPOTS, current_a, lo=1, key=lambda row: row[0])
    if above == len(_HOT_SPOTS):
        return None
    (low_a, low_c), (high_a, high_c) = _HOT_SPOTS[above - 1 : above + 1]
    return low_c + (high_c - low_c) * (current_a - low_a) / (high_a - low_a)
