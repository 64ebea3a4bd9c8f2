"""A Python script that programs a SpinCore PulseBlaster ESR-PRO 500 through spinapi."""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from spinfilter.hardware.loops import find_loop
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.source import nested, write_module
from spinfilter.hardware.timeline import Timeline, time_text
from spinfilter.model.devices import QUADRANTS, Device
from spinfilter.model.errors import InputError
from spinfilter.model.pulse import Pulse

MAX_INSTRUCTIONS = 4094
MAX_LOOPS = 2**20 - 1
MAX_NANOSECONDS = 2 * (2**32 - 1)
PHASE_LINES = ("x", "y", "-x", "-y")

# The lines that are high, the length in ns, the opcode and its datum.
Instruction = tuple[tuple[str, ...], int, str, int]

_MODULE = '''\
"""Pulses for a SpinCore PulseBlaster ESR-PRO 500. Importing this file does not touch the board.

Each microwave phase has a line of its own, which opens that phase's switch. Set LINES to your
wiring. Then call load(index) and spinapi.pb_start(), or run this file to play the first sequence.
"""

$header

import spinapi

# The output bit of each line. x, y, -x and -y are the phases 0, 90, 180 and 270 degrees.
LINES = $lines

CLOCK = 500.0  # MHz
# Bits 21 to 23 switch the short-pulse feature off. Without them every output stays low.
NO_SHORT_PULSE = 0xE00000
OPCODES = {"CONTINUE": 0, "STOP": 1, "LOOP": 2, "END_LOOP": 3}

$sweep

# For each sequence, instructions of (lines that are high, ns, opcode, repeats or loop's address).
PROGRAMS = $programs


def load(index=0, *, lines=LINES):
    """Write one sequence to a board that is initialised. A sweep is loaded point by point."""
    bits = [lines[name] for name in LINES]
    if len(set(bits)) < len(bits) or not set(bits) <= set(range(21)):
        raise ValueError("Each line needs a bit of its own, from 0 to 20.")
    _check(spinapi.pb_start_programming(0))
    for names, length, opcode, datum in PROGRAMS[index]:
        flags = NO_SHORT_PULSE | sum(1 << lines[name] for name in names)
        _check(spinapi.pb_inst_pbonly(flags, OPCODES[opcode], datum, float(length)))
    _check(spinapi.pb_stop_programming())


def _check(status):
    if status is not None and status < 0:
        raise RuntimeError(spinapi.pb_get_error())
'''

_MEASUREMENT = '''

AVERAGES = $averages


def measure(count, *, lines=LINES):
    """Play each point AVERAGES times, and return what your count(start) gives for each.

    count must arm the photon counter for AVERAGES gates$per, call start(), and wait for the result.
    """
    results = []
    for index in range(len(PROGRAMS)):
        load(index, lines=lines)
        _check(spinapi.pb_reset())
        results.append(count(lambda: _check(spinapi.pb_start())))
        _check(spinapi.pb_stop())
    return results
'''

_MAIN = """

if __name__ == "__main__":
    _check(spinapi.pb_init())
    spinapi.pb_core_clock(CLOCK)
    load()
    _check(spinapi.pb_reset())
    _check(spinapi.pb_start())
    spinapi.pb_close()
"""


def adapt(device: Device, pulse: Pulse) -> Device:
    """The device, which has digital outputs alone."""
    return replace(device, phases=device.phases or QUADRANTS, rf=False)


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the script, with one pulse program for each point."""
    averages = playlist.averages
    if averages > MAX_LOOPS:
        raise InputError(f"a PulseBlaster's loop takes up to {MAX_LOOPS:,} averages")
    programs = [_program(_states(line, playlist.device), averages) for line in playlist.shots]
    used = {name for program in programs for names, *_ in program for name in names}
    lines = [*PHASE_LINES, "laser", "counter"]
    bits = {name: bit for bit, name in enumerate(lines) if name in used}
    template = _MODULE + (_MEASUREMENT if playlist.readout else "") + _MAIN
    values = {"lines": bits, "averages": averages, "per": " a readout" if playlist.bits else ""}
    write_module(path, template, playlist, programs=nested(programs), **values)
    wiring = ", ".join(f"{name} on bit {bit}" for name, bit in bits.items())
    return (f"Set LINES in the file to your wiring. It has {wiring or 'no lines'}.",)


def _states(line: Timeline, device: Device) -> list[tuple[tuple[str, ...], int]]:
    """The lines that are high between each edge and the next, and for how many ns."""
    highs = [(*b[:2], PHASE_LINES[round(b.phase / math.tau * 4) % 4]) for b in line.bursts]
    highs += [(*flash[:2], "laser") for flash in line.lasers]
    highs += [(*flash[:2], "counter") for flash in line.counting]
    toggles: dict[int, set[str]] = defaultdict(set, {0: set(), line.length: set()})
    for start, ticks, name in highs:
        toggles[start] ^= {name}
        toggles[start + ticks] ^= {name}
    # A stopped board keeps its last outputs, so they must be low.
    if toggles[line.length]:
        toggles[line.length + device.least_ticks] = set()
    states, high = [], set[str]()
    for start, stop in pairwise(sorted(toggles)):
        high ^= toggles[start]
        length = round((stop - start) * device.grid * 1e9)
        if stop - start < device.least_ticks or length > MAX_NANOSECONDS:
            raise InputError(
                f"two edges are {time_text(length * 1e-9)} apart, but an instruction of"
                f" {device.name} lasts from {time_text(device.least_ticks * device.grid)} to"
                f" {MAX_NANOSECONDS * 1e-9:.2f} s"
            )
        states.append((tuple(sorted(high)), length))
    return states


def _program(states: list[tuple[tuple[str, ...], int]], averages: int) -> list[Instruction]:
    program: list[Instruction] = [(*state, "CONTINUE", 0) for state in states]
    # The first and the last instruction are kept for the loop over the averages.
    loop = find_loop(states[1:-1], least_period=2) if len(states) >= MAX_INSTRUCTIONS else None
    if loop:
        first, last = loop.start + 1, loop.start + loop.period
        del program[last + 1 : loop.stop + 1]
        program[first] = (*states[first], "LOOP", loop.repeats)
        program[last] = (*states[last], "END_LOOP", first)
    if averages > 1:
        program[0], program[-1] = (*states[0], "LOOP", averages), (*states[-1], "END_LOOP", 0)
    program.append(((), 20, "STOP", 0))
    if len(program) > MAX_INSTRUCTIONS:
        raise InputError(
            f"the sequence takes {len(program):,} instructions, and a PulseBlaster holds"
            f" {MAX_INSTRUCTIONS:,}; use fewer pulses, or even spacings on its 2 ns grid"
        )
    return program
