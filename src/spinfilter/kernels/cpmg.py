"""Exact coherence under CPMG, for even and odd pulse counts, at a cost of log N.

Let a and b be half the angles through which a nucleus precesses in one half spacing, about the
unit vectors n₁ and n₂ of the control's two levels. Then

    L = 1 − ½·|n₁ × n₂|²·(cos(a − b) − cos(a + b))²·(sin Nψ / sin ψ)²,
    sin²ψ = (1 − q)·cos²(a + b) + q·cos²(a − b),   q = |n₁ − n₂|²/4.

The ratio comes from raising cos ψ + i·sin ψ to a power with sin ψ factored out of the imaginary
part, so nothing is divided by zero on a resonance. The last few doublings of N need less still,
since sin²2ψ = 4·sin²ψ·(1 − sin²ψ).

On an even sweep the two cosines come from the addition theorem, at a seventh of the cost.
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel, subroutine
from spinfilter.kernels.matrices import place, workspace
from spinfilter.kernels.su2 import cos_turns, higher_spin, polar
from spinfilter.model.arrays import FloatArray, IntArray

Pair = tuple[float, float]

# Points that stay in the cache while all nuclei pass.
_CHUNK = 2048
_LANES, _RUN = 256, 64
_DEPTH, _SINE2, _COSINE, _REAL, _RATIO = range(0, 5 * _LANES, _LANES)
# An even sweep is cut into runs. A table holds the offsets within a run and then the runs' starts:
# their times, and the cosine and sine there of a + b and of a − b.
_ENTRIES = _RUN + _CHUNK // _RUN
_STEPS, _COS_SUM, _SIN_SUM, _COS_BEAT, _SIN_BEAT, _TIME = range(
    5 * _LANES, 5 * _LANES + 6 * _ENTRIES, _ENTRIES
)
_PRODUCT, _END = _TIME + _CHUNK, _TIME + 2 * _CHUNK
# Each of these doublings can magnify rounding fourfold, so they are few.
_DOUBLINGS = 5
# The share of a time by which a few roundings can move it.
_ROUNDING = 1e-15


@kernel
def cpmg_coherence(
    vectors: FloatArray,
    dimensions: IntArray,
    half_spacings: FloatArray,
    pulses: int,
    out: FloatArray,
) -> None:
    """Multiply `out` by all nuclei's coherence at each half spacing.

    Args:
        vectors: Hz, shaped (nucleus, control level, x or z).
        dimensions: 2I + 1 of each nucleus.
    """
    tile, doublings = workspace(_END // place(1) + 1), _doublings(pulses)
    for start in range(0, len(half_spacings), _CHUNK):
        count = min(_CHUNK, len(half_spacings) - start)
        for i in range(count):
            tile[_TIME + i], tile[_PRODUCT + i] = half_spacings[start + i], 1.0
        even = count > _ENTRIES and _cut_into_runs(tile, count)
        for spin in range(len(vectors)):
            first_level = vectors[spin, 0, 0], vectors[spin, 0, 1]
            rates, axes = rates_and_axes(first_level, (vectors[spin, 1, 0], vectors[spin, 1, 1]))
            if even:
                _tabulate(tile, rates)
            for first in range(0, count, _LANES):
                # The masks show LLVM that no index is negative, and that rows do not overlap.
                lanes, at = min(_LANES, count - first), first & (_CHUNK - _LANES)
                if even:
                    for run in range(0, lanes, _RUN):
                        _echo_from_table(tile, run & (_LANES - _RUN), (at + run) // _RUN, axes)
                else:
                    for i in range(lanes):
                        time = tile[_TIME + at + i]
                        _echo(tile, i, cos_turns(rates[0] * time), cos_turns(rates[1] * time), axes)
                if pulses >> doublings > 1:
                    _raise(tile, lanes, pulses >> doublings)
                if dimensions[spin] == 2:
                    for i in range(lanes):
                        tile[_PRODUCT + at + i] *= _coherence(tile, i, doublings)
                else:
                    for i in range(lanes):
                        trace = _coherence(tile, i, doublings)
                        tile[_PRODUCT + at + i] *= higher_spin(trace, dimensions[spin])
        for i in range(count):
            out[start + i] *= tile[_PRODUCT + i]


@inline
def rates_and_axes(first: Pair, second: Pair) -> tuple[Pair, Pair]:
    """How fast a ± b grow in Hz, then q and ½·|n₁ × n₂|², from each level's (x, z) in Hz."""
    f1, x1, z1 = polar(first[0], first[1])
    f2, x2, z2 = polar(second[0], second[1])
    axes = ((x1 - x2) ** 2 + (z1 - z2) ** 2) / 4, (x1 * z2 - z1 * x2) ** 2 / 2
    return ((f1 + f2) / 2, (f1 - f2) / 2), axes


