"""A gate's fidelity under a list of terms."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.gates.terms.bath import UnresolvedBath
from spinfilter.gates.terms.crosstalk import Crosstalk
from spinfilter.gates.terms.noise import ControlNoise
from spinfilter.gates.terms.pulses import PulseErrors
from spinfilter.gates.terms.rotation import TargetRotation
from spinfilter.gates.terms.shifts import NuclearDephasing, Uncertainty
from spinfilter.gates.terms.term import Scene, Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.physics.fidelity import Overlaps
from spinfilter.physics.goal import Goal

# In the order of the error budget.
TERMS: tuple[type[Term], ...] = (
    TargetRotation,
    Crosstalk,
    NuclearDephasing,
    Uncertainty,
    UnresolvedBath,
    ControlNoise,
    PulseErrors,
)
_LANES_AT_ONCE = 100_000

Kind = TypeVar("Kind", bound=Term)


class Scorer:
    """Scores sequences of up to `duration`, each time with the best axis and phase left free.

    Args:
        drift: A shift of the field that the listed spins feel, T.
    """

    def __init__(
        self,
        register: Register,
        goals: Iterable[Goal],
        duration: float,
        *,
        pulse: Pulse | None = None,
        terms: tuple[type[Term], ...] = TERMS,
        drift: float = 0.0,
    ) -> None:
        spreads = sum((t.spreads(register) for t in terms), np.zeros((len(register.spins), 4)))
        self.scene = Scene(register, tuple(goals), duration, pulse, spreads, drift)
        self.terms = [term(self.scene) for term in terms]

    def __getitem__(self, kind: type[Kind]) -> Kind:
        return next(term for term in self.terms if isinstance(term, kind))

    @property
    def lanes(self) -> int:
        """How many nuclei and copies of them one score evolves."""
        probes = [term.probes for term in self.terms if isinstance(term, UnresolvedBath)]
        return sum(len(nodes.weights) for nodes in (*self.scene.nodes, *probes))

    def overlaps(self, sequence: Sequence, scales: ArrayLike = (1.0,)) -> Overlaps:
        """The terms' joint effect, with the sequence stretched by each of `scales`."""
        overlaps = Overlaps()
        for term in self.terms:
            overlaps = term.apply(overlaps, sequence, np.asarray(scales, dtype=float))
        return overlaps

    def fidelity(self, sequence: Sequence, scales: ArrayLike = (1.0,)) -> FloatArray:
        """F at each of `scales`, however many."""
        count = np.size(scales)
        pieces = np.array_split(scales, min(count, 1 + self.lanes * count // _LANES_AT_ONCE))
        return np.concatenate([self.overlaps(sequence, piece).fidelity for piece in pieces])
