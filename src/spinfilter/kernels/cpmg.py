"""Exact coherence under CPMG, for even and odd pulse counts, at a cost of log N.

Let a and b be half the angles through which a nucleus precesses in one half spacing, about the
unit vectors n₁ and n₂ of the control's two levels. Then

    L = 1 − ½·|n₁ × n₂|²·(cos(a − b) − cos(a + b))²·(sin Nψ / sin ψ)²,
    sin²ψ = (1 − q)·cos²(a + b) + q·cos²(a − b),   q = |n₁ − n₂|²/4.

The ratio comes from raising cos ψ + i·sin ψ to the power N with sin ψ factored out of the
imaginary part, so nothing is divided by zero on a resonance.
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel
from spinfilter.kernels.su2 import cos_turns, higher_spin, polar
from spinfilter.model.arrays import FloatArray, IntArray

_LANES = 256
_TIME, _DEPTH, _SINE2, _COSINE, _REAL, _RATIO, _PRODUCT, _END = range(0, 8 * _LANES, _LANES)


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
    tile = np.empty(_END)
    for start in range(0, len(half_spacings), _LANES):
        lanes = min(_LANES, len(half_spacings) - start)
        for i in range(lanes):
            tile[_TIME + i] = half_spacings[start + i]
            tile[_PRODUCT + i] = 1.0
        for spin in range(len(vectors)):
            _one_echo(tile, lanes, vectors, spin)
            _raise(tile, lanes, pulses)
            if dimensions[spin] == 2:
                for i in range(lanes):
                    tile[_PRODUCT + i] *= _coherence(tile, i)
            else:
                for i in range(lanes):
                    tile[_PRODUCT + i] *= higher_spin(_coherence(tile, i), dimensions[spin])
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
        sine2 = (1.0 - apart / 4) * plus * plus + apart / 4 * minus * minus
        tile[_DEPTH + i] = cross * cross / 2 * (minus - plus) * (minus - plus)
        tile[_SINE2 + i] = sine2
        tile[_COSINE + i] = tile[_REAL + i] = np.sqrt(abs(1.0 - sine2))
        tile[_RATIO + i] = 1.0


@inline
def _raise(tile: FloatArray, lanes: int, power: int) -> None:
    bit = 1
    while 2 * bit <= power:
        bit *= 2
    while bit > 1:
        bit //= 2
        if bit > 1 and not power & bit:
            # Two squarings in one pass halve the loads and stores, which are what limit this.
            bit //= 2
            for i in range(lanes):
                real, ratio = _squared(tile[_REAL + i], tile[_RATIO + i], tile[_SINE2 + i])
                tile[_REAL + i], tile[_RATIO + i] = _squared(real, ratio, tile[_SINE2 + i])
        else:
            for i in range(lanes):
                real, ratio = _squared(tile[_REAL + i], tile[_RATIO + i], tile[_SINE2 + i])
                tile[_REAL + i], tile[_RATIO + i] = real, ratio
        if power & bit:
            for i in range(lanes):
                real, ratio = tile[_REAL + i], tile[_RATIO + i]
                tile[_REAL + i] = real * tile[_COSINE + i] - tile[_SINE2 + i] * ratio
                tile[_RATIO + i] = ratio * tile[_COSINE + i] + real


@inline
def _squared(real: float, ratio: float, sine2: float) -> tuple[float, float]:
    return real * real - sine2 * ratio * ratio, 2.0 * real * ratio


@inline
def _coherence(tile: FloatArray, lane: int) -> float:
    ratio: float = tile[_RATIO + lane]
    depth: float = tile[_DEPTH + lane]
    return 1.0 - depth * ratio * ratio
