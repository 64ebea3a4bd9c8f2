"""Evolution of small systems under pulses of finite width, a tile of them at a time.

A system is the control ⊗ its nuclei, in the basis in which free evolution is diagonal. The first
half of its states has the control in its first level. The workspace holds one cell for each matrix
element: a row of real parts, then one of imaginary parts, with a lane for each system. A matrix
is named by its first cell; the first is written 0 * cells, since for a literal 0 Numba would
compile each helper a second time.
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel
from spinfilter.kernels.su2 import TILE, sincos_pi
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray

# Rows a power of two apart would all compete for the same few cache sets.
_ROW = TILE + 8


@kernel
def drive(exponents: ComplexArray, areas: FloatArray, halvings: int, terms: int) -> None:
    """Replace each E + i·V by Π exp(i·(E + area·V)·2^halvings), the first of `areas` acting first.

    Args:
        exponents: Shaped (system, state, state).
        terms: How many Taylor terms to sum before squaring `halvings` times.
    """
    size = exponents.shape[1]
    cells = size * size
    work, systems = _workspace(5 * cells), np.arange(len(exponents))
    given, exponent, piece, total, spare = 0 * cells, cells, 2 * cells, 3 * cells, 4 * cells
    for start in range(0, len(exponents), TILE):
        lanes = min(TILE, len(exponents) - start)
        _load(exponents, systems[start:], work, given, lanes)
        _identity(work, total, size, lanes)
        for area in areas:
            _identity(work, piece, size, lanes)
            for term in range(terms, 0, -1):
                inverse = 1.0 / term
                for cell in range(cells):
                    at, to = _at(given + cell), _at(exponent + cell)
                    for lane in range(lanes):
                        value = work[at + lane] + area * work[at + _ROW + lane]
                        work[to + _ROW + lane] = inverse * value
                _multiply(work, exponent, piece, spare, size, size, lanes)
                piece, spare = spare, piece
                for i in range(size):
                    at = _at(piece + i * size + i)
                    for lane in range(lanes):
                        work[at + lane] += 1.0
            for _ in range(halvings):
                _multiply(work, piece, piece, spare, size, size, lanes)
                piece, spare = spare, piece
            _multiply(work, piece, total, spare, size, size, lanes)
            total, spare = spare, total
        _store(work, total, exponents, start, lanes)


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
        energies: Hz, shaped (system, state).
        pulses: Each system's propagator for a pulse of phase zero.
        waits, kicks, bounds, repeats: A `Schedule`.
        out: Shaped (pair, state, column of `before`). The scale changes fastest.
    """
    size, columns = before.shape[1], before.shape[2]
    cells = size * size
    work, systems = _workspace(4 * cells + size + 1), np.empty(TILE, dtype=np.int64)
    unit, total, spare, pulse, rates = 0 * cells, cells, 2 * cells, 3 * cells, 4 * cells
    for start in range(0, len(out), TILE):
        lanes = min(TILE, len(out) - start)
        for lane in range(lanes):
            systems[lane], at = divmod(first + start + lane, len(scales))
            for i in range(size):
                work[_at(rates + i) + lane] = 2.0 * scales[at] * energies[systems[lane], i]
        _load(pulses, systems, work, pulse, lanes)
        _load(before, systems, work, total, lanes)
        for part in range(len(repeats)):
            direct = repeats[part] == 1
            if direct:
                unit, total = total, unit
            else:
                _identity(work, unit, size, lanes)
            width = columns if direct else size
            for j in range(bounds[part], bounds[part + 1]):
                if j > bounds[part]:
                    _multiply(work, pulse, unit, spare, size, width, lanes)
                    unit, spare = spare, unit
                _wait(work, unit, rates, waits[j], kicks[j], size, width, lanes)
            if direct:
                unit, total = total, unit
            remaining = 0 if direct else repeats[part]
            while remaining:
                if remaining % 2:
                    _multiply(work, unit, total, spare, size, columns, lanes)
                    total, spare = spare, total
                remaining //= 2
                if remaining:
                    _multiply(work, unit, unit, spare, size, size, lanes)
                    unit, spare = spare, unit
        _load(after, systems, work, unit, lanes)
        _multiply(work, unit, total, spare, size, columns, lanes)
        _store(work, spare, out, start, lanes)


