"""Exact evolution under any sequence of instantaneous pulses, a tile of nuclei at a time.

`vectors` is shaped (nucleus, control level, x or z), in Hz. `waits`, `bounds` and `repeats` are
a packed sequence.
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel, subroutine
from spinfilter.kernels.su2 import TILE, higher_spin, load, multiply, polar, precess, store
from spinfilter.model.arrays import FloatArray, IntArray

# Rows of the tile. Each holds two quaternions' worth: the first control level, then the second.
_FIELD, _BLOCK, _TOTAL, _ROWS = 0, 8, 16, 24


@kernel
def propagate(
    vectors: FloatArray, waits: FloatArray, bounds: IntArray, repeats: IntArray, out: FloatArray
) -> None:
    """Write the propagators to `out`, shaped (nucleus, starting level, 4)."""
    tile = np.empty(_ROWS * TILE)
    for start in range(0, len(vectors), TILE):
        lanes = min(TILE, len(vectors) - start)
        for i in range(lanes):
            _set_field(tile, i, vectors, start + i, 1.0)
        _evolve(tile, lanes, waits, bounds, repeats)
        for i in range(lanes):
            for k in range(8):
                out[start + i, k // 4, k % 4] = tile[(_TOTAL + k) * TILE + i]


@kernel
def sweep_coherence(
    vectors: FloatArray,
    dimensions: IntArray,
    scales: FloatArray,
    waits: FloatArray,
    bounds: IntArray,
    repeats: IntArray,
    out: FloatArray,
) -> None:
    """Multiply `out` by all nuclei's coherence, with the sequence stretched by each scale."""
    tile = np.empty(_ROWS * TILE)
    for start in range(0, len(scales), TILE):
        lanes = min(TILE, len(scales) - start)
        for spin in range(len(vectors)):
            for i in range(lanes):
                _set_field(tile, i, vectors, spin, scales[start + i])
            _evolve(tile, lanes, waits, bounds, repeats)
            for i in range(lanes):
                a, b = load(tile, _TOTAL, i), load(tile, _TOTAL + 4, i)
                trace = a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]
                out[start + i] *= higher_spin(trace, dimensions[spin])


@kernel
def each_coherence(
    vectors: FloatArray,
    dimensions: IntArray,
    scales: FloatArray,
    waits: FloatArray,
    bounds: IntArray,
    repeats: IntArray,
    out: FloatArray,
) -> None:
    """The same with a row of `out` for each nucleus."""
    for spin in range(len(vectors)):
        own = vectors[spin : spin + 1], dimensions[spin : spin + 1]
        sweep_coherence(*own, scales, waits, bounds, repeats, out[spin])


@kernel
def products(a: FloatArray, b: FloatArray, out: FloatArray) -> None:
    """Write a·b to `out`, for flat arrays of quaternions."""
    for i in range(len(out) // 4):
        first = a[4 * i], a[4 * i + 1], a[4 * i + 2], a[4 * i + 3]
        second = b[4 * i], b[4 * i + 1], b[4 * i + 2], b[4 * i + 3]
        out[4 * i], out[4 * i + 1], out[4 * i + 2], out[4 * i + 3] = multiply(first, second)


@inline
def _set_field(tile: FloatArray, lane: int, vectors: FloatArray, spin: int, scale: float) -> None:
    for level in range(2):
        frequency, nx, nz = polar(vectors[spin, level, 0], vectors[spin, level, 1])
        store(tile, _FIELD + 4 * level, lane, (frequency * scale, nx, 0.0, nz))


@subroutine
def _evolve(
    tile: FloatArray, lanes: int, waits: FloatArray, bounds: IntArray, repeats: IntArray
) -> None:
    _reset(tile, lanes, _TOTAL)
    flipped = False
    for block in range(len(repeats)):
        _reset(tile, lanes, _BLOCK)
        for j in range(bounds[block], bounds[block + 1]):
            _wait(tile, lanes, waits[j], (j - bounds[block]) % 2 == 1)
        odd = (bounds[block + 1] - bounds[block]) % 2 == 0
        remaining = repeats[block]
        while remaining:
            if remaining % 2:
                _append_block(tile, lanes, _TOTAL, flipped)
                flipped ^= odd
            remaining //= 2
            if remaining:
                _append_block(tile, lanes, _BLOCK, odd)
                odd = False


@inline
def _reset(tile: FloatArray, lanes: int, row: int) -> None:
    for i in range(lanes):
        store(tile, row, i, (1.0, 0.0, 0.0, 0.0))
        store(tile, row + 4, i, (1.0, 0.0, 0.0, 0.0))


@inline
def _wait(tile: FloatArray, lanes: int, time: float, flipped: bool) -> None:
    for i in range(lanes):
        first, second = load(tile, _FIELD, i), load(tile, _FIELD + 4, i)
        a, b = (second, first) if flipped else (first, second)
        store(tile, _BLOCK, i, precess(load(tile, _BLOCK, i), a[0] * time, a[1], a[3]))
        store(tile, _BLOCK + 4, i, precess(load(tile, _BLOCK + 4, i), b[0] * time, b[1], b[3]))


@inline
def _append_block(tile: FloatArray, lanes: int, row: int, flipped: bool) -> None:
    """Let the block follow what is in `row`, after which the control is `flipped` or not."""
    for i in range(lanes):
        first, second = load(tile, _BLOCK, i), load(tile, _BLOCK + 4, i)
        a, b = (second, first) if flipped else (first, second)
        store(tile, row, i, multiply(a, load(tile, row, i)))
        store(tile, row + 4, i, multiply(b, load(tile, row + 4, i)))
