"""Spin operators, and the Hamiltonian of a few nuclei together."""

import math
from collections.abc import Iterable, Iterator
from functools import cache, reduce
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.couplings import Pairs


def m_values(dimension: int) -> FloatArray:
    """From +I down to −I, for 2I + 1 = dimension."""
    return (dimension - 1) / 2 - np.arange(dimension, dtype=float)


@cache
def spin_matrices(dimension: int) -> ComplexArray:
    """Ix, Iy and Iz for 2I + 1 = dimension."""
    spin, m = (dimension - 1) / 2, m_values(dimension)
    up = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    matrices = np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)])
    matrices.flags.writeable = False
    return matrices


def hamiltonians(
    vectors: FloatArray,
    dimensions: IntArray,
    pairs: Pairs,
    groups: IntArray,
    axes: FloatArray | None = None,
) -> FloatArray:
    """H/h of each group of nuclei, shaped (group, control level, state, state).

    Args:
        vectors, dimensions: Of all spins, as `Nuclei.undressed` and `Nuclei.dimensions`.
        groups: Rising indices of spins, shaped (group, member). Members in one column have one I.
        axes: The laboratory's x, y and z as rows in each member's own frame, if it has another.
    """
    sizes = dimensions[groups[0]].tolist()
    own = [spin_matrices(size) for size in sizes]
    if axes is not None:
        own = [np.tensordot(*pair, 1) for pair in zip(axes, own, strict=True)]
    stated, states = list(terms(vectors, pairs, groups)), math.prod(sizes)
    weights, operators = np.zeros((len(stated), len(groups), 2)), np.zeros((len(stated), states**2))
    for k, (weight, axis, members) in enumerate(stated):
        if weight.any():
            factors = (own[at][axis] if at in members else np.eye(n) for at, n in enumerate(sizes))
            weights[k], operators[k] = weight, product(factors).real.ravel()
    return np.tensordot(weights, operators, (0, 0)).reshape(len(groups), 2, states, states)


def terms(
    vectors: FloatArray, pairs: Pairs, groups: IntArray
) -> Iterator[tuple[FloatArray, int, tuple[int, ...]]]:
    """That Hamiltonian as a sum: weights in Hz, by group and level, times products of operators.

    Each product is that of some members' operators along one axis, which is 0, 1 or 2.
    """
    for member, spins in enumerate(groups.T):
        yield vectors[spins, :, 0], 0, (member,)
        yield vectors[spins, :, 1], 2, (member,)
    codes = pairs.first * len(vectors) + pairs.second
    for one, other in combinations(range(groups.shape[1] if len(codes) else 0), 2):
        wanted = groups[:, one] * len(vectors) + groups[:, other]
        at = np.minimum(codes.searchsorted(wanted), len(codes) - 1)
        for axis, weights in enumerate(pairs.terms(at).T * (codes[at] == wanted)):
            yield weights[:, None], axis, (one, other)


def embedded(matrices: ComplexArray, members: list[int], sizes: list[int]) -> ComplexArray:
    """Matrices on some of these spins as ones on all of them, shaped (level, state, state)."""
    order = members + [at for at in range(len(sizes)) if at not in members]
    whole = np.kron(matrices, np.eye(math.prod(sizes) // matrices.shape[-1]))
    rows = np.arange(len(whole[0])).reshape([sizes[at] for at in order])
    places = rows.transpose(np.argsort(order)).ravel()
    return np.asarray(whole[:, places][:, :, places])


def product(factors: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """The Kronecker product of square matrices, with the first one's index slowest."""
    return reduce(_kron, factors)


def _kron(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """As `numpy.kron`, whose set-up takes longer than a pair's whole Hamiltonian."""
    outer: NDArray[Any] = np.multiply.outer(first, second)
    return outer.swapaxes(1, 2).reshape(len(first) * len(second), -1)
