"""Putting a program on a device's grid.

Each pulse is rounded from its own time in the program, so rounding errors never add up. RF segments
keep clear of every other pulse. What a device cannot play is refused with the cause and the cure.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from spinfilter.hardware.timeline import Flash, Timeline, Tone, time_text
from spinfilter.model.arrays import FloatArray
from spinfilter.model.devices import SLACK, Device, nearest_ticks, ticks_to_cover, time_of
from spinfilter.model.errors import InputError
from spinfilter.model.program import Laser, Program, RfSegment
from spinfilter.model.quantities import radians
from spinfilter.model.sequence import from_times
from spinfilter.model.train import Flat

Value = TypeVar("Value")


def schedule(
    program: Program | Flat, width: int, device: Device, spare: Iterable[int] = ()
) -> Timeline:
    """Put `program` on the grid with π pulses of `width` ticks, or say why it cannot be played.

    Readouts without a bit take the `spare` ones.
    """
    if isinstance(program, Flat):
        steps, line = [], _microwaves(program, width, device)
    else:
        steps, line = list(program.timed()), _microwaves(Flat.of(program), width, device)
    lasers, bits = [], iter(spare)
    for time, step in steps:
        if isinstance(step, Laser):
            start, end = (nearest_ticks(t, device.grid) for t in (time, time + step.duration))
            bit = next(bits) if step.readout and step.bit is None else step.bit
            lasers.append(Flash(line.origin + start, end - start, bit))
    line = replace(line, lasers=tuple(lasers))
    _require_gaps(line, device, width)
    _require_darkness(line, device)
    if device.phases is not None:
        _require_switches(line, device, width)
    segments = [(time, step) for time, step in steps if isinstance(step, RfSegment) and step.rabi]
    return _with_tones(line, segments, device) if segments else line


def _microwaves(pulses: Flat, width: int, device: Device) -> Timeline:
    times, signed, phases, total, _ = pulses
    angles, phases = np.abs(signed), _wrapped(phases + math.pi * (signed < 0))
    centres, end = times / device.grid, total / device.grid
    duration = nearest_ticks(total, device.grid)
    if total == 0 and not times.size:
        raise InputError("the program has no pulse and takes no time, so there is nothing to play")
    if total and duration < 1:
        raise InputError(f"the sequence is shorter than one tick of {time_text(device.grid)}")

    def ticks(angle: float) -> int:
        return device.pulse_ticks(radians.stated(angle), width * device.grid)

    whole, widths = np.abs(angles - math.pi) < 1e-9, np.array(_each(ticks, angles), dtype=np.int64)
    starts = np.floor(centres - widths / 2 + 0.5 + SLACK).astype(np.int64)
    rounded = starts + widths / 2
    shift = float(np.abs(rounded - centres).max(initial=abs(duration - end)))
    # A pulse centred on either end sticks out of the program, and the output grows to hold it.
    origin, length, first, last = 0, duration, 0.0, float(duration)
    if centres.size and centres[0] < SLACK:
        lead = device.settling and max(device.settling / 2, device.least_wait)
        origin = ticks_to_cover(lead, device.grid) - int(starts[0])
        first = rounded[0]
    if centres.size and centres[-1] > end - SLACK:
        opposite = (phases[-1] + math.pi) % math.tau
        is_partial = angles[-1] < math.pi and not whole[-1]
        if is_partial and not device.has_phase(phases[-1]) and device.has_phase(opposite):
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
        played=replace(played, phases=map(radians.stated, phases[whole].tolist())),
        shift=shift * device.grid if shift > 2 * SLACK else 0.0,
    )


def _each(function: Callable[[float], Value], angles: FloatArray) -> list[Value]:
    """`function` of each angle, of which there are few distinct ones."""
    listed = angles.tolist()
    return list(map({angle: function(angle) for angle in set(listed)}.__getitem__, listed))


def _kind(angle: float) -> str:
    degrees = f"{math.degrees(angle):.6f}".rstrip("0").rstrip(".")
    return {"180": "pi", "90": "pi_half"}.get(degrees, f"turn_{degrees.replace('.', '_')}")


def _wrapped(phases: FloatArray) -> FloatArray:
    turns = phases / math.tau
    return np.where(np.abs(turns - np.rint(turns)) < 1e-12, 0.0, np.mod(phases, math.tau))


def _with_tones(
    line: Timeline, segments: list[tuple[float, RfSegment]], device: Device
) -> Timeline:
    """`line` with the segments, each given with the time from which its clock counts.

    An edge goes to its nearest tick, or back to the edge of the pulse that it would overlap. The
    carrier does not move with it.
    """
    if not device.rf:
        raise InputError(
            f"{device.name} has no free analog output for the radio frequency; use an AWG or an"
            " OPX, or a gate that was designed without `max_rabi`"
        )
    grid, tones, trimmed, free = device.grid, [], 0, 0
    rest = max(ticks_to_cover(device.least_wait, grid), device.least_ticks)
    others = [event[:2] for event in line.events]
    opens = np.array([start for start, _ in others] + [line.length])
    closes = np.array([0] + [start + ticks for start, ticks in others])
    for clock, segment in sorted(segments, key=lambda pair: pair[0] + pair[1].start):
        begin = clock + segment.start
        first = line.origin + nearest_ticks(begin, grid)
        last = line.origin + nearest_ticks(begin + segment.duration, grid)
        gap = int(np.searchsorted(opens[:-1], (first + last) / 2))
        start, end = max(first, int(closes[gap])), min(last, int(opens[gap]))
        cut, when = max(start - first, last - end), f"the RF segment at {time_text(begin)}"
        # Giving way to half a pulse suits a gate that was designed for instantaneous ones.
        if cut > line.widths.max(initial=0) / 2 + 1:
            raise InputError(f"{when} runs across a pulse, or past the end; it must fit in one gap")
        if start < free - 1:
            raise InputError(f"{when} overlaps the one before it, and there is one RF channel")
        if start < free + rest:
            start = free if start <= free else free + rest
        if end - start < device.least_ticks:
            raise InputError(f"{when} is too short for {device.name}, once clear of the pulses")
        turns = segment.frequency * ((start - line.origin) * grid - clock)
        phase = (segment.phase + math.tau * turns) % math.tau
        rise = _rise(nearest_ticks(segment.rise, grid), end - start, device.least_ticks)
        tones.append(Tone(start, end - start, rise, segment.frequency, segment.rabi, phase))
        trimmed, free = max(trimmed, start - first, last - end), end
    return replace(line, tones=tuple(tones), trimmed=trimmed * grid * (trimmed > 1))


def played_segments(line: Timeline, grid: float) -> tuple[RfSegment, ...]:
    """The tones as segments again, timed from the program's start."""
    segments = []
    for tone in line.tones:
        start, duration = max(tone.start - line.origin, 0) * grid, time_of(tone.ticks, grid)
        phase = (tone.phase - math.tau * tone.frequency * start) % math.tau
        rise = min(time_of(tone.rise, grid), duration / 2)
        segments.append(
            RfSegment(start, duration, tone.frequency, tone.rabi, radians.stated(phase), rise)
        )
    return tuple(segments)


