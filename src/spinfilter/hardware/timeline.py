"""A program on a device's grid, as whole ticks.

Each pulse is rounded from its own time in the program, so rounding errors never add up.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.devices import SLACK, Device, nearest_ticks, ticks_to_cover
from spinfilter.model.errors import InputError
from spinfilter.model.program import Microwave, Program
from spinfilter.model.sequence import Sequence, from_times
from spinfilter.model.units import format_quantity


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """What a device plays. Times are in ticks from the start of the output.

    Attributes:
        starts, widths: Of each pulse.
        angles, phases: Of each pulse, in rad. Phases run from 0 to 2π.
        kinds: Of each pulse, "pi" or "pi_half".
        origin: Where the sequence's time zero falls. It is 0 unless a pulse is centred there.
        length: Up to the end of the sequence or of its last pulse, whichever is later.
        played: The π pulses at their rounded times.
        shift: The farthest that a pulse's centre or the end has moved, s.
    """

    starts: IntArray
    widths: IntArray
    angles: FloatArray
    phases: FloatArray
    kinds: list[str]
    origin: int
    length: int
    played: Sequence
    shift: float

    @property
    def ends(self) -> IntArray:
        """The first tick after each pulse."""
        return self.starts + self.widths

    @property
    def gaps(self) -> IntArray:
        """The idle times before, between and after the pulses, from edge to edge."""
        return np.asarray(np.append(self.starts, self.length) - np.append(0, self.ends))

    @property
    def quadratures(self) -> FloatArray:
        """(cos, sin) of each pulse's phase, with clean zeros."""
        pairs = np.stack([np.cos(self.phases), np.sin(self.phases)], axis=-1)
        return np.asarray(pairs.round(12) + 0.0)

    @property
    def pi_half(self) -> bool:
        """Whether it has π/2 pulses."""
        return "pi_half" in self.kinds


def schedule(program: Program, width: int, device: Device) -> Timeline:
    """Put `program` on the grid with π pulses of `width` ticks, or say why it cannot be played."""
    pulses = [(time, step) for time, step in program.timed() if isinstance(step, Microwave)]
    times, angles, phases = np.reshape([(t, p.angle, p.phase) for t, p in pulses], (-1, 3)).T
    centres, whole = times / device.grid, angles == math.pi
    # Where the device cannot play a width in proportion to the angle, the pulse is longer.
    widths = np.maximum(np.ceil(angles / math.pi * width), device.least_ticks).astype(np.int64)
    end, duration = program.duration / device.grid, nearest_ticks(program.duration, device.grid)
    if duration < 1:
        raise InputError(f"the sequence is shorter than one tick of {time_text(device.grid)}")

    starts = np.floor(centres - widths / 2 + 0.5 + SLACK).astype(np.int64)
    rounded = starts + widths / 2
    shift = float(np.abs(rounded - centres).max(initial=abs(duration - end)))
    # A pulse centred on either end sticks out of the sequence, and the output grows to hold it.
    origin, length, first, last = 0, duration, 0.0, float(duration)
    if centres.size and centres[0] < SLACK:
        origin = ticks_to_cover(device.settling / 2, device.grid) - int(starts[0])
        first = rounded[0]
    if centres.size and centres[-1] > end - SLACK:
        length = int(starts[-1] + widths[-1])
        last = rounded[-1]

    inner = np.clip(rounded[whole], first, last) - first
    played = from_times(inner * device.grid, (last - first) * device.grid)
    timeline = Timeline(
        starts=starts + origin,
        widths=widths,
        angles=angles,
        phases=_wrapped(phases),
        kinds=np.where(whole, "pi", "pi_half").tolist(),
        origin=origin,
        length=length + origin,
        played=replace(played, phases=tuple(phases[whole])),
        shift=shift * device.grid if shift > 2 * SLACK else 0.0,
    )
    _require_playable(timeline, device, width)
    return timeline


def seconds(ticks: float, grid: float) -> float:
    """`ticks` in s, without the noise of the product, so that 15 ns reads 1.5e-08."""
    return float(f"{ticks * grid:.15g}")


def time_text(time: float) -> str:
    """A time for a message."""
    return format_quantity(time, "time", 9 if abs(time) >= 1e-6 else 6)


def _wrapped(phases: FloatArray) -> FloatArray:
    turns = phases / math.tau
    return np.where(np.abs(turns - np.rint(turns)) < 1e-12, 0.0, np.mod(phases, math.tau))


def _require_playable(timeline: Timeline, device: Device, width: int) -> None:
    if not timeline.starts.size:
        if timeline.length < ticks_to_cover(device.least_wait, device.grid):
            raise InputError(f"{device.name} cannot wait less than {time_text(device.least_wait)}")
        return
    gaps = timeline.gaps
    turned = np.abs(np.sin(np.diff(timeline.phases) / 2)) > 1e-9
    # Before the first pulse there is no earlier one to keep clear of, so half the time will do.
    settling = ticks_to_cover(device.settling, device.grid) * np.concatenate([[0.5], turned, [0]])
    too_brief = (gaps != 0) & (gaps < ticks_to_cover(device.least_wait, device.grid))
    faults = np.flatnonzero((gaps < settling) | too_brief)
    if not faults.size:
        return

    place = int(faults[np.argmin(gaps[faults])])
    gap, least = gaps[place] * device.grid, device.least_spacing(width * device.grid)
    pulses = f"pulses of {time_text(width * device.grid)}"
    if gap < 0:
        cause = "so they overlap" if 0 < place < len(gaps) - 1 else "so it does not fit"
    elif gaps[place] < settling[place]:
        cause = f"which leaves {time_text(gap)} for the phase to settle"
    else:
        cause = f"which leaves a wait of only {time_text(gap)}"
    if 0 < place < len(gaps) - 1:
        raise InputError(
            f"pulses {place} and {place + 1} are {time_text(gap + width * device.grid)} apart,"
            f" {cause}; the least spacing for {pulses} on {device.name} is {time_text(least)}"
        )
    which, edge = ("last", "before the end") if place else ("first", "after the start")
    raise InputError(
        f"the {which} pulse is centred {time_text(gap + width * device.grid / 2)} {edge}, {cause};"
        f" {pulses} on {device.name} need {time_text(least / 2)}, half their least spacing of"
        f" {time_text(least)}"
    )
