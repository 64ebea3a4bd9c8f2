"""A gate's score in the quick model, which guides the search."""

from collections.abc import Container
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.terms.bath import BathProbes
from spinfilter.evolve.terms.couplings import FlipFlops
from spinfilter.evolve.terms.crosstalk import Crosstalk
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.noise import ClassicalNoise
from spinfilter.evolve.terms.population import OtherCentres
from spinfilter.evolve.terms.pulses import PulseErrors
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.term import ONCE, Scene, Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.sequence import Sequence
from spinfilter.model.train import Train

TERMS: list[type[Term]] = [
    TargetRotation,
    Crosstalk,
    OtherCentres,
    BathProbes,
    ClassicalNoise,
    FlipFlops,
    PulseErrors,
]
# The lines of the budget that the listed spins have with nothing else.
BARE = TargetRotation.line, Crosstalk.line
_LANES_AT_ONCE = 100_000

Kind = TypeVar("Kind", bound=Term)


class Scorer:
    """Scores trains in a scene, each time with the best axis and phase that are left free.

    With instantaneous pulses and no couplings between nuclei, it is exact.

    Args:
        lines: Count only these lines of the budget, and the terms and effects that have none.
    """

    def __init__(self, scene: Scene, lines: Container[str] | None = None) -> None:
        def counts(line: str) -> bool:
            return lines is None or not line or line in lines

        system = scene.system.having(each for each in scene.system.effects if counts(each.line))
        self.scene = replace(scene, system=system, whole=scene.whole or scene.system)
        self.terms = [term(self.scene) for term in TERMS if counts(term.line)]

    def __getitem__(self, kind: type[Kind]) -> Kind:
        return next(term for term in self.terms if isinstance(term, kind))

    @property
    def lanes(self) -> int:
        """How many nuclei and copies of them one score evolves."""
        return sum(len(n.weights) for n in self.scene.nodes) + sum(t.lanes for t in self.terms)

    def overlaps(self, train: Train, scales: FloatArray = ONCE) -> Overlaps:
        """The terms' joint effect."""
        overlaps = Overlaps()
        for term in self.terms:
            overlaps = term.apply(overlaps, train, scales)
        return overlaps

    def score(self, train: Train) -> float:
        """The score of one train."""
        return float(self.overlaps(train).score[0])

    def scores(self, sequence: Sequence, scales: ArrayLike) -> FloatArray:
        """The scores of instantaneous pulses stretched by each of `scales`, however many."""
        factors = np.asarray(scales, dtype=float)
        pieces = np.array_split(factors, 1 + self.lanes * len(factors) // _LANES_AT_ONCE)
        each = (self.overlaps(Train(sequence), piece).score for piece in pieces if len(piece))
        return np.concatenate([np.empty(0), *each])
