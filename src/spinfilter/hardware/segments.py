"""Cutting shots into the segments of a sequence table, so that what repeats is stored once."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple, TypeVar

from spinfilter.hardware.timeline import Burst, Flash, Timeline, Tone, round_up
from spinfilter.model.devices import Device

# An M8190A must play so many vectors of `sample_step` samples between two jumps in its memory
# (its User's Guide, 3.11.1).
LEAST_VECTORS = 257

_Event = TypeVar("_Event", Burst, Tone, Flash)
# A segment's number, and how often it is played in a row.
Step = tuple[int, int]


class Segment(NamedTuple):
    """So many samples, and the events in them. The first and the last may stick out."""

    size: int
    bursts: tuple[Burst, ...] = ()
    tones: tuple[Tone, ...] = ()
    lasers: tuple[Flash, ...] = ()
    counting: tuple[Flash, ...] = ()

    @classmethod
    def of(cls, line: Timeline, size: int) -> "Segment":
        """A whole shot."""
        # Carriers whose phases differ only by rounding have the same samples.
        tones = tuple(tone._replace(phase=round(tone.phase, 7)) for tone in line.tones)
        return cls(size, tuple(line.bursts), tones, line.lasers, line.counting)

    def between(self, start: int, stop: int) -> "Segment":
        """That part of it, timed from `start`."""

        def within(events: tuple[_Event, ...]) -> tuple[_Event, ...]:
            first = bisect_right(events, start, key=lambda event: event.start + event.ticks)
            last = bisect_left(events, stop, key=itemgetter(0))
            return tuple(event._replace(start=event.start - start) for event in events[first:last])

        lasers, counting = within(self.lasers), within(self.counting)
        return Segment(stop - start, within(self.bursts), within(self.tones), lasers, counting)


def sequence_table(
    lines: Iterable[Timeline], sizes: Iterable[int], device: Device
) -> tuple[list[Segment], list[list[Step]]]:
    """The distinct segments, and each shot's steps. Those play at least its size."""
    step = device.sample_step
    vectors = LEAST_VECTORS if "m8190" in device.name.lower() else 1
    least = max(vectors * step, round_up(device.least_samples, step))
    numbers: dict[Segment, int] = {}
    points = []
    for whole in map(Segment.of, lines, sizes):
        parts = (whole.between(*ends) for ends in pairwise(_cuts(whole, least, step)))
        looped = (each for part in parts for each in _looped(part, least))
        points.append([(numbers.setdefault(part, len(numbers)), n) for part, n in looped])
    return list(numbers), points


def _cuts(whole: Segment, least: int, step: int) -> list[int]:
    """Cuts at least `least` apart: round each long wait, and else just before an event.

    So they depend on the events nearby, and a gate that comes again is cut alike.
    """
    events: list[Burst | Tone | Flash] = [*whole.bursts, *whole.tones, *whole.lasers]
    events += whole.counting
    cuts, busy = [0], 0
    for begin, ticks in (*sorted(event[:2] for event in events), (whole.size, 0)):
        start, idle = begin // step * step, max(busy, cuts[-1] + least)
        if busy > cuts[-1] and start - idle >= least:
            cuts.append(idle)
        if start - cuts[-1] >= least:
            cuts.append(start)
        busy = max(busy, round_up(begin + ticks, step))
    return cuts if cuts[-1] == whole.size else [*cuts, cuts[-1] + least]


def _looped(part: Segment, least: int) -> Iterator[tuple[Segment, int]]:
    """A long wait is a loop of the shortest segment, and one more that takes up the rest."""
    loops = 0 if any(part[1:]) else part.size // least - 1
    if loops:
        yield Segment(least), loops
    yield part._replace(size=part.size - loops * least), 1
