"""Arrays of rotations, with (w, x, y, z) along the last axis for w − i(xσx + yσy + zσz)."""

import numpy as np

from spinfilter.model.arrays import FloatArray


def multiply(a: FloatArray, b: FloatArray) -> FloatArray:
    """a·b, in which b acts first."""
    scalar = a[..., :1] * b[..., :1] - (a[..., 1:] * b[..., 1:]).sum(axis=-1, keepdims=True)
    vector = a[..., :1] * b[..., 1:] + b[..., :1] * a[..., 1:] + np.cross(a[..., 1:], b[..., 1:])
    return np.concatenate([scalar, vector], axis=-1)


def adjoint(q: FloatArray) -> FloatArray:
    """q†."""
    return q * [1, -1, -1, -1]
