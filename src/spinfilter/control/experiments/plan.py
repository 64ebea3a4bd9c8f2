"""What is to be played, step by step, as in a circuit diagram where nothing precesses."""

from collections.abc import Iterator
from typing import NamedTuple

from spinfilter.model.arrays import ComplexArray
from spinfilter.model.gate import Gate
from spinfilter.model.program import Microwave, Wait


class Play(NamedTuple):
    """A gate, by 90° unless it is given.

    Attributes:
        axes: For each target, the axis in its tracked frame, from x towards −y.
        role: As in `Span`. An echo is the gate twice, and the later steps are meant as without it.
    """

    axes: dict[str, float]
    conditional: bool = True
    role: str = "circuit"
    gate: Gate | None = None
    repeats: int = 1


class Light(NamedTuple):
    """A laser pulse.

    Attributes:
        bit: That of a readout.
        level: The control's just before, if perfect gates would leave no doubt of it.
        duration: s, if not the setup's.
    """

    bit: int | None = None
    level: int | None = None
    role: str = "circuit"
    duration: float | None = None


class Idle(NamedTuple):
    """A wait in s, with echoes if the control needs them. No step is moved across it."""

    duration: float


class Free(NamedTuple):
    """From here to its next gate, a nucleus has no phase that matters."""

    name: str


class Look(NamedTuple):
    """Here the qubits hold the final state, once each is multiplied by its matrix."""

    frames: dict[str | None, ComplexArray]


Step = Play | Light | Idle | Free | Look | Microwave | Wait


class Plan(NamedTuple):
    """Steps, and if the last is a readout that decides what follows, the plans for 0 and 1."""

    steps: list[Step]
    branches: tuple["Plan", ...] = ()

    def parts(self) -> Iterator[list[Step]]:
        """Its own steps, and those of every branch."""
        yield self.steps
        for branch in self.branches:
            yield from branch.parts()

    def plays(self) -> list[Play]:
        """The gates in all of those."""
        return [step for steps in self.parts() for step in steps if isinstance(step, Play)]
