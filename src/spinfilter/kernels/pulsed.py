"""Evolution of small systems under pulses of finite width, a tile of them at a time.

A system is the control ⊗ its nuclei, in the basis in which free evolution is diagonal. Its first
half of the states has the control in its first level. A tile of matrices is shaped
(row, column, real or imaginary, lane), so that each product vectorises over the lanes.
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel
from spinfilter.kernels.su2 import TILE, sincos_pi
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray

# Rows a power of two apart would all compete for the same few cache sets.
_STRIDE = TILE + 8


@kernel
def drive(
    energies: FloatArray,
    couplings: FloatArray,
    areas: FloatArray,
    step: float,
    halvings: int,
    terms: int,
    out: ComplexArray,
) -> None:
    """Write Π exp(−2πi·(step·energies + area·couplings)) over `areas`, for each system.

    Each exponent is halved `halvings` times, summed to `terms` Taylor terms, and squared back.

    Args:
        energies: Hz, shaped (system, state).
        couplings, out: Shaped (system, state, state).
    """
    size = energies.shape[1]
    exponent, piece, total, spare = _tile(size), _tile(size), _tile(size), _tile(size)
    driven, still = _tile(size), np.empty((size, TILE))
    factor = -2 * np.pi / 2.0**halvings
    for start in range(0, len(energies), TILE):
        lanes = min(TILE, len(energies) - start)
        for lane in range(lanes):
            for i in range(size):
                still[i, lane] = factor * step * energies[start + lane, i]
                for j in range(size):
                    driven[i, j, 1, lane] = factor * couplings[start + lane, i, j]
        _identity(total, lanes)
        for area in areas:
            _scale(driven, area, exponent, lanes)
            for i in range(size):
                for lane in range(lanes):
                    exponent[i, i, 1, lane] += still[i, lane]
            _identity(piece, lanes)
            for term in range(terms, 0, -1):
                _multiply(exponent, piece, spare, size, lanes)
                _scale(spare, 1.0 / term, piece, lanes)
                for i in range(size):
                    for lane in range(lanes):
                        piece[i, i, 0, lane] += 1.0
            for _ in range(halvings):
                _multiply(piece, piece, spare, size, lanes)
                piece, spare = spare, piece
            _multiply(piece, total, spare, size, lanes)
            total, spare = spare, total
        _store(total, out, start, lanes)


@kernel
def play(
    energies: FloatArray,
    pulses: ComplexArray,
    before: ComplexArray,
    after: ComplexArray,
    scales: FloatArray,
    waits: FloatArray,
    kicks: FloatArray,
    bounds: IntArray,
    repeats: IntArray,
    first: int,
    out: ComplexArray,
) -> None:
    """Write after·U·before for consecutive pairs of a system and a scale, from pair `first` on.

    Args:
        pulses: Each system's propagator for a pulse of phase zero.
        waits, kicks, bounds, repeats: A `Schedule`.
        out: Shaped (pair, state, column of `before`). The scale changes fastest.
    """
    size, columns = before.shape[1], before.shape[2]
    pulse, unit, total, spare = _tile(size), _tile(size), _tile(size), _tile(size)
    rates, turn = np.empty((size, TILE)), np.empty((2, TILE))
    systems = np.empty(TILE, dtype=np.int64)
    for start in range(0, len(out), TILE):
        lanes = min(TILE, len(out) - start)
        for lane in range(lanes):
            systems[lane], at = divmod(first + start + lane, len(scales))
            for i in range(size):
                rates[i, lane] = 2.0 * scales[at] * energies[systems[lane], i]
        _load(pulses, systems, pulse, lanes)
        _load(before, systems, total, lanes)
        for part in range(len(repeats)):
            direct = repeats[part] == 1
            if direct:
                unit, total = total, unit
            else:
                _identity(unit, lanes)
            width = columns if direct else size
            for j in range(bounds[part], bounds[part + 1]):
                if j > bounds[part]:
                    _multiply(pulse, unit, spare, width, lanes)
                    unit, spare = spare, unit
                _wait(unit, rates, waits[j], kicks[j], turn, width, lanes)
            if direct:
                unit, total = total, unit
            remaining = 0 if direct else repeats[part]
            while remaining:
                if remaining % 2:
                    _multiply(unit, total, spare, columns, lanes)
                    total, spare = spare, total
                remaining //= 2
                if remaining:
                    _multiply(unit, unit, spare, size, lanes)
                    unit, spare = spare, unit
        _load(after, systems, unit, lanes)
        _multiply(unit, total, spare, columns, lanes)
        _store(spare, out, start, lanes)


@inline
def _tile(size: int) -> FloatArray:
    return np.zeros((size, size, 2, _STRIDE))


@kernel
def _identity(tile: FloatArray, lanes: int) -> None:
    for i in range(len(tile)):
        for j in range(len(tile)):
            for lane in range(lanes):
                tile[i, j, 0, lane] = 1.0 if i == j else 0.0
                tile[i, j, 1, lane] = 0.0


@kernel
def _scale(tile: FloatArray, factor: float, out: FloatArray, lanes: int) -> None:
    for i in range(len(tile)):
        for j in range(len(tile)):
            for lane in range(lanes):
                out[i, j, 0, lane] = factor * tile[i, j, 0, lane]
                out[i, j, 1, lane] = factor * tile[i, j, 1, lane]


@kernel
def _load(matrices: ComplexArray, systems: IntArray, tile: FloatArray, lanes: int) -> None:
    for i in range(matrices.shape[1]):
        for j in range(matrices.shape[2]):
            for lane in range(lanes):
                value = matrices[systems[lane], i, j]
                tile[i, j, 0, lane], tile[i, j, 1, lane] = value.real, value.imag


@kernel
def _store(tile: FloatArray, out: ComplexArray, start: int, lanes: int) -> None:
    for lane in range(lanes):
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                out[start + lane, i, j] = complex(tile[i, j, 0, lane], tile[i, j, 1, lane])


@kernel
def _wait(
    tile: FloatArray,
    rates: FloatArray,
    time: float,
    kick: float,
    turn: FloatArray,
    columns: int,
    lanes: int,
) -> None:
    """Free evolution, and a z rotation of the control by 2π·kick."""
    for i in range(len(tile)):
        offset = kick if 2 * i < len(tile) else -kick
        for lane in range(lanes):
            turn[1, lane], turn[0, lane] = sincos_pi(rates[i, lane] * time + offset)
        for j in range(columns):
            for lane in range(lanes):
                real, imaginary = tile[i, j, 0, lane], tile[i, j, 1, lane]
                tile[i, j, 0, lane] = turn[0, lane] * real + turn[1, lane] * imaginary
                tile[i, j, 1, lane] = turn[0, lane] * imaginary - turn[1, lane] * real


@kernel
def _multiply(a: FloatArray, b: FloatArray, out: FloatArray, columns: int, lanes: int) -> None:
    """out = a·b, two terms of each sum at a time, as the number of states is even."""
    for i in range(len(a)):
        for j in range(columns):
            for lane in range(lanes):
                out[i, j, 0, lane], out[i, j, 1, lane] = _two_terms(a, b, i, j, 0, lane)
            for k in range(2, len(a), 2):
                for lane in range(lanes):
                    real, imaginary = _two_terms(a, b, i, j, k, lane)
                    out[i, j, 0, lane] += real
                    out[i, j, 1, lane] += imaginary


@inline
def _two_terms(
    a: FloatArray, b: FloatArray, i: int, j: int, k: int, lane: int
) -> tuple[float, float]:
    ar, ai, br, bi = a[i, k, 0, lane], a[i, k, 1, lane], b[k, j, 0, lane], b[k, j, 1, lane]
    cr, ci = a[i, k + 1, 0, lane], a[i, k + 1, 1, lane]
    dr, di = b[k + 1, j, 0, lane], b[k + 1, j, 1, lane]
    return ar * br - ai * bi + cr * dr - ci * di, ar * bi + ai * br + cr * di + ci * dr
