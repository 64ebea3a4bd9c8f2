"""Baseband I and Q samples for an arbitrary waveform generator, in a NumPy archive.

A timeline is made into samples one channel and one stretch at a time.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from spinfilter.files.output import atomic
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.timeline import Flash, Timeline, Tone, time_text
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.errors import InputError, counted
from spinfilter.model.units import format_quantity

MAX_SAMPLES = 250_000_000
# The M8190A's sequence table holds 512k entries.
MAX_STEPS = 500_000

# For each point, the (start, stop) of each part of it that is stored as a segment.
Stretches = list[list[tuple[int, int]]]

# Samples made at once. A whole sweep's would take gigabytes of memory.
_CHUNK = 2**18
_MARKERS = ("laser", "counter")


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write one segment for each point or, if that is too much, segments and a sequence table."""
    device, lines = playlist.device, playlist.shots
    step, lengths = device.sample_step, [line.length for line in lines]
    # Many generators hold their last sample, so it must be a zero.
    sizes = [
        _round_up(max(_busy(line) + 1, line.length, device.least_samples), step) for line in lines
    ]
    stretches: Stretches = [[(0, size)] for size in sizes]
    layout: dict[str, object] = {"bounds": np.cumsum([0, *sizes], dtype=np.int64)}
    notes = [f"The sample rate is {format_quantity(1 / device.grid, 'frequency')}."]
    if sum(sizes) > MAX_SAMPLES and device.sequencer:
        block = _round_up(device.least_samples, step)
        sizes = [_round_up(size, block) for size in sizes]
        stretches, layout = _looped(lines, sizes, block)
        notes += ["The waits are loops of one idle segment: play the sequence table 'steps'."]
    total = sum(stop - start for point in stretches for start, stop in point)
    if total > MAX_SAMPLES:
        raise InputError(
            f"the waveform would have {total:,} samples, past the limit of {MAX_SAMPLES:,};"
            " export fewer points at a time, or lower the sample rate"
        )
    notes += _padding_note(max(np.subtract(sizes, lengths).tolist()), playlist)

    small = {
        "sample_rate": float(f"{1 / device.grid:.15g}"),
        **layout,
        "lengths": np.array(lengths, dtype=np.int64),
        "half_spacing": np.array(playlist.half_spacings, dtype=np.float64),
        "values": np.array(playlist.axis.values if playlist.axis else (), dtype=np.float64),
        **({"averages": playlist.readout.averages} if playlist.readout else {}),
        **({"bits": [bit for line in lines for bit in line.bits]} if playlist.bits else {}),
        **({"rf_rabi": playlist.rf_rabi} if playlist.rf_rabi else {}),
        "notes": [*playlist.header, *notes],
    }
    with atomic(path) as file, ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, kind in _channels(playlist).items():
            with archive.open(f"{name}.npy", "w") as member:
                header = {"descr": kind, "fortran_order": False, "shape": (total,)}
                np.lib.format.write_array_header_1_0(member, header)
                for line, point in zip(lines, stretches, strict=True):
                    member.writelines(_render(playlist, line, name, point))
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, np.asarray(value), allow_pickle=False)
    return tuple(notes)


def _looped(
    lines: tuple[Timeline, ...], sizes: list[int], block: int
) -> tuple[Stretches, dict[str, object]]:
    """Cut each point into blocks. Runs of busy ones are stored, and idle ones loop segment 0."""
    stretches: Stretches = []
    steps: list[tuple[int, int]] = []
    bounds, firsts = [0, block], [0]
    for line, size in zip(lines, sizes, strict=True):
        runs: list[tuple[int, int]] = []
        for begin, ticks in sorted(event[:2] for event in (*line.events, *line.counting)):
            start, stop = begin // block * block, _round_up(begin + ticks, block)
            if runs and start <= runs[-1][1]:
                start, stop = runs[-1][0], max(stop, runs.pop()[1])
            runs.append((start, stop))
        time = 0
        for start, stop in runs:
            if start > time:
                steps.append((0, (start - time) // block))
            steps.append((len(bounds) - 1, 1))
            bounds.append(bounds[-1] + stop - start)
            time = stop
        if size > time:
            steps.append((0, (size - time) // block))
        stretches.append(runs)
        firsts.append(len(steps))
    if len(steps) > MAX_STEPS:
        raise InputError(
            f"the sequence table would have {len(steps):,} steps, past the limit of"
            f" {MAX_STEPS:,}; export fewer points at a time"
        )
    # Nothing plays before time zero, so a stretch from there is the idle segment.
    stretches[0].insert(0, (-block, 0))
    table = {"segment_bounds": bounds, "steps": steps, "step_bounds": firsts}
    return stretches, {name: np.array(rows, dtype=np.int64) for name, rows in table.items()}


def _busy(line: Timeline) -> int:
    """The first tick after everything that is played."""
    ends = [t.start + t.ticks for t in line.tones] + [f.start + f.ticks for f in line.lasers]
    return int(max([0, *line.ends[-1:], *ends]))


def _round_up(count: int, step: int) -> int:
    return math.ceil(count / step) * step


def _padding_note(samples: int, playlist: Playlist) -> list[str]:
    if not samples:
        return []
    device = playlist.device
    amount = f"{counted(samples, 'sample')} ({time_text(samples * device.grid)})"
    what = "Each point is padded with up to" if playlist.axis else "It is padded with"
    note = (
        f"{what} {amount} of zeros at the end, to end low with at least {device.least_samples}"
        f" samples in steps of {device.sample_step}."
    )
    if not (playlist.echo or playlist.readout):
        note += " The spins evolve meanwhile: start the next pulse where 'lengths' says."
    return [note]


def _channels(playlist: Playlist) -> dict[str, str]:
    """The NumPy type of each channel that is in use."""
    used = {"i": True, "q": True, "rf": playlist.rf_rabi}
    used |= dict.fromkeys(_MARKERS, any(shot.lasers for shot in playlist.shots))
    return {name: "|u1" if name in _MARKERS else "<f4" for name in used if used[name]}


def _render(
    playlist: Playlist, line: Timeline, channel: str, stretches: list[tuple[int, int]]
) -> Iterator[bytes]:
    """The channel's samples in each stretch (start, stop) in turn. No event crosses their ends."""
    kind = np.dtype(_channels(playlist)[channel])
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
    if channel in _MARKERS:
        flashes: tuple[Flash, ...] = line.lasers if channel == "laser" else line.counting
        yield from ((*flash[:2], partial(_stored, np.ones(1))) for flash in flashes)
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
