"""Baseband I and Q samples for an arbitrary waveform generator, in a NumPy archive."""

import math
from collections.abc import Iterator
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from spinfilter.files.output import atomic
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.timeline import Timeline, time_text
from spinfilter.model.errors import InputError

MAX_SAMPLES = 250_000_000
_CHUNK = 2**18


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write one segment for each sequence, and say how they were padded."""
    device, lines = playlist.device, playlist.timelines
    # Many generators hold their last sample, so it must be a zero.
    needed = (max(line.length + int(line.gaps[-1] == 0), device.least_samples) for line in lines)
    sizes = [math.ceil(count / device.sample_step) * device.sample_step for count in needed]
    if sum(sizes) > MAX_SAMPLES:
        raise InputError(
            f"the waveform would have {sum(sizes):,} samples, past the limit of {MAX_SAMPLES:,};"
            " export fewer points at a time, or lower the sample rate"
        )
    bounds = np.cumsum([0, *sizes], dtype=np.int64)
    lengths = np.array([line.length for line in lines], dtype=np.int64)
    notes = _padding_note(int((sizes - lengths).max()), playlist)
    small = {
        "sample_rate": float(f"{1 / device.grid:.15g}"),
        "bounds": bounds,
        "lengths": lengths,
        "half_spacing": np.array(playlist.half_spacings, dtype=np.float64),
        "notes": [*playlist.header, *notes],
    }
    layout = {"descr": "<f4", "fortran_order": False, "shape": (sum(sizes),)}
    with atomic(path) as file, ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        # Samples are streamed, since a sweep's would take gigabytes of memory.
        for channel, name in enumerate("iq"):
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array_header_1_0(member, layout)
                for line, size in zip(lines, sizes, strict=True):
                    member.writelines(_samples(line, size, channel, playlist))
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, np.asarray(value), allow_pickle=False)
    return notes


def _samples(line: Timeline, size: int, channel: int, playlist: Playlist) -> Iterator[bytes]:
    *gaps, last = line.gaps.tolist()
    for gap, kind, level in zip(gaps, line.kinds, line.quadratures[:, channel], strict=True):
        ticks, envelope = playlist.waveforms[kind]
        yield from _zeros(gap)
        yield np.broadcast_to(level * envelope, ticks).astype("<f4").tobytes()
    yield from _zeros(last + size - line.length)


def _zeros(count: int) -> Iterator[bytes]:
    for start in range(0, count, _CHUNK):
        yield bytes(4 * min(_CHUNK, count - start))


def _padding_note(samples: int, playlist: Playlist) -> tuple[str, ...]:
    if not samples:
        return ()
    device = playlist.device
    amount = f"{samples} sample{'s' * (samples > 1)} ({time_text(samples * device.grid)})"
    what = "Each segment is padded with up to" if playlist.half_spacings else "It is padded with"
    note = (
        f"{what} {amount} of zeros at the end, to end low with at least {device.least_samples}"
        f" samples in steps of {device.sample_step}."
    )
    if not playlist.timelines[0].pi_half:
        note += " The spins evolve meanwhile: start the next pulse where 'lengths' says."
    return (note,)
