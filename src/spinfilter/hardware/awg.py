"""Baseband I and Q samples for an arbitrary waveform generator, in a NumPy archive."""

import math
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from spinfilter.files.output import atomic
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.samples import channels, render
from spinfilter.hardware.timeline import Timeline, time_text
from spinfilter.model.errors import InputError
from spinfilter.model.units import format_quantity

MAX_SAMPLES = 250_000_000
# The M8190A's sequence table holds 512k entries.
MAX_STEPS = 500_000

# For each point, the (start, stop) of each part of it that is stored as a segment.
Stretches = list[list[tuple[int, int]]]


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
        **({"rf_rabi": playlist.rf_rabi} if playlist.rf_rabi else {}),
        "notes": [*playlist.header, *notes],
    }
    with atomic(path) as file, ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, kind in channels(playlist).items():
            with archive.open(f"{name}.npy", "w") as member:
                header = {"descr": kind, "fortran_order": False, "shape": (total,)}
                np.lib.format.write_array_header_1_0(member, header)
                for line, point in zip(lines, stretches, strict=True):
                    member.writelines(render(playlist, line, name, point))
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
            steps += [(0, (start - time) // block)] * (start > time) + [(len(bounds) - 1, 1)]
            bounds.append(bounds[-1] + stop - start)
            time = stop
        steps += [(0, (size - time) // block)] * (size > time)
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
    ends = [start + ticks for start, ticks, *_ in (*line.tones, *line.lasers)]
    return int(max([0, *line.ends[-1:], *ends]))


def _round_up(count: int, step: int) -> int:
    return math.ceil(count / step) * step


def _padding_note(samples: int, playlist: Playlist) -> list[str]:
    if not samples:
        return []
    device = playlist.device
    amount = f"{samples} sample{'s' * (samples > 1)} ({time_text(samples * device.grid)})"
    what = "Each point is padded with up to" if playlist.axis else "It is padded with"
    note = (
        f"{what} {amount} of zeros at the end, to end low with at least {device.least_samples}"
        f" samples in steps of {device.sample_step}."
    )
    if not (playlist.echo or playlist.readout):
        note += " The spins evolve meanwhile: start the next pulse where 'lengths' says."
    return [note]
