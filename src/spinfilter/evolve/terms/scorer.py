"""A gate's score under a list of terms, in the quick model that guides the search."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.terms.bath import UnresolvedBath
from spinfilter.evolve.terms.couplings import Couplings
from spinfilter.evolve.terms.crosstalk import Crosstalk
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.noise import ControlNoise
from spinfilter.evolve.terms.pulses import PulseErrors
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.shifts import NuclearDephasing, Uncertainty
from spinfilter.evolve.terms.term import Playback, Scene, Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.sequence import Sequence

# In the order of the error budget.
TERMS: tuple[type[Term], ...] = (
    TargetRotation,
    Crosstalk,
    NuclearDephasing,
    Uncertainty,
    UnresolvedBath,
    ControlNoise,
    Couplings,
    PulseErrors,
)
_LANES_AT_ONCE = 100_000

Kind = TypeVar("Kind", bound=Term)


class Scorer:
    """Scores playbacks in a scene, each time with the best axis and phase that are left free.

    With instantaneous pulses and no couplings between nuclei, it is exact.
    """

    def __init__(self, scene: Scene, terms: tuple[type[Term], ...] = TERMS) -> None:
        none = np.zeros((len(scene.register.spins), 4, 4))
        covariances = sum((term.covariances(scene.register) for term in terms), none)
        self.scene = replace(scene, covariances=np.asarray(covariances))
        self.terms = [term(self.scene) for term in terms]

    def __getitem__(self, kind: type[Kind]) -> Kind:
        return next(term for term in self.terms if isinstance(term, kind))

    @property
    def lanes(self) -> int:
        """How many nuclei and copies of them one score evolves."""
        return sum(len(n.weights) for n in self.scene.nodes) + sum(t.lanes for t in self.terms)

    def overlaps(self, play: Playback) -> Overlaps:
        """The terms' joint effect."""
        overlaps = Overlaps()
        for term in self.terms:
            overlaps = term.apply(overlaps, play)
        return overlaps

    def score(self, play: Playback) -> float:
        """The score of one playback."""
        return float(self.overlaps(play).score[0])

    def scores(self, sequence: Sequence, scales: ArrayLike) -> FloatArray:
        """The scores of instantaneous pulses stretched by each of `scales`, however many."""
        factors = np.asarray(scales, dtype=float)
        pieces = np.array_split(factors, 1 + self.lanes * len(factors) // _LANES_AT_ONCE)
        each = (self.overlaps(Playback(sequence, (), p)).score for p in pieces if len(p))
        return np.concatenate([np.empty(0), *each])
