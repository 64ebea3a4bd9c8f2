"""What a gate may take of the lab's time, pulses and power."""

import itertools
import math
from dataclasses import dataclass

from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError, require_count, require_positive
from spinfilter.model.phases import fits_pattern, suitable_pattern, with_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import Sequence
from spinfilter.model.units import format_quantity

MOST_PULSES = 1024
# What it costs to drive at the full amplitude for the whole time allowed. It only breaks ties.
POWER_COST = 2e-4


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The limits of a search, as `design` names them. Times are in s.

    Attributes:
        time_price: The error that each second of the gate costs a circuit's other qubits. The
            search counts it, and the gate's score does not.
    """

    max_duration: float
    max_pulses: int
    min_spacing: float
    grid: float
    device: Device | None = None
    pulse: Pulse | None = None
    phases: str | None = None
    max_rabi: float | None = None
    time_price: float = 0.0

    def __post_init__(self) -> None:
        require_positive("max_duration", self.max_duration, limit=1.0, unit="s")
        require_count("max_pulses", self.max_pulses, least=2, most=MOST_PULSES)
        require_positive("min_spacing", self.min_spacing, limit=1.0, unit="s", or_zero=True)
        require_positive("grid", self.grid, limit=1.0, unit="s")
        if self.max_rabi is not None:
            require_positive("max_rabi", self.max_rabi, limit=1e7, unit="Hz")
        if self.grid < 0.999e-12:
            raise InputError("the grid must be 1 ps or coarser")
        if (fewest := self.fewest_pulses) > self.max_pulses:
            raise InputError(f"{self.phases} takes {fewest} pulses or more; raise `max_pulses`")
        if 2 * fewest * self.least_ticks > self.most_ticks:
            least = format_quantity(2 * fewest * self.least_half_spacing, "time")
            raise InputError(
                f"too little time: the fewest pulses at the least spacing take {least}; raise"
                " max_duration"
            )

    @property
    def least_ticks(self) -> int:
        """The shortest half spacing, in grid steps."""
        return max(1, math.ceil(self.min_spacing / 2 / self.grid - 1e-6))

    @property
    def most_ticks(self) -> int:
        """The longest duration, in grid steps."""
        return math.floor(self.max_duration / self.grid + 1e-6)

    @property
    def least_half_spacing(self) -> float:
        """The shortest half spacing, s."""
        return self.least_ticks * self.grid

    def most_slices(self, size: int) -> int:
        """The most slices of `size` pulses that fit."""
        return min(self.max_pulses, self.most_ticks // (2 * self.least_ticks)) // size

    @property
    def is_digital(self) -> bool:
        """Whether the device has only a few phases."""
        return self.device is not None and self.device.phases is not None

    @property
    def phases_are_free(self) -> bool:
        """Whether the search may choose each pulse's phase."""
        return self.pulse is not None and self.phases is None and not self.is_digital

    @property
    def rf_margin(self) -> float:
        """The least time from a pulse's centre to the radio frequency."""
        return self.least_half_spacing + (self.pulse.width / 2 if self.pulse else 0.0)

    def allows(self, pulses: int) -> bool:
        """Whether the phase pattern that was asked for fits this many pulses."""
        return self.phases is None or fits_pattern(self.phases, pulses)

    @property
    def fewest_pulses(self) -> int:
        """The least even number that it allows."""
        return next(filter(self.allows, itertools.count(2, 2)))

    def pattern(self, pulses: int) -> str:
        """The name of the phase pattern for this many pulses.

        A search may pass through counts that it does not allow, which get the usual pattern.
        """
        if self.phases and self.allows(pulses):
            return self.phases
        return pattern_on(self.device, pulses)

    def phased(self, sequence: Sequence) -> Sequence:
        """`sequence` with the phases it is to be played with."""
        if len(sequence.phases) > 1 and self.phases is None and not self.is_digital:
            return sequence
        return with_phases(sequence, self.pattern(sequence.pulses))


def pattern_on(device: Device | None, pulses: int) -> str:
    """The phase pattern that suits this many pulses, of those that the device can play."""
    if device is None or device.phases is None:
        return suitable_pattern(pulses)
    return "xy8" if device.has_phase(math.pi / 2) else "cpmg"
