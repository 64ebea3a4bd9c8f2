"""Joining what many nuclei do to the control, one after another.

A channel is a 4 × 4 matrix that acts on the control's density matrix, read row by row.
"""

import numpy as np

from spinfilter.kernels.jit import kernel, subroutine
from spinfilter.kernels.matrices import ROW, get, load, multiply, place, store, workspace
from spinfilter.kernels.su2 import TILE
from spinfilter.model.arrays import ComplexArray, FloatArray

# The first cells of the matrices in the workspace. The joint channel and a spare come before them.
_OWN, _BARE, _KRAUS, _EVOLVED = 32, 48, 52, 56


@kernel
def compose(
    evolved: ComplexArray, bare: ComplexArray, start: int, stop: int, channels: ComplexArray
) -> None:
    """Follow `channels` by each nucleus's own, from which the control's `bare` motion is removed.

    Args:
        evolved: Shaped (nucleus, node, its first state, scale, control ⊗ nucleus, control).
        bare: Shaped (node, scale, 2, 2).
        start, stop: The scales to work on.
        channels: Shaped (node, scale, 4, 4).
    """
    states = evolved.shape[2]
    work, scales = workspace(_EVOLVED + 4 * states**2), np.arange(start, stop)
    # As plain integers, the helpers compile once and not for each constant.
    size, total, spare, own, alone, one = np.array([4, 0, 16, _OWN, _BARE, _EVOLVED])
    for node in range(len(bare)):
        for first in range(start, stop, TILE):
            lanes, systems = min(TILE, stop - first), scales[first - start :]
            load(channels[node], systems, work, total, lanes)
            load(bare[node], systems, work, alone, lanes)
            for nucleus in range(len(evolved)):
                for at in range(place(16)):
                    work[place(_OWN) + at] = 0.0
                for before in range(states):
                    load(evolved[nucleus, node, before], systems, work, one, lanes)
                    for after in range(states):
                        upper = work[place(_EVOLVED + 2 * states * after) :]
                        lower = upper[place(2 * states**2) :]
                        _add_path(work, upper, lower, 1.0 / states, lanes)
                multiply(work, own, total, spare, size, size, lanes)
                total, spare = spare, total
            store(work, total, channels[node], first, lanes)


@subroutine
def _add_path(
    work: FloatArray, upper: FloatArray, lower: FloatArray, weight: float, lanes: int
) -> None:
    """Add K ⊗ K* to the nucleus's channel, for K = bare†·(the rows `upper` and `lower`)."""
    for i in range(4):
        row, column, to = place(_BARE + i // 2), place(i % 2), place(_KRAUS + i)
        for lane in range(lanes):
            a, b = get(work, row + lane), get(upper, column + lane)
            c, d = get(work, row + place(2) + lane), get(lower, column + lane)
            work[to + lane] = a.real * b.real + a.imag * b.imag + c.real * d.real + c.imag * d.imag
            work[to + ROW + lane] = (
                a.real * b.imag - a.imag * b.real + c.real * d.imag - c.imag * d.real
            )
    for i in range(4):
        for j in range(4):
            left, right = place(_KRAUS + i), place(_KRAUS + j)
            to = place(_OWN + 8 * (i // 2) + 4 * (j // 2) + 2 * (i % 2) + j % 2)
            for lane in range(lanes):
                a, b = get(work, left + lane), get(work, right + lane)
                work[to + lane] += weight * (a.real * b.real + a.imag * b.imag)
                work[to + ROW + lane] += weight * (a.imag * b.real - a.real * b.imag)
