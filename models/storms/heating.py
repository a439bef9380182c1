"""A transformer's hot spot under GIC, by the models of EPRI's report 3002009001, appendix A, or a user's own."""

import math

import numpy as np
from scipy.linalg.blas import dtbsv

from models.arrays import Floats
from models.schema.thermal import EpriModel, ThermalCurve
from models.storms.nerc import HOT_SPOT_LIMIT_C

_WINDING_LIMIT_C = 180


def _curve(heating_tau_s: float, cooling_tau_s: float, rise_k_by_a: dict[float, float]) -> ThermalCurve:
    return ThermalCurve(
        currents_a=[0, *rise_k_by_a],
        steady_rises_k=[0, *rise_k_by_a.values()],
        heating_tau_s=heating_tau_s,
        cooling_tau_s=cooling_tau_s,
    )


# A to C are structural parts, and D and E are windings.
_EPRI: dict[EpriModel, ThermalCurve] = {
    "A": _curve(600, 650, {10: 62, 20: 90, 30: 103, 40: 115, 50: 126, 5000: 5571}),
    "B": _curve(780, 780, {5000: 13_800}),
    "C": _curve(800, 500, {17: 36, 27: 54, 33: 65, 42: 78, 50: 90, 59: 100, 67: 114, 5000: 5403}),
    "D": _curve(150, 150, {5000: 1500}),
    "E": _curve(150, 150, {5000: 3150}),
}


def curves_of(model: ThermalCurve | EpriModel | None) -> list[ThermalCurve]:
    """At each moment, the hottest of them counts."""
    if model is None:
        return [_EPRI["A"], _EPRI["B"]]
    return [model if isinstance(model, ThermalCurve) else _EPRI[model]]


def usual_limit_c(model: ThermalCurve | EpriModel | None) -> float:
    return _WINDING_LIMIT_C if model in ("D", "E") else HOT_SPOT_LIMIT_C


class HotSpots:
    """Follows some transformers through a record, one stretch of time after another. They start with no rise.

    With no `step_s` the record is one instant, whose currents are taken to last.
    """

    def __init__(self, model: ThermalCurve | EpriModel | None, step_s: float | None) -> None:
        self._lags = [_Lag(curve, step_s) for curve in curves_of(model)]

    def rises_k(self, currents_a: Floats) -> Floats:
        """Over the oil. Both have a row for each transformer, and a column for each of the next samples."""
        magnitudes_a = np.abs(currents_a)
        hottest, *others = (lag.rises_k(magnitudes_a) for lag in self._lags)
        for other in others:
            np.maximum(hottest, other, out=hottest)
        return hottest


class _Lag:
    """τ·d(rise)/dt = steady − rise, solved exactly for a steady rise that is straight from sample to sample."""

    def __init__(self, curve: ThermalCurve, step_s: float | None) -> None:
        currents_a, rises_k = curve.currents_a, curve.steady_rises_k
        far_a = 1e15
        far_k = rises_k[-1] + (far_a - currents_a[-1]) * (rises_k[-1] - rises_k[-2]) / (currents_a[-1] - currents_a[-2])
        self._points = [*currents_a, far_a], [*rises_k, far_k]
        taus_s = curve.heating_tau_s, curve.cooling_tau_s or curve.heating_tau_s
        self._spans = None if step_s is None else [step_s / tau_s for tau_s in taus_s]
        self._last: tuple[Floats, Floats] | None = None  # the steady rise, and how far the rise is behind it

    def rises_k(self, magnitudes_a: Floats) -> Floats:
        steady_k = np.interp(magnitudes_a, *self._points)
        if self._spans is None or not steady_k.size:
            return steady_k
        last_k, last_behind_k = self._last or (steady_k[:, 0], None)
        change_k = np.diff(steady_k, axis=1, prepend=last_k[:, None])
        heating = change_k >= 0
        # behind[n] − decay[n]·behind[n−1] = share[n]·change[n]: one bidiagonal system for all the transformers.
        decay = np.where(heating, *(math.exp(-span) for span in self._spans))
        known_k = change_k * np.where(heating, *(-math.expm1(-span) / span for span in self._spans))
        known_k[:, 0] += last_k if last_behind_k is None else decay[:, 0] * last_behind_k
        decay[:, 0] = 0
        bands = np.zeros((2, decay.size), order="F")
        np.negative(decay.ravel()[1:], out=bands[1, :-1])
        behind_k = dtbsv(1, bands, known_k.ravel(), lower=1, diag=1, overwrite_x=1).reshape(steady_k.shape)
        self._last = steady_k[:, -1].copy(), behind_k[:, -1].copy()
        return np.subtract(steady_k, behind_k, out=steady_k)
