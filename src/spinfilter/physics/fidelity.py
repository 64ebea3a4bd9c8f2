"""Average gate fidelity on the control and its targets, the other nuclei traced out.

With a± = tr(T±†U±)/(2I + 1) multiplied over the targets, L the coherence that everything else
leaves the control, and d the dimension of control and targets together,

    F = (d·F_process + 1)/(d + 1),   F_process = (⟨a₊²⟩ + ⟨a₋²⟩ + 2·|L·⟨a₊a₋⟩|)/4.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.dynamics.exact import evolve_vectors, overlap, sweep_vectors
from spinfilter.filters.noise import noise_decay
from spinfilter.model.arrays import FloatArray
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.physics.bath import bath_probes, probe_loss
from spinfilter.physics.ensemble import Nodes, spin_nodes
from spinfilter.physics.goal import Goal

_LANES_AT_ONCE = 100_000


class Overlaps(NamedTuple):
    """The targets' part of the fidelity: ⟨a₊²⟩ + ⟨a₋²⟩, 2·⟨a₊a₋⟩, and d."""

    direct: FloatArray
    cross: FloatArray
    dimension: int

    def fidelity(self, coherence: ArrayLike = 1.0) -> FloatArray:
        """F when everything else leaves the control this coherence."""
        process = (self.direct + abs(self.cross * np.asarray(coherence))) / 4
        return np.asarray(np.minimum(1.0, (self.dimension * process + 1) / (self.dimension + 1)))


class Scorer:
    """Scores sequences of up to `duration` under all that a register states, with ideal pulses.

    Each method takes the sequence stretched by each of `scales`, and returns one value a scale.

    Args:
        drift: A shift of the field that the listed spins feel, T.
    """

    def __init__(
        self, register: Register, goals: Iterable[Goal], duration: float, *, drift: float = 0.0
    ) -> None:
        self.register, self.goals = register, tuple(goals)
        self.targets = [register.index(goal.target) for goal in self.goals]
        self.others = [i for i in range(len(register.spins)) if i not in self.targets]
        self._nodes = [spin_nodes(register, i, duration, drift) for i in range(len(register.spins))]
        self._bath = bath_probes(register, duration)
        self.nodes = sum(len(nodes.weights) for nodes in (*self._nodes, self._bath))
        sizes = [len(self._nodes[i].weights) for i in self.others]
        self._starts = np.cumsum([0, *sizes])[:-1]
        self._dimensions = np.repeat(register.dimensions[self.others], sizes)
        self._spectators = Nodes(
            np.concatenate([np.empty((0, 2, 2)), *(self._nodes[i].vectors for i in self.others)]),
            np.concatenate([np.empty(0), *(self._nodes[i].weights for i in self.others)]),
        )

    def fidelity(self, sequence: Sequence, scales: ArrayLike = (1.0,)) -> FloatArray:
        """F, each time with the best axis and phase that the goals leave free."""
        scales = np.asarray(scales, dtype=float)
        pieces = np.array_split(
            scales, min(len(scales), 1 + self.nodes * len(scales) // _LANES_AT_ONCE)
        )
        return np.concatenate(
            [self.overlaps(sequence, s).fidelity(self.coherence(sequence, s)) for s in pieces]
        )

    def overlaps(self, sequence: Sequence, scales: FloatArray) -> Overlaps:
        """How well the targets follow their goals."""
        moments, dimension = np.ones((len(scales), 2, 2)), 2
        for goal, index in zip(self.goals, self.targets, strict=True):
            vectors, weights = self._nodes[index]
            size = int(self.register.dimensions[index])
            pairs = _evolve(vectors, sequence, scales)
            nominal = pairs
            if len(weights) > 1:
                nominal = _evolve(self.register.vectors[index][None], sequence, scales)
            a = overlap(goal.ideal(*goal.closest(nominal)), pairs, size)
            moments *= np.einsum("n,sni,snj->sij", weights, a, a)
            dimension *= size
        return Overlaps(moments[:, 0, 0] + moments[:, 1, 1], 2 * moments[:, 0, 1], dimension)

    def coherence(self, sequence: Sequence, scales: FloatArray) -> FloatArray:
        """L from the other spins, the bath and the noise on the control."""
        if len(self._spectators.weights) == len(self.others) and len(scales) > 1:
            spins = sweep_vectors(self._spectators.vectors, self._dimensions, sequence, scales)
        else:
            spins = self.spin_coherences(sequence, scales).prod(axis=-1)
        return (
            spins * self.bath_coherence(sequence, scales) * self.noise_coherence(sequence, scales)
        )

    def spin_coherences(self, sequence: Sequence, scales: FloatArray) -> FloatArray:
        """L of each spin in `others`, shaped (scale, spin)."""
        if not self.others:
            return np.ones((len(scales), 0))
        pairs = _evolve(self._spectators.vectors, sequence, scales)
        each = overlap(pairs[..., 0, :], pairs[..., 1, :], self._dimensions)
        return np.add.reduceat(each * self._spectators.weights, self._starts, axis=-1)

    def bath_coherence(self, sequence: Sequence, scales: FloatArray) -> FloatArray:
        """L of the bath: second order in its a_perp like the filter, but exact in its a_par."""
        decay = (self._bath_losses(sequence, scales) * self._bath.weights).sum(axis=-1)
        return np.asarray(np.exp(-decay))

    def bath_scatter(self, sequence: Sequence) -> float:
        """The relative standard deviation of the bath's −ln L among baths of 100 equal nuclei."""
        losses = self._bath_losses(sequence, np.ones(1))[0]
        if not losses.any():
            return 0.0
        mean, square = (np.average(losses**k, weights=self._bath.weights) for k in (1, 2))
        return math.sqrt(max(square / mean**2 - 1, 0) / 100)

    def _bath_losses(self, sequence: Sequence, scales: FloatArray) -> FloatArray:
        return probe_loss(_evolve(self._bath.vectors, sequence, scales))

    def noise_coherence(self, sequence: Sequence, scales: FloatArray) -> FloatArray:
        """L under the classical noise on the control."""
        if not (spectra := self.register.noise.control):
            return np.ones(len(scales))
        return np.exp(-noise_decay(sequence, spectra, scale=scales))


def without_noise(register: Register) -> Register:
    """The register's spins alone, each exactly as listed."""
    spins = (replace(spin, a_par_error=0.0, a_perp_error=0.0) for spin in register.spins)
    return Register(register.field, register.control, tuple(spins))


def hopeful_coherences(goal: Goal, fidelity: float) -> tuple[float, float]:
    """The range in which a target's own |L|, as a spin 1/2, must lie for F to reach `fidelity`.

    U₊ and U₋ lie arccos|L| apart, and T₊ and T₋ a known distance. If the two differ by Δ, the
    triangle inequality gives F ≤ (3 + 2·cos Δ)/5. Higher spins and further targets only lower F.
    """
    wanted = math.acos(abs(math.cos(goal.angle))) if goal.conditional else 0.0
    gap = math.acos(min(1.0, max(0.0, (5 * fidelity - 3) / 2)))
    return math.cos(wanted + gap) - 1e-9, math.cos(max(wanted - gap, 0.0)) + 1e-9


def _evolve(vectors: FloatArray, sequence: Sequence, scales: FloatArray) -> FloatArray:
    # Stretching the sequence is the same as strengthening every field.
    return evolve_vectors(np.multiply.outer(scales, vectors), sequence)
