"""Exact evolution of small groups of coupled nuclei, in the laboratory's frame."""

import math
from functools import cache, reduce
from itertools import combinations

import numpy as np

from spinfilter.evolve.engines.exact import spin_matrices
from spinfilter.evolve.engines.finite_schedule import repeating_parts
from spinfilter.kernels.jit import as_input
from spinfilter.kernels.pairs import pair_coherence
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.threads import parallel_ranges

# Complex numbers in one working array.
_BATCH = 2**18

Parts = list[tuple[list[float], int]]


def eigenstates(register: Register, groups: IntArray) -> tuple[FloatArray, FloatArray]:
    """Each group's energies in Hz and its states as columns, both led by (group, control level).

    Args:
        groups: Rising indices of spins, shaped (group, member). Members in one column have one I.
    """
    operators = _operators(tuple(register.dimensions[groups[0]].tolist()))
    size = operators.shape[-1]
    fields = register.undressed_vectors[groups].swapaxes(1, 2).reshape(len(groups), 2, -1)
    hamiltonians = fields @ operators[:, ::2].real.reshape(-1, size**2)
    pairs, count = register.pairs, len(register.spins)
    codes = pairs.first * count + pairs.second
    for one, other in combinations(range(groups.shape[1]), 2):
        wanted = groups[:, one] * count + groups[:, other]
        at = np.minimum(codes.searchsorted(wanted), len(codes) - 1)
        terms = pairs.terms(at) * (codes[at] == wanted)[:, None]
        hamiltonians += (terms @ (operators[one] @ operators[other]).real.reshape(3, -1))[:, None]
    energies, states = np.linalg.eigh(hamiltonians.reshape(-1, 2, size, size))
    return energies, states


def group_coherence(
    register: Register, groups: IntArray, sequence: Sequence, scales: FloatArray
) -> ComplexArray:
    """tr(U₋†U₊)/dimension of each group alone, shaped (group, scale).

    Args:
        groups: Rising indices of spins, shaped (group, member).
    """
    parts, out = repeating_parts(sequence, 2), np.empty((len(groups), len(scales)), complex)
    sizes = register.dimensions[groups]
    # 2I + 1 is at most 17, so these are the digits of one number for each kind of group.
    kinds = sizes @ 18 ** np.arange(groups.shape[1])
    for kind in np.unique(kinds):
        chosen = kinds == kind
        energies, states = eigenstates(register, groups[chosen])
        change = states[:, 1].swapaxes(1, 2) @ states[:, 0]
        changes = np.array([change, change.swapaxes(1, 2)], dtype=np.complex128, order="C")
        engine = _tiled if sizes[chosen][0].tolist() == [2, 2] else _dense
        out[chosen] = engine(energies, changes, parts, as_input(scales))
    return out


def group_cost(states: int, sequence: Sequence) -> float:
    """Rough time of `group_coherence` for one group and scale, ns."""
    parts = repeating_parts(sequence, 2)
    products = sum(len(waits) + 1.5 * math.log2(repeats) for waits, repeats in parts)
    return 2 * products * (15 if states == 4 else 400 + 8 * states**2 + 0.2 * states**3)


@cache
def _operators(dimensions: tuple[int, ...]) -> ComplexArray:
    """Ix, Iy and Iz of each member, shaped (member, 3, state, state)."""

    def placed(matrix: ComplexArray, member: int) -> ComplexArray:
        before, after = math.prod(dimensions[:member]), math.prod(dimensions[member + 1 :])
        return np.asarray(reduce(np.kron, [np.eye(before), matrix, np.eye(after)]))

    return np.array([[placed(m, at) for m in spin_matrices(d)] for at, d in enumerate(dimensions)])


def _tiled(
    energies: FloatArray, changes: ComplexArray, parts: Parts, scales: FloatArray
) -> ComplexArray:
    waits = np.array([wait for part, _ in parts for wait in part])
    bounds = np.cumsum([0, *(len(part) for part, _ in parts)], dtype=np.int64)
    repeats = np.array([times for _, times in parts], dtype=np.int64)
    out = np.empty(len(energies) * len(scales), dtype=np.complex128)

    def run(start: int, stop: int) -> None:
        pair_coherence(energies, changes, scales, waits, bounds, repeats, start, out[start:stop])

    parallel_ranges(run, len(out), cost=30 * len(waits))
    return out.reshape(len(energies), len(scales))


def _dense(
    energies: FloatArray, changes: ComplexArray, parts: Parts, scales: FloatArray
) -> ComplexArray:
    """The steps of `pair_coherence`, for groups of any size."""
    size, step = energies.shape[-1], max(1, _BATCH // changes[0].size)
    if len(scales) > step:
        pieces = (scales[start : start + step] for start in range(0, len(scales), step))
        return np.hstack([_dense(energies, changes, parts, piece) for piece in pieces])
    rates = -2j * np.pi * energies[:, :, None, :, None] * scales[:, None, None]
    ends = []
    for level, total in enumerate([np.eye(size), changes[0, :, None]]):
        for waits, repeats in parts:
            unit = total if repeats == 1 else np.eye(size)
            for j, wait in enumerate(waits):
                if j:
                    unit, level = changes[level, :, None] @ unit, 1 - level
                unit = np.exp(rates[:, level] * wait) * unit
            total = unit if repeats == 1 else np.linalg.matrix_power(unit, repeats) @ total
        ends.append(total)
    plus, minus = ends[0], changes[level, :, None] @ ends[1]
    return np.asarray(np.einsum("gsij,gsij->gs", plus, minus.conj()) / size)
