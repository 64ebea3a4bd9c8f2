"""Joining what many nuclei do to the control, one after another.

A channel is a 4 × 4 matrix that acts on the control's density matrix, read row by row.
"""

import numpy as np

from spinfilter.kernels.jit import kernel
from spinfilter.model.arrays import ComplexArray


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
    kraus, own = np.empty(4, np.complex128), np.empty((4, 4), np.complex128)
    for nucleus in range(len(evolved)):
        for node in range(len(bare)):
            for at in range(start, stop):
                for i in range(16):
                    own[i // 4, i % 4] = 0
                for first in range(states):
                    for last in range(states):
                        for i in range(4):
                            upper = evolved[nucleus, node, first, at, last, i % 2]
                            lower = evolved[nucleus, node, first, at, states + last, i % 2]
                            kraus[i] = (
                                bare[node, at, 0, i // 2].conjugate() * upper
                                + bare[node, at, 1, i // 2].conjugate() * lower
                            )
                        for i in range(4):
                            for j in range(4):
                                row, column = i // 2 * 2 + j // 2, i % 2 * 2 + j % 2
                                own[row, column] += kraus[i] * kraus[j].conjugate()
                for j in range(4):
                    for i in range(4):
                        kraus[i] = channels[node, at, i, j] * (1.0 / states)
                    for i in range(4):
                        channels[node, at, i, j] = (
                            own[i, 0] * kraus[0]
                            + own[i, 1] * kraus[1]
                            + own[i, 2] * kraus[2]
                            + own[i, 3] * kraus[3]
                        )
