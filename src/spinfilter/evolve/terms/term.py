"""What every term of the score has in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from spinfilter.evolve.engines.driven import evolve_driven
from spinfilter.evolve.engines.exact import evolve_vectors
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.model.arrays import FloatArray
from spinfilter.model.goal import Goal
from spinfilter.model.pulse import Pulse
from spinfilter.model.train import Train
from spinfilter.reduce import System
from spinfilter.reduce.nodes import Nodes, independent_shifts, join, spin_nodes, spin_weight
from spinfilter.reduce.nuclei import Nuclei

# Directions of the coil that average a spin's response to it: up to its third harmonic for a
# score, and its first for the search.
_AZIMUTHS, _SEARCH_AZIMUTHS = 4, 2
# Even screening must know of shifts that give a spin this phase in the longest gate, in rad. It
# would otherwise lean on a precision that the spin does not have.
_ROUGH_PHASE = 0.6


# A search evolves its probes at every step, so it gets no more than this for one line.
MOST_SEARCH_PROBES = 128
ONCE = np.ones(1)


@dataclass(frozen=True, eq=False)
class Scene:
    """What evolves, for sequences of up to `duration`.

    Attributes:
        keep: The spins that must not flip, or None for all but the targets.
        driven: Whether there is radio frequency.
        azimuth: The coil's direction at a target for which the register states none, rad.
        drift: A shift of the field that the listed spins feel, T.
        whole: All of the system, where `system` has only some lines of the budget.
    """

    system: System
    goals: tuple[Goal, ...]
    duration: float
    keep: tuple[str, ...] | None = ()
    driven: bool = False
    azimuth: float = 0.0
    drift: float = 0.0
    whole: System | None = None

    @property
    def nuclei(self) -> Nuclei:
        """The listed spins."""
        return self.system.nuclei

    @property
    def pulse(self) -> Pulse | None:
        """The real pulse, if there is one."""
        return self.system.pulse

    @cached_property
    def targets(self) -> list[int]:
        """Where the goals' spins stand in the register."""
        return [self.system.register.index(goal.target) for goal in self.goals]

    @cached_property
    def others(self) -> list[int]:
        """Where all the others stand."""
        return [i for i in range(len(self.system.register.spins)) if i not in self.targets]

    @property
    def other_names(self) -> list[str]:
        """What those are called."""
        names = self.system.register.names
        return [names[index] for index in self.others]

    @cached_property
    def kept(self) -> FloatArray:
        """1 for each spin that must not flip, and 0 for the rest."""
        kept = np.zeros(len(self.system.register.spins))
        kept[
            self.others if self.keep is None else list(map(self.system.register.index, self.keep))
        ] = 1
        return kept

    @cached_property
    def shifts(self) -> FloatArray:
        """Each spin's `independent_shifts`. Its neighbours shift it as a Gaussian would."""
        return self._shifts(self._neighbours.sum(axis=1))

    @cached_property
    def _neighbours(self) -> FloatArray:
        """The variance of each spin's shift from its nearest spin 1/2, and from all the others."""
        (first, second, zz, _), sizes = self.system.pairs, self.nuclei.dimensions
        nearest, total = np.zeros((2, len(sizes)))
        for own, other in ((first, second), (second, first)):
            np.add.at(total, own, zz**2 * (spin_weight(sizes[other]) / 4))
            np.maximum.at(nearest, own, zz**2 / 4 * (sizes[other] == 2))
        return np.column_stack([nearest, total - nearest])

    @cached_property
    def _splittings(self) -> tuple[FloatArray, FloatArray]:
        """How far a neighbour moves each line either way if it splits it, and the other shifts."""
        nearest, rest = self._neighbours.T
        resolved = 2 * np.pi * np.sqrt(nearest) * self.duration > _ROUGH_PHASE
        split = nearest * (resolved & (nearest > rest + self.system.shifts))
        return np.sqrt(split), self._shifts(nearest + rest - split)

    def _shifts(self, neighbours: FloatArray) -> FloatArray:
        covariances = np.zeros((len(neighbours), 4, 4))
        covariances[:, 0, 0] = self.system.shifts + neighbours
        covariances[:, 1:, 1:] = self.system.errors
        return np.array([independent_shifts(each) for each in covariances])

    @cached_property
    def nodes(self) -> list[Nodes]:
        """Each spin as weighted copies, to average over its shifts and the coil's direction."""
        found = []
        for index, (split, axes) in enumerate(zip(*self._splittings, strict=True)):
            nodes = spin_nodes(self.nuclei, index, axes, self.duration, self.drift)
            found.append(self.in_coil(index, _doubled(nodes, split), _AZIMUTHS))
        return found

    def nominal(self, index: int) -> Nodes:
        """One spin as it is listed."""
        return self.in_coil(index, Nodes.undriven(self.nuclei.vectors[[index]], 1.0), 1)

    def few_nodes(self, index: int, *, rough: bool) -> Nodes:
        """The fewest copies of a spin other than a target that the search can do with."""
        nodes = Nodes.undriven(self.nuclei.vectors[[index]], 1.0)
        split, axes = (each[index] for each in self._splittings)
        # What matters of the shifts is their sum along z, so two copies do.
        moves = (self.nuclei.shifted(index, axes) - nodes.vectors)[..., 1]
        spread = float(np.linalg.norm(moves.mean(axis=-1)))
        if 2 * np.pi * spread * self.duration > _ROUGH_PHASE * rough:
            nodes = _doubled(nodes, spread)
        return self.in_coil(index, _doubled(nodes, split), _SEARCH_AZIMUTHS)

    def lines(self, index: int) -> Nodes:
        """A spin that does more than rotate, as a spin 1/2 for each two neighbouring states."""
        vectors, azimuth = self.nuclei.matrices[index].lines, self.azimuth_at(index) or 0.0
        coils = [self.system.coils(index, azimuth, line) for line in range(len(vectors))]
        return Nodes(vectors, np.ones(len(vectors)), self.driven * np.array(coils))

    def azimuth_at(self, index: int) -> float | None:
        """The coil's direction at a spin, or None if it is to be averaged over."""
        stated = self.system.register.spins[index].rf_azimuth
        return self.azimuth if stated is None and index in self.targets else stated

    def in_coil(self, index: int, nodes: Nodes, directions: int) -> Nodes:
        """Copies of a spin under the drive, in this many directions if its own is unknown."""
        if not self.driven:
            return nodes
        azimuth = self.azimuth_at(index)
        # With no a_perp, all directions are alike.
        count = directions if azimuth is None and self.nuclei.vectors[index, 0, 0] else 1
        turns = np.add.outer(np.arange(len(nodes.weights)) % 2 / 2, np.arange(count)) / count
        azimuths = 2 * np.pi * turns.ravel() if azimuth is None else np.full(turns.size, azimuth)
        coils = self.system.coils(index, azimuths)
        return Nodes(
            nodes.vectors.repeat(count, axis=0), nodes.weights.repeat(count) / count, coils
        )

    def evolve(self, nodes: Nodes, train: Train, scales: FloatArray = ONCE) -> FloatArray:
        """U± of each nucleus if no pulse fails, shaped (scale, nucleus, 2, 4).

        Only instantaneous pulses without radio frequency can be stretched by `scales`.
        """
        train = train if nodes.coils.any() else Train(train.sequence)
        if self.pulse is None and not train.rf:
            # Stretching the sequence is the same as strengthening every field.
            return evolve_vectors(np.multiply.outer(scales, nodes.vectors), train.sequence)
        return evolve_driven(nodes.vectors, nodes.coils, train, self.pulse)[None]


def _doubled(nodes: Nodes, shift: float) -> Nodes:
    """Each copy as two, with its frequency higher and lower by `shift` if that is not 0."""
    if not shift:
        return nodes
    both = (nodes._replace(vectors=nodes.vectors + np.array([0, z])) for z in (shift, -shift))
    return join(both).weighted(1 / 2)


class Term:
    """What one thing costs a gate. A term overrides only the parts that it has.

    Attributes:
        line: Its name in the error budget. A term that plays a part of the system has none, since
            the effects that have this part bring their own.
        advice: What to tell the user when that line spoils a gate.
        simulated: Whether the final method has its own way to count it.
    """

    line: ClassVar[str] = ""
    advice: ClassVar[str] = ""
    simulated: ClassVar[bool] = False

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @property
    def lanes(self) -> int:
        """How many nuclei of its own `apply` evolves."""
        return 0

    def apply(self, overlaps: Overlaps, train: Train, scales: FloatArray) -> Overlaps:
        """Its effect, for the train stretched by each of `scales`."""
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
