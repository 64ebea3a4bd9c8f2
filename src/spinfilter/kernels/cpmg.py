"""Exact coherence under CPMG, for even and odd pulse counts, at a cost of log N.

Let a and b be half the angles through which a nucleus precesses in one half spacing, about the
unit vectors n₁ and n₂ of the control's two levels. Then

    L = 1 − ½·|n₁ × n₂|²·(cos(a − b) − cos(a + b))²·(sin Nψ / sin ψ)²,
    sin²ψ = (1 − q)·cos²(a + b) + q·cos²(a − b),   q = |n₁ − n₂|²/4.

The ratio comes from raising cos ψ + i·sin ψ to a power with sin ψ factored out of the imaginary
part, so nothing is divided by zero on a resonance. The last few doublings of N need less still,
since sin²2ψ = 4·sin²ψ·(1 − sin²ψ).
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel
from spinfilter.kernels.su2 import cos_turns, higher_spin, polar
from spinfilter.model.arrays import FloatArray, IntArray

_LANES = 256
_TIME, _DEPTH, _SINE2, _COSINE, _REAL, _RATIO, _PRODUCT, _END = range(0, 8 * _LANES, _LANES)
# Each of these doublings can magnify rounding fourfold, so they are few.
_DOUBLINGS = 5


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
    tile, doublings = np.empty(_END), 0
    while doublings < _DOUBLINGS and not pulses >> doublings & 1:
        doublings += 1
    for start in range(0, len(half_spacings), _LANES):
        lanes = min(_LANES, len(half_spacings) - start)
        for i in range(lanes):
            tile[_TIME + i] = half_spacings[start + i]
            tile[_PRODUCT + i] = 1.0
        for spin in range(len(vectors)):
            _one_echo(tile, lanes, vectors, spin)
            if pulses >> doublings > 1:
                _raise(tile, lanes, pulses >> doublings)
            if dimensions[spin] == 2:
                for i in range(lanes):
                    tile[_PRODUCT + i] *= _coherence(tile, i, doublings)
            else:
                for i in range(lanes):
                    tile[_PRODUCT + i] *= higher_spin(
                        _coherence(tile, i, doublings), dimensions[spin]
                    )
        for i in range(lanes):
            out[start + i] *= tile[_PRODUCT + i]


@inline
def _one_echo(tile: FloatArray, lanes: int, vectors: FloatArray, spin: int) -> None:
    f1, x1, z1 = polar(vectors[spin, 0, 0], vectors[spin, 0, 1])
    f2, x2, z2 = polar(vectors[spin, 1, 0], vectors[spin, 1, 1])
    apart, cross = (x1 - x2) ** 2 + (z1 - z2) ** 2, x1 * z2 - z1 * x2
    for i in range(lanes):
        plus = cos_turns((f1 + f2) / 2 * tile[_TIME + i])
        minus = cos_turns((f1 - f2) / 2 * tile[_TIME + i])
        tile[_SINE2 + i] = (1.0 - apart / 4) * plus * plus + apart / 4 * minus * minus
        tile[_DEPTH + i] = cross * cross / 2 * (minus - plus) * (minus - plus)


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
