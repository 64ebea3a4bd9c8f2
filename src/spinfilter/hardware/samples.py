"""A timeline as samples, one channel and one stretch at a time."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.timeline import Flash, Timeline, Tone
from spinfilter.model.arrays import FloatArray, IntArray

# Samples made at once. A whole sweep's would take gigabytes of memory.
_CHUNK = 2**18
MARKERS = ("laser", "counter")


def channels(playlist: Playlist) -> dict[str, str]:
    """The NumPy type of each channel that is in use."""
    used = {"i": True, "q": True, "rf": playlist.rf_rabi}
    used |= dict.fromkeys(MARKERS, any(shot.lasers for shot in playlist.shots))
    return {name: "|u1" if name in MARKERS else "<f4" for name in used if used[name]}


def render(
    playlist: Playlist, line: Timeline, channel: str, stretches: list[tuple[int, int]]
) -> Iterator[bytes]:
    """The channel's samples in each stretch (start, stop) in turn. No event crosses their ends."""
    kind = np.dtype(channels(playlist)[channel])
    events = _events(playlist, line, channel)
    event = next(events, None)
    for time, stop in stretches:
        while event is not None and time <= event[0] < stop:
            start, ticks, values = event
            yield from _zeros((start - time) * kind.itemsize)
            for first in range(0, ticks, _CHUNK):
                places = np.arange(first, min(first + _CHUNK, ticks))
                yield values(places).astype(kind).tobytes()
            time, event = start + ticks, next(events, None)
        yield from _zeros((stop - time) * kind.itemsize)


def _events(
    playlist: Playlist, line: Timeline, channel: str
) -> Iterator[tuple[int, int, Callable[[IntArray], FloatArray]]]:
    """Start, length, and a function from the samples' numbers to their values."""
    if channel in MARKERS:
        flashes: tuple[Flash, ...] = line.lasers if channel == "laser" else line.counting
        yield from ((*flash, partial(_stored, np.ones(1))) for flash in flashes)
    elif channel == "rf":
        yield from ((t.start, t.ticks, partial(_carrier, playlist, t)) for t in line.tones)
    else:
        for burst, level in zip(line.bursts, line.quadratures[:, "iq".index(channel)], strict=True):
            samples = level * playlist.waveforms[burst.kind].samples
            yield burst.start, burst.ticks, partial(_stored, samples)


def _stored(samples: FloatArray, places: IntArray) -> FloatArray:
    return samples.take(places, mode="clip")


def _carrier(playlist: Playlist, tone: Tone, places: IntArray) -> FloatArray:
    inside = np.minimum(places + 0.5, tone.ticks - places - 0.5)
    height = np.sin(np.pi / 2 * np.minimum(inside / tone.rise, 1)) ** 2 if tone.rise else 1.0
    angle = math.tau * tone.frequency * playlist.device.grid * places + tone.phase
    return np.asarray(tone.rabi / playlist.rf_rabi * height * np.cos(angle))


def _zeros(size: int) -> Iterator[bytes]:
    for start in range(0, size, 4 * _CHUNK):
        yield bytes(min(4 * _CHUNK, size - start))
