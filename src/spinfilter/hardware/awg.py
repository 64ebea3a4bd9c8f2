"""Baseband I and Q samples for an arbitrary waveform generator, in a NumPy archive.

A segment is made into samples one channel and one chunk at a time.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from spinfilter.files.output import atomic
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.segments import Segment, sequence_table
from spinfilter.hardware.timeline import Timeline, Tone, round_up, time_text
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.errors import InputError, counted, warn_user
from spinfilter.model.units import format_quantity

MAX_SAMPLES = 250_000_000
# So many samples of RF, which hardly compress, take 100 MB and some seconds to write.
MANY_SAMPLES = 2**25
# The M8190A's sequence table holds 512k entries.
MAX_STEPS = 500_000

# Samples made at once. A whole sweep's would take gigabytes of memory.
_CHUNK = 2**18
_MARKERS = ("laser", "counter")
# As fine as a converter of 16 bits. The bits that this clears would not compress.
_RF_LEVELS = 2**15


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write one segment for each point or, if that is too much, segments and a sequence table."""
    device, lines = playlist.device, playlist.shots
    segments, sizes, layout = _layout(playlist)
    total, channels = sum(segment.size for segment in segments), _channels(playlist)
    if total > MAX_SAMPLES:
        raise InputError(
            f"the waveform would have {total:,} samples, past the limit of {MAX_SAMPLES:,};"
            " export fewer points at a time, or lower the sample rate"
        )
    lengths = [line.length for line in lines]
    notes = [f"The sample rate is {format_quantity(1 / device.grid, 'frequency')}."]
    if "steps" in layout:
        notes += ["Each segment is stored once: play the sequence table 'steps'."]
    notes += _padding_note(max(np.subtract(sizes, lengths).tolist()), playlist)
    if total > MANY_SAMPLES:
        warn_user(_size_warning(segments, channels))

    small = {
        "sample_rate": float(f"{1 / device.grid:.15g}"),
        **{name: np.array(rows, dtype=np.int64) for name, rows in layout.items()},
        "lengths": np.array(lengths, dtype=np.int64),
        "half_spacing": np.array(playlist.half_spacings, dtype=np.float64),
        "values": np.array(playlist.axis.values if playlist.axis else (), dtype=np.float64),
        **({"averages": playlist.readout.averages} if playlist.readout else {}),
        **({"bits": [bit for line in lines for bit in line.bits]} if playlist.bits else {}),
        **({"rf_rabi": playlist.rf_rabi} if playlist.rf_rabi else {}),
        "notes": [*playlist.header, *notes],
    }
    with atomic(path) as file, ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, kind in channels.items():
            with archive.open(f"{name}.npy", "w") as member:
                header = {"descr": kind.str, "fortran_order": False, "shape": (total,)}
                np.lib.format.write_array_header_1_0(member, header)
                for segment in segments:
                    member.writelines(_render(playlist, segment, name, kind))
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, np.asarray(value), allow_pickle=False)
    return tuple(notes)


def _layout(playlist: Playlist) -> tuple[list[Segment], list[int], dict[str, object]]:
    """The segments to store, each point's samples, and the arrays that say how to play them."""
    device, lines = playlist.device, playlist.shots
    # Many generators hold their last sample, so it must be a zero.
    least = (max(_busy(line) + 1, line.length, device.least_samples) for line in lines)
    sizes = [round_up(size, device.sample_step) for size in least]
    whole = sum(sizes)
    if device.sequencer and whole > min(MAX_SAMPLES, MANY_SAMPLES if playlist.tones else math.inf):
        segments, points = sequence_table(lines, sizes, device)
        steps = [step for point in points for step in point]
        bounds = np.cumsum([0, *(segment.size for segment in segments)])
        if whole > MAX_SAMPLES and len(steps) > MAX_STEPS:
            raise InputError(
                f"the sequence table would have {len(steps):,} steps, past the limit of"
                f" {MAX_STEPS:,}; export fewer points at a time"
            )
        # One segment for each point is simpler to load, so the table must be worth its while.
        if whole > MAX_SAMPLES or (bounds[-1] < 0.75 * whole and len(steps) <= MAX_STEPS):
            if whole <= MAX_SAMPLES:
                warn_user(
                    "To save space, the file has a sequence table in place of 'bounds'. For one"
                    " segment a point, state sequencer = false under the setup's [device]."
                )
            played = [sum(segments[k].size * loops for k, loops in point) for point in points]
            firsts = np.cumsum([0, *map(len, points)])
            table = {"segment_bounds": bounds, "steps": steps, "step_bounds": firsts}
            return segments, played, table
    return list(map(Segment.of, lines, sizes)), sizes, {"bounds": np.cumsum([0, *sizes])}


