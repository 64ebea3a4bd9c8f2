"""A Python module that builds sequences for the Swabian Instruments Pulse Streamer 8/2."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.source import nested, write_module
from spinfilter.hardware.timeline import Burst, Flash, Timeline, round_up
from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError, warn_user
from spinfilter.model.pulse import Pulse

ANALOG_STEP = 8  # ns
MAX_STEPS = 2_000_000
# In ns. The library splits a step that is longer.
LONGEST_STEP = 2**32 - 1

_MODULE = '''\
"""Microwave pulses for a Pulse Streamer 8/2. Importing this file connects to nothing.

A digital channel opens the microwave switch, and the two analog channels set the phase on an IQ
mixer. To play the first sequence once, where stream() alone would repeat it for ever:

    streamer.stream(build_sequence(switch=0, volts=0.35), n_runs=1)
"""

$header

from pulsestreamer import Sequence

$sweep

# For each sequence, (ns, level) of the switch.
SWITCH = $switch

# For each sequence, (ns, I, Q). The levels change between pulses, on multiples of 8 ns.
MIXER = $mixer

# For each sequence, (ns, level) of the laser and of the counter's gate, if they are played.
LASER = $laser
COUNTER = $counter


def build_sequence(index=0, *, switch=0, i=0, q=1, volts=0.5, laser=1, counter=2):
    """One sequence on the given channels, with `volts` as the amplitude of a pi pulse."""
    return _build([index], switch, i, q, volts, laser, counter)


def _build(indices, switch, i, q, volts, laser, counter):
    def joined(table):
        return [step for index in indices for step in table[index]]

    if LASER and len({switch, laser, counter}) < 3:
        raise ValueError("The switch, the laser and the counter each need a channel of their own.")
    sequence = Sequence()
    for channel, table in ((switch, SWITCH), (laser, LASER), (counter, COUNTER)):
        if table:
            sequence.setDigital(channel, joined(table))
    sequence.setAnalog(i, [(time, volts * level) for time, level, _ in joined(MIXER)])
    sequence.setAnalog(q, [(time, volts * level) for time, _, level in joined(MIXER)])
    return sequence
'''

_MEASUREMENT = '''

AVERAGES = $averages


def build_measurement(*, switch=0, i=0, q=1, volts=0.5, laser=1, counter=2):
    """All points in a row. To play them:

        streamer.stream(build_measurement(switch=0, volts=0.35), n_runs=AVERAGES)

    The counter's gate opens once for each $gate.
    """
    if $steps > $most:
        raise ValueError("All points at once have too many steps: stream each build_sequence().")
    return _build(range(len(SWITCH)), switch, i, q, volts, laser, counter)
'''


def adapt(device: Device, pulse: Pulse) -> Device:
    """The device, whose two analog outputs I and Q take up."""
    if pulse.shape != "rectangular":
        raise InputError(
            f"the Pulse Streamer cannot play {pulse.shape} pulses: its switch is on or off, and"
            " its analog channels step only every 8 ns"
        )
    return replace(device, rf=False)


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the module. All times are whole ns, since the library truncates any others."""
    tick, lines = round(playlist.device.grid / 1e-9), playlist.shots
    timed = [(line, _end(line, tick, whole_steps=bool(playlist.readout))) for line in lines]
    lit = timed if any(line.lasers for line in lines) else []
    tables = {
        "switch": [_digital(line.bursts, tick, end) for line, end in timed],
        "laser": [_digital(line.lasers, tick, end) for line, end in lit],
        "counter": [_digital(line.counting, tick, end) for line, end in lit],
    }
    mixer = [_mixer(line, tick, end, playlist) for line, end in timed]
    steps = list(map(_steps, zip(mixer, *filter(None, tables.values()), strict=True)))
    limit = f"steps, and a Pulse Streamer holds {MAX_STEPS:,}"
    if max(steps) > MAX_STEPS:
        raise InputError(f"the sequence takes {max(steps):,} {limit}; use fewer pulses")
    if playlist.readout and sum(steps) > MAX_STEPS:
        warn_user(f"All points take {sum(steps):,} {limit}: stream each build_sequence() in turn.")
    template = _MODULE + (_MEASUREMENT if playlist.readout else "")
    write_module(
        path,
        template + ("" if playlist.axis else "\n\nsequence = build_sequence()\n"),
        playlist,
        **{name: nested(table) for name, table in tables.items()},
        mixer=nested(mixer),
        steps=sum(steps),
        most=MAX_STEPS,
        gate="readout, as in BITS" if playlist.bits else "point, in the order of VALUES",
        averages=playlist.averages,
    )
    tail = max(end - line.length * tick for line, end in timed)
    if tail and not playlist.readout:
        return (f"Up to {tail} ns of idling follow the end, so that every channel ends low.",)
    return ()


def _steps(channels: Iterable[Sequence[tuple[float, ...]]]) -> int:
    """The device's steps for one sequence: it needs one for every edge of any channel."""
    ends = np.concatenate([np.cumsum([step[0] for step in steps]) for steps in channels])
    return int(np.ceil(np.diff(np.unique(ends), prepend=0) / LONGEST_STEP).sum())


def _release(line: Timeline, tick: int) -> int:
    """When I and Q return to 0 V, in ns. The margin is for unequal cable delays."""
    return round_up(int(line.ends[-1]) * tick + ANALOG_STEP // 2, ANALOG_STEP)


def _end(line: Timeline, tick: int, *, whole_steps: bool) -> int:
    """The length in ns. The device holds each channel's last level, so that must be low."""
    lows = [(start + ticks) * tick for start, ticks, _ in line.lasers]
    lows += [_release(line, tick)] if line.starts.size else []
    end = max([line.length * tick, *(low + ANALOG_STEP for low in lows)])
    # Points are played in a row, and each must start on the analog grid.
    return round_up(end, ANALOG_STEP) if whole_steps else end


def _digital(highs: Iterable[Burst | Flash], tick: int, end: int) -> list[tuple[int, int]]:
    steps, time = [], 0
    for start, ticks in (high[:2] for high in highs):
        steps += [(start * tick - time, 0), (ticks * tick, 1)]
        time = (start + ticks) * tick
    return [step for step in [*steps, (end - time, 0)] if step[0]]


def _mixer(
    line: Timeline, tick: int, end: int, playlist: Playlist
) -> list[tuple[int, float, float]]:
    if not line.starts.size:
        return [(end, 0.0, 0.0)]
    heights = np.array([playlist.waveforms[kind].samples[0] for kind in line.kinds])
    levels = line.quadratures * heights[:, None]
    changes = np.flatnonzero((np.abs(np.diff(levels, axis=0)) > 1e-9).any(axis=1)) + 1
    # Changing midway between two pulses is the most tolerant of unequal cable delays.
    middles = (line.ends[changes - 1] + line.starts[changes]) * tick // 2
    edges = [0, *(middles // ANALOG_STEP * ANALOG_STEP).tolist(), _release(line, tick), end]
    held = [*levels[np.append(0, changes)].tolist(), (0.0, 0.0)]
    return [(time, i, q) for time, (i, q) in zip(np.diff(edges).tolist(), held, strict=True)]