@inline
def _at(cell: int) -> int:
    """Where a cell starts. The mask shows LLVM that no index is negative."""
    return (cell & 0xFFFF) * 2 * _ROW


@kernel
def _workspace(cells: int) -> FloatArray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    work = np.zeros(_at(cells) + 8)
    return work[8 - np.int64(work.ctypes.data) % 64 // 8 :]


@kernel
def _identity(work: FloatArray, matrix: int, size: int, lanes: int) -> None:
    for cell in range(size * size):
        at = _at(matrix + cell)
        for lane in range(lanes):
            work[at + lane], work[at + _ROW + lane] = 0.0 if cell % (size + 1) else 1.0, 0.0


@kernel
def _load(source: ComplexArray, systems: IntArray, work: FloatArray, to: int, lanes: int) -> None:
    size = source.shape[1]
    for lane in range(lanes):
        for i in range(size):
            for j in range(source.shape[2]):
                at, value = _at(to + i * size + j) + lane, source[systems[lane], i, j]
                work[at], work[at + _ROW] = value.real, value.imag


@kernel
def _store(work: FloatArray, matrix: int, out: ComplexArray, start: int, lanes: int) -> None:
    size = out.shape[1]
    for lane in range(lanes):
        for i in range(size):
            for j in range(out.shape[2]):
                at = _at(matrix + i * size + j) + lane
                out[start + lane, i, j] = complex(work[at], work[at + _ROW])


@kernel
def _wait(
    work: FloatArray,
    matrix: int,
    rates: int,
    time: float,
    kick: float,
    size: int,
    columns: int,
    lanes: int,
) -> None:
    """Free evolution, and a z rotation of the control by 2π·kick."""
    turn = _at(rates + size)
    for i in range(size):
        rate, offset = _at(rates + i), kick if 2 * i < size else -kick
        for lane in range(lanes):
            sine, cosine = sincos_pi(work[rate + lane] * time + offset)
            work[turn + lane], work[turn + _ROW + lane] = cosine, sine
        for j in range(columns):
            at = _at(matrix + i * size + j)
            for lane in range(lanes):
                cosine, sine = work[turn + lane], work[turn + _ROW + lane]
                real, imaginary = work[at + lane], work[at + _ROW + lane]
                work[at + lane] = cosine * real + sine * imaginary
                work[at + _ROW + lane] = cosine * imaginary - sine * real


@kernel
def _multiply(
    work: FloatArray, a: int, b: int, out: int, size: int, columns: int, lanes: int
) -> None:
    """out = a·b, two terms of each sum at a time, as the number of states is even."""
    for i in range(size):
        for j in range(columns):
            to = _at(out + i * size + j)
            for k in range(0, size, 2):
                left = _at(a + i * size + k)
                upper, lower = _at(b + k * size + j), _at(b + (k + 1) * size + j)
                for lane in range(lanes):
                    real, imaginary = _two_terms(work, left + lane, upper + lane, lower + lane)
                    work[to + lane] = work[to + lane] + real if k else real
                    work[to + _ROW + lane] = work[to + _ROW + lane] + imaginary if k else imaginary


@inline
def _two_terms(work: FloatArray, left: int, upper: int, lower: int) -> tuple[float, float]:
    ar, ai, br, bi = work[left], work[left + _ROW], work[upper], work[upper + _ROW]
    cr, ci, dr, di = work[left + 2 * _ROW], work[left + 3 * _ROW], work[lower], work[lower + _ROW]
    return ar * br - ai * bi + cr * dr - ci * di, ar * bi + ai * br + cr * di + ci * dr
