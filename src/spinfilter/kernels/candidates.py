"""The fit's scan of a grid of candidate spins. Arguments are named as in `fitting`.

Along a row of the grid only the tilt of a candidate's axis changes. So under CPMG the whole row
shares its cosines, and each candidate costs a few multiplications a point.
"""

import numpy as np
from numpy.typing import NDArray

from spinfilter.kernels.cpmg import from_cosines, rates_and_axes, small_tile
from spinfilter.kernels.fitting import Packed, both_levels, one_spin
from spinfilter.kernels.jit import inline, kernel, summing_kernel
from spinfilter.kernels.su2 import cos_turns
from spinfilter.model.arrays import FloatArray, IntArray

Points = NDArray[np.uint64]
Totals = tuple[float, float, float, float, float]
Moments = tuple[float, float, float, float]

_NO_DIPS = 0.0, 0.0, 0.0, 0.0
_NARROWER = 0.5  # A window must shrink to this share before choosing its points again pays.
_SAME_RATE = 1e-4  # Hz, which is rounding.


@kernel
def scan_gains(
    spins: FloatArray,
    rates: FloatArray,
    windows: FloatArray,
    phase: float,
    dimension: int,
    times: FloatArray,
    pulses: int,
    packed: Packed,
    counts: IntArray,
    signal: FloatArray,
    residual: FloatArray,
    weight: FloatArray,
    offset_width: float,
    out: FloatArray,
) -> None:
    """Add to `out` the fall in χ² if a candidate multiplied `signal`, whose scale was refitted.

    Only points near a candidate's resonances are visited: those at which rate·time − phase is
    within its window of a whole number. With `counts`, the windows must take in every point.

    Args:
        spins: Shaped (row, column, 4), with one of `rates` for each row.
        windows, out: Shaped (row, column). Windows are best ordered from wide to narrow.
        signal, residual, weight: In standard deviations, where `weight` is an offset of 1.
    """
    size = len(times)
    near, linear, square, factor = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    points, plus, minus = np.empty(size, np.uint64), np.empty(size), np.empty(size)
    level, tile, shared = np.empty(size), small_tile(), (np.inf, np.inf)
    totals = _totals(signal, residual, weight, offset_width)
    already = _refitted(totals, _NO_DIPS)
    for row in range(len(spins)):
        rate, gathered, count = rates[row], 0.0, 0
        for column in range(spins.shape[1]):
            window = min(windows[row, column], 0.5)
            if window > gathered:
                count = _gather(times, rate, phase, window, factor, points)
            elif window < _NARROWER * gathered:
                count = _narrow(near, count, rate, phase, window, points)
            if not _NARROWER * gathered <= window <= gathered:
                gathered, shared = window, (np.inf, np.inf)
                for i in range(count):
                    at = points[i]
                    near[i] = times[at]
                    linear[i], square[i] = signal[at] * residual[at], signal[at] * signal[at]
                    level[i] = signal[at] * weight[at]
            if packed is None and not len(counts):
                own, axes = rates_and_axes(*both_levels(spins[row, column]))
                if abs(own[0] - shared[0]) + abs(own[1] - shared[1]) > _SAME_RATE:
                    shared = own
                    for i in range(count):
                        plus[i], minus[i] = cos_turns(own[0] * near[i]), cos_turns(own[1] * near[i])
                from_cosines(plus, minus, axes, pulses, dimension, tile, factor[:count])
            else:
                one_spin(
                    spins[row, column], dimension, near[:count], pulses, packed, counts, factor
                )
            moments = _moments(factor, linear, square, level, count)
            out[row, column] += _refitted(totals, moments) - already


@kernel
def gain_of(
    factor: FloatArray,
    signal: FloatArray,
    residual: FloatArray,
    weight: FloatArray,
    offset_width: float,
) -> float:
    """What `scan_gains` gives, for any one `factor` and at all points."""
    moments = _moments(factor, signal * residual, signal * signal, signal * weight, len(factor))
    totals = _totals(signal, residual, weight, offset_width)
    return _refitted(totals, moments) - _refitted(totals, _NO_DIPS)


@inline
def _totals(
    signal: FloatArray, residual: FloatArray, weight: FloatArray, offset_width: float
) -> Totals:
    """The sums of ss, sr, ws, wr and ww, the last with the offset's prior."""
    ss, sr, ws, wr, ww = 0.0, 0.0, 0.0, 0.0, offset_width**-2
    for i in range(len(signal)):
        s, r, w = signal[i], residual[i], weight[i]
        ss, sr, ws, wr, ww = ss + s * s, sr + s * r, ws + w * s, wr + w * r, ww + w * w
    return ss, sr, ws, wr, ww


@inline
def _refitted(totals: Totals, moments: Moments) -> float:
    """The fall in χ² from some dips, once the offset and the contrast have followed.

    The contrast may at most double, or any faint candidate would pass for a deep one.
    """
    (ss, sr, ws, wr, ww), (moved, first, second, level) = totals, moments
    mean, left = ws - level, wr + level
    power = ss - 2.0 * first + second - mean * mean / ww
    overlap = sr - moved + first - second - mean * left / ww
    growth = min(max(overlap / max(power, 1e-9), -1.0), 1.0)
    return growth * (2.0 * overlap - growth * power) + left * left / ww - 2.0 * moved - second


@inline
def _gather(
    times: FloatArray, rate: float, phase: float, window: float, work: FloatArray, out: Points
) -> int:
    for i in range(len(times)):
        turns = rate * times[i] - phase
        work[i] = abs(turns - np.rint(turns))
    count = np.uint64(0)
    for i in range(len(times)):
        out[count] = i
        count += np.uint64(work[i] <= window)
    return np.int64(count)  # type: ignore[return-value]


@inline
def _narrow(
    times: FloatArray, size: int, rate: float, phase: float, window: float, points: Points
) -> int:
    count = 0
    for i in range(size):
        turns = rate * times[i] - phase
        points[count] = points[i]
        count += abs(turns - np.rint(turns)) <= window
    return count


@summing_kernel
def _moments(
    factor: FloatArray, linear: FloatArray, square: FloatArray, level: FloatArray, count: int
) -> Moments:
    """The sums of sr·d, ss·d, ss·d² and ws·d, where d = 1 − factor."""
    moved = first = second = lowered = 0.0
    for i in range(count):
        dip = 1.0 - factor[i]
        moved += linear[i] * dip
        first += square[i] * dip
        second += square[i] * dip * dip
        lowered += level[i] * dip
    return moved, first, second, lowered
