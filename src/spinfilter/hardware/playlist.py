"""What every format's writer is given: pulses as samples, and sequences as ticks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinfilter.hardware.timeline import Timeline, time_text
from spinfilter.model.arrays import FloatArray
from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError
from spinfilter.model.pulse import Pulse, envelope

LEAST_SAMPLES = 8
MOST_SAMPLES = 100_000


class Waveform(NamedTuple):
    """A pulse's width, and its even samples as shares of the π pulse's peak: one if it is flat."""

    ticks: int
    samples: FloatArray


@dataclass(frozen=True, kw_only=True)
class Playlist:
    """Everything that goes into one exported file.

    Attributes:
        asked, pulse: The π pulse as it was given, and with the width that the device plays.
        timelines: One for each point of a sweep, or one alone.
        half_spacings: The mean half spacing that each point really has, s. Empty if no sweep.
        sample_time: Of the format's waveforms, s. None if it only names the shape.
        header: Lines that describe the file to its reader.
    """

    device: Device
    asked: Pulse
    pulse: Pulse
    timelines: tuple[Timeline, ...]
    half_spacings: tuple[float, ...] = ()
    sample_time: float | None = None
    header: tuple[str, ...] = ()

    @cached_property
    def waveforms(self) -> dict[str, Waveform]:
        """The pulse called "pi" and, if it is played, the one called "pi_half"."""
        width = round(self.pulse.width / self.device.grid)
        shape = self._sampled(width)
        waveforms = {"pi": Waveform(width, (shape / shape.max()).round(12))}
        if self.timelines[0].pi_half:
            half = int(self.timelines[0].widths[0])
            # Where half the width cannot be played, the amplitude makes up for it.
            level = width / (2 * half) / shape.max()
            waveforms["pi_half"] = Waveform(half, (level * self._sampled(half)).round(12))
        return waveforms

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
