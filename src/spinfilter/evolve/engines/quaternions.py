"""Arrays of rotations, with (w, x, y, z) along the last axis for w − i(xσx + yσy + zσz)."""

import numpy as np

from spinfilter.kernels.evolve import products
from spinfilter.kernels.jit import as_input
from spinfilter.model.arrays import ComplexArray, FloatArray


def multiply(a: FloatArray, b: FloatArray) -> FloatArray:
    """a·b, in which b acts first."""
    out = np.empty(np.broadcast(a, b).shape)
    first, second = (q if q.shape == out.shape else np.broadcast_to(q, out.shape) for q in (a, b))
    products(as_input(first).ravel(), as_input(second).ravel(), out.ravel())
    return out


def adjoint(q: FloatArray) -> FloatArray:
    """q†."""
    return q * [1, -1, -1, -1]


def complex_parts(q: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    """w + iz, whose phase is half the rotation about z, and x + iy, which flips the spin."""
    return q[..., 0] + 1j * q[..., 3], q[..., 1] + 1j * q[..., 2]


def about_z(angle: FloatArray) -> FloatArray:
    """Rz(angle)."""
    return np.stack([np.cos(angle / 2), 0 * angle, 0 * angle, np.sin(angle / 2)], axis=-1)


def relative(pairs: FloatArray) -> FloatArray:
    """U₊†U₋ of pairs shaped (..., 2, 4)."""
    return multiply(adjoint(pairs[..., 0, :]), pairs[..., 1, :])


def flip_probability(q: FloatArray) -> FloatArray:
    """(1 − cos θ)/2, where θ is the angle to which z is turned."""
    return np.asarray(q[..., 1] ** 2 + q[..., 2] ** 2)


def z_turns(pairs: FloatArray) -> FloatArray:
    """The rotation about z that is nearest to both of U±, rad."""
    return np.asarray(np.angle((complex_parts(pairs)[0] ** 2).sum(axis=-1)))
