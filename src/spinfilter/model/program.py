"""What is played: waits, microwave pulses, radio frequency and laser pulses. All units are SI."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from spinfilter.model.errors import require_finite, require_positive
from spinfilter.model.sequence import Sequence


@dataclass(frozen=True)
class Wait:
    """Free evolution."""

    duration: float


@dataclass(frozen=True)
class Microwave:
    """A rotation of the control. It takes no time: the real pulse is centred where it stands."""

    angle: float = math.pi
    phase: float = 0.0


@dataclass(frozen=True)
class RfSegment:
    """The drive 2·rabi·e(t)·cos(2π·frequency·t + phase), where e has sin² ramps of length `rise`.

    `start` and t count from the start of its gate, or from where it stands in a program. It takes
    no time there, and plays during the steps that follow.
    """

    start: float
    duration: float
    frequency: float
    rabi: float
    phase: float
    rise: float = 0.0

    def __post_init__(self) -> None:
        require_finite("the RF phase", self.phase, limit=1e9, unit="rad")
        for key, unit in {"start": "s", "duration": "s", "frequency": "Hz", "rabi": "Hz"}.items():
            may_vanish = key in ("start", "rabi")
            require_positive(f"the RF {key}", getattr(self, key), unit=unit, or_zero=may_vanish)
        require_positive("the RF rise", self.rise, limit=self.duration / 2, unit="s", or_zero=True)


@dataclass(frozen=True)
class Laser:
    """Light that resets the control to its first level. A `readout` counts the photons."""

    duration: float
    readout: bool = False


@dataclass(frozen=True)
class Program:
    """Steps in order, played `repeats` times. A step may be a program, and + joins two."""

    steps: tuple["Wait | Microwave | RfSegment | Laser | Program", ...] = ()
    repeats: int = 1

    @classmethod
    def from_sequence(cls, sequence: Sequence, rf: tuple[RfSegment, ...] = ()) -> "Program":
        """The sequence's waits and π pulses, with `rf` timed from its start."""
        first, *waits = map(Wait, sequence.waits.tolist())
        pulses = (Microwave(phase=phase) for phase in sequence.pulse_phases.tolist())
        pairs = zip(pulses, waits, strict=True)
        return cls((*rf, first, *(step for pair in pairs for step in pair)))

    def __add__(self, other: "Program") -> "Program":
        return Program((self, other))

    @property
    def duration(self) -> float:
        """The time that its waits and laser pulses take."""
        lasting = (step for step in self.steps if isinstance(step, Wait | Laser | Program))
        return self.repeats * math.fsum(step.duration for step in lasting)

    def timed(self, time: float = 0.0) -> Iterator[tuple[float, Microwave | RfSegment | Laser]]:
        """Each step but the waits, with the time at which it stands if the program starts then."""
        for step in self.steps * self.repeats:
            if isinstance(step, Program):
                yield from step.timed(time)
            elif not isinstance(step, Wait):
                yield time, step
            time += step.duration if isinstance(step, Wait | Laser | Program) else 0.0
