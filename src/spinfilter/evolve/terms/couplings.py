"""Couplings between nuclei, one pair at a time.

Their Iz·Iz part is among the scene's shifts. Their flip-flops act within a pair's states ↑↓ and ↓↑,
which form a spin 1/2 of their own and are occupied half the time. The simulation
replaces this picture for the spins that matter most.
"""

from functools import cached_property

import numpy as np

from spinfilter.evolve.engines.quaternions import flip_probability, relative
from spinfilter.evolve.resonances import signed_frequencies
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.term import ONCE, Term
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.train import Train
from spinfilter.reduce.nodes import Nodes

# With fewer cycles of zz in the longest gate, even a resonant pair flips with under 1e-6.
_LEAST_CYCLES = 1e-3
_MOST_PAIRS, _SEARCH_PAIRS = 4000, 16
# A scan over many spacings follows the strongest pairs only.
_SCAN_PAIRS = 64


class FlipFlops(Term):
    """The flip-flops."""

    simulated = True

    @cached_property
    def pairs(self) -> tuple[IntArray, Nodes]:
        """The spins of each pair that can flip-flop, shaped (pair, 2), and the pairs as nuclei."""
        nuclei, (first, second, zz, flip_flop) = self.scene.nuclei, self.scene.system.pairs
        strength = abs(zz) * flip_flop
        chosen = np.argsort(-strength, kind="stable")[:_MOST_PAIRS]
        chosen = chosen[strength[chosen] * self.scene.duration > _LEAST_CYCLES]
        spins = np.column_stack([first[chosen], second[chosen]])
        frequencies = signed_frequencies(nuclei.vectors) * np.sign(nuclei.frames[:, 2, 2:])
        apart = frequencies[spins[:, 0]] - frequencies[spins[:, 1]]
        vectors = np.stack(np.broadcast_arrays(zz[chosen, None] / 2, apart), axis=-1)
        return spins, Nodes.undriven(vectors, 0.5)

    @property
    def lanes(self) -> int:
        return min(len(self.pairs[0]), _SCAN_PAIRS)

    def apply(self, overlaps: Overlaps, train: Train, scales: FloatArray) -> Overlaps:
        if not self.lanes:
            return overlaps
        overlaps, flips = self.effects(overlaps, train, scales)
        return overlaps._replace(flips=overlaps.flips + flips @ self.scene.kept)

    def effects(
        self,
        overlaps: Overlaps,
        train: Train,
        scales: FloatArray = ONCE,
        *,
        outside: tuple[int, ...] = (),
    ) -> tuple[Overlaps, FloatArray]:
        """The overlaps with the flip-flops, and each spin's flips by them, shaped (scale, spin).

        Args:
            outside: Pairs within these spins are left out.
        """
        most = None if len(scales) == 1 else _SCAN_PAIRS
        spins, nodes = self.pairs[0][:most], self.pairs[1].take(slice(most))
        weights = nodes.weights * ~np.isin(spins, outside).all(axis=1)
        evolved = self.scene.evolve(nodes, train, scales)
        losses = weights * (1 - np.sqrt(np.maximum(1 - flip_probability(relative(evolved)), 0)))
        swaps = weights * flip_probability(evolved).mean(axis=-1)
        flips = np.zeros((len(self.scene.kept), len(scales)))
        for ends in spins.T:
            np.add.at(flips, ends, swaps.T)
        on_targets = np.minimum(flips[self.scene.targets].sum(axis=0), 1)
        return overlaps.depleted(on_targets).dephased((1 - losses).prod(axis=-1)), flips.T

    def residuals(self, *, rough: bool) -> list[Nodes]:
        return [self.pairs[1].take(slice(_SEARCH_PAIRS))]

    def flip_residuals(self, *, rough: bool) -> list[Nodes]:
        spins, nodes = self.pairs
        stakes = (self.scene.kept[spins] + np.isin(spins, self.scene.targets)).sum(axis=1)
        chosen = np.flatnonzero(stakes)[:_SEARCH_PAIRS]
        return [nodes.weighted(stakes).take(chosen)]
