"""Putting a program on a device's grid.

Each pulse is rounded from its own time in the program, so rounding errors never add up.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from spinfilter.hardware.limits import require_playable
from spinfilter.hardware.timeline import Flash, Timeline, time_text
from spinfilter.hardware.tones import with_tones
from spinfilter.model.arrays import FloatArray
from spinfilter.model.devices import SLACK, Device, nearest_ticks, ticks_to_cover
from spinfilter.model.errors import InputError
from spinfilter.model.program import Laser, Program, RfSegment
from spinfilter.model.sequence import from_times
from spinfilter.model.train import Flat

Value = TypeVar("Value")


def schedule(program: Program | Flat, width: int, device: Device) -> Timeline:
    """Put `program` on the grid with π pulses of `width` ticks, or say why it cannot be played."""
    if isinstance(program, Flat):
        steps, line = [], _microwaves(program, width, device)
    else:
        steps, line = list(program.timed()), _microwaves(Flat.of(program), width, device)
    lasers = (
        Flash(line.origin + nearest_ticks(time, device.grid), _flash_ticks(time, step, device))
        for time, step in steps
        if isinstance(step, Laser)
    )
    line = replace(line, lasers=tuple(lasers))
    require_playable(line, device, width)
    segments = [(time, step) for time, step in steps if isinstance(step, RfSegment) and step.rabi]
    return with_tones(line, segments, device) if segments else line


def _microwaves(pulses: Flat, width: int, device: Device) -> Timeline:
    times, signed, phases, total, _ = pulses
    angles, phases = np.abs(signed), _wrapped(phases + math.pi * (signed < 0))
    centres, end, duration = (
        times / device.grid,
        total / device.grid,
        nearest_ticks(total, device.grid),
    )
    if duration < 1 and not (total == 0 and times.size):
        raise InputError(f"the sequence is shorter than one tick of {time_text(device.grid)}")

    def ticks(angle: float) -> int:
        return device.pulse_ticks(angle, width * device.grid)

    whole, widths = np.abs(angles - math.pi) < 1e-9, np.array(_each(ticks, angles), dtype=np.int64)
    starts = np.floor(centres - widths / 2 + 0.5 + SLACK).astype(np.int64)
    rounded = starts + widths / 2
    shift = float(np.abs(rounded - centres).max(initial=abs(duration - end)))
    # A pulse centred on either end sticks out of the program, and the output grows to hold it.
    origin, length, first, last = 0, duration, 0.0, float(duration)
    if centres.size and centres[0] < SLACK:
        origin = ticks_to_cover(device.settling / 2, device.grid) - int(starts[0])
        first = rounded[0]
    if centres.size and centres[-1] > end - SLACK:
        opposite = (phases[-1] + math.pi) % math.tau
        if (
            angles[-1] < math.pi
            and not whole[-1]
            and not device.has_phase(phases[-1])
            and device.has_phase(opposite)
        ):
            # The long way round makes the same rotation. It keeps its start, where the echo ends.
            angles[-1], phases[-1] = math.tau - angles[-1], opposite
            widths[-1] = ticks(angles[-1])
        length, last = int(starts[-1] + widths[-1]), rounded[-1]

    if last == first:  # A lone pulse, as in a Rabi measurement, lasts as long as it is wide.
        first, last = starts[0], length
    inner = np.clip(rounded[whole], first, last) - first
    played = from_times(inner * device.grid, (last - first) * device.grid)
    return Timeline(
        starts=starts + origin,
        widths=widths,
        kinds=_each(_kind, angles),
        angles=angles,
        phases=_wrapped(phases),
        origin=origin,
        length=length + origin,
        played=replace(played, phases=tuple(phases[whole].tolist())),
        shift=shift * device.grid if shift > 2 * SLACK else 0.0,
    )


def _each(function: Callable[[float], Value], angles: FloatArray) -> list[Value]:
    """`function` of each angle, of which there are few distinct ones."""
    listed = angles.tolist()
    return list(map({angle: function(angle) for angle in set(listed)}.__getitem__, listed))


def _flash_ticks(time: float, laser: Laser, device: Device) -> int:
    return nearest_ticks(time + laser.duration, device.grid) - nearest_ticks(time, device.grid)


def _kind(angle: float) -> str:
    degrees = f"{math.degrees(angle):.6f}".rstrip("0").rstrip(".")
    return {"180": "pi", "90": "pi_half"}.get(degrees, f"turn_{degrees.replace('.', '_')}")


def _wrapped(phases: FloatArray) -> FloatArray:
    turns = phases / math.tau
    return np.where(np.abs(turns - np.rint(turns)) < 1e-12, 0.0, np.mod(phases, math.tau))
