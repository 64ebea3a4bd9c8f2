"""The nuclei that the register does not list."""

import math
from functools import cached_property

import numpy as np

from spinfilter.evolve.engines.ensemble import NO_NODES, Nodes
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.term import Playback, Term
from spinfilter.reduce.bath import MOST_SEARCH_PROBES, bath_probes, driven_bath, probe_loss

# A probe is clear of a target once the longest gate holds this many beats between them.
_CLEAR_BEATS = 2


class UnresolvedBath(Term):
    """The bath's coherence, averaged over baths."""

    line = "bath"
    advice = "The bath costs the most; a target with a larger |a_par| stands clear of it."

    @cached_property
    def probes(self) -> Nodes:
        """Enough probes to be exact."""
        return bath_probes(self.scene.register, self.scene.duration)

    @cached_property
    def driven(self) -> Nodes:
        """The bath as radio frequency meets it, if there is any."""
        if not self.scene.driven:
            return NO_NODES
        return driven_bath(self.scene.register, self.scene.duration, self.scene.gamma)

    @property
    def lanes(self) -> int:
        return len(self.probes.weights)

    def apply(self, overlaps: Overlaps, play: Playback) -> Overlaps:
        if not self.lanes:
            return overlaps
        decay = probe_loss(self.scene.evolve(self.probes, play)) @ self.probes.weights
        if play.rf:
            # The coil's direction is random at each nucleus, so the two effects add.
            decay += probe_loss(self.scene.evolve(self.driven, play)) @ self.driven.weights
        return overlaps.dephased(np.exp(-decay))

    def scatter(self, play: Playback) -> float:
        """The relative standard deviation of −ln L among baths of 100 equal nuclei."""
        losses = probe_loss(self.scene.evolve(self.probes, play))[0]
        if not losses.any():
            return 0.0
        mean, square = (np.average(losses**k, weights=self.probes.weights) for k in (1, 2))
        return math.sqrt(max(square / mean**2 - 1, 0) / 100)

    def residuals(self, *, rough: bool) -> list[Nodes]:
        register, duration = self.scene.register, self.scene.duration
        combs = [bath_probes(register, duration, most=MOST_SEARCH_PROBES)]
        if self.scene.driven:
            combs += [driven_bath(register, duration, self.scene.gamma, most=MOST_SEARCH_PROBES)]
        return [self._with_heavy_tails(comb) for comb in combs]

    def _with_heavy_tails(self, comb: Nodes) -> Nodes:
        """The tails weighted nearly like the centre, where they are clear of the targets.

        A real bath is a finite number of nuclei. Weighted as a Gaussian, the search would push
        all its coupling into the tails, where one stray nucleus costs several times the prediction.
        """
        own = self.scene.register.vectors[self.scene.targets, :, 1].mean(axis=-1)
        apart = abs(np.subtract.outer(comb.vectors[..., 1].mean(axis=-1), own)).min(axis=-1)
        clear = apart * self.scene.duration > _CLEAR_BEATS
        return comb._replace(
            weights=np.maximum(comb.weights, clear * comb.weights.max(initial=0) / 2)
        )
