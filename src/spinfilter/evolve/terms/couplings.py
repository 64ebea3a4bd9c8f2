"""Couplings between nuclei, one pair at a time.

Their Iz·Iz part shifts each spin by the state of its neighbours. Their flip-flops act within a
pair's states ↑↓ and ↓↑, which form a spin 1/2 of their own and are occupied half the time.
`gates.simulation` replaces this picture for the spins that matter most.
"""

from functools import cached_property

import numpy as np

from spinfilter.evolve.engines.ensemble import Nodes, spin_weight
from spinfilter.evolve.engines.quaternions import flip_probability, relative
from spinfilter.evolve.resonances import signed_frequencies
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.term import Playback, Term, along_z
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.register import Register

# With fewer cycles of zz in the longest gate, even a resonant pair flips with under 1e-6.
_LEAST_CYCLES = 1e-3
_MOST_PAIRS, _SEARCH_PAIRS = 4000, 16
# A scan over many spacings follows the strongest pairs only.
_SCAN_PAIRS = 64


class Couplings(Term):
    """The shifts and the flip-flops."""

    line = "couplings"
    advice = "Couplings between nuclei cost the most; a shorter gate or another target would help."

    @staticmethod
    def covariances(register: Register) -> FloatArray:
        first, second, zz, _ = register.pairs
        variance, total = spin_weight(register.dimensions) / 4, np.zeros(len(register.spins))
        np.add.at(total, first, zz**2 * variance[second])
        np.add.at(total, second, zz**2 * variance[first])
        return along_z(total)

    @cached_property
    def pairs(self) -> tuple[IntArray, Nodes]:
        """The spins of each pair that can flip-flop, shaped (pair, 2), and the pairs as nuclei."""
        register = self.scene.register
        first, second, zz, flip_flop = register.pairs
        strength = abs(zz) * flip_flop
        chosen = np.argsort(-strength, kind="stable")[:_MOST_PAIRS]
        chosen = chosen[strength[chosen] * self.scene.duration > _LEAST_CYCLES]
        spins = np.column_stack([first[chosen], second[chosen]])
        frequencies = signed_frequencies(register.vectors) * np.sign(register.frames[:, 2, 2:])
        apart = frequencies[spins[:, 0]] - frequencies[spins[:, 1]]
        vectors = np.stack(np.broadcast_arrays(zz[chosen, None] / 2, apart), axis=-1)
        return spins, Nodes.undriven(vectors, 0.5)

    @property
    def lanes(self) -> int:
        return min(len(self.pairs[0]), _SCAN_PAIRS)

    def apply(self, overlaps: Overlaps, play: Playback) -> Overlaps:
        if not self.lanes:
            return overlaps
        overlaps, flips = self.effects(overlaps, play)
        return overlaps._replace(flips=overlaps.flips + flips @ self.scene.kept)

    def effects(
        self, overlaps: Overlaps, play: Playback, *, outside: tuple[int, ...] = ()
    ) -> tuple[Overlaps, FloatArray]:
        """The overlaps with the flip-flops, and each spin's flips by them, shaped (scale, spin).

        Args:
            outside: Pairs within these spins are left out.
        """
        most = None if len(play.scales) == 1 else _SCAN_PAIRS
        spins, nodes = self.pairs[0][:most], Nodes(*(part[:most] for part in self.pairs[1]))
        weights = nodes.weights * ~np.isin(spins, outside).all(axis=1)
        evolved = self.scene.evolve(nodes, play)
        losses = weights * (1 - np.sqrt(np.maximum(1 - flip_probability(relative(evolved)), 0)))
        swaps = weights * flip_probability(evolved).mean(axis=-1)
        flips = np.zeros((len(self.scene.register.spins), len(play.scales)))
        for ends in spins.T:
            np.add.at(flips, ends, swaps.T)
        on_targets = np.minimum(flips[self.scene.targets].sum(axis=0), 1)
        return overlaps.depleted(on_targets).dephased((1 - losses).prod(axis=-1)), flips.T

    def residuals(self, *, rough: bool) -> list[Nodes]:
        return [Nodes(*(part[:_SEARCH_PAIRS] for part in self.pairs[1]))]

    def flip_residuals(self, *, rough: bool) -> list[Nodes]:
        spins, nodes = self.pairs
        stakes = (self.scene.kept[spins] + np.isin(spins, self.scene.targets)).sum(axis=1)
        chosen = np.flatnonzero(stakes)[:_SEARCH_PAIRS]
        return [Nodes(*(part[chosen] for part in nodes.weighted(stakes)))]
