"""A Python module that builds sequences for the Swabian Instruments Pulse Streamer 8/2."""

from pathlib import Path

import numpy as np

from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.source import nested, write_module
from spinfilter.hardware.timeline import Timeline

ANALOG_STEP = 8  # ns

_MODULE = '''\
"""Microwave pulses for a Pulse Streamer 8/2. Importing this file connects to nothing.

A digital channel opens the microwave switch, and the two analog channels set the phase on an IQ
mixer. To play them: streamer.stream(build_sequence(switch=2, volts=0.35)).
"""

$header

from pulsestreamer import Sequence

# For a sweep, the mean half spacing that each sequence really has, in s.
HALF_SPACINGS = $half_spacings

# For each sequence, (ns, level) of the switch.
SWITCH = $switch

# For each sequence, (ns, I, Q). The levels change between pulses, on multiples of 8 ns.
MIXER = $mixer


def build_sequence(index=0, *, switch=0, i=0, q=1, volts=0.5):
    """One sequence on the given channels, with `volts` as the amplitude of a pi pulse."""
    sequence = Sequence()
    sequence.setDigital(switch, SWITCH[index])
    sequence.setAnalog(i, [(time, volts * level) for time, level, _ in MIXER[index]])
    sequence.setAnalog(q, [(time, volts * level) for time, _, level in MIXER[index]])
    return sequence
'''


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the module. All times are whole ns, since the library truncates any others."""
    tick = round(playlist.device.grid / 1e-9)
    # The device holds a channel's last level, so a closing pulse needs a low step after it.
    tails = [ANALOG_STEP * int(line.gaps[-1] == 0) for line in playlist.timelines]
    lines = list(zip(playlist.timelines, tails, strict=True))
    switch = nested(_switch(line, tick, tail) for line, tail in lines)
    mixer = nested(_mixer(line, tick, tail, playlist) for line, tail in lines)
    template = _MODULE + "\n\nsequence = build_sequence()\n" * (not playlist.half_spacings)
    write_module(path, template, playlist, switch=switch, mixer=mixer)
    if any(tails):
        return (f"{ANALOG_STEP} ns of idling follow the last pulse, so that the switch ends low.",)
    return ()


def _switch(line: Timeline, tick: int, tail: int) -> list[tuple[int, int]]:
    gaps, steps = (line.gaps * tick).tolist(), []
    for gap, width in zip(gaps, (line.widths * tick).tolist(), strict=False):
        steps += [(gap, 0), (width, 1)]
    return [step for step in [*steps, (gaps[-1] + tail, 0)] if step[0]]


def _mixer(
    line: Timeline, tick: int, tail: int, playlist: Playlist
) -> list[tuple[int, float, float]]:
    end = line.length * tick + tail
    if not line.starts.size:
        return [(end, 0.0, 0.0)]
    heights = np.array([playlist.waveforms[kind].samples[0] for kind in line.kinds])
    levels = line.quadratures * heights[:, None]
    changes = np.flatnonzero((np.diff(levels, axis=0) != 0).any(axis=1)) + 1
    # Changing midway between two pulses is the most tolerant of unequal cable delays.
    middles = (line.ends[changes - 1] + line.starts[changes]) * tick // 2
    times = np.diff(middles // ANALOG_STEP * ANALOG_STEP, prepend=0, append=end)
    held = levels[np.append(0, changes)].tolist()
    return [(time, i, q) for time, (i, q) in zip(times.tolist(), held, strict=True)]
