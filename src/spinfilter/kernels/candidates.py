"""The fit's scan of a grid of candidate spins. Arguments are named as in `fitting`.

Along a row of the grid only the tilt of a candidate's axis changes. So under CPMG the whole row
shares its cosines, and each candidate costs a few multiplications a point.
"""

import numpy as np
from numpy.typing import NDArray

from spinfilter.kernels.cpmg import from_cosines, rates_and_axes, small_tile
from spinfilter.kernels.fitting import Frame, Packed, level_vectors, one_spin
from spinfilter.kernels.jit import inline, kernel, summing_kernel
from spinfilter.kernels.su2 import cos_turns
from spinfilter.model.arrays import FloatArray, IntArray

Points = NDArray[np.uint64]

_NARROWER = 0.5  # A window must shrink to this share before choosing its points again pays.
_SAME_RATE = 1e-4  # Hz, which is rounding.


@kernel
def scan_gains(
    spins: FloatArray,
    rates: FloatArray,
    windows: FloatArray,
    phase: float,
    frame: Frame,
    times: FloatArray,
    pulses: int,
    packed: Packed,
    counts: IntArray,
    signal: FloatArray,
    residual: FloatArray,
    out: FloatArray,
) -> None:
    """Add to `out` the fall in χ² if a candidate multiplied `signal` and its size were refitted.

    Only points near a candidate's resonances are visited: those at which rate·time − phase is
    within its window of a whole number. With `counts`, the windows must take in every point.

    Args:
        spins: Shaped (row, column, 2), with one of `rates` for each row.
        windows, out: Shaped (row, column). Windows are best ordered from wide to narrow.
        signal, residual: In standard deviations.
    """
    size = len(times)
    near, linear, square, factor = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    points, plus, minus = np.empty(size, np.uint64), np.empty(size), np.empty(size)
    tile, shared = small_tile(), (np.inf, np.inf)
    power, overlap = 1e-9, 0.0
    for i in range(size):
        power += signal[i] * signal[i]
        overlap += signal[i] * residual[i]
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
            a_par, a_perp = spins[row, column, 0], spins[row, column, 1]
            if packed is None and not len(counts):
                own, axes = rates_and_axes(*level_vectors(a_par, a_perp, frame))
                if abs(own[0] - shared[0]) + abs(own[1] - shared[1]) > _SAME_RATE:
                    shared = own
                    for i in range(count):
                        plus[i], minus[i] = cos_turns(own[0] * near[i]), cos_turns(own[1] * near[i])
                from_cosines(plus, minus, axes, pulses, int(frame[3]), tile, factor[:count])
            else:
                one_spin(a_par, a_perp, frame, near[:count], pulses, packed, counts, factor)
            moved, first, second = _moments(factor, linear, square, count)
            match = max(power + overlap - moved - first, 0.0)
            left = max(power - 2.0 * first + second, 1e-3 * power)
            out[row, column] += match * match / left - (power + overlap) ** 2 / power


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
    factor: FloatArray, linear: FloatArray, square: FloatArray, count: int
) -> tuple[float, float, float]:
    moved = first = second = 0.0
    for i in range(count):
        dip = 1.0 - factor[i]
        moved += linear[i] * dip
        first += square[i] * dip
        second += square[i] * dip * dip
    return moved, first, second