@inline
def small_tile() -> FloatArray:
    """Room for `from_cosines` to work in."""
    return workspace(_STEPS // place(1) + 1)


@subroutine
def from_cosines(
    plus: FloatArray,
    minus: FloatArray,
    axes: Pair,
    pulses: int,
    dimension: int,
    tile: FloatArray,
    out: FloatArray,
) -> None:
    """Write one nucleus's coherence to `out`, given cos(a ± b), which many nuclei may share."""
    doublings = _doublings(pulses)
    for first in range(0, len(out), _LANES):
        lanes, sums, beats = min(_LANES, len(out) - first), plus[first:], minus[first:]
        for i in range(lanes):
            _echo(tile, i, sums[i], beats[i], axes)
        if pulses >> doublings > 1:
            _raise(tile, lanes, pulses >> doublings)
        found = out[first:]
        for i in range(lanes):
            found[i] = _coherence(tile, i, doublings)
    if dimension > 2:
        for i in range(len(out)):
            out[i] = higher_spin(out[i], dimension)


@inline
def _doublings(pulses: int) -> int:
    doublings = 0
    while doublings < _DOUBLINGS and not pulses >> doublings & 1:
        doublings += 1
    return doublings


@inline
def _cut_into_runs(tile: FloatArray, count: int) -> bool:
    """Fill in the table's times. False if the sweep is uneven by more than its rounding."""
    first, last = tile[_TIME], tile[_TIME + count - 1]
    step, misses = (last - first) / (count - 1), 0
    for i in range(count):
        misses += abs(first + i * step - tile[_TIME + i]) > _ROUNDING * tile[_TIME + i]
    for i in range(_ENTRIES):
        tile[_STEPS + i] = i * step if i < _RUN else tile[_TIME + (i - _RUN) * _RUN]
    return misses == 0


@inline
def _tabulate(tile: FloatArray, rates: Pair) -> None:
    for i in range(_ENTRIES):
        total, beat = rates[0] * tile[_STEPS + i], rates[1] * tile[_STEPS + i]
        tile[_COS_SUM + i], tile[_SIN_SUM + i] = cos_turns(total), cos_turns(total - 0.25)
        tile[_COS_BEAT + i], tile[_SIN_BEAT + i] = cos_turns(beat), cos_turns(beat - 0.25)


@inline
def _echo_from_table(tile: FloatArray, lane: int, run: int, axes: Pair) -> None:
    entry = _RUN + (run & 0xFF)
    cos_sum, sin_sum = tile[_COS_SUM + entry], tile[_SIN_SUM + entry]
    cos_beat, sin_beat = tile[_COS_BEAT + entry], tile[_SIN_BEAT + entry]
    for i in range(_RUN):
        plus = cos_sum * tile[_COS_SUM + i] - sin_sum * tile[_SIN_SUM + i]
        minus = cos_beat * tile[_COS_BEAT + i] - sin_beat * tile[_SIN_BEAT + i]
        _echo(tile, lane + i, plus, minus, axes)


@inline
def _echo(tile: FloatArray, lane: int, plus: float, minus: float, axes: Pair) -> None:
    """sin²ψ and 1 − L for one pulse, from cos(a ± b), q and ½·|n₁ × n₂|²."""
    tile[_SINE2 + lane] = (1.0 - axes[0]) * plus * plus + axes[0] * minus * minus
    tile[_DEPTH + lane] = axes[1] * (minus - plus) * (minus - plus)


@inline
def _raise(tile: FloatArray, lanes: int, power: int) -> None:
    """Go from ψ to power·ψ, and multiply the depth by the square of the ratio of their sines."""
    for i in range(lanes):
        tile[_COSINE + i] = tile[_REAL + i] = np.sqrt(abs(1.0 - tile[_SINE2 + i]))
        tile[_RATIO + i] = 1.0
    bit = 1
    while 2 * bit <= power:
        bit *= 2
    while bit > 1:
        bit >>= 1
        for i in range(lanes):
            real, ratio = tile[_REAL + i], tile[_RATIO + i]
            tile[_REAL + i] = real * real - tile[_SINE2 + i] * ratio * ratio
            tile[_RATIO + i] = 2.0 * real * ratio
        if power & bit:
            for i in range(lanes):
                real, ratio = tile[_REAL + i], tile[_RATIO + i]
                tile[_REAL + i] = real * tile[_COSINE + i] - tile[_SINE2 + i] * ratio
                tile[_RATIO + i] = ratio * tile[_COSINE + i] + real
    for i in range(lanes):
        square = tile[_RATIO + i] * tile[_RATIO + i]
        tile[_SINE2 + i] *= square
        tile[_DEPTH + i] *= square


@inline
def _coherence(tile: FloatArray, lane: int, doublings: int) -> float:
    sine2, depth = tile[_SINE2 + lane], tile[_DEPTH + lane]
    # A fixed count with idle steps unrolls, and leaves the loop over lanes innermost.
    for step in range(_DOUBLINGS):
        factor = (4.0 if step < doublings else 1.0) - (4.0 if step < doublings else 0.0) * sine2
        sine2, depth = sine2 * factor, depth * factor
    return float(1.0 - depth)
