"""What a device plays, as whole ticks."""

import math
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np

from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.program import Conditions
from spinfilter.model.sequence import Sequence
from spinfilter.model.units import format_quantity


class Burst(NamedTuple):
    """One microwave pulse. Its kind is "pi", "pi_half", or else names its angle."""

    start: int
    ticks: int
    kind: str
    phase: float


class Tone(NamedTuple):
    """One RF segment. `rise` is in ticks, and `phase` is that of its cosine at its own start."""

    start: int
    ticks: int
    rise: int
    frequency: float
    rabi: float
    phase: float


class Flash(NamedTuple):
    """A time for which the laser, or the photon counter, is on. That of a readout has a bit."""

    start: int
    ticks: int
    bit: int | None = None


Event = TypeVar("Event", Tone, Flash)


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """One point's output. Times are in ticks from its start, and no two of its events overlap.

    Attributes:
        starts, widths, kinds: Of each microwave pulse.
        angles, phases: Of each, in rad. Phases run from 0 to 2π.
        counting: When photons are counted. Only a playlist's shots have it.
        conditions: With feedback, the bits and values for which this is what the point plays.
        origin: Where the program's time zero falls.
        length: Up to the end of the program or of its last pulse, whichever is later.
        played: The π pulses at their rounded times.
        shift: The farthest that a pulse's centre or the end has moved, s.
        trimmed: The most that an RF segment was cut short, beyond rounding, s.
    """

    starts: IntArray
    widths: IntArray
    kinds: list[str]
    angles: FloatArray
    phases: FloatArray
    tones: tuple[Tone, ...] = ()
    lasers: tuple[Flash, ...] = ()
    counting: tuple[Flash, ...] = ()
    conditions: Conditions = ()
    origin: int
    length: int
    played: Sequence
    shift: float
    trimmed: float = 0.0

    @property
    def ends(self) -> IntArray:
        """The first tick after each pulse."""
        return self.starts + self.widths

    @property
    def gaps(self) -> IntArray:
        """The times before, between and after the microwave pulses, from edge to edge."""
        return np.asarray(np.append(self.starts, self.length) - np.append(0, self.ends))

    @property
    def quadratures(self) -> FloatArray:
        """(cos, sin) of each pulse's phase, with clean zeros."""
        pairs = np.stack([np.cos(self.phases), np.sin(self.phases)], axis=-1)
        return np.asarray(pairs.round(12) + 0.0)

    @property
    def bursts(self) -> list[Burst]:
        """The microwave pulses, one by one."""
        columns = self.starts.tolist(), self.widths.tolist(), self.kinds, self.phases.tolist()
        return list(map(Burst._make, zip(*columns, strict=True)))

    @property
    def events(self) -> list[Burst | Tone | Flash]:
        """Microwave pulses, RF segments and laser pulses, in the order in which they play."""
        return sorted([*self.bursts, *self.tones, *self.lasers], key=attrgetter("start"))

    @property
    def bits(self) -> list[int]:
        """The bit of each of its readouts, in turn."""
        return [flash.bit for flash in self.lasers if flash.bit is not None]

    @property
    def forks(self) -> list[int]:
        """For each condition, the tick at which its bit's readout ends."""
        ends = {bit: start + ticks for start, ticks, bit in self.lasers}
        return [ends[bit] for bit, _ in self.conditions]

    def between(self, start: int, stop: int) -> "Timeline":
        """What it plays between two ticks, timed from the first. That may lie before its start."""
        own = slice(*np.searchsorted(self.starts, [start, stop]))
        kept = {key: getattr(self, key)[own] for key in ("widths", "kinds", "angles", "phases")}
        for key in ("tones", "lasers", "counting"):
            events = (event for event in getattr(self, key) if start <= event.start < stop)
            kept[key] = tuple(event._replace(start=event.start - start) for event in events)
        starts, origin = self.starts[own] - start, self.origin - start
        return replace(self, starts=starts, origin=origin, length=stop - start, **kept)

    def finer(self, scale: int) -> "Timeline":
        """The same times, with each tick counted as `scale`."""

        def scaled(event: Event) -> Event:
            return event._replace(start=event.start * scale, ticks=event.ticks * scale)

        return replace(
            self,
            starts=self.starts * scale,
            widths=self.widths * scale,
            tones=tuple(scaled(tone)._replace(rise=tone.rise * scale) for tone in self.tones),
            lasers=tuple(map(scaled, self.lasers)),
            counting=tuple(map(scaled, self.counting)),
            origin=self.origin * scale,
            length=self.length * scale,
        )


def condition_text(conditions: Conditions) -> str:
    """Such as "0=1 2=0"."""
    return " ".join(f"{bit}={value}" for bit, value in conditions)


def ramp(samples: int) -> FloatArray:
    """The rising sin² ramp, at the middle of each of so many equal steps."""
    return np.asarray(np.sin(np.pi / 2 * (np.arange(samples) + 0.5) / max(samples, 1)) ** 2)


def round_up(count: int, step: int) -> int:
    """The first multiple of `step` from `count` on."""
    return math.ceil(count / step) * step


def time_text(time: float) -> str:
    """A time for a message."""
    return format_quantity(time, "time", 9 if abs(time) >= 1e-7 else 6)
