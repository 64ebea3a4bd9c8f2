"""What every format's writer is given: pulses as samples, and sequences as ticks."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinfilter.hardware.timeline import Flash, Timeline, Tone, time_text
from spinfilter.model.arrays import FloatArray
from spinfilter.model.devices import Device, nearest_ticks, time_of
from spinfilter.model.errors import InputError
from spinfilter.model.program import Readout
from spinfilter.model.pulse import Pulse, envelope

LEAST_SAMPLES = 8
MOST_SAMPLES = 100_000
# In s, before and after a readout. Longer than any device's least wait, and than a switch's fall.
GUARD = 100e-9


class Waveform(NamedTuple):
    """A pulse's width, and its even samples as shares of the π pulse's peak: one if it is flat."""

    ticks: int
    samples: FloatArray


class Axis(NamedTuple):
    """What a sweep varies: a name, an SI unit that may be empty, and the value at each point."""

    name: str
    unit: str
    values: tuple[float, ...]

    @property
    def column(self) -> str:
        """A heading for the values, such as "delay_s"."""
        return f"{self.name}_{self.unit}".rstrip("_").replace(" ", "_")


@dataclass(frozen=True, kw_only=True)
class Playlist:
    """Everything that goes into one exported file.

    Attributes:
        asked, pulse: The π pulse as it was given, and with the width that the device plays.
        timelines: One for each point of a sweep, or one alone. With feedback, one for each path.
        axis: None unless it is a sweep.
        readout: None unless it is a whole measurement.
        echo: Whether each point is a sequence between two π/2 pulses.
        sample_time: Of the format's waveforms, s. None if it only names the shape.
        isotope: That for which the Rabi frequencies of RF segments are stated, if it is known.
        header: Lines that describe the file to its reader.
    """

    device: Device
    asked: Pulse
    pulse: Pulse
    timelines: tuple[Timeline, ...]
    axis: Axis | None = None
    readout: Readout | None = None
    echo: bool = False
    sample_time: float | None = None
    isotope: str | None = None
    header: tuple[str, ...] = ()

    @cached_property
    def points(self) -> list[slice]:
        """Each point's timelines. Its first is that in which no condition is a 1."""
        firsts = [n for n, t in enumerate(self.timelines) if not any(v for _, v in t.conditions)]
        return list(map(slice, firsts, [*firsts[1:], None]))

    @property
    def numbered(self) -> list[tuple[int, Timeline]]:
        """Each timeline, after the number of its point."""
        return [(n, line) for n, own in enumerate(self.points) for line in self.timelines[own]]

    @cached_property
    def bits(self) -> int:
        """How many bits its programs read into. 0 if they leave the readout to the export."""
        return max((bit + 1 for line in self.timelines for bit in line.bits), default=0)

    @property
    def averages(self) -> int:
        """How often each point is played."""
        return self.readout.averages if self.readout else 1

    @property
    def threshold(self) -> tuple[int, int]:
        """The count above which the brighter level is the likelier one, and that level."""
        means = (self.readout and self.readout.photons) or (1.0, 0.0)
        low, high = sorted(means)
        return int((high - low) / math.log(high / low)) if low else 0, means.index(high)

    @cached_property
    def half_spacings(self) -> tuple[float, ...]:
        """The mean half spacing that each point of a sweep really has, s, or 0 without π pulses."""
        played = (self.timelines[point.start].played for point in self.points if self.axis)
        return tuple(time_of(p.duration, 1 / (2 * p.pulses)) if p.pulses else 0.0 for p in played)

    @cached_property
    def waveforms(self) -> dict[str, Waveform]:
        """The pulse called "pi", and each other kind that is played."""
        width = self.ticks(self.pulse.width)
        kinds = {"pi": (width, math.pi)}
        for line in self.timelines:
            for kind in dict.fromkeys(line.kinds):
                place = line.kinds.index(kind)
                kinds.setdefault(kind, (int(line.widths[place]), float(line.angles[place])))
        peak, waveforms = self._sampled(width).max(), {}
        for kind, (ticks, angle) in kinds.items():
            # Where a width in proportion to the angle cannot be played, the amplitude makes up.
            level = angle / math.pi * width / ticks / peak
            waveforms[kind] = Waveform(ticks, (level * self._sampled(ticks)).round(12))
        return waveforms

    @cached_property
    def tones(self) -> list[Tone]:
        """The RF segments of all points."""
        return [tone for line in self.timelines for tone in line.tones]

    @cached_property
    def rf_rabi(self) -> float:
        """The highest Rabi frequency of any RF segment in Hz, or 0 if there is none."""
        return max((tone.rabi for tone in self.tones), default=0.0)

    @cached_property
    def shots(self) -> tuple[Timeline, ...]:
        """The timelines, each after a reset and with counting if this is a whole measurement."""
        if self.readout is None:
            return self.timelines
        times = self.readout.laser, self.readout.dark, self.readout.delay, self.readout.window
        laser, dark, delay, window, guard = map(self.ticks, (*times, GUARD))
        shots = []
        for line in (each.between(-laser - dark, each.length) for each in self.timelines):
            closing = [] if line.bits else [Flash(line.length + guard, laser, 0)]
            lasers = (Flash(0, laser), *line.lasers, *closing)
            counting = [Flash(t + delay, min(window, n), b) for t, n, b in lasers if b is not None]
            length = max(line.length, *(f.start + f.ticks for f in (*lasers, *counting))) + guard
            shots.append(replace(line, lasers=lasers, counting=tuple(counting), length=length))
        return tuple(shots)

    def ticks(self, time: float) -> int:
        """`time` in the device's ticks."""
        return nearest_ticks(time, self.device.grid)

    @property
    def shift(self) -> float:
        """The farthest that rounding moved a pulse's centre or an end, s."""
        return max(line.shift for line in self.timelines)

    @property
    def rabi(self) -> float:
        """The Rabi frequency at the peak of the π pulse, Hz."""
        if self.sample_time is None:
            peak = float(envelope(self.pulse.shape, 0.0))
        else:
            peak = 1 / float(self.waveforms["pi"].samples.mean())
        return peak / (2 * self.pulse.width)

    def _sampled(self, ticks: int) -> FloatArray:
        """The shape at the middle of each sample, with a mean of 1 so that its area is exact."""
        if self.pulse.shape == "rectangular" or self.sample_time is None:
            return np.ones(1)
        width = ticks * self.device.grid
        count = round(width / self.sample_time)
        if not LEAST_SAMPLES <= count <= MOST_SAMPLES:
            raise InputError(
                f"a {self.pulse.shape} pulse of {time_text(width)} has {count:,} samples on"
                f" {self.device.name}; a shape takes from {LEAST_SAMPLES} to {MOST_SAMPLES:,}"
            )
        samples = envelope(self.pulse.shape, (np.arange(count) + 0.5) / count - 0.5)
        return np.asarray(samples / samples.mean())
