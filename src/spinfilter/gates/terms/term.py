"""What every term of the score has in common."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spinfilter.dynamics.exact import evolve_vectors
from spinfilter.model.arrays import FloatArray
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.physics.ensemble import Nodes, spin_nodes
from spinfilter.physics.fidelity import Overlaps
from spinfilter.physics.goal import Goal


@dataclass(frozen=True, eq=False)
class Scene:
    """What evolves, for sequences of up to `duration`.

    Attributes:
        spreads: σ of each spin's shifts, as `ensemble.shifted` orders them.
        drift: A shift of the field that the listed spins feel, T.
    """

    register: Register
    goals: tuple[Goal, ...]
    duration: float
    pulse: Pulse | None
    spreads: FloatArray
    drift: float = 0.0

    @cached_property
    def targets(self) -> list[int]:
        """Where the goals' spins stand in the register."""
        return [self.register.index(goal.target) for goal in self.goals]

    @cached_property
    def others(self) -> list[int]:
        """Where all the others stand."""
        return [i for i in range(len(self.register.spins)) if i not in self.targets]

    @cached_property
    def nodes(self) -> list[Nodes]:
        """Each spin as weighted copies, for the average over its shifts."""
        return [
            spin_nodes(self.register, index, sigmas, self.duration, self.drift)
            for index, sigmas in enumerate(self.spreads)
        ]


class Term:
    """One effect on a gate. A term overrides only the parts that it has.

    Attributes:
        line: Its name in the error budget.
        advice: What to tell the user when it spoils a gate.
    """

    line: str
    advice: str

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @staticmethod
    def spreads(register: Register) -> FloatArray | float:
        """The static shifts that it gives the nuclei, shaped like `Scene.spreads`."""
        return 0.0

    def apply(self, overlaps: Overlaps, sequence: Sequence, scales: FloatArray) -> Overlaps:
        """Its exact effect, with the sequence stretched by each of `scales`."""
        return overlaps

    def residuals(self, *, rough: bool) -> list[Nodes]:
        """For the search, nuclei whose Σ weight·|vec(U₊†U₋)|²/2 is the coherence that it costs.

        Args:
            rough: Few will do, because many starts are being screened.
        """
        return []


def evolve(vectors: FloatArray, sequence: Sequence, scales: FloatArray) -> FloatArray:
    """U± of each nucleus, shaped (scale, nucleus, 2, 4)."""
    # Stretching the sequence is the same as strengthening every field.
    return evolve_vectors(np.multiply.outer(scales, vectors), sequence)
