"""The geoelectric field that a changing magnetic field induces in a layered earth, as a plane wave."""

import math

import numpy as np
from scipy import fft

from models.arrays import Complex, Floats
from models.storms.earth_models import Layers

_MU_0 = 4e-7 * math.pi
_LEAST_PADDING_S = 86_400
_RAMP_S = 21_600  # slow enough to induce next to nothing
_MOST_EXTRA_SAMPLES = 100_000


def transfer_mv_per_km_per_nt(layers: Layers, frequencies_hz: Floats) -> Complex:
    """K, with E_north = K·B_east and E_east = −K·B_north, by the recursion for the impedance from the bottom up."""
    induction = 2j * math.pi * frequencies_hz * _MU_0
    root = np.sqrt(induction)
    impedance = root / math.sqrt(layers[-1][1])
    for thickness_m, conductivity in reversed(layers[:-1]):
        intrinsic, damping = root / math.sqrt(conductivity), np.tanh(root * (math.sqrt(conductivity) * thickness_m))
        impedance = intrinsic * (impedance + intrinsic * damping) / (intrinsic + impedance * damping)
    return np.asarray(impedance / _MU_0 * 1e-3, dtype=np.complex128)


def induced_v_per_km(magnetic_nt: Floats, step_s: float, layers: Layers) -> Floats:
    """Both fields have a row for each sample, with east and then north."""
    samples = len(magnetic_nt)
    length = fft.next_fast_len(2 * samples + min(round(_LEAST_PADDING_S / step_s), _MOST_EXTRA_SAMPLES), real=True)
    spectrum = fft.rfft(np.column_stack([_closed(part, length, step_s) for part in magnetic_nt.T]), axis=0)
    spectrum[0] = 0
    spectrum[1:] *= transfer_mv_per_km_per_nt(layers, fft.rfftfreq(length, step_s)[1:])[:, None]
    from_east, from_north = fft.irfft(spectrum, length, axis=0)[:samples].T / 1000
    return np.column_stack([-from_north, from_east])


def _closed(series: Floats, length: int, step_s: float) -> Floats:
    """Padded to one period of the transform, with no jump from its end to its start, which would induce a false peak.

    The earth remembers the field before the record, for which the level of the record's first quarter stands in.
    """
    samples = len(series)
    level = series[: samples // 4 + 1].mean()
    ramp = min(_RAMP_S / step_s, (length - samples) / 2)
    knots = [samples - 1, samples - 1 + ramp, length - ramp, length]
    padding = np.interp(np.arange(samples, length), knots, [series[-1], level, level, series[0]])
    return np.concatenate([series, padding]) - level
