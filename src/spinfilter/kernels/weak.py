"""χ(f) = ∫s(t)·e^(2πi·f·t)dt for any sequence, a tile of frequencies at a time.

Inside a block, χ is a sum over the jumps of s of ∫₀ᵗe^(2πi·f·t′)dt′ = e^(iπft)·sin(πft)/(πf).
Its repeats form a geometric series, whose cost does not depend on their number. Both are ratios
of sines that keep their digits as they vanish, so f = 0 and the resonances are no special cases.
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel
from spinfilter.kernels.su2 import sincos_pi_unsigned
from spinfilter.model.arrays import FloatArray, IntArray

_LANES = 256
_FREQUENCY, _BLOCK_RE, _BLOCK_IM, _SUM_RE, _SUM_IM, _END = range(0, 6 * _LANES, _LANES)

# Stands in for zero in a ratio of sines. Its square is still a normal number.
_TINY = 1e-100


@kernel
def fourier_integral(
    frequencies: FloatArray,
    waits: FloatArray,
    bounds: IntArray,
    repeats: IntArray,
    out: FloatArray,
) -> None:
    """Write the real and imaginary parts of χ, in s, side by side to the flat array `out`."""
    tile = np.empty(_END)
    for first in range(0, len(frequencies), _LANES):
        lanes = min(_LANES, len(frequencies) - first)
        for i in range(lanes):
            f = frequencies[first + i]
            tile[_FREQUENCY + i] = f if abs(f) > _TINY else _TINY
            tile[_SUM_RE + i] = tile[_SUM_IM + i] = 0.0
        start, sign = 0.0, 1.0
        for block in range(len(repeats)):
            period = _one_block(tile, lanes, waits, bounds[block], bounds[block + 1])
            odd = (bounds[block + 1] - bounds[block] - 1) % 2
            _add_repeats(tile, lanes, start, sign, period, 0.5 * odd, float(repeats[block]))
            start += period * repeats[block]
            sign *= 1 - 2 * (odd * repeats[block] % 2)
        into = out[2 * first :]
        for i in range(lanes):
            inverse = 1.0 / (np.pi * tile[_FREQUENCY + i])
            into[2 * i] = tile[_SUM_RE + i] * inverse
            into[2 * i + 1] = tile[_SUM_IM + i] * inverse


@inline
def _one_block(tile: FloatArray, lanes: int, waits: FloatArray, first: int, stop: int) -> float:
    """Put πf·χ of one repeat in the tile, and return its length."""
    for i in range(lanes):
        tile[_BLOCK_RE + i] = tile[_BLOCK_IM + i] = 0.0
    time, level = 0.0, 1.0
    for j in range(first, stop):
        time += waits[j]
        jump = level if j == stop - 1 else 2.0 * level
        for i in range(lanes):
            sine, cosine = sincos_pi_unsigned(tile[_FREQUENCY + i] * time)
            weight = jump * sine
            tile[_BLOCK_RE + i] += weight * cosine
            tile[_BLOCK_IM + i] += weight * sine
        level = -level
    return time


@inline
def _add_repeats(
    tile: FloatArray,
    lanes: int,
    start: float,
    sign: float,
    period: float,
    flip: float,
    count: float,
) -> None:
    """Add the block times e^(2πi·f·start)·Σₖ e^(2πi·k·r), with r = f·period + flip."""
    for i in range(lanes):
        turns = tile[_FREQUENCY + i] * period + flip
        r = turns - np.rint(turns)
        r = r if abs(r) > _TINY else _TINY
        below, _ = sincos_pi_unsigned(r)
        above, _ = sincos_pi_unsigned(count * r)
        angle = 2.0 * tile[_FREQUENCY + i] * start + (count - 1.0) * r
        sine, cosine = sincos_pi_unsigned(angle)
        half = 0.5 * (np.rint(count * r) + np.rint(angle))
        size = sign * (1.0 - 4.0 * (half - np.floor(half))) * above / below
        real, imaginary = tile[_BLOCK_RE + i] * size, tile[_BLOCK_IM + i] * size
        tile[_SUM_RE + i] += real * cosine - imaginary * sine
        tile[_SUM_IM + i] += real * sine + imaginary * cosine
