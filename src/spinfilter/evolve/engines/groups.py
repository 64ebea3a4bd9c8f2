"""Exact evolution of small groups of coupled nuclei, in the laboratory's frame."""

import math
from functools import cache, lru_cache, reduce
from itertools import chain
from typing import Any

import numpy as np

from spinfilter.evolve.engines.finite_schedule import Parts, pack_parts, repeating_parts
from spinfilter.kernels.eigen import diagonalise
from spinfilter.kernels.jit import as_input
from spinfilter.kernels.pairs import MOST_STATES, echo_coherence, pair_coherence
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.sequence import Sequence
from spinfilter.reduce import System
from spinfilter.reduce.operators import hamiltonians, m_values
from spinfilter.reduce.own import Own
from spinfilter.threads import parallel_ranges

# Complex numbers in one working array.
_BATCH = 2**18
# Our own diagonalisation is the quicker for at least this many groups of at most this many states.
_SMALL = 8


def eigenstates(system: System, groups: IntArray) -> tuple[FloatArray, FloatArray | ComplexArray]:
    """Each group's energies in Hz and its states as columns, both led by (group, control level)."""
    nuclei = system.nuclei
    levels: Any = hamiltonians(nuclei.undressed, nuclei.dimensions, system.pairs, groups)
    if special := [*nuclei.matrices, *chain(*system.mediated)]:
        rows = np.flatnonzero(np.isin(groups, special).any(axis=1))
        own = np.reshape(
            [system.together(groups[row].tolist()) for row in rows], (-1, *levels.shape[1:])
        )
        levels = levels.astype(own.dtype)
        levels[rows] = own
    if np.isrealobj(levels) and levels.shape[-1] <= _SMALL <= len(levels):
        energies = np.empty(levels.shape[:-1])
        diagonalise(levels.reshape(-1, *levels.shape[2:]), energies.reshape(-1, levels.shape[2]))
        return energies, levels
    found = np.linalg.eigh(levels)
    return found.eigenvalues, found.eigenvectors


def group_coherence(
    system: System, groups: IntArray, sequence: Sequence, scales: FloatArray
) -> ComplexArray:
    """tr(U₋†U₊)/dimension of each group alone, shaped (group, scale).

    Args:
        groups: Rising indices of spins, shaped (group, member).
    """
    parts, out = repeating_parts(sequence, 2), np.empty((len(groups), len(scales)), complex)
    sizes = system.nuclei.dimensions[groups]
    # 2I + 1 is at most 17, so these are the digits of one number for each kind of group.
    kinds = sizes @ 18 ** np.arange(groups.shape[1])
    for kind in np.unique(kinds):
        chosen = kinds == kind
        energies, states = eigenstates(system, groups[chosen])
        engine = _tiled if sizes[chosen][0].tolist() == [2, 2] else _dense
        if np.isrealobj(states) and _is_one_echo(parts):
            engine = _echoed
        out[chosen] = engine(energies, _changes(states), parts, as_input(scales))
    return out


def levels_coherence(own: Own, sequence: Sequence, scales: FloatArray) -> FloatArray:
    """L of one spin that does more than rotate, in the shape of `scales`."""
    engine = _tiled if len(own.basis) <= MOST_STATES else _dense
    found = engine(
        *_in_eigenstates(own)[:2], repeating_parts(sequence, 2), as_input(scales).ravel()
    )
    return found.real.reshape(scales.shape)


@lru_cache(maxsize=16)
def _in_eigenstates(own: Own) -> tuple[FloatArray, ComplexArray, ComplexArray]:
    energies, states = np.linalg.eigh(own.levels[None])
    return energies, _changes(states), states


def levels_propagators(own: Own, sequence: Sequence, scales: FloatArray) -> ComplexArray:
    """Its U₊ and U₋, shaped (scale, 2, row, column)."""
    energies, changes, states = _in_eigenstates(own)
    ends = _evolved(energies, changes, repeating_parts(sequence, 2), scales)
    first, last = states[0, 0], states[0, sequence.pulses % 2]
    return np.asarray(last @ np.stack(ends, axis=2)[0] @ first.conj().T)


