"""A trace's error bars, and the hypotheses on its offset and contrast, which are its scale."""

import math
from dataclasses import replace

import numpy as np

from spinfilter.files.measured.names import quantity_of as heading_says
from spinfilter.infer.posterior.evidence import counting_error
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, located, require_count
from spinfilter.model.measurement import LEVELS, Quantity, Trace

# Fluorescence over a bright reference; the difference of opposite readouts over their sum; and raw
# whatever the traces state.
NORMALISED, DIFFERENCE, FREE = "normalised", "difference", "free"
ODDS = {"coherence": 1, "probability": 0.5, "raw": 0.3, NORMALISED: 0.2, DIFFERENCE: 3, FREE: 0.03}
MAX_PULSES = 10_000
_SURE = 5  # Error bars that chance does not reach in 50,000 points.
_CONTRAST = 0.3  # Of an NV centre's fluorescence at best, which bounds a difference too.
_MEDIAN_TO_SIGMA = 1.4826  # A Gaussian's standard deviation over its median absolute value.


def with_errors(trace: Trace, counted: bool) -> Trace:
    """The trace with error bars, once it is sure that it can be fitted."""
    with located(trace.label):
        if (counts := trace.counts) is None:
            raise InputError("the number of π pulses is not known")
        require_count("pulses", int(counts.max()), most=MAX_PULSES)
        if not 1e-9 <= (longest := trace.half_spacing[-1]) <= 10:
            raise InputError(f"the longest half spacing is {longest:g} s; check the unit")
        if counted:
            return replace(trace, error=counting_error(trace.signal))
        ready = replace(trace, error=_scatter(trace) if trace.error is None else trace.error)
        if trace.quantity in LEVELS and _exceeds_coherence(ready):
            raise InputError(
                f"reaches {np.abs(trace.signal).max():.4g}, so it is not a {trace.quantity};"
                " give `signal=raw` to fit its offset and contrast"
            )
    return ready


def _exceeds_coherence(trace: Trace) -> bool:
    extreme = (np.abs(trace.signal) - _SURE * np.asarray(trace.error)).max()
    return bool(extreme > 1.1 or np.median(trace.signal) > 1.5)


def _scatter(trace: Trace) -> FloatArray:
    """Error bars from the scatter of neighbouring points, which a smooth decay hardly enters."""
    if trace.signal.size < 5:
        raise InputError("has no error bars, and too few points to estimate them")
    # Repeats are sorted by signal, which would hide their scatter.
    mixed = np.random.default_rng(0).random(trace.signal.size)
    bends = np.diff(trace.signal[np.lexsort([mixed, trace.duration])], 2)
    sigma = _MEDIAN_TO_SIGMA * float(np.median(np.abs(bends))) / math.sqrt(6)
    return np.full(trace.signal.size, max(sigma, 1e-3 * (float(np.abs(trace.signal).max()) or 1)))


def scales(traces: list[Trace], *, differences: bool) -> list[str]:
    """The scales that traces with error bars may have. "raw" leaves what they state as it is."""
    unstated = [trace for trace in traces if trace.quantity is None]
    if unstated and not any(map(_exceeds_coherence, unstated)):
        return ["coherence", "probability", NORMALISED, "raw"]
    # The reader calls a difference raw. It is small, and may fall further than fluorescence can.
    raw = [(t.name, t.signal.min(), t.signal.max()) for t in traces if t.quantity == "raw"]
    unlike = any(not heading_says(name) or low < top / 2 for name, low, top in raw)
    small = all(max(-low, top) < _CONTRAST for _, low, top in raw)
    return ["raw", DIFFERENCE] if differences and unlike and small else ["raw"]


def quantity_of(scale: str) -> Quantity:
    """What a trace on this scale holds."""
    return "coherence" if scale == "coherence" else "probability" if scale in LEVELS else "raw"


def level_prior(trace: Trace, scale: str) -> list[list[float]]:
    """The offset and the contrast, each as a mean and the factors on two standard normals."""
    if trace.quantity and scale != FREE and (trace.quantity, scale) != ("raw", DIFFERENCE):
        scale = trace.quantity
    if scale in LEVELS:
        return [[level, 0, 0] for level in LEVELS[scale]]
    if scale == DIFFERENCE:
        return [[0, 0, 0], [0, 0, _CONTRAST / 2]]
    if scale == NORMALISED:
        return [[0.8, 0.01, -_CONTRAST / 2], [0.2, 0, _CONTRAST / 2]]  # A reference is good to 1 %.
    level, swing = float(trace.signal.mean()), float(np.ptp(trace.signal))
    contrast = max(2 * swing, _CONTRAST * abs(level))
    return [[level, abs(level) + swing, -contrast], [0, 0, contrast]]
