"""Exact coherence under CPMG, for even and odd pulse counts, at a cost of log N.

Let a and b be half the angles through which a nucleus precesses in one half spacing, about the
unit vectors n₁ and n₂ of the control's two levels. Then

    L = 1 − ½·|n₁ × n₂|²·(cos(a − b) − cos(a + b))²·(sin Nψ / sin ψ)²,
    sin²ψ = (1 − q)·cos²(a + b) + q·cos²(a − b),   q = |n₁ − n₂|²/4.

The ratio comes from raising cos ψ + i·sin ψ to a power with sin ψ factored out of the imaginary
part, so nothing is divided by zero on a resonance. The last few doublings of N need less still:
each multiplies the ratio by c = 2·cos ψ, and takes c to c² − 2.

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
# The root of 1 − L, sin²ψ and 2·cos 2ψ, and then room for raising to a power.
_ROOT, _SINE2, _DOUBLE, _COSINE, _REAL, _RATIO = range(0, 6 * _LANES, _LANES)
# An even sweep is cut into runs. A table holds the offsets within a run and then the runs' starts:
# their times, and the cosine and sine there of a + b and of a − b.
_ENTRIES = _RUN + _CHUNK // _RUN
_STEPS, _COS_SUM, _SIN_SUM, _COS_BEAT, _SIN_BEAT, _TIME = range(
    6 * _LANES, 6 * _LANES + 6 * _ENTRIES, _ENTRIES
)
_PRODUCT, _END = _TIME + _CHUNK, _TIME + 2 * _CHUNK
# Each doubling can magnify rounding fourfold. These make it 1e-11 at the worst.
_DOUBLINGS = 8
# The share of a time by which a few roundings can move it.
_ROUNDING = 1e-15
_ROOT_TWO = 2**0.5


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
                        length = min(_RUN, lanes - run)
                        _echo_from_table(tile, (at + run) // _RUN, axes, tile[run:], length)
                else:
                    for i in range(lanes):
                        time = tile[_TIME + at + i]
                        plus, minus = cos_turns(rates[0] * time), cos_turns(rates[1] * time)
                        _echo(tile, i, axes[0] * plus, axes[1] * minus, axes)
                _repeat(tile, lanes, pulses, doublings)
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
    """How fast a ± b grow in Hz, then √(1 − q) and √q, from each level's (x, z) in Hz."""
    f1, x1, z1 = polar(first[0], first[1])
    f2, x2, z2 = polar(second[0], second[1])
    along, apart = (x1 + x2) ** 2 + (z1 + z2) ** 2, (x1 - x2) ** 2 + (z1 - z2) ** 2
    # A level without a field has no axis, and so leaves L at 1.
    axes = (np.sqrt(along) / 2, np.sqrt(apart) / 2) if f1 * f2 else (1.0, 0.0)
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
            _echo(tile, i, axes[0] * sums[i], axes[1] * beats[i], axes)
        _repeat(tile, lanes, pulses, doublings)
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
def _echo_from_table(tile: FloatArray, run: int, axes: Pair, into: FloatArray, length: int) -> None:
    """A constant `length` would have LLVM unroll the loop first, and then shuffle its vectors."""
    entry = _RUN + (run & 0xFF)
    cos_sum, sin_sum = axes[0] * tile[_COS_SUM + entry], axes[0] * tile[_SIN_SUM + entry]
    cos_beat, sin_beat = axes[1] * tile[_COS_BEAT + entry], axes[1] * tile[_SIN_BEAT + entry]
    for i in range(length):
        plus = cos_sum * tile[_COS_SUM + i] - sin_sum * tile[_SIN_SUM + i]
        minus = cos_beat * tile[_COS_BEAT + i] - sin_beat * tile[_SIN_BEAT + i]
        _echo(into, i, plus, minus, axes)


@inline
def _echo(tile: FloatArray, lane: int, plus: float, minus: float, axes: Pair) -> None:
    """Set a lane for one pulse, from √(1 − q)·cos(a + b) and √q·cos(a − b)."""
    sine2 = plus * plus + minus * minus
    tile[_SINE2 + lane], tile[_DOUBLE + lane] = sine2, 2.0 - 4.0 * sine2
    tile[_ROOT + lane] = (_ROOT_TWO * axes[0]) * minus - (_ROOT_TWO * axes[1]) * plus


@inline
def _repeat(tile: FloatArray, lanes: int, pulses: int, doublings: int) -> None:
    """Go from one pulse to all, but for the first doubling's factor, which `_coherence` adds."""
    if pulses >> doublings > 1:
        _raise(tile, lanes, pulses >> doublings)
    # A pass for each bit of the count leaves the loop over lanes innermost, with no idle steps.
    steps = max(doublings - 1, 0)
    for i in range(lanes if steps & 4 else 0):
        four = _doubled(_doubled(_doubled(_doubled((tile[_ROOT + i], tile[_DOUBLE + i])))))
        tile[_ROOT + i], tile[_DOUBLE + i] = four
    for i in range(lanes if steps & 2 else 0):
        two = _doubled(_doubled((tile[_ROOT + i], tile[_DOUBLE + i])))
        tile[_ROOT + i], tile[_DOUBLE + i] = two
    for i in range(lanes if steps & 1 else 0):
        tile[_ROOT + i], tile[_DOUBLE + i] = _doubled((tile[_ROOT + i], tile[_DOUBLE + i]))


@inline
def _doubled(state: Pair) -> Pair:
    root, factor = state
    return root * factor, factor * factor - 2.0


@inline
def _raise(tile: FloatArray, lanes: int, power: int) -> None:
    """Go from ψ to power·ψ, and multiply the root by the ratio of their sines."""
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
        tile[_ROOT + i] *= tile[_RATIO + i]
        tile[_SINE2 + i] *= tile[_RATIO + i] * tile[_RATIO + i]
        tile[_DOUBLE + i] = 2.0 - 4.0 * tile[_SINE2 + i]


@inline
def _coherence(tile: FloatArray, lane: int, doublings: int) -> float:
    square = (4.0 if doublings else 1.0) - (4.0 if doublings else 0.0) * tile[_SINE2 + lane]
    return float(1.0 - square * tile[_ROOT + lane] * tile[_ROOT + lane])