def _busy(line: Timeline) -> int:
    """The first tick after everything that is played."""
    ends = [t.start + t.ticks for t in line.tones] + [f.start + f.ticks for f in line.lasers]
    return int(max([0, *line.ends[-1:], *ends]))


def _size_warning(segments: list[Segment], channels: dict[str, np.dtype[np.generic]]) -> str:
    total = sum(segment.size for segment in segments)
    loaded = total * sum(kind.itemsize for kind in channels.values())
    radio = sum(min(t.start + t.ticks, s.size) - max(t.start, 0) for s in segments for t in s.tones)
    # Measured: a sample of RF compresses to 2 bytes or less, and zeros to a 230th.
    return (
        f"The file has {total / 1e6:.0f} million samples on each channel. It will take up to"
        f" {(2 * radio + loaded / 230) / 1e6:.0f} MB on disk, and {loaded / 1e6:,.0f} MB once"
        " loaded. Fewer points or a lower sample rate make it smaller."
    )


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


def _channels(playlist: Playlist) -> dict[str, np.dtype[np.generic]]:
    """The NumPy type of each channel that is in use."""
    used = {"i": True, "q": True, "rf": playlist.rf_rabi}
    used |= dict.fromkeys(_MARKERS, any(shot.lasers for shot in playlist.shots))
    return {name: np.dtype("u1" if name in _MARKERS else "<f4") for name in used if used[name]}


def _render(
    playlist: Playlist, segment: Segment, channel: str, kind: np.dtype[np.generic]
) -> Iterator[bytes]:
    """The channel's samples. Of an event that sticks out of the segment, only those within it."""
    time = 0
    for start, ticks, values in _events(playlist, segment, channel):
        yield from _zeros((start - time) * kind.itemsize)
        time = min(start + ticks, segment.size)
        for first in range(max(-start, 0), time - start, _CHUNK):
            places = np.arange(first, min(first + _CHUNK, time - start))
            yield values(places).astype(kind).tobytes()
    yield from _zeros((segment.size - time) * kind.itemsize)


def _events(
    playlist: Playlist, segment: Segment, channel: str
) -> Iterator[tuple[int, int, Callable[[IntArray], FloatArray]]]:
    """Start, length, and a function from the samples' numbers to their values."""
    if channel in _MARKERS:
        flashes = segment.lasers if channel == "laser" else segment.counting
        yield from ((*flash[:2], partial(_stored, np.ones(1))) for flash in flashes)
    elif channel == "rf":
        yield from ((t.start, t.ticks, partial(_carrier, playlist, t)) for t in segment.tones)
    else:
        for start, ticks, kind, phase in segment.bursts:
            level = round(math.cos(phase) if channel == "i" else math.sin(phase), 12) + 0.0
            yield start, ticks, partial(_stored, level * playlist.waveforms[kind].samples)


def _stored(samples: FloatArray, places: IntArray) -> FloatArray:
    return samples.take(places, mode="clip")


def _carrier(playlist: Playlist, tone: Tone, places: IntArray) -> FloatArray:
    angle = math.tau * tone.frequency * playlist.device.grid * places + tone.phase
    samples = _RF_LEVELS * tone.rabi / playlist.rf_rabi * np.cos(angle)
    inside = np.minimum(places + 0.5, tone.ticks - places - 0.5)
    ramps = np.flatnonzero(inside < tone.rise)
    samples[ramps] *= np.sin(np.pi / 2 * inside[ramps] / tone.rise) ** 2
    return np.asarray(np.rint(samples) / _RF_LEVELS)


def _zeros(size: int) -> Iterator[bytes]:
    for start in range(0, size, 4 * _CHUNK):
        yield bytes(min(4 * _CHUNK, size - start))
