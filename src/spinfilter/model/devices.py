"""Pulse generators: the grid on which each one plays, and its limits."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, replace

from spinfilter.model.checked import public_value
from spinfilter.model.display import abridged
from spinfilter.model.errors import InputError, choose, require_count, require_positive
from spinfilter.model.held import Held, Seconds, default, hold
from spinfilter.model.quantities import Angle, Frequency, Time, hertz, radians, seconds
from spinfilter.model.units import format_quantity

# In ticks. Far above the noise of a quotient such as 15e-9 / 1e-9, far below anything physical.
SLACK = 1e-4
# In rad. Phases that differ by less are one phase, written down with fewer digits.
SAME_PHASE = 1e-6
# A device of this name is the one that an export's format has, with a grid and limits of its own.
UNNAMED = "the setup's device"
# In s, where no grid is stated.
USUAL_GRID = 1e-9
QUADRANTS = (0.0, math.pi / 2, math.pi, 3 * math.pi / 2)


@abridged
@public_value()
class Device:
    """What a pulse generator can play. All times are in s.

    Attributes:
        grid: One tick. Every edge of a pulse falls on a multiple of it.
        least_width: The shortest pulse.
        least_wait: The shortest idle time, from edge to edge, other than none at all.
        settling: The idle time needed between two pulses of different phase.
        least_samples, sample_step: A sampled waveform is padded with zeros to at least
            `least_samples`, and to a multiple of `sample_step`.
        sample_rates: The lowest and the highest that it can be set to in Hz, if it has such limits.
        sequencer: Whether it can loop a segment of samples, so that what repeats is stored once.
        phases: None if it plays any phase. A digital device has one switch for each of these
            phases, in rad, and plays only rectangular pulses of one amplitude.
        rf: Whether it has a channel for radio frequency.
    """

    name: str
    grid: Seconds
    _: KW_ONLY
    least_width: Seconds = default(0.0)
    least_wait: Seconds = default(0.0)
    settling: Seconds = default(0.0)
    least_samples: int = 1
    sample_step: int = 1
    sample_rates: Held[tuple[Frequency, Frequency] | None, tuple[float, float] | None] = default(
        None
    )
    sequencer: bool = False
    phases: Held[Iterable[Angle] | None, tuple[float, ...] | None] = default(None)
    rf: bool = True

    def __post_init__(self) -> None:
        hold(self, grid=seconds, least_width=seconds, least_wait=seconds, settling=seconds)
        hold(self, sample_rates=hertz.each, phases=radians.each)
        require_positive("the grid", self.grid, limit=1.0, unit="s")
        if self.grid < 1e-12:
            raise InputError(f"the grid must be 1 ps or more, but is {self.grid:g} s")
        for key in ("least_width", "least_wait", "settling"):
            require_positive(key, getattr(self, key), limit=1.0, unit="s", or_zero=True)
        for key in ("least_samples", "sample_step"):
            require_count(key, getattr(self, key), most=1_000_000)
        if self.phases is not None:
            require_count("the number of phases", len(self.phases), most=len(QUADRANTS))
            if any(min(_apart(phase, q) for q in QUADRANTS) > SAME_PHASE for phase in self.phases):
                raise InputError("a digital device's phases must be among 0, π/2, π and 3π/2")
        if self.sample_rates is not None:
            low, high = self.sample_rates
            if not low * (1 - 1e-9) <= 1 / self.grid <= high * (1 + 1e-9):
                raise InputError(
                    f"{self.name} runs at {low / 1e9:g} to {high / 1e9:g} GS/s,"
                    f" and not at {1e-9 / self.grid:g} GS/s"
                )

    def nearest_phase(self, phase: Angle) -> float:
        """The phase that the device has which is closest to `phase`, in rad."""
        wanted = radians("phase", phase)
        return min(self.phases or (wanted,), key=lambda own: _apart(own, wanted))

    def has_phase(self, phase: Angle) -> bool:
        """Whether the device can play a pulse of this phase, in rad."""
        phase = radians("phase", phase)
        return _apart(self.nearest_phase(phase), phase) <= SAME_PHASE

    @property
    def least_ticks(self) -> int:
        """The shortest pulse, in ticks."""
        return max(1, ticks_to_cover(self.least_width, self.grid))

    def pulse_ticks(self, angle: Angle, width: Time) -> int:
        """The ticks of a pulse of `angle` in rad, where a π pulse lasts `width` in s.

        Where a width in proportion to the angle cannot be played, the pulse is longer and weaker.
        One of an odd number of ticks, asked for on the grid, is centred half a tick late.
        """
        angle, width = radians("angle", angle), seconds("width", width)
        ticks = abs(angle) / math.pi * nearest_ticks(width, self.grid)
        return max(math.ceil(ticks - SLACK), self.least_ticks)

    def least_spacing(self, width: Time, *, pi_half: bool = False) -> float:
        """The least spacing of CPMG pulses of this width, centre to centre, in s.

        Half of it is a whole number of ticks, and is enough before the first pulse's centre and
        after the last one's. With `pi_half`, π/2 pulses are centred on both ends.
        """
        width = seconds("width", width)
        pulse = max(nearest_ticks(width, self.grid), self.least_ticks)
        wait, settling = (ticks_to_cover(t, self.grid) for t in (self.least_wait, self.settling))
        if pi_half:
            wait = max(wait, settling) + math.ceil(self.pulse_ticks(math.pi / 2, width) / 2)
        return 2 * max(math.ceil(pulse / 2) + wait, math.ceil((pulse + settling) / 2)) * self.grid


def nearest_ticks(time: float, grid: float) -> int:
    """`time` in whole ticks. A tie rounds up, whichever way the division happens to err."""
    return math.floor(time / grid + 0.5 + SLACK)


def time_of(ticks: float, grid: float) -> float:
    """`ticks` in s, without the noise of the product, so that 15 ns reads 1.5e-08."""
    return float(f"{ticks * grid:.15g}")


def centred_width(width: float, grid: float) -> float:
    """`width` on the grid, with a tick more if its centre would lie between two ticks."""
    ticks = nearest_ticks(width, grid)
    return (ticks + ticks % 2) * grid


def ticks_to_cover(time: float, grid: float) -> int:
    """The fewest ticks that last `time` or longer."""
    return math.ceil(time / grid - SLACK)


def _apart(phase: float, other: float) -> float:
    return abs(math.remainder(phase - other, math.tau))


_M8190A = Device(
    "m8190a",
    1 / 12e9,
    least_samples=320,
    sample_step=64,
    sample_rates=(125e6, 12e9),
    sequencer=True,
)
_DIGITAL = Device("digital", 1e-9, least_width=3e-9, least_wait=3e-9, phases=QUADRANTS, rf=False)
# An instruction of the ESR-PRO 500 lasts at least 5 to 7 ticks, by model.
_BLASTER = replace(_DIGITAL, name="pulseblaster", grid=2e-9, least_width=14e-9, least_wait=14e-9)
DEVICES = {
    device.name: device
    for device in (
        Device("ideal", 1e-12),
        Device("1ns", 1e-9),
        Device("awg", 1e-9, least_samples=320, sample_step=64, sequencer=True),
        _M8190A,
        replace(
            _M8190A,
            name="m8190a-14bit",
            grid=1 / 8e9,
            least_samples=240,
            sample_step=48,
            sample_rates=(125e6, 8e9),
        ),
        # I and Q change on an 8 ns grid, midway between two pulses, and then need 10 ns to settle.
        Device("pulsestreamer", 1e-9, least_width=3e-9, least_wait=3e-9, settling=20e-9, rf=False),
        Device("opx", 4e-9, least_width=16e-9, least_wait=16e-9),
        Device("opx1000", 4e-9, least_width=16e-9, least_wait=8e-9),
        Device("shfsg", 0.5e-9),
        Device("hdawg", 1 / 2.4e9),
        # The timing clock of the ZCU216's usual firmware. A generator plays 3 cycles or more.
        Device("qick", 1 / 430.08e6, least_width=9e-9, least_wait=9e-9),
        _DIGITAL,
        replace(_DIGITAL, name="digital-xy", phases=QUADRANTS[:2]),
        replace(_DIGITAL, name="digital-x", phases=QUADRANTS[:1]),
        _BLASTER,
        replace(_BLASTER, name="pulseblaster-xy", phases=QUADRANTS[:2]),
        replace(_BLASTER, name="pulseblaster-x", phases=QUADRANTS[:1]),
    )
}


# The presets whose clock cannot be set.
CLOCKED = ("pulsestreamer", "opx", "opx1000", "shfsg", *(n for n in DEVICES if "blaster" in n))


def is_multiple(grid: float, clock: float) -> bool:
    """Whether one tick of `grid` is a whole number of the clock's."""
    ticks = grid / clock
    return ticks > 0.5 and abs(ticks - round(ticks)) <= SLACK


def fits_clock(grid: float, name: str) -> bool:
    """Whether the preset of this name can play on this grid."""
    return name not in CLOCKED or is_multiple(grid, DEVICES[name].grid)


def require_clock(device: Device) -> Device:
    """The device, unless it is a preset whose clock does not divide its grid."""
    if not fits_clock(device.grid, device.name):
        clock = format_quantity(DEVICES[device.name].grid, "time")
        raise InputError(f"a grid on {device.name} must be a multiple of {clock}")
    return device


def require_long_enough(what: str, time: float, device: Device) -> None:
    """Refuse a time that, on the device's grid, is shorter than its shortest pulse."""
    if nearest_ticks(time, device.grid) < device.least_ticks:
        asked = format_quantity(time, "time")
        least = format_quantity(device.least_ticks * device.grid, "time")
        raise InputError(
            f"{what} of {asked} is too short for {device.name}, whose shortest is {least}"
        )


def resolve_device(device: str | Device) -> Device:
    """The preset with that name, or the device itself."""
    if isinstance(device, Device):
        return device
    return DEVICES[choose("device", device, DEVICES)]


def device_name(device: Device | None) -> str | None:
    """Its name, if there is a device and it has one."""
    return None if device is None or device.name == UNNAMED else device.name
