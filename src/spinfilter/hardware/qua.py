"""A Python module of QUA macros for the Quantum Machines OPX."""

import math
from pathlib import Path

import numpy as np

from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.source import listing, nested, write_module
from spinfilter.hardware.timeline import Timeline, time_text
from spinfilter.model.errors import InputError

CLOCK = 4e-9
MAX_WAIT = 2**31 - 1  # cycles
# The controller adds up frame rotations in 16 bits. Whole steps of that size leave no drift.
PHASE_STEPS = 2**16

_MODULE = '''\
"""Microwave pulses in QUA. Importing this file connects to nothing.

Call add_operations(config, amplitude=...) once, and then play_sequence() inside your program.
"""

$header

from qm.qua import align, frame_rotation_2pi, play, program, strict_timing_, wait

ELEMENT = "NV"

# For a sweep, the mean half spacing that each sequence really has, in s.
HALF_SPACINGS = $half_spacings

# Each kind of pulse: its operation, its length in ns, and its level or its samples at 1 GS/s.
PULSES = {
$pulses}

# For each sequence, steps of (wait in 4 ns cycles, frame rotation in turns, pulse).
SEQUENCES = $sequences


def add_operations(config, *, amplitude, element=ELEMENT):
    """Add the pulses to your configuration, with `amplitude` as the peak of a pi pulse."""
    entry = config["elements"][element]
    waveforms = config.setdefault("waveforms", {})
    waveforms["spinfilter_zero"] = {"type": "constant", "sample": 0.0}
    for operation, length, levels in PULSES.values():
        name = f"{element}_{operation}"
        if len(levels) == 1:
            waveforms[name] = {"type": "constant", "sample": amplitude * levels[0]}
        else:
            waveforms[name] = {"type": "arbitrary", "samples": [amplitude * x for x in levels]}
        pulse = {"operation": "control", "length": length}
        single = "singleInput" in entry
        pulse["waveforms"] = {"single": name} if single else {"I": name, "Q": "spinfilter_zero"}
        if entry.get("digitalInputs"):
            config.setdefault("digital_waveforms", {})["spinfilter_on"] = {"samples": [(1, 0)]}
            pulse["digital_marker"] = "spinfilter_on"
        config.setdefault("pulses", {})[name] = pulse
        entry.setdefault("operations", {})[operation] = name
    return config


def play_sequence(index=0, *, element=ELEMENT):
    """Play one sequence, with phases relative to the element's frame, which it leaves as found."""
    # This loop runs in Python. One in QUA would add dead time between the pulses.
    with strict_timing_():
        for cycles, turns, pulse in SEQUENCES[index]:
            if cycles:
                wait(cycles, element)
            if turns:
                frame_rotation_2pi(turns, element)
            if pulse:
                play(PULSES[pulse][0], element)


def build_program(indices=None, *, read_out=None, element=ELEMENT):
    """A program that plays each sequence once, followed by your macro read_out(index)."""
    with program() as built:
        for index in range(len(SEQUENCES)) if indices is None else indices:
            play_sequence(index, element=element)
            if read_out is not None:
                align()
                read_out(index)
                align()
    return built
'''


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the module, with every sequence unrolled."""
    tick = round(playlist.device.grid / CLOCK)
    pulses = ""
    for kind, waveform in playlist.waveforms.items():
        length = 4 * tick * waveform.ticks
        operation = f"spinfilter_{kind}_{playlist.pulse.shape}_{length}ns"
        levels = listing(waveform.samples.tolist(), 1)
        pulses += f"    {kind!r}: ({operation!r}, {length}, {levels}),\n"
    sequences = nested(_steps(line, tick) for line in playlist.timelines)
    template = _MODULE + "\n\nprog = build_program()\n" * (not playlist.half_spacings)
    write_module(path, template, playlist, pulses=pulses, sequences=sequences)
    note = "If the unrolled sweep does not fit the controller, build it a few points at a time."
    return (note,) if len(playlist.timelines) > 1 else ()


def _steps(line: Timeline, tick: int) -> list[tuple[int, float, str | None]]:
    waits = line.gaps * tick
    if waits.max() > MAX_WAIT:
        raise InputError(
            f"a wait of {time_text(waits.max() * CLOCK)} is longer than QUA's limit of"
            f" {time_text(MAX_WAIT * CLOCK)}"
        )
    frames = np.rint(line.phases / math.tau * PHASE_STEPS) / PHASE_STEPS
    turns = (np.diff(frames, prepend=0.0, append=0.0) + 0.5) % 1 - 0.5
    return list(zip(waits.tolist(), turns.tolist(), [*line.kinds, None], strict=True))
