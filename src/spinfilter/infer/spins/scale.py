"""What a trace's values say of its offset and contrast before any spin is known."""

from typing import NamedTuple

import numpy as np

from spinfilter.infer.spins.data import point_noise
from spinfilter.infer.spins.sources import Prior
from spinfilter.model.measurement import LEVELS, Trace

_CALIBRATION = 0.02  # How well labs know a scale that they state.
_MISCALIBRATION = 0.2  # How far past its limits any signal may seem to go, in contrasts.
_TYPICAL_SPAN = 0.65  # A scan's dips take L from 1 to about −0.5, so L = 1 is this share of that.
_SUBTRACTED = 0.4  # A signal whose top is within this many spans of zero has lost its baseline.
_EARLY = 0.15  # Larmor periods in a half spacing. The first resonance is at a quarter.


class Scale(NamedTuple):
    """signal = zero + unit·scaled signal, which is roughly L.

    Attributes:
        offset, contrast: Of the scaled signal. Their bounds are those of any real signal.
        likely_contrasts: If it is a probability, of the usual depth, and a coherence.
    """

    zero: float
    unit: float
    stated: bool
    offset: Prior
    contrast: Prior
    likely_contrasts: tuple[float, float, float] = (1.0, 1.0, 1.0)


def guess_scale(trace: Trace, larmor: float) -> Scale:
    """The scale that the trace states, or else a guess from its values."""
    if trace.quantity in LEVELS:
        contrast = Prior(1.0, 1 + _CALIBRATION, highest=1 + _MISCALIBRATION)
        return Scale(*LEVELS[trace.quantity], True, Prior(0.0, _CALIBRATION), contrast)
    sign = _dip_sign(trace, larmor)
    low, top = np.quantile(sign * trace.signal, [0.002, 0.95]).tolist()
    top -= min(point_noise(trace.signal), (top - low) / 4)
    unit = _TYPICAL_SPAN * (top - low) or abs(top) or 1.0
    # Shallow dips say little of where L = 0 lies, except that counts, P and L are not negative.
    width, lowest, likely = max(1.0, 0.5 * abs(top) / unit), -np.inf, (1.0, 1.0, 1.0)
    if top > _SUBTRACTED * (top - low):
        lowest = min(1 - (1 + _MISCALIBRATION) * top / unit, 0.0)
        likely = (top / unit / 2 if low > -_MISCALIBRATION * top else 1.0, 1.0, top / unit)
    priors = Prior(0.0, width, lowest), Prior(1.0, 1 + width)
    return Scale(sign * (top - unit), sign * unit, False, *priors, likely)


def _dip_sign(trace: Trace, larmor: float) -> float:
    """+1 if lost coherence lowers the signal, and −1 if it raises it."""
    times, size = trace.half_spacing, len(trace.signal)
    signal = trace.signal - trace.signal.mean()
    if trace.pulse_counts is not None:
        # The fewest pulses leave the most coherence.
        return 1.0 if signal[trace.pulse_counts.argmin()] >= 0 else -1.0
    # Coherence is lost at long times, around the Larmor resonances, and in outlying dips.
    lost = times, np.abs(np.sin(2 * np.pi * larmor * times)) ** 8
    drift, comb = (signal @ x / (np.std(signal) * np.std(x) * size**0.5 + 1e-300) for x in lost)
    level = signal - np.polyval(np.polyfit(times / times[-1], signal, 1), times / times[-1])
    skew = np.mean(level**3) / (np.std(level) ** 3 + 1e-300) * np.sqrt(size / 6)
    # Little is lost yet before the first resonance.
    early = signal[: size // 20][larmor * times[: size // 20] < _EARLY]
    start = early.sum() / (np.std(signal) * len(early) ** 0.5 + 1e-300)
    return 1.0 if (drift + comb) / 2 + skew - 2 * start <= 0 else -1.0
