"""What is played: waits, microwave pulses, radio frequency and laser pulses. All units are SI."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial

from spinfilter.model.calls.public import public_class
from spinfilter.model.display import summarised
from spinfilter.model.errors import InputError, require_count, require_finite, require_positive
from spinfilter.model.sequence import MAX_DURATION, MAX_PULSES, Sequence


@public_class()
@dataclass(frozen=True)
class Wait:
    """Free evolution."""

    duration: float

    def __post_init__(self) -> None:
        require_positive("a wait", self.duration, limit=MAX_DURATION, unit="s", or_zero=True)


@public_class()
@dataclass(frozen=True)
class Microwave:
    """A rotation of the control. It takes no time: the real pulse is centred where it stands."""

    angle: float = math.pi
    phase: float = 0.0

    def __post_init__(self) -> None:
        require_finite("a pulse's angle", self.angle, limit=100.0, unit="rad")
        require_finite("a pulse's phase", self.phase, unit="rad")


@public_class()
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


@public_class()
@dataclass(frozen=True)
class Laser:
    """Light that resets the control to its first level. A `readout` counts the photons."""

    duration: float
    readout: bool = False

    def __post_init__(self) -> None:
        require_positive("a laser pulse", self.duration, limit=1.0, unit="s")


@public_class()
@dataclass(frozen=True, kw_only=True)
class Readout:
    """How each point of a measurement is prepared and read. The defaults suit an NV at 300 K.

    Attributes:
        laser: The length of the pulse that resets the control and reads it out.
        dark: The wait after it, in which the centre decays to its ground state.
        window: How long photons are counted, from the moment when the light arrives.
        delay: How late the light arrives after the laser's trigger.
        averages: How often the whole sweep is played.
    """

    laser: float = 3e-6
    dark: float = 1e-6
    window: float = 300e-9
    delay: float = 0.0
    averages: int = 100_000

    def __post_init__(self) -> None:
        require_positive("the laser pulse", self.laser, limit=1.0, unit="s")
        require_positive("the dark time", self.dark, limit=1.0, unit="s")
        require_positive("the counting window", self.window, limit=1.0, unit="s")
        require_positive("the laser's delay", self.delay, limit=1.0, unit="s", or_zero=True)
        require_count("averages", self.averages, most=2**31 - 1)
        if self.window > self.laser:
            raise InputError("the counting window is longer than the laser pulse")
        if self.delay >= self.dark:
            raise InputError("the dark time must outlast the laser's delay, or the light stays on")


@summarised("duration steps repeats")
@public_class()
@dataclass(frozen=True)
class Program:
    """Steps in order, played `repeats` times. A step may be a program, and + joins two."""

    steps: tuple["Wait | Microwave | RfSegment | Laser | Program", ...] = ()
    repeats: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", tuple(self.steps))
        require_count("repeats", self.repeats, least=0, most=MAX_PULSES)

    @classmethod
    def from_sequence(cls, sequence: Sequence, rf: tuple[RfSegment, ...] = ()) -> "Program":
        """The sequence's waits and π pulses, with `rf` timed from its start."""
        # Long trains have few distinct steps, and each is made and checked once.
        first, *waits = map(cache(Wait), sequence.waits.tolist())
        pulses = map(cache(partial(Microwave, math.pi)), sequence.pulse_phases.tolist())
        pairs = zip(pulses, waits, strict=True)
        return cls((*rf, first, *(step for pair in pairs for step in pair)))

    def __add__(self, other: "Program") -> "Program":
        parts = (each.steps if each.repeats == 1 else (each,) for each in (self, other))
        return Program(tuple(step for part in parts for step in part))

    @cached_property
    def size(self) -> int:
        """The number of steps played, waits included."""
        return self.repeats * sum(s.size if isinstance(s, Program) else 1 for s in self.steps)

    @cached_property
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
