"""Tiles of small complex matrices, with one system in each lane.

A workspace holds one cell for each matrix element: a row of real parts, then one of imaginary
parts. A matrix is named by its first cell.
"""

import numpy as np

from spinfilter.kernels.jit import inline, subroutine
from spinfilter.kernels.su2 import TILE, sincos_pi
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray

# Rows a power of two apart would all compete for the same few cache sets.
ROW = TILE + 8
_CELL = 2 * ROW


@inline
def place(cell: int) -> int:
    """Where a cell starts. The mask shows LLVM that no index is negative."""
    return (cell & 0xFFFF) * _CELL


@subroutine
def workspace(cells: int) -> FloatArray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    work = np.zeros(place(cells) + 8)
    return work[8 - np.int64(work.ctypes.data) % 64 // 8 :]


@subroutine
def identity(work: FloatArray, matrix: int, size: int, lanes: int) -> None:
    """Set a matrix to the identity."""
    for cell in range(size * size):
        at = place(matrix + cell)
        for lane in range(lanes):
            work[at + lane], work[at + ROW + lane] = 0.0 if cell % (size + 1) else 1.0, 0.0


@subroutine
def load(source: ComplexArray, systems: IntArray, work: FloatArray, to: int, lanes: int) -> None:
    """Fill each lane of a matrix from that lane's system. `systems` must not fall."""
    size, last = source.shape[1], systems[lanes - 1]
    # In a sweep most lanes share the last system, and are filled a vector at a time.
    others = 0
    while systems[others] != last:
        others += 1
    for i in range(size):
        for j in range(source.shape[2]):
            at, value = place(to + i * size + j), source[last, i, j]
            for lane in range(lanes):
                work[at + lane], work[at + ROW + lane] = value.real, value.imag
    for lane in range(others):
        matrix = source[systems[lane]]
        for i in range(size):
            for j in range(source.shape[2]):
                at, value = place(to + i * size + j) + lane, matrix[i, j]
                work[at], work[at + ROW] = value.real, value.imag


@subroutine
def store(work: FloatArray, matrix: int, out: ComplexArray, start: int, lanes: int) -> None:
    """Copy the lanes of a matrix to `out`, from `start` on."""
    size = out.shape[1]
    for lane in range(lanes):
        for i in range(size):
            for j in range(out.shape[2]):
                at = place(matrix + i * size + j) + lane
                out[start + lane, i, j] = complex(work[at], work[at + ROW])


@subroutine
def multiply(
    work: FloatArray, a: int, b: int, out: int, size: int, columns: int, lanes: int
) -> None:
    """out = a·b, for the first `columns` columns."""
    # As three arrays, LLVM needs only three checks for overlap before it vectorises.
    left, right, result = work[place(a) :], work[place(b) :], work[place(out) :]
    if size == 4:
        _multiply_four(left, right, result, columns, lanes)
    else:
        _multiply_even(left, right, result, size, columns, lanes)


@subroutine
def _multiply_four(a: FloatArray, b: FloatArray, out: FloatArray, columns: int, lanes: int) -> None:
    """The usual case of one spin 1/2, unrolled so that a column of b stays in registers."""
    for j in range(columns):
        for lane in range(lanes):
            top = place(j) + lane
            upper = get(b, top), get(b, top + 4 * _CELL)
            lower = get(b, top + 8 * _CELL), get(b, top + 12 * _CELL)
            for i in range(4):
                total = _add_two(0j, a, place(4 * i) + lane, upper)
                total = _add_two(total, a, place(4 * i + 2) + lane, lower)
                out[top + place(4 * i)], out[top + place(4 * i) + ROW] = total.real, total.imag


@subroutine
def _multiply_even(
    a: FloatArray, b: FloatArray, out: FloatArray, size: int, columns: int, lanes: int
) -> None:
    for i in range(size):
        for j in range(columns):
            to = place(i * size + j)
            for k in range(0, size, 2):
                left, upper, lower = (
                    place(i * size + k),
                    place(k * size + j),
                    place((k + 1) * size + j),
                )
                for lane in range(lanes):
                    pair = get(b, upper + lane), get(b, lower + lane)
                    total = _add_two(get(out, to + lane) if k else 0j, a, left + lane, pair)
                    out[to + lane], out[to + ROW + lane] = total.real, total.imag


@inline
def get(matrix: FloatArray, index: int) -> complex:
    """One lane of a cell, at the index of its real part."""
    return complex(matrix[index], matrix[index + ROW])


@inline
def _add_two(total: complex, a: FloatArray, index: int, pair: tuple[complex, complex]) -> complex:
    """`total` plus two neighbours in a row of `a` times `pair`, as chains that LLVM can fuse."""
    p, q, r, s = get(a, index), pair[0], get(a, index + _CELL), pair[1]
    return complex(
        total.real + p.real * q.real - p.imag * q.imag + r.real * s.real - r.imag * s.imag,
        total.imag + p.real * q.imag + p.imag * q.real + r.real * s.imag + r.imag * s.real,
    )


@subroutine
def wait(
    work: FloatArray,
    matrix: int,
    rates: int,
    time: float,
    kick: float,
    size: int,
    columns: int,
    lanes: int,
) -> None:
    """Free evolution, and a z rotation of the control by 2π·kick.

    Args:
        rates: A cell for each state with twice its energy in Hz, and then one for each state's
            phase factor.
        time: Negative to wait as long as the last time, whose factors are then used again.
    """
    kick_sine, kick_cosine = sincos_pi(kick)
    for i in range(size):
        rate, turn = place(rates + i), place(rates + size + i)
        if time >= 0:
            for lane in range(lanes):
                work[turn + ROW + lane], work[turn + lane] = sincos_pi(work[rate + lane] * time)
        kick_turn = kick_sine if 2 * i < size else -kick_sine
        for j in range(columns):
            at = place(matrix + i * size + j)
            for lane in range(lanes):
                x, y = work[turn + lane], work[turn + ROW + lane]
                cosine, sine = x * kick_cosine - y * kick_turn, y * kick_cosine + x * kick_turn
                real, imaginary = work[at + lane], work[at + ROW + lane]
                work[at + lane] = cosine * real + sine * imaginary
                work[at + ROW + lane] = cosine * imaginary - sine * real


@subroutine
def repeat(
    work: FloatArray, slots: tuple[int, int, int], times: int, size: int, columns: int, lanes: int
) -> tuple[int, int, int]:
    """total ← unit^times·total, by squaring. `slots` and the result are (unit, total, spare)."""
    unit, total, spare = slots
    while times:
        if times % 2:
            multiply(work, unit, total, spare, size, columns, lanes)
            total, spare = spare, total
        times //= 2
        if times:
            multiply(work, unit, unit, spare, size, size, lanes)
            unit, spare = spare, unit
    return unit, total, spare
