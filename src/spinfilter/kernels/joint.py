"""Rotations of one qubit in many state vectors at once, each sample with its own rotation.

States are shaped (control level, real or imaginary, nuclear state, column, sample), and are
changed in place. Rotations are quaternions, with the samples last.
"""

from spinfilter.kernels.jit import inline, kernel
from spinfilter.kernels.su2 import Quaternion
from spinfilter.model.arrays import FloatArray, IntArray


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