def levels_effects(both: ComplexArray) -> FloatArray:
    """From U± shaped (..., 2, row, column), L and the flips (1 − tr(Iz·U·Iz·U†)/tr Iz²)/2."""
    m = m_values(both.shape[-1])
    coherence = (both[..., 0, :, :] * both[..., 1, :, :].conj()).real.sum(axis=(-1, -2)) / len(m)
    return np.array([coherence, (1 - (m @ abs(both) ** 2 @ m).mean(axis=-1) / (m @ m)) / 2])


def group_cost(states: int, sequence: Sequence) -> float:
    """Rough time of `group_coherence` for one group and scale, ns."""
    parts = repeating_parts(sequence, 2)
    products = sum(len(waits) + 1.5 * math.log2(repeats) for waits, repeats in parts)
    return 2 * products * (15 if states == 4 else 400 + 8 * states**2 + 0.2 * states**3)


def _changes(states: FloatArray | ComplexArray) -> ComplexArray:
    """The changes of basis from each level's eigenstates to the other's."""
    change = states[:, 1].conj().swapaxes(1, 2) @ states[:, 0]
    return np.array([change, change.conj().swapaxes(1, 2)], dtype=np.complex128, order="C")


def _is_one_echo(parts: Parts) -> bool:
    return len(parts) == 1 and parts[0] == ([parts[0][0][0]] * 2, 1)


def _echoed(
    energies: FloatArray, changes: ComplexArray, parts: Parts, scales: FloatArray
) -> ComplexArray:
    out, change = np.empty((len(energies), len(scales))), as_input(changes[0].real)

    def run(start: int, stop: int) -> None:
        own = slice(start, stop)
        echo_coherence(energies[own], change[own], parts[0][0][0] * scales, out[own])

    parallel_ranges(run, len(out), cost=len(scales) * energies.shape[-1] ** 3 / 4)
    return out.astype(np.complex128)


def _tiled(
    energies: FloatArray, changes: ComplexArray, parts: Parts, scales: FloatArray
) -> ComplexArray:
    waits, bounds, repeats = pack_parts(parts)
    out = np.empty(len(energies) * len(scales), dtype=np.complex128)

    def run(start: int, stop: int) -> None:
        pair_coherence(energies, changes, scales, waits, bounds, repeats, start, out[start:stop])

    parallel_ranges(run, len(out), cost=30 * len(waits))
    return out.reshape(len(energies), len(scales))


def _dense(
    energies: FloatArray, changes: ComplexArray, parts: Parts, scales: FloatArray
) -> ComplexArray:
    """What `_tiled` gives, for groups of any size."""
    size, step = energies.shape[-1], max(1, _BATCH // changes[0].size)
    found = np.empty((len(energies), len(scales)), dtype=np.complex128)
    for start in range(0, len(scales), step):
        plus, minus = _evolved(energies, changes, parts, scales[start : start + step])
        found[:, start : start + step] = np.einsum("gsij,gsij->gs", plus, minus.conj()) / size
    return found


def _evolved(
    energies: FloatArray, changes: ComplexArray, parts: Parts, scales: FloatArray
) -> tuple[ComplexArray, ComplexArray]:
    """U₊ and U₋, from the first level's eigenstates to those of the level in which U₊ ends."""
    size = energies.shape[-1]
    rates = -2j * np.pi * energies[:, :, None, :, None] * scales[:, None, None]
    free = cache(lambda level, wait: np.exp(rates[:, level] * wait))
    ends, one = [], np.eye(size, dtype=np.complex128)
    for level, total in enumerate([one, changes[0, :, None]]):
        for waits, repeats in parts:
            unit = total if repeats == 1 else one
            for j, wait in enumerate(waits):
                if j:
                    unit, level = _times(changes[level, :, None], unit), 1 - level
                unit = free(level, wait) * unit
            total = unit if repeats == 1 else _power(unit, repeats, total)
        ends.append(total)
    return ends[0], _times(changes[level, :, None], ends[1])


def _power(unit: ComplexArray, repeats: int, total: ComplexArray) -> ComplexArray:
    """unit^repeats·total, by squaring."""
    while repeats:
        if repeats % 2:
            total = _times(unit, total)
        if repeats := repeats // 2:
            unit = _times(unit, unit)
    return total


def _times(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    # For matrices this small, NumPy's product spends its time on calling BLAS.
    if (size := first.shape[-1]) > 3:
        return first @ second
    return reduce(np.add, (first[..., k, None] * second[..., None, k, :] for k in range(size)))
