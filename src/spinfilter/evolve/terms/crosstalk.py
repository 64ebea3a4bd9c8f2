"""The other listed spins, which must neither entangle with the control nor flip."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np

from spinfilter.evolve.engines.exact import overlap, sweep_vectors
from spinfilter.evolve.engines.groups import levels_effects
from spinfilter.evolve.engines.levels import lone_propagators
from spinfilter.evolve.engines.quaternions import flip_probability, z_turns
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.term import ONCE, Term
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.train import Train
from spinfilter.reduce.nodes import Nodes, join, spin_weight

# Screening looks at the most strongly coupled spins only.
_MOST_ROUGH_SPINS = 120


class Crosstalk(Term):
    """The product of the other spins' coherences, and the sum of the kept ones' flips."""

    line = "crosstalk"
    advice = "Crosstalk costs the most; more time would help."
    simulated = True

    @cached_property
    def _copies(self) -> tuple[Nodes, IntArray, IntArray]:
        """All spins' nodes in a row, where each spin starts, and each node's 2I + 1."""
        idle = Nodes.undriven(np.zeros((1, 2, 2)), 1.0)
        each = [idle if i in self._levels else self.scene.nodes[i] for i in self.scene.others]
        sizes = np.array([len(nodes.weights) for nodes in each], dtype=np.int64)
        dimensions = np.repeat(self.scene.nuclei.dimensions[self.scene.others], sizes)
        return join(each), np.cumsum(sizes) - sizes, dimensions

    @cached_property
    def _levels(self) -> list[int]:
        """The spins that do more than rotate."""
        return [at for at in self.scene.nuclei.matrices if at not in self.scene.targets]

    def apply(self, overlaps: Overlaps, train: Train, scales: FloatArray) -> Overlaps:
        (nodes, starts, sizes), kept = self._copies, self.scene.kept[self.scene.others]
        if len(starts) == len(sizes) and len(scales) > 1 and not (kept.any() or self._levels):
            return overlaps.dephased(sweep_vectors(nodes.vectors, sizes, train.sequence, scales))
        coherences, flips = self.effects(train, scales)
        flipped = overlaps._replace(flips=overlaps.flips + flips @ kept)
        return flipped.dephased(coherences.prod(axis=-1))

    def effects(self, train: Train, scales: FloatArray = ONCE) -> tuple[FloatArray, FloatArray]:
        """L of each of the other spins, and its flip probability, shaped (scale, spin)."""
        return self._once(train) if scales is ONCE else self._effects(train, scales)

    @cached_property
    def _once(self) -> Callable[[Train], tuple[FloatArray, FloatArray]]:
        """Each core of a simulation asks for the same train."""
        return lru_cache(maxsize=1)(partial(self._effects, scales=ONCE))

    def _effects(self, train: Train, scales: FloatArray) -> tuple[FloatArray, FloatArray]:
        nodes, starts, dimensions = self._copies
        pairs = self.scene.evolve(nodes, train, scales)
        coherences = overlap(pairs[..., 0, :], pairs[..., 1, :], dimensions)
        flips = (flip_probability(pairs[..., 0, :]) + flip_probability(pairs[..., 1, :])) / 2
        means = np.add.reduceat(np.array([coherences, flips]) * nodes.weights, starts, axis=-1)
        for index in self._levels:
            both = lone_propagators(self.scene.system, index, train, scales)
            means[..., self.scene.others.index(index)] = levels_effects(both)
        return means[0], means[1]

    def phase_shifts(self, train: Train) -> FloatArray:
        """The z rotation that each of the other spins gains, in rad, whichever the level."""
        nodes = join(map(self.scene.nominal, self.scene.others))
        return z_turns(self.scene.evolve(nodes, train)[0])

    def residuals(self, *, rough: bool) -> list[Nodes]:
        sizes = self.scene.nuclei.dimensions
        return [
            self.scene.few_nodes(index, rough=rough).weighted(spin_weight(sizes[index]))
            for index in self._turning(rough)
        ] + [self._transitions(index) for index in self._levels]

    def flip_residuals(self, *, rough: bool) -> list[Nodes]:
        kept = (index for index in self._turning(rough) if self.scene.kept[index])
        sizes, others = (
            self.scene.nuclei.dimensions,
            (i for i in self._levels if self.scene.kept[i]),
        )
        return [self.scene.few_nodes(index, rough=rough) for index in kept] + [
            self._transitions(index).weighted(1 / spin_weight(sizes[index])) for index in others
        ]

    def _transitions(self, index: int) -> Nodes:
        """Such a spin as one spin 1/2 for each two of its states, as often as it is in those."""
        return self.scene.lines(index).weighted(2 / self.scene.nuclei.dimensions[index])

    def _turning(self, rough: bool) -> list[int]:
        """The spins that the gate can turn at all, the most strongly coupled first."""
        coupling = self.scene.nuclei.vectors[:, 0, 0]
        rotating = (i for i in self.scene.others if i not in self._levels)
        turning = [i for i in rotating if coupling[i] > 0 or self.scene.driven]
        return sorted(turning, key=lambda i: -coupling[i])[: _MOST_ROUGH_SPINS if rough else None]
