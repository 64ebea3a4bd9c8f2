"""Pulse generators: the grid on which each one plays, and its limits."""

import math
from dataclasses import KW_ONLY, dataclass

from spinfilter.model.errors import InputError, require_choice, require_count, require_positive

# In ticks. Far above the noise of a quotient such as 15e-9 / 1e-9, far below anything physical.
SLACK = 1e-4


@dataclass(frozen=True)
class Device:
    """What a pulse generator can play. All times are in s.

    Attributes:
        grid: One tick. Every edge of a pulse falls on a multiple of it.
        least_width: The shortest pulse.
        least_wait: The shortest idle time, from edge to edge, other than none at all.
        settling: The idle time needed between two pulses of different phase.
        least_samples, sample_step: A sampled waveform is padded with zeros to at least
            `least_samples`, and to a multiple of `sample_step`.
    """

    name: str
    grid: float
    _: KW_ONLY
    least_width: float = 0.0
    least_wait: float = 0.0
    settling: float = 0.0
    least_samples: int = 1
    sample_step: int = 1

    def __post_init__(self) -> None:
        require_positive("the grid", self.grid, limit=1.0, unit="s")
        if self.grid < 1e-12:
            raise InputError(f"the grid must be 1 ps or more, but is {self.grid:g} s")
        for key in ("least_width", "least_wait", "settling"):
            require_positive(key, getattr(self, key), limit=1.0, unit="s", or_zero=True)
        for key in ("least_samples", "sample_step"):
            require_count(key, getattr(self, key), most=1_000_000)

    @property
    def least_ticks(self) -> int:
        """The shortest pulse, in ticks."""
        return max(1, ticks_to_cover(self.least_width, self.grid))

    def least_spacing(self, width: float, *, pi_half: bool = False) -> float:
        """The least spacing of CPMG pulses of this width, centre to centre, in s.

        Half of it is a whole number of ticks, and is enough before the first pulse's centre and
        after the last one's. With `pi_half`, π/2 pulses are centred on both ends.
        """
        pulse = max(nearest_ticks(width, self.grid), self.least_ticks)
        wait, settling = (ticks_to_cover(t, self.grid) for t in (self.least_wait, self.settling))
        if pi_half:
            wait = max(wait, settling) + math.ceil(max(pulse / 2, self.least_ticks) / 2)
        return 2 * max(math.ceil(pulse / 2) + wait, math.ceil((pulse + settling) / 2)) * self.grid


def nearest_ticks(time: float, grid: float) -> int:
    """`time` in whole ticks. A tie rounds up, whichever way the division happens to err."""
    return math.floor(time / grid + 0.5 + SLACK)


def ticks_to_cover(time: float, grid: float) -> int:
    """The fewest ticks that last `time` or longer."""
    return math.ceil(time / grid - SLACK)


DEVICES = {
    device.name: device
    for device in (
        Device("ideal", 1e-12),
        Device("1ns", 1e-9),
        Device("awg", 1e-9, least_samples=320, sample_step=64),
        Device("m8190a", 1 / 12e9, least_samples=320, sample_step=64),
        # I and Q change on an 8 ns grid, and need one such step to settle before the next pulse.
        Device("pulsestreamer", 1e-9, least_width=3e-9, least_wait=3e-9, settling=16e-9),
        Device("opx", 4e-9, least_width=16e-9, least_wait=16e-9),
        Device("opx1000", 4e-9, least_width=16e-9, least_wait=8e-9),
    )
}


def resolve_device(device: str | Device) -> Device:
    """The preset with that name, or the device itself."""
    if isinstance(device, Device):
        return device
    require_choice("device", device, DEVICES)
    return DEVICES[device]
