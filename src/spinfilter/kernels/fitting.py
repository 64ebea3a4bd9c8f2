"""The loops of the fit: a product of nuclei, its slopes, and the bath.

`spins` holds each nucleus's precession in Hz along its last axis: x and z for the control's first
level, and then for its second. `dimension` is 2I + 1. `packed` is a packed sequence with a
half spacing of 1, or None for CPMG, which spares compiling the general kernel. `counts` is empty,
or in a sweep of the pulse count has one for each time. If that is no CPMG, it has the bounds of
each time's own blocks in `packed`.
"""

import numpy as np

from spinfilter.kernels.cpmg import Pair, cpmg_coherence, from_cosines, rates_and_axes, small_tile
from spinfilter.kernels.evolve import sweep_coherence
from spinfilter.kernels.jit import inline, kernel
from spinfilter.kernels.su2 import cos_turns, falling, sincos_pi
from spinfilter.model.arrays import FloatArray, IntArray

Packed = tuple[FloatArray, IntArray, IntArray] | None

# For forward differences, Hz. Lines are at least 10⁴ times wider, and rounding is 10⁶ times less.
STEP = 1e-4

_LANES = 256  # Points in a tile, which stays in the fastest cache.
_FADED = 14.0  # Terms that have fallen by exp(−this) no longer show.


@inline
def both_levels(vectors: FloatArray) -> tuple[Pair, Pair]:
    """One row of `vectors` as a precession (x, z) for each level of the control."""
    return (vectors[0], vectors[1]), (vectors[2], vectors[3])


@kernel
def one_spin(
    spin: FloatArray,
    dimension: int,
    times: FloatArray,
    pulses: int,
    packed: Packed,
    counts: IntArray,
    out: FloatArray,
) -> None:
    """Write one spin's coherence to the head of `out`."""
    first, second = both_levels(spin)
    if packed is None and len(counts):
        (rates, axes), tile, cosines = rates_and_axes(first, second), small_tile(), np.empty(2)
        for i in range(len(times)):
            cosines[0], cosines[1] = cos_turns(rates[0] * times[i]), cos_turns(rates[1] * times[i])
            from_cosines(cosines, cosines[1:], axes, counts[i], dimension, tile, out[i : i + 1])
        return
    vectors, dimensions = np.empty((1, 2, 2)), np.empty(1, np.int64)
    vectors[0, 0, 0], vectors[0, 0, 1] = first
    vectors[0, 1, 0], vectors[0, 1, 1] = second
    dimensions[0] = dimension
    for i in range(len(times)):
        out[i] = 1.0
    if packed is None:
        cpmg_coherence(vectors, dimensions, times, pulses, out)
    elif len(counts):
        for i in range(len(times)):
            bounds, repeats = packed[1][counts[i] : counts[i + 1] + 1], packed[2][counts[i] :]
            repeats, point = repeats[: len(bounds) - 1], out[i : i + 1]
            sweep_coherence(
                vectors, dimensions, times[i : i + 1], packed[0], bounds, repeats, point
            )
    else:
        sweep_coherence(vectors, dimensions, times, packed[0], packed[1], packed[2], out)


@kernel
def spin_product(
    spins: FloatArray,
    dimension: int,
    times: FloatArray,
    pulses: int,
    packed: Packed,
    counts: IntArray,
    out: FloatArray,
) -> None:
    """Multiply `out` by each spin's coherence, which is kept off zero so that it divides out."""
    factor = np.empty(len(times))
    for spin in range(len(spins)):
        one_spin(spins[spin], dimension, times, pulses, packed, counts, factor)
        for i in range(len(times)):
            out[i] *= factor[i] + 1e-30


@kernel
def spin_slopes(
    spins: FloatArray,
    changes: FloatArray,
    dimension: int,
    times: FloatArray,
    pulses: int,
    packed: Packed,
    counts: IntArray,
    signal: FloatArray,
    out: FloatArray,
) -> None:
    """Write the slopes of `signal` along two `changes` of a spin to two rows of `out` for each.

    `signal` is any product that has each spin's coherence as a factor.
    """
    factor, others, moved = np.empty(len(times)), np.empty(len(times)), np.empty(4)
    for spin in range(len(spins)):
        one_spin(spins[spin], dimension, times, pulses, packed, counts, factor)
        for i in range(len(times)):
            others[i] = signal[i] / (STEP * (factor[i] + 1e-30))
        for k in range(2):
            row = out[2 * spin + k]
            for i in range(len(moved)):
                moved[i] = spins[spin, i] + STEP * changes[k, i]
            one_spin(moved, dimension, times, pulses, packed, counts, row)
            for i in range(len(times)):
                row[i] = (row[i] - factor[i]) * others[i]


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
                term = weight * falling(fade)
                sine, cosine = sincos_pi(2.0 * centre * lag * tile[i])
                tile[_LANES + i] += term * cosine
                tile[2 * _LANES + i] -= term * sine * (2.0 * np.pi * lag) * tile[i]
                tile[3 * _LANES + i] -= term * cosine * 2.0 * fade
        for row in range(3):
            for i in range(lanes):
                out[row, start + i] = tile[(row + 1) * _LANES + i]
