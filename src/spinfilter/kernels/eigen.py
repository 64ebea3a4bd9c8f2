"""Eigenstates of many small real symmetric matrices, by Jacobi's rotations on a tile of them.

LAPACK takes such matrices one at a time, and spends ten times as long on each.
"""

import numpy as np

from spinfilter.kernels.jit import kernel, subroutine
from spinfilter.kernels.su2 import TILE, at
from spinfilter.model.arrays import FloatArray

# A sweep squares what is left off the diagonal, so about five are needed.
_MOST_SWEEPS, _ROUNDING = 30, 1e-16


@kernel
def diagonalise(matrices: FloatArray, values: FloatArray) -> None:
    """Replace each matrix by its eigenvectors as columns, and write its `values`, in no order."""
    size = matrices.shape[1]
    cells = size * size
    tile, cosines, sines = np.empty(2 * cells * TILE), np.empty(TILE), np.empty(TILE)
    for start in range(0, len(matrices), TILE):
        lanes = min(TILE, len(matrices) - start)
        for i in range(size):
            for j in range(size):
                for n in range(lanes):
                    tile[at(i * size + j, n)] = matrices[start + n, i, j]
                    tile[at(cells + i * size + j, n)] = i == j
        for _ in range(_MOST_SWEEPS):
            turned = 0
            for q in range(size):
                for p in range(q):
                    if not _angles(tile, size, p, q, cosines[:lanes], sines):
                        continue
                    turned += 1
                    # Two columns of the matrix and of the vectors below it, and then two rows.
                    for k in range(3 * size):
                        one, other = k * size + p, k * size + q
                        if k >= 2 * size:
                            one, other = p * size + k % size, q * size + k % size
                        for n in range(lanes):
                            a, b = tile[at(one, n)], tile[at(other, n)]
                            tile[at(one, n)] = cosines[n] * a - sines[n] * b
                            tile[at(other, n)] = sines[n] * a + cosines[n] * b
            if not turned:
                break
        for n in range(lanes):
            for i in range(size):
                values[start + n, i] = tile[at(i * size + i, n)]
                for j in range(size):
                    matrices[start + n, i, j] = tile[at(cells + i * size + j, n)]


@subroutine
def _angles(
    tile: FloatArray, size: int, p: int, q: int, cosines: FloatArray, sines: FloatArray
) -> int:
    """Set the rotations that clear element (p, q), and count the lanes that need theirs."""
    needed = 0
    for n in range(len(cosines)):
        first, second = tile[at(p * size + p, n)], tile[at(q * size + q, n)]
        off, apart = 2.0 * tile[at(p * size + q, n)], second - first
        length = np.sqrt(apart * apart + off * off) + 1e-300
        tangent = off / (apart + (length if apart >= 0 else -length))
        cosines[n] = 1.0 / np.sqrt(1.0 + tangent * tangent)
        sines[n] = tangent * cosines[n]
        needed += abs(off) > _ROUNDING * (abs(first) + abs(second))
    return needed
