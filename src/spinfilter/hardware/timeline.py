"""What a device plays, as whole ticks."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from spinfilter.model.arrays import FloatArray, IntArray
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
    """A time for which the laser, or the photon counter, is on."""

    start: int
    ticks: int


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """One point's output. Times are in ticks from its start, and no two of its events overlap.

    Attributes:
        starts, widths, kinds: Of each microwave pulse.
        angles, phases: Of each, in rad. Phases run from 0 to 2π.
        counting: When photons are counted, which is during the last laser pulse if at all.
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

    def delayed(self, ticks: int) -> "Timeline":
        """The same after idling for `ticks`."""
        return replace(
            self,
            starts=self.starts + ticks,
            tones=tuple(tone._replace(start=tone.start + ticks) for tone in self.tones),
            lasers=tuple(Flash(start + ticks, length) for start, length in self.lasers),
            origin=self.origin + ticks,
            length=self.length + ticks,
        )


def ramp(samples: int) -> FloatArray:
    """The rising sin² ramp, at the middle of each of so many equal steps."""
    return np.asarray(np.sin(np.pi / 2 * (np.arange(samples) + 0.5) / max(samples, 1)) ** 2)


def seconds(ticks: float, grid: float) -> float:
    """`ticks` in s, without the noise of the product, so that 15 ns reads 1.5e-08."""
    return float(f"{ticks * grid:.15g}")


def time_text(time: float) -> str:
    """A time for a message."""
    return format_quantity(time, "time", 9 if abs(time) >= 1e-6 else 6)
