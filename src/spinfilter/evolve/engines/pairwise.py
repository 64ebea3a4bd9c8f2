"""The couplings among many nuclei, as one exact correction for each pair in turn.

That leaves out terms in three nuclei, of the order of two pairs' phases in one step multiplied.
"""

import itertools
import math

import numpy as np

from spinfilter.kernels.joint import turn_rows
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.reduce import System
from spinfilter.reduce.operators import product


class Pairwise:
    """For a system's nuclei, in these bases of their dressed states."""

    def __init__(self, system: System, bases: dict[int, ComplexArray]) -> None:
        sizes, alone = system.nuclei.dimensions.tolist(), system.without("pairs")
        places = np.arange(math.prod(sizes)).reshape(sizes)
        ends = zip(system.pairs.first.tolist(), system.pairs.second.tolist(), strict=True)
        pairs = sorted(map(sorted, ends), key=(size := lambda p: sizes[p[0]] * sizes[p[1]]))
        self._groups: list[tuple[IntArray, FloatArray, ComplexArray]] = []
        for states, group in itertools.groupby(pairs, size):
            rows, levels = [], []
            for pair in group:
                basis = product(bases[at] for at in pair)
                rows.append(np.moveaxis(places, pair, [-2, -1]).reshape(-1, states))
                levels.append([basis.conj().T @ s.together(pair) @ basis for s in (system, alone)])
            energies, vectors = np.linalg.eigh(np.swapaxes(levels, 0, 1))
            self._groups.append((np.array(rows, dtype=np.int64), energies, vectors))

    def correct(self, states: FloatArray, time: float) -> None:
        """Give states, in the middle of a free evolution, what the couplings add in this time."""
        for rows, energies, vectors in self._groups:
            phases = np.exp(-2j * np.pi * time * energies * np.reshape([1, -0.5], (2, 1, 1, 1)))
            coupled, back = vectors * phases[..., None, :] @ vectors.conj().swapaxes(-1, -2)
            whole = back @ coupled @ back
            matrices = np.zeros((*whole.shape[:2], 2, size := rows.shape[2], size + -size % 4))
            matrices[:, :, 0, :, :size], matrices[:, :, 1, :, :size] = whole.real, whole.imag
            turn_rows(states.reshape(*states.shape[:3], -1), matrices, rows)
