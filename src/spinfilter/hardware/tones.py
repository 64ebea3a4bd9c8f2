"""RF segments on a device's grid, clear of every other pulse."""

import math
from dataclasses import replace

import numpy as np

from spinfilter.hardware.timeline import Timeline, Tone, seconds, time_text
from spinfilter.model.arrays import FloatArray
from spinfilter.model.devices import Device, nearest_ticks, ticks_to_cover
from spinfilter.model.errors import InputError
from spinfilter.model.program import RfSegment


def with_tones(line: Timeline, segments: list[tuple[float, RfSegment]], device: Device) -> Timeline:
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
    others = sorted([*zip(line.starts.tolist(), line.widths.tolist(), strict=True), *line.lasers])
    opens = np.array([start for start, _ in others] + [line.length])
    closes = np.array([0] + [start + ticks for start, ticks in others])
    for clock, segment in sorted(segments, key=lambda pair: pair[0] + pair[1].start):
        begin = clock + segment.start
        first, last = (
            line.origin + nearest_ticks(t, grid) for t in (begin, begin + segment.duration)
        )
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
        start, duration = max(tone.start - line.origin, 0) * grid, seconds(tone.ticks, grid)
        phase = (tone.phase - math.tau * tone.frequency * start) % math.tau
        rise = min(seconds(tone.rise, grid), duration / 2)
        segments.append(RfSegment(start, duration, tone.frequency, tone.rabi, phase, rise))
    return tuple(segments)


def ramp(samples: int) -> FloatArray:
    """The rising sin² ramp, at the middle of each of so many equal steps."""
    return np.asarray(np.sin(np.pi / 2 * (np.arange(samples) + 0.5) / max(samples, 1)) ** 2)


def _rise(asked: int, ticks: int, least: int) -> int:
    """A ramp's ticks. The ramps and the flat top are each absent, or long enough to be played."""
    rise = min(max(asked, least), ticks // 2) if 2 * asked >= least else 0
    if 0 < ticks - 2 * rise < least:
        rise = (ticks - least) // 2
    return rise if rise >= least else 0
