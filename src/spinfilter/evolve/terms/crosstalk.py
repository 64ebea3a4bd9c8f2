"""The other listed spins, which must neither entangle with the control nor flip."""

from functools import cached_property

import numpy as np

from spinfilter.evolve.engines.ensemble import Nodes, join, spin_weight
from spinfilter.evolve.engines.exact import overlap, sweep_vectors
from spinfilter.evolve.engines.quaternions import flip_probability, z_turns
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.term import Playback, Term
from spinfilter.model.arrays import FloatArray, IntArray

# Screening looks at the most strongly coupled spins only.
_MOST_ROUGH_SPINS = 120


class Crosstalk(Term):
    """The product of the other spins' coherences, and the sum of the kept ones' flips."""

    line = "crosstalk"
    advice = "Crosstalk costs the most; more time would help."

    @cached_property
    def _copies(self) -> tuple[Nodes, IntArray, IntArray]:
        """All spins' nodes in a row, where each spin starts, and each node's 2I + 1."""
        each = [self.scene.nodes[index] for index in self.scene.others]
        sizes = np.array([len(nodes.weights) for nodes in each], dtype=np.int64)
        dimensions = np.repeat(self.scene.register.dimensions[self.scene.others], sizes)
        return join(each), np.cumsum(sizes) - sizes, dimensions

    def apply(self, overlaps: Overlaps, play: Playback) -> Overlaps:
        (nodes, starts, sizes), kept = self._copies, self.scene.kept[self.scene.others]
        if len(starts) == len(sizes) and len(play.scales) > 1 and not kept.any():
            return overlaps.dephased(
                sweep_vectors(nodes.vectors, sizes, play.sequence, play.scales)
            )
        coherences, flips = self.effects(play)
        flipped = overlaps._replace(flips=overlaps.flips + flips @ kept)
        return flipped.dephased(coherences.prod(axis=-1))

    def effects(self, play: Playback) -> tuple[FloatArray, FloatArray]:
        """L of each of the other spins, and its flip probability, shaped (scale, spin)."""
        nodes, starts, dimensions = self._copies
        pairs = self.scene.evolve(nodes, play)
        coherences = overlap(pairs[..., 0, :], pairs[..., 1, :], dimensions)
        flips = (flip_probability(pairs[..., 0, :]) + flip_probability(pairs[..., 1, :])) / 2
        means = np.add.reduceat(np.array([coherences, flips]) * nodes.weights, starts, axis=-1)
        return means[0], means[1]

    def phase_shifts(self, play: Playback) -> FloatArray:
        """The z rotation that each of the other spins gains, in rad, whichever the level."""
        nodes = join(map(self.scene.nominal, self.scene.others))
        return z_turns(self.scene.evolve(nodes, play)[0])

    def residuals(self, *, rough: bool) -> list[Nodes]:
        sizes = self.scene.register.dimensions
        return [
            self.scene.few_nodes(index, rough=rough).weighted(spin_weight(sizes[index]))
            for index in self._turning(rough)
        ]

    def flip_residuals(self, *, rough: bool) -> list[Nodes]:
        kept = (index for index in self._turning(rough) if self.scene.kept[index])
        return [self.scene.few_nodes(index, rough=rough) for index in kept]

    def _turning(self, rough: bool) -> list[int]:
        """The spins that the gate can turn at all, the most strongly coupled first."""
        coupling = self.scene.register.vectors[:, 0, 0]
        turning = [i for i in self.scene.others if coupling[i] > 0 or self.scene.driven]
        return sorted(turning, key=lambda i: -coupling[i])[: _MOST_ROUGH_SPINS if rough else None]
