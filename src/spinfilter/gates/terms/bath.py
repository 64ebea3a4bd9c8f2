"""The nuclei that the register does not list."""

import math
from functools import cached_property

import numpy as np

from spinfilter.gates.terms.term import Term, evolve
from spinfilter.model.arrays import FloatArray
from spinfilter.model.sequence import Sequence
from spinfilter.physics.bath import MOST_SEARCH_PROBES, bath_probes, probe_loss
from spinfilter.physics.ensemble import Nodes
from spinfilter.physics.fidelity import Overlaps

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

    def apply(self, overlaps: Overlaps, sequence: Sequence, scales: FloatArray) -> Overlaps:
        losses = probe_loss(evolve(self.probes.vectors, sequence, scales))
        return overlaps.dephased(np.exp(-(losses * self.probes.weights).sum(axis=-1)))

    def scatter(self, sequence: Sequence) -> float:
        """The relative standard deviation of −ln L among baths of 100 equal nuclei."""
        losses = probe_loss(evolve(self.probes.vectors, sequence, np.ones(1)))[0]
        if not losses.any():
            return 0.0
        mean, square = (np.average(losses**k, weights=self.probes.weights) for k in (1, 2))
        return math.sqrt(max(square / mean**2 - 1, 0) / 100)

    def residuals(self, *, rough: bool) -> list[Nodes]:
        # A real bath is a finite number of nuclei. Weighted as a Gaussian, the search would push
        # all its coupling into the tails, where one stray nucleus then costs several times the
        # predicted error. So the tails weigh nearly like the centre, where clear of a target.
        register, duration = self.scene.register, self.scene.duration
        vectors, weights = bath_probes(register, duration, most=MOST_SEARCH_PROBES)
        own = register.vectors[self.scene.targets, :, 1].mean(axis=-1)
        apart = abs(np.subtract.outer(vectors[..., 1].mean(axis=-1), own)).min(axis=-1)
        clear = apart * duration > _CLEAR_BEATS
        return [Nodes(vectors, np.maximum(weights, clear * weights.max(initial=0) / 2))]
