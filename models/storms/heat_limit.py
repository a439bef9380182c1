"""The peak current at which a record's waveform heats a transformer to a limit."""

import numpy as np
from scipy.optimize import brentq

from models.arrays import Floats
from models.schema.limits import LARGEST
from models.schema.thermal import EpriModel, ThermalCurve
from models.storms.heating import HotSpots
from models.storms.record import StormRecord

_DIRECTIONS = 180
_SAMPLES_AT_ONCE = 720
_TOLERANCE = 1e-5
# Across a field that keeps to one line there is only noise, whose shape must not set the limit.
_LEAST_SHARE_OF_PEAK = 0.25


def tolerable_peak_a(record: StormRecord, model: ThermalCurve | EpriModel | None, rise_k: float) -> float:
    """The least over all directions, so that it holds for every transformer, whatever is switched.

    A transformer's current is the field along a direction of its own, times a constant. The record must not be all 0.
    """
    field = record.waveform_v_per_km()
    stretches = np.array_split(field, 1 + len(field) // _SAMPLES_AT_ONCE)
    angles = np.linspace(0, np.pi, _DIRECTIONS, endpoint=False)
    directions = np.column_stack([np.sin(angles), np.cos(angles)])
    peaks = np.max([np.abs(directions @ stretch.T).max(axis=1) for stretch in stretches], axis=0)
    directions /= np.maximum(peaks, _LEAST_SHARE_OF_PEAK * peaks.max())[:, None]

    def hottest_k(amperes_per_field: Floats, parts: list[Floats]) -> Floats:
        hot_spots = HotSpots(model, record.step_s if record.samples > 1 else None)
        return np.max([hot_spots.rises_k(amperes_per_field @ part.T).max(axis=1) for part in parts], axis=0)

    def limit_a(direction: int) -> float:
        def excess_k(peak_a: float) -> float:
            return float(hottest_k(peak_a * directions[[direction]], [field])[0] - rise_k)

        if excess_k(0) >= 0:
            return 0.0
        return LARGEST if excess_k(LARGEST) <= 0 else float(brentq(excess_k, 0, LARGEST, rtol=_TOLERANCE / 100))

    # Each round takes the direction that is hottest at the limit so far, so the limit only falls.
    least_a = limit_a(int(peaks.argmax()))
    while (rises_k := hottest_k(least_a * directions, stretches)).max() > rise_k * (1 + _TOLERANCE):
        if (lower_a := limit_a(int(rises_k.argmax()))) >= least_a:
            break
        least_a = lower_a
    return least_a
