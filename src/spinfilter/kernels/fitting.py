"""The loops of the fit: a product of nuclei, its slopes, a scan of candidates, and the bath.

`spins` holds (a_par, a_perp) in Hz along its last axis. `frame` is (Larmor frequency, m₁, m₂,
2I + 1), for precession vectors (m·a_perp, Larmor + m·a_par). `packed` is a packed sequence with a
half spacing of 1, or None for CPMG, which spares compiling the general kernel. `counts` is empty,
or in a sweep of the pulse count has one for each time.
"""

import numpy as np
from numpy.typing import NDArray

from spinfilter.kernels.cpmg import cpmg_coherence
from spinfilter.kernels.evolve import sweep_coherence
from spinfilter.kernels.jit import inline, kernel, summing_kernel
from spinfilter.kernels.su2 import sincos_pi
from spinfilter.model.arrays import FloatArray, IntArray

Frame = tuple[float, float, float, float]
Points = NDArray[np.uint64]
Packed = tuple[FloatArray, IntArray, IntArray] | None

# For forward differences, Hz. Lines are at least 10⁴ times wider, and rounding is 10⁶ times less.
STEP = 1e-4

_LANES = 256  # Points in a tile, which stays in the fastest cache.
_FADED = 14.0  # Terms that have fallen by exp(−this) no longer show.


@kernel
def _one_spin(
    a_par: float,
    a_perp: float,
    frame: Frame,
    times: FloatArray,
    pulses: int,
    packed: Packed,
    counts: IntArray,
    out: FloatArray,
) -> None:
    vectors, dimensions = np.empty((1, 2, 2)), np.empty(1, np.int64)
    vectors[0, 0, 0], vectors[0, 0, 1] = frame[1] * a_perp, frame[0] + frame[1] * a_par
    vectors[0, 1, 0], vectors[0, 1, 1] = frame[2] * a_perp, frame[0] + frame[2] * a_par
    dimensions[0] = int(frame[3])
    for i in range(len(times)):
        out[i] = 1.0
    if len(counts):
        for i in range(len(times)):
            cpmg_coherence(vectors, dimensions, times[i : i + 1], counts[i], out[i : i + 1])
    elif packed is None:
        cpmg_coherence(vectors, dimensions, times, pulses, out)
    else:
        sweep_coherence(vectors, dimensions, times, packed[0], packed[1], packed[2], out)


@kernel
def spin_product(
    spins: FloatArray,
    frame: Frame,
    times: FloatArray,
    pulses: int,
    packed: Packed,
    counts: IntArray,
    out: FloatArray,
) -> None:
    """Multiply `out` by each spin's coherence, which is kept off zero so that it divides out."""
    factor = np.empty(len(times))
    for spin in range(len(spins)):
        _one_spin(spins[spin, 0], spins[spin, 1], frame, times, pulses, packed, counts, factor)
        for i in range(len(times)):
            out[i] *= factor[i] + 1e-30


@kernel
def spin_slopes(
    spins: FloatArray,
    frame: Frame,
    times: FloatArray,
    pulses: int,
    packed: Packed,
    counts: IntArray,
    signal: FloatArray,
    out: FloatArray,
) -> None:
    """Write ∂signal/∂a_par and ∂signal/∂a_perp to two rows of `out` for each spin.

    `signal` is any product that has each spin's coherence as a factor.
    """
    factor, others = np.empty(len(times)), np.empty(len(times))
    for spin in range(len(spins)):
        a_par, a_perp = spins[spin, 0], spins[spin, 1]
        _one_spin(a_par, a_perp, frame, times, pulses, packed, counts, factor)
        for i in range(len(times)):
            others[i] = signal[i] / (STEP * (factor[i] + 1e-30))
        for k in range(2):
            row = out[2 * spin + k]
            _one_spin(
                a_par + (1 - k) * STEP, a_perp + k * STEP, frame, times, pulses, packed, counts, row
            )
            for i in range(len(times)):
                row[i] = (row[i] - factor[i]) * others[i]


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
    points = np.empty(size, np.uint64)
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
            elif window < 0.75 * gathered:
                count = _narrow(near, count, rate, phase, window, points)
            if not 0.75 * gathered <= window <= gathered:
                gathered = window
                for i in range(count):
                    at = points[i]
                    near[i] = times[at]
                    linear[i], square[i] = signal[at] * residual[at], signal[at] * signal[at]
            a_par, a_perp = spins[row, column, 0], spins[row, column, 1]
            _one_spin(a_par, a_perp, frame, near[:count], pulses, packed, counts, factor)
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


@kernel
def line_sums(
    centre: float,
    width: float,
    times: FloatArray,
    lags: FloatArray,
    weights: FloatArray,
    out: FloatArray,
) -> None:
    """Σ weight·cos(2π·centre·t)·exp(−2π²·width²·t²) over t = lag·time, for rising lags and times.

    The three rows of `out` get the sum and its slopes by the centre and by ln(width).
    """
    tile = np.empty(4 * _LANES)
    for start in range(0, len(times), _LANES):
        lanes = min(_LANES, len(times) - start)
        for i in range(lanes):
            tile[i] = times[start + i]
            tile[_LANES + i] = tile[2 * _LANES + i] = tile[3 * _LANES + i] = 0.0
        for k in range(len(lags)):
            lag, weight = lags[k], weights[k]
            spread = 2.0 * (np.pi * width * lag) ** 2
            if spread * tile[0] * tile[0] > _FADED:
                break
            for i in range(lanes):
                fade = spread * tile[i] * tile[i]
                term = weight * _falling(fade)
                sine, cosine = sincos_pi(2.0 * centre * lag * tile[i])
                tile[_LANES + i] += term * cosine
                tile[2 * _LANES + i] -= term * sine * (2.0 * np.pi * lag) * tile[i]
                tile[3 * _LANES + i] -= term * cosine * 2.0 * fade
        for row in range(3):
            for i in range(lanes):
                out[row, start + i] = tile[(row + 1) * _LANES + i]


@inline
def _falling(x: float) -> float:
    """exp(−x) for x ≥ 0, to 1e-7. Unlike libm's, this vectorises."""
    u = min(x, 32.0) * (-1 / 32)
    y = 1.0 + u * (1.0 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120)))))
    for _ in range(5):
        y *= y
    return y
