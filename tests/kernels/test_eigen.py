"""Jacobi's rotations against LAPACK."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from spinfilter.kernels.eigen import diagonalise

# Few distinct values make degenerate and singular matrices common.
ELEMENTS = st.sampled_from([0.0, 1.0, -1.0, 1e-9, 4e5]) | st.floats(-1e6, 1e6).map(round)


@given(st.integers(1, 8).flatmap(lambda n: arrays(float, (70, n, n), elements=ELEMENTS)))
def test_the_vectors_are_orthonormal_and_rebuild_the_matrix(halves):
    matrices = halves + halves.swapaxes(1, 2)
    vectors, values = matrices.copy(), np.empty(matrices.shape[:2])
    diagonalise(vectors, values)
    scale, inverse = 1e-13 * abs(matrices).max(), vectors.swapaxes(1, 2)
    assert abs(inverse @ vectors - np.eye(values.shape[1])).max() < 1e-13
    assert abs(vectors * values[:, None] @ inverse - matrices).max() <= scale
    assert abs(np.sort(values) - np.linalg.eigvalsh(matrices)).max() <= scale