def _rise(asked: int, ticks: int, least: int) -> int:
    """A ramp's ticks. The ramps and the flat top are each absent, or long enough to be played."""
    rise = min(max(asked, least), ticks // 2) if 2 * asked >= least else 0
    if 0 < ticks - 2 * rise < least:
        rise = (ticks - least) // 2
    return rise if rise >= least else 0


def digital_fault(timeline: Timeline, width: int) -> str | None:
    """Why switches alone cannot make these pulses' angles, if they cannot."""
    weak = np.abs(timeline.angles / math.pi * width - timeline.widths) > SLACK
    if not weak.any():
        return None
    return f"a {math.degrees(timeline.angles[weak][0]):.6g}° pulse needs another amplitude"


def _require_switches(timeline: Timeline, device: Device, width: int) -> None:
    lacking = [phase for phase in np.unique(timeline.phases) if not device.has_phase(phase)]
    if lacking:
        place = int(np.flatnonzero(np.isin(timeline.phases, lacking))[0])
        own = ", ".join(f"{math.degrees(phase):g}°" for phase in device.phases or ())
        raise InputError(
            f"pulse {place + 1} has a phase of {math.degrees(timeline.phases[place]):.6g}°, but"
            f" {device.name} has switches only for {own}; keep to those phases, or use a generator"
            " with I and Q outputs"
        )
    if fault := digital_fault(timeline, width):
        least = 2 * device.least_ticks * device.grid
        raise InputError(
            f"{fault}, which {device.name} does not have; π/2 pulses take a `pulse` of at"
            f" least {time_text(least)} that is a multiple of {time_text(2 * device.grid)}"
        )


def _require_darkness(timeline: Timeline, device: Device) -> None:
    least = ticks_to_cover(device.least_wait, device.grid)
    ends = {start + ticks: bit for start, ticks, bit in timeline.lasers}
    for start, ticks, bit in timeline.lasers:
        when = time_text((start - timeline.origin) * device.grid)
        if ticks < device.least_ticks:
            raise InputError(f"the laser pulse at {when} is too short for {device.name}")
        if start in ends and (bit, ends[start]) != (None, None):
            raise InputError(f"a readout touches another laser pulse at {when}; put a wait between")
        gaps = np.maximum(timeline.starts - start - ticks, start - timeline.ends)
        if ((gaps != 0) & (gaps < least)).any():
            raise InputError(
                f"the laser pulse at {when} runs into a microwave pulse; put a wait between them"
            )


def _require_gaps(timeline: Timeline, device: Device, width: int) -> None:
    if not timeline.starts.size:
        if timeline.length < ticks_to_cover(device.least_wait, device.grid):
            raise InputError(f"{device.name} cannot wait less than {time_text(device.least_wait)}")
        return
    gaps = timeline.gaps
    levels = timeline.angles / timeline.widths * np.exp(1j * timeline.phases)
    turned = np.abs(np.diff(levels)) > 1e-9 * np.abs(levels[1:])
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
    apart = gap + timeline.widths[max(place - 1, 0) : place + 1].sum() / 2 * device.grid
    if 0 < place < len(gaps) - 1:
        raise InputError(
            f"pulses {place} and {place + 1} are {time_text(apart)} apart,"
            f" {cause}; the least spacing for {pulses} on {device.name} is {time_text(least)}"
        )
    which, edge = ("last", "before the end") if place else ("first", "after the start")
    raise InputError(
        f"the {which} pulse is centred {time_text(apart)} {edge}, {cause};"
        f" {pulses} on {device.name} need {time_text(least / 2)}, half their least spacing of"
        f" {time_text(least)}"
    )
