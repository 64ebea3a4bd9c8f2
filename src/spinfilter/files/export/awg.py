"""Baseband I and Q samples for an arbitrary waveform generator, in a NumPy archive."""

import math
from pathlib import Path

import numpy as np

from spinfilter.files.export.program import Program
from spinfilter.files.export.timeline import Timeline, time_text
from spinfilter.files.output import atomic
from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError

MAX_SAMPLES = 250_000_000


def write(program: Program, path: Path) -> tuple[str, ...]:
    """Write one segment for each sequence, and say how they were padded."""
    device, lines = program.device, program.timelines
    sizes = [_padded(line, device) for line in lines]
    if sum(sizes) > MAX_SAMPLES:
        raise InputError(
            f"the waveform would have {sum(sizes):,} samples, past the limit of {MAX_SAMPLES:,};"
            " export fewer points at a time, or lower the sample rate"
        )
    bounds = np.cumsum([0, *sizes], dtype=np.int64)
    # Pages that no pulse touches are never allocated, so long waits cost no memory.
    i, q = np.zeros((2, bounds[-1]), dtype=np.float32)
    for line, offset in zip(lines, bounds, strict=False):
        for start, end, (cos, sin), kind in zip(
            line.starts + offset, line.ends + offset, line.quadratures, line.kinds, strict=True
        ):
            envelope = program.waveforms[kind].samples
            i[start:end], q[start:end] = cos * envelope, sin * envelope

    lengths = np.array([line.length for line in lines], dtype=np.int64)
    notes = _padding_note(int((sizes - lengths).max()), program)
    with atomic(path) as file:
        np.savez_compressed(
            file,
            i=i,
            q=q,
            sample_rate=float(f"{1 / device.grid:.15g}"),
            bounds=bounds,
            lengths=lengths,
            half_spacing=np.array(program.half_spacings, dtype=np.float64),
            notes=np.array([*program.header, *notes]),
        )
    return notes


def _padded(line: Timeline, device: Device) -> int:
    # Many generators hold their last sample, so it must be a zero.
    needed = max(line.length + int(line.gaps[-1] == 0), device.least_samples)
    return math.ceil(needed / device.sample_step) * device.sample_step


def _padding_note(samples: int, program: Program) -> tuple[str, ...]:
    if not samples:
        return ()
    device = program.device
    amount = f"{samples} sample{'s' * (samples > 1)} ({time_text(samples * device.grid)})"
    what = "Each segment is padded with up to" if program.half_spacings else "It is padded with"
    note = (
        f"{what} {amount} of zeros at the end, to end low with at least {device.least_samples}"
        f" samples in steps of {device.sample_step}."
    )
    if not program.timelines[0].pi_half:
        note += " The spins evolve meanwhile: start the next pulse where `lengths` says."
    return (note,)
