"""What is played: waits, microwave pulses, radio frequency and laser pulses. All units are SI."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product
from typing import cast

from spinfilter.model.checked import public_value
from spinfilter.model.display import summarised
from spinfilter.model.errors import InputError, require_count, require_finite, require_positive
from spinfilter.model.held import Held, Hertz, Many, Radians, Seconds, Share, default, hold
from spinfilter.model.quantities import (
    Fraction,
    Time,
    fraction,
    hertz,
    radians,
    rotation_angle,
    seconds,
)
from spinfilter.model.sequence import MAX_DURATION, MAX_PULSES, Sequence

MOST_BITS = 32
# For each fork on the way to one branch: its bit, and the value that was read.
Conditions = tuple[tuple[int, int], ...]


@public_value()
class Wait:
    """Free evolution."""

    duration: Seconds

    def __post_init__(self) -> None:
        hold(self, duration=seconds)
        require_positive("a wait", self.duration, limit=MAX_DURATION, unit="s", or_zero=True)


@public_value()
class Microwave:
    """A rotation of the control. It takes no time: the real pulse is centred where it stands."""

    angle: Radians = default(math.pi)
    phase: Radians = default(0.0)

    def __post_init__(self) -> None:
        hold(self, angle=rotation_angle, phase=radians)
        require_finite("a pulse's angle", self.angle, limit=100.0, unit="rad")
        require_finite("a pulse's phase", self.phase, unit="rad")


@public_value()
class RfSegment:
    """The drive 2·rabi·e(t)·cos(2π·frequency·t + phase), where e has sin² ramps of length `rise`.

    `start` and t count from the start of its gate, or from where it stands in a program. It takes
    no time there, and plays during the steps that follow.
    """

    start: Seconds
    duration: Seconds
    frequency: Hertz
    rabi: Hertz
    phase: Radians
    rise: Seconds = default(0.0)

    def __post_init__(self) -> None:
        hold(self, start=seconds, duration=seconds, rise=seconds)
        hold(self, frequency=hertz, rabi=hertz, phase=radians)
        require_finite("the RF phase", self.phase, limit=1e9, unit="rad")
        for key, unit in {"start": "s", "duration": "s", "frequency": "Hz", "rabi": "Hz"}.items():
            may_vanish = key in ("start", "rabi")
            require_positive(f"the RF {key}", getattr(self, key), unit=unit, or_zero=may_vanish)
        require_positive("the RF rise", self.rise, limit=self.duration / 2, unit="s", or_zero=True)


@public_value()
class Laser:
    """Light that resets the control to its first level. A `readout` counts the photons.

    Attributes:
        bit: Where a readout goes, with the first level as 0. `compose` numbers those without one.
    """

    duration: Seconds
    readout: bool = False
    bit: int | None = None

    def __post_init__(self) -> None:
        hold(self, duration=seconds)
        require_positive("a laser pulse", self.duration, limit=1.0, unit="s")
        require_count("a readout's bit", self.bit or 0, least=0, most=MOST_BITS - 1)
        if self.bit is not None and not self.readout:
            raise InputError("a laser pulse with a bit must be a readout")


@public_value(kw_only=True)
class Readout:
    """How each point of a measurement is prepared and read. The defaults suit an NV at 300 K.

    Attributes:
        laser: The length of the pulse that resets the control and reads it out.
        dark: The wait after it, in which the centre decays to its ground state.
        window: How long photons are counted, from the moment when the light arrives.
        delay: How late the light arrives after the laser's trigger.
        averages: How often the whole sweep is played.
        photons: The mean number counted in one shot, for each level of the control, if known.
        errors: How often a single-shot readout gives the wrong bit, for each level of the control.
        reset_error: How often a laser pulse leaves the control in its second level.
        reset_time: The mean time that a reset takes, s. Until then, the nuclei precess as for the
            level in which the control was.
    """

    laser: Seconds = default(3e-6)
    dark: Seconds = default(1e-6)
    window: Seconds = default(300e-9)
    delay: Seconds = default(0.0)
    averages: int = 100_000
    photons: Held[Iterable[float] | None, tuple[float, float] | None] = default(None)
    errors: Held[Iterable[Fraction] | None, tuple[float, float] | None] = default(None)
    reset_error: Share = default(0.0)
    reset_time: Seconds = default(0.0)

    def __post_init__(self) -> None:
        hold(self, laser=seconds, dark=seconds, window=seconds, delay=seconds)
        require_positive("the laser pulse", self.laser, limit=1.0, unit="s")
        require_positive("the dark time", self.dark, limit=1.0, unit="s")
        require_positive("the counting window", self.window, limit=1.0, unit="s")
        require_positive("the laser's delay", self.delay, limit=1.0, unit="s", or_zero=True)
        require_count("averages", self.averages, most=2**31 - 1)
        if self.photons is not None:
            if len(self.photons) != 2 or self.photons[0] == self.photons[1]:
                raise InputError("photons must be two different numbers, one for each level")
            for mean in self.photons:
                require_positive("photons", mean, limit=1e9, or_zero=True)
        hold(self, errors=fraction.each, reset_error=fraction, reset_time=seconds)
        if self.errors is not None and len(self.errors) != 2:
            raise InputError("errors must be two probabilities, one for each level")
        for key, error in [
            ("reset_error", self.reset_error),
            *product(["errors"], self.errors or ()),
        ]:
            if not 0 <= error < 0.5:
                raise InputError(f"{key} must be 0 % or more and under 50 %, not {100 * error:g} %")
        require_positive("reset_time", self.reset_time, unit="s", or_zero=True)
        if self.reset_time > self.laser:
            raise InputError("reset_time is longer than the laser pulse, which would not reset")
        if self.window > self.laser:
            raise InputError("the counting window is longer than the laser pulse")
        if self.delay >= self.dark:
            raise InputError("the dark time must outlast the laser's delay, or the light stays on")


@summarised("duration:time steps repeats")
@public_value()
class Program:
    """Steps in order, played `repeats` times. A step may be a program, and + joins two.

    Attributes:
        branches: For feedback, the rest of the program after the bit has read 0, and after it has
            read 1. The last step is then that bit's readout, and both branches last equally long.
    """

    steps: Many["Wait | Microwave | RfSegment | Laser | Program"] = default(())
    repeats: int = 1
    branches: Many["Program"] = default(())

    def __post_init__(self) -> None:
        require_count("repeats", self.repeats, least=0, most=MAX_PULSES)
        if any(isinstance(step, Program) and step.branches for step in self.steps):
            raise InputError("a program with branches cannot be a step of another")
        if not self.branches:
            return
        last = self.steps[-1] if self.steps else None
        if not isinstance(last, Laser) or last.bit is None or self.repeats != 1:
            raise InputError("branches must follow a readout into a bit, and are played once")
        first, *others = (each.duration for each in self.branches)
        if len(others) != 1 or not math.isclose(first, others[0], rel_tol=1e-9):
            raise InputError("branches must be two programs that last equally long")

    @classmethod
    def from_sequence(cls, sequence: Sequence, rf: tuple[RfSegment, ...] = ()) -> "Program":
        """The sequence's waits and π pulses, with `rf` timed from its start."""
        # Long trains have few distinct steps, and each is made and checked once.
        first, *waits = map(cache(Wait), sequence.waits.tolist())
        pulses = map(
            cache(partial(Microwave, math.pi)), map(radians.stated, sequence.pulse_phases.tolist())
        )
        pairs = zip(pulses, waits, strict=True)
        return cls((*rf, first, *(step for pair in pairs for step in pair)))

    def __add__(self, other: "Program") -> "Program":
        if self.branches:
            return replace(self, branches=tuple(each + other for each in self.branches))
        parts = (each.steps if each.repeats == 1 else (each,) for each in (self, other))
        return Program(tuple(step for part in parts for step in part), branches=other.branches)

    @property
    def bit(self) -> int:
        """The bit that chooses among its branches, if it has any."""
        return cast(int, cast(Laser, self.steps[-1]).bit)

    def paths(self) -> Iterator[tuple[Conditions, "Program"]]:
        """Each way through its branches: the bits and values that lead there, and all it plays."""
        if not self.branches:
            yield (), self
        for value, branch in enumerate(self.branches):
            for conditions, rest in branch.paths():
                yield ((self.bit, value), *conditions), Program(self.steps) + rest

    @cached_property
    def size(self) -> int:
        """The number of steps played, waits included. Those of all branches count."""
        steps = (*self.steps, *self.branches)
        return self.repeats * sum(s.size if isinstance(s, Program) else 1 for s in steps)

    @cached_property
    def duration(self) -> float:
        """The time that its waits and laser pulses take."""
        steps = (*self.steps, *self.branches[:1])
        lasting = (step for step in steps if isinstance(step, Wait | Laser | Program))
        return self.repeats * math.fsum(step.duration for step in lasting)

    def timed(self, time: Time = 0.0) -> Iterator[tuple[float, Microwave | RfSegment | Laser]]:
        """Each step but the waits, with the time at which it stands if the program starts then."""
        time = seconds("time", time)
        if self.branches:
            raise InputError("this program has feedback, so take each of its paths() by itself")
        for step in self.steps * self.repeats:
            if isinstance(step, Program):
                yield from step.timed(time)
            elif not isinstance(step, Wait):
                yield time, step
            time += step.duration if isinstance(step, Wait | Laser | Program) else 0.0
