"""The nuclei that the register does not list."""

import math
from functools import cached_property

import numpy as np

from spinfilter.evolve.engines.decay import probe_loss
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.term import MOST_SEARCH_PROBES, ONCE, Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.train import Train
from spinfilter.reduce.nodes import NO_NODES, Nodes

# A probe is clear of a target once the longest gate holds this many beats between them.
_CLEAR_BEATS = 2


class BathProbes(Term):
    """The bath's coherence, averaged over baths."""

    @cached_property
    def probes(self) -> Nodes:
        """Enough probes to be exact."""
        bath = self.scene.system.bath
        return bath.probes(self.scene.duration) if bath else NO_NODES

    @cached_property
    def driven(self) -> Nodes:
        """The bath as radio frequency meets it, if there is any."""
        system = self.scene.system
        if not (system.bath and self.scene.driven):
            return NO_NODES
        return system.bath.driven(self.scene.duration, system.coil(system.bath.gamma))

    @property
    def lanes(self) -> int:
        return len(self.probes.weights)

    def apply(self, overlaps: Overlaps, train: Train, scales: FloatArray) -> Overlaps:
        return overlaps.dephased(np.exp(-self.decay(train, scales))) if self.lanes else overlaps

    def decay(self, train: Train, scales: FloatArray = ONCE) -> FloatArray:
        """−ln L at each scale."""
        decay = probe_loss(self.scene.evolve(self.probes, train, scales)) @ self.probes.weights
        if train.rf:
            # The coil's direction is random at each nucleus, so the two effects add.
            decay += probe_loss(self.scene.evolve(self.driven, train)) @ self.driven.weights
        return decay

    def scatter(self, train: Train) -> float:
        """The relative standard deviation of −ln L among baths of 100 equal nuclei."""
        losses = probe_loss(self.scene.evolve(self.probes, train))[0]
        if not losses.any():
            return 0.0
        mean, square = (np.average(losses**k, weights=self.probes.weights) for k in (1, 2))
        return math.sqrt(max(square / mean**2 - 1, 0) / 100)

    def residuals(self, *, rough: bool) -> list[Nodes]:
        system, duration = self.scene.system, self.scene.duration
        if (bath := system.bath) is None:
            return []
        combs = [bath.probes(duration, MOST_SEARCH_PROBES)]
        if self.scene.driven:
            combs.append(bath.driven(duration, system.coil(bath.gamma), MOST_SEARCH_PROBES))
        return [self._with_heavy_tails(comb) for comb in combs]

    def _with_heavy_tails(self, comb: Nodes) -> Nodes:
        """With a Lorentzian's tails, as dipoles have, where they are clear of the targets.

        A real bath is a finite number of nuclei. Weighted as a Gaussian, the search would push
        all its coupling into the tails, where one stray nucleus costs several times the prediction.
        """
        own = self.scene.nuclei.vectors[self.scene.targets, :, 1].mean(axis=-1)
        apart = abs(np.subtract.outer(comb.vectors[..., 1].mean(axis=-1), own)).min(axis=-1)
        clear = apart * self.scene.duration > _CLEAR_BEATS
        peak = comb.weights.max(initial=0)
        tails = peak / (1 - 2 * np.log(comb.weights / peak + 1e-300))
        return comb._replace(weights=np.maximum(comb.weights, clear * tails))
