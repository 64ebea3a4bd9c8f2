"""What every term of the score has in common."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.driven import coil_vectors, evolve_driven
from spinfilter.evolve.engines.ensemble import Nodes, independent_shifts, shifted, spin_nodes
from spinfilter.evolve.engines.exact import evolve_vectors
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.model.arrays import FloatArray
from spinfilter.model.goal import Goal
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence

# Directions of the coil that average a spin's response to it: up to its third harmonic for a
# score, and its first for the search.
_AZIMUTHS, _SEARCH_AZIMUTHS = 4, 2
# Even screening must know of shifts that give a spin this phase in the longest gate, in rad. It
# would otherwise lean on a precision that the spin does not have.
_ROUGH_PHASE = 0.6


class Playback(NamedTuple):
    """A sequence, its radio frequency, and factors by which to stretch it if it has none."""

    sequence: Sequence
    rf: tuple[RfSegment, ...] = ()
    scales: FloatArray = np.ones(1)


@dataclass(frozen=True, eq=False)
class Scene:
    """What evolves, for sequences of up to `duration`.

    Attributes:
        keep: The spins that must not flip, or None for all but the targets.
        driven: Whether there is radio frequency.
        azimuth: The coil's direction at a target for which the register states none, rad.
        drift: A shift of the field that the listed spins feel, T.
        covariances: Of each spin's static shifts, as `ensemble.shifted` orders them. The scorer
            adds them up from its terms.
    """

    register: Register
    goals: tuple[Goal, ...]
    duration: float
    pulse: Pulse | None = None
    keep: tuple[str, ...] | None = ()
    driven: bool = False
    azimuth: float = 0.0
    drift: float = 0.0
    covariances: FloatArray = field(default_factory=lambda: np.empty((0, 4, 4)))

    @cached_property
    def targets(self) -> list[int]:
        """Where the goals' spins stand in the register."""
        return [self.register.index(goal.target) for goal in self.goals]

    @cached_property
    def others(self) -> list[int]:
        """Where all the others stand."""
        return [i for i in range(len(self.register.spins)) if i not in self.targets]

    @cached_property
    def kept(self) -> FloatArray:
        """1 for each spin that must not flip, and 0 for the rest."""
        kept = np.zeros(len(self.register.spins))
        kept[self.others if self.keep is None else list(map(self.register.index, self.keep))] = 1
        return kept

    @cached_property
    def gamma(self) -> float:
        """That of the isotope for which Rabi frequencies are stated: the first target's."""
        return self.register.spins[self.targets[0]].gyromagnetic_ratio

    @cached_property
    def shifts(self) -> FloatArray:
        """Each spin's `independent_shifts`."""
        return np.array([independent_shifts(each) for each in self.covariances])

    @cached_property
    def nodes(self) -> list[Nodes]:
        """Each spin as weighted copies, to average over its shifts and the coil's direction."""
        return [
            self.in_coil(
                i, spin_nodes(self.register, i, axes, self.duration, self.drift), _AZIMUTHS
            )
            for i, axes in enumerate(self.shifts)
        ]

    def nominal(self, index: int) -> Nodes:
        """One spin as it is listed."""
        return self.in_coil(index, Nodes.undriven(self.register.vectors[[index]], 1.0), 1)

    def few_nodes(self, index: int, *, rough: bool) -> Nodes:
        """The fewest copies of a spin other than a target that the search can do with."""
        vectors = self.register.vectors[[index]]
        # What matters of the shifts is their sum along z, so two copies do.
        moves = (shifted(self.register, index, self.shifts[index]) - vectors)[..., 1]
        spread = float(np.linalg.norm(moves.mean(axis=-1)))
        if 2 * np.pi * spread * self.duration > _ROUGH_PHASE * rough:
            vectors = vectors + spread * np.array([[[0, 1]], [[0, -1]]])
        return self.in_coil(index, Nodes.undriven(vectors, 1 / len(vectors)), _SEARCH_AZIMUTHS)

    def azimuth_at(self, index: int) -> float | None:
        """The coil's direction at a spin, or None if it is to be averaged over."""
        stated = self.register.spins[index].rf_azimuth
        return self.azimuth if stated is None and index in self.targets else stated

    def in_coil(self, index: int, nodes: Nodes, directions: int) -> Nodes:
        """Copies of a spin under the drive, in this many directions if its own is unknown."""
        if not self.driven:
            return nodes
        azimuth = self.azimuth_at(index)
        # With no a_perp, all directions are alike.
        count = directions if azimuth is None and self.register.vectors[index, 0, 0] else 1
        turns = np.add.outer(np.arange(len(nodes.weights)) % 2 / 2, np.arange(count)) / count
        azimuths = 2 * np.pi * turns.ravel() if azimuth is None else np.full(turns.size, azimuth)
        coils = coil_vectors(self.register, index, azimuths, self.gamma)
        return Nodes(
            nodes.vectors.repeat(count, axis=0), nodes.weights.repeat(count) / count, coils
        )

    def evolve(self, nodes: Nodes, play: Playback) -> FloatArray:
        """U± of each nucleus if no pulse fails, shaped (scale, nucleus, 2, 4)."""
        rf = play.rf if nodes.coils.any() else ()
        if self.pulse is None and not rf:
            # Stretching the sequence is the same as strengthening every field.
            return evolve_vectors(np.multiply.outer(play.scales, nodes.vectors), play.sequence)
        return evolve_driven(nodes.vectors, nodes.coils, play.sequence, rf, self.pulse)[None]


class Term:
    """One effect on a gate. A term overrides only the parts that it has.

    Attributes:
        line: Its name in the error budget, if it lowers the fidelity.
        advice: What to tell the user when it spoils a gate.
    """

    line: str
    advice: str

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @staticmethod
    def covariances(register: Register) -> FloatArray | float:
        """The static shifts that it gives the nuclei, shaped like `Scene.covariances`."""
        return 0.0

    @property
    def lanes(self) -> int:
        """How many nuclei of its own `apply` evolves."""
        return 0

    def apply(self, overlaps: Overlaps, play: Playback) -> Overlaps:
        """Its effect, at each of the playback's scales."""
        return overlaps

    def residuals(self, *, rough: bool) -> list[Nodes]:
        """For the search, nuclei whose Σ weight·|vec(U₊†U₋)|²/2 is the coherence that it costs.

        Args:
            rough: Few will do, because many starts are being screened.
        """
        return []

    def flip_residuals(self, *, rough: bool) -> list[Nodes]:
        """For the search, nuclei whose weighted flip probabilities are the score that it costs."""
        return []


def along_z(variances: FloatArray) -> FloatArray:
    """The covariances of shifts along each spin's z alone, with these variances in Hz²."""
    return np.multiply.outer(variances, np.diag([1.0, 0, 0, 0]))
