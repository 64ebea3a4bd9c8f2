"""Rotations of one qubit in many state vectors at once, each sample with its own rotation.

States are shaped (control level, real or imaginary, nuclear state, column, sample), and are
changed in place. Rotations are quaternions, with the samples last.
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel
from spinfilter.kernels.su2 import TILE, Quaternion, at, load, multiply, sincos_pi, store
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray


@kernel
def turn_nuclei(states: FloatArray, turns: FloatArray, strides: IntArray) -> None:
    """Rotate each spin 1/2 by `turns`, shaped (spin, level, 4, sample).

    Args:
        strides: For each spin, how far apart its two states lie, or 0 to leave it alone.
    """
    for level in range(len(states)):
        real, imaginary = states[level, 0], states[level, 1]
        for spin in range(len(strides)):
            q, stride = turns[spin, level], strides[spin]
            for up in range(len(real) if stride else 0):
                if up // stride % 2:
                    continue
                for column in range(real.shape[1]):
                    a, b = real[up, column], imaginary[up, column]
                    c, d = real[up + stride, column], imaginary[up + stride, column]
                    for i in range(len(a)):
                        turn = q[0, i], q[1, i], q[2, i], q[3, i]
                        a[i], b[i], c[i], d[i] = _turned(turn, a[i], b[i], c[i], d[i])


@kernel
def turn_levels(states: FloatArray, matrices: FloatArray, stride: int) -> None:
    """Apply `matrices`, shaped (level, real or imaginary, row, column, sample), to one nucleus."""
    size, samples = matrices.shape[2], states.shape[4]
    turned = np.empty((2, size, samples))
    for level in range(len(states)):
        for top in range(states.shape[2]):
            for column in range(0 if top // stride % size else states.shape[3]):
                for row in range(size):
                    x, y = turned[0, row], turned[1, row]
                    for i in range(samples):
                        x[i] = y[i] = 0.0
                    for k in range(size):
                        a, b = matrices[level, 0, row, k], matrices[level, 1, row, k]
                        c = states[level, 0, top + k * stride, column]
                        d = states[level, 1, top + k * stride, column]
                        for i in range(samples):
                            x[i] += a[i] * c[i] - b[i] * d[i]
                            y[i] += a[i] * d[i] + b[i] * c[i]
                for row in range(2 * size):
                    into = states[level, row % 2, top + row // 2 * stride, column]
                    for i in range(samples):
                        into[i] = turned[row % 2, row // 2, i]


@kernel
def turn_rows(states: FloatArray, matrices: FloatArray, rows: IntArray) -> None:
    """Apply small matrices in turn, each alike for all samples, which here include the columns.

    Args:
        matrices: Shaped (matrix, level, real or imaginary, row, column), with zeros up to a
            multiple of four columns.
        rows: The nuclear states that each one mixes, shaped (matrix, group, row).
    """
    size, tile = rows.shape[2], np.zeros(2 * matrices.shape[4] * TILE)
    for first in range(0, states.shape[3], TILE):
        count = min(TILE, states.shape[3] - first)
        for step in range(len(states) * len(rows)):
            level, which = divmod(step, len(rows))
            for group in rows[which]:
                for k in range(2 * size):
                    source, into = states[level, k % 2, group[k // 2], first:], tile[at(k, 0) :]
                    for i in range(count):
                        into[i] = source[i]
                for row in range(size):
                    x, y = (
                        states[level, 0, group[row], first:],
                        states[level, 1, group[row], first:],
                    )
                    for k in range(0, size, 4):
                        a = _four(matrices[which, level, 0, row, k:])
                        b, own = _four(matrices[which, level, 1, row, k:]), tile[at(2 * k, 0) :]
                        kept = 1.0 if k else 0.0
                        for i in range(count):
                            c, d = load(own, 0, i), load(own, 4, i)
                            real, imaginary = (c[0], c[2], d[0], d[2]), (c[1], c[3], d[1], d[3])
                            x[i] = kept * x[i] + _dot(a, real) - _dot(b, imaginary)
                            y[i] = kept * y[i] + _dot(a, imaginary) + _dot(b, real)


@kernel
def turn_control(states: FloatArray, turns: FloatArray, phases: FloatArray) -> None:
    """Rotate the control by `turns`, shaped (nuclear state, 4, sample).

    Args:
        phases: (2, sample): the cosine and sine of an angle by which the axis is turned about z.
    """
    for row in range(len(turns)):
        q = turns[row]
        for column in range(states.shape[3]):
            a, b = states[0, 0, row, column], states[0, 1, row, column]
            c, d = states[1, 0, row, column], states[1, 1, row, column]
            for i in range(len(a)):
                x = q[1, i] * phases[0, i] - q[2, i] * phases[1, i]
                y = q[1, i] * phases[1, i] + q[2, i] * phases[0, i]
                a[i], b[i], c[i], d[i] = _turned((q[0, i], x, y, q[3, i]), a[i], b[i], c[i], d[i])


@kernel
def turn_pieces(
    slips: FloatArray, angles: FloatArray, areas: ComplexArray, out: FloatArray
) -> None:
    """Write the control's rotation in each part of a pulse to `out`, shaped (part, 4, lane).

    Args:
        slips, angles: Each lane's rotation about z in one piece, and by the whole drive, in turns.
        areas: Each piece's share of the drive, shaped (part, piece).
    """
    tile = np.empty(4 * TILE)
    for first in range(0, len(slips), TILE):
        slip, angle = slips[first : first + TILE], angles[first : first + TILE]
        for part in range(len(areas)):
            for i in range(len(slip)):
                store(tile, 0, i, (1.0, 0.0, 0.0, 0.0))
            for area in areas[part]:
                for i in range(len(slip)):
                    x, y, z = angle[i] * area.real, angle[i] * area.imag, slip[i]
                    length = np.sqrt(x * x + y * y + z * z) + 1e-300
                    sine, cosine = sincos_pi(length)
                    sine /= length
                    piece = cosine, sine * x, sine * y, sine * z
                    store(tile, 0, i, multiply(piece, load(tile, 0, i)))
            for row in range(out.shape[1]):
                for i in range(len(slip)):
                    out[part, row, first + i] = tile[at(row, i)]


@inline
def _four(values: FloatArray) -> Quaternion:
    return values[0], values[1], values[2], values[3]


@inline
def _dot(a: Quaternion, b: Quaternion) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inline
def _turned(q: Quaternion, a: float, b: float, c: float, d: float) -> Quaternion:
    """q on the spinor (a + ib, c + id)."""
    w, x, y, z = q
    return (
        w * a + z * b - y * c + x * d,
        w * b - z * a - x * c - y * d,
        w * c - z * d + y * a + x * b,
        w * d + z * c - x * a + y * b,
    )
