"""A Python module of QUA macros for the Quantum Machines OPX."""

import math
from collections.abc import Callable, Iterator
from itertools import repeat
from pathlib import Path

import numpy as np

from spinfilter.hardware import qua_module
from spinfilter.hardware.feedback import Part, tree
from spinfilter.hardware.playlist import GUARD, Playlist
from spinfilter.hardware.qua_patterns import Channels, Step, share, statements
from spinfilter.hardware.source import listing, mapping, write_module
from spinfilter.hardware.timeline import Flash, Timeline, ramp, time_text
from spinfilter.model.devices import nearest_ticks, ticks_to_cover
from spinfilter.model.errors import InputError
from spinfilter.model.program import Readout

CLOCK = 4e-9
MAX_WAIT = 2**31 - 1  # cycles
# The controller adds up frame rotations in 16 bits. Whole steps of that size leave no drift.
PHASE_STEPS = 2**16
# The waveform memory of an OPX+. The compiler compresses smooth waveforms to make them fit.
MAX_RAMP_SAMPLES = 2**16
# Ramps of so many heights leave it 128 samples for each.
RAMP_LEVELS = 256
# No evenly spaced sweep on the grid needs more.
MANY_STATEMENTS = 500
# Shots with readouts are never looped, and qm-qua takes about a minute to build so many.
MAX_STATEMENTS = 200_000
# The vendor states under 250 ns from a measurement to a pulse that depends on it. This is left once
# for the count to be ready and once for the jump, since either may take most of that.
LATENCY = 300e-9


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the module. A sweep is a whole measurement, with loops and streams."""
    tick = round(playlist.device.grid / CLOCK)
    pulses = {}
    for kind, (ticks, samples) in playlist.waveforms.items():
        length = 4 * tick * ticks
        operation = f"spinfilter_{kind}_{playlist.pulse.shape}_{length}ns"
        pulses[kind] = f"({operation!r}, {length}, {listing(samples.tolist(), 1)})"
    radio = _Radio(playlist, tick)
    forks: dict[int, tuple[int, list[int]]] = {}
    if playlist.bits:
        template, (patterns, columns) = qua_module.READOUTS, _shots(playlist, tick, radio, forks)
    else:
        template = qua_module.MEASUREMENT if playlist.readout else qua_module.BLOCK
        points = [_channels(Part(line), tick, playlist, radio) for line in playlist.timelines]
        patterns, columns = share(points)
    lanes = [steps for pattern in patterns for steps in pattern.values()]
    # Each column takes two declarations.
    size = sum(map(statements, lanes)) + 2 * len(columns)
    if playlist.bits and size > MAX_STATEMENTS:
        raise InputError(
            f"the QUA program would have {size:,} statements, past the limit of"
            f" {MAX_STATEMENTS:,}; use fewer branches or points"
        )
    texts = (mapping({name: listing(steps, 1) for name, steps in p.items()}) for p in patterns)
    readout = playlist.readout or Readout()
    times = readout.laser, readout.dark, readout.delay, GUARD
    write_module(
        path,
        template,
        playlist,
        pulses=mapping(pulses),
        ramp=listing(ramp(radio.length).round(7).tolist()),
        rf_pulses=mapping(radio.pulses),
        version=qua_module.VERSION if playlist.readout else "",
        patterns=f"[{', '.join(texts)}]",
        points=mapping({name: listing(column, 1) for name, column in columns.items()}),
        cycles=", ".join(str(nearest_ticks(time, CLOCK)) for time in times),
        window=4 * nearest_ticks(readout.window, CLOCK),
        averages=readout.averages,
        settings=qua_module.SETTINGS.format(*playlist.threshold) if playlist.bits else "",
        windows_first="\n    _fit_windows(config, counter)" if playlist.readout else "",
        windows=sorted({step[2] for steps in lanes for step in steps if step[0] == "count"}),
        forks=listing(sorted(forks.items())),
        jump=tick * ticks_to_cover(LATENCY, playlist.device.grid),
        bits=playlist.bits,
    )
    notes = ["Calibrate THRESHOLD and LATENCY, at the top of the file."] if forks else []
    stored = radio.length * sum("flat" not in name for name in radio.pulses)
    if stored > MAX_RAMP_SAMPLES:
        notes.append(
            f"The RF ramps have {stored:,} samples, and an OPX+ holds {MAX_RAMP_SAMPLES:,}. Its"
            " compiler compresses them and warns that it did, or refuses if they lose accuracy."
        )
    if radio.is_coarse:
        notes.append(f"To fit the memory, the RF ramps' heights go in steps of 1/{RAMP_LEVELS}.")
    if playlist.readout and any(step[0] == "repeat" for steps in lanes for step in steps):
        notes.append(
            "Pulses are looped inside strict_timing_(). If the compiler finds dead time there,"
            " use build_program(unroll=True)."
        )
    if (playlist.axis or playlist.bits) and size > MANY_STATEMENTS:
        notes.append(
            f"The program has about {size:,} statements, since its steps do not repeat. If it does"
            " not fit the controller, build it a few indices at a time."
        )
    return tuple(notes)


def _shots(
    playlist: Playlist, tick: int, radio: "_Radio", forks: dict[int, tuple[int, list[int]]]
) -> tuple[list[Channels], dict[str, list[float]]]:
    """As `share`, with a pattern for each stretch of a shot between forks. It adds to `forks`."""
    device, patterns = playlist.device, list[Channels]()

    def add(part: Part) -> int:
        patterns.append(_channels(part, tick, playlist, radio))
        number = len(patterns) - 1
        if part.branches:
            forks[number] = part.bit, list(map(add, part.branches))
        return number

    times = [ticks_to_cover(t, device.grid) for t in (LATENCY, max(device.least_wait, 4 * CLOCK))]
    roots = (tree(playlist.shots[point], device, *times) for point in playlist.points)
    return patterns, {"pattern": list(map(add, roots))}


class _Radio:
    """The RF operations: one for each level, and a pair of ramps for each level that has them."""

    def __init__(self, playlist: Playlist, tick: int) -> None:
        self.strongest, self.pulses = playlist.rf_rabi, dict[str, str]()
        rises = {tone.rise * tick for tone in playlist.tones} - {0}
        # The shortest ramp serves for all, since the controller can stretch a waveform.
        self.stretch, self.length = len(rises) > 1, 4 * min(rises, default=0)
        if 2 * self.length > MAX_RAMP_SAMPLES:
            raise InputError(
                f"the RF ramps take {2 * self.length:,} samples, and an OPX holds"
                f" {MAX_RAMP_SAMPLES:,}; use shorter ramps"
            )
        self.is_coarse = len({tone.rabi for tone in playlist.tones if tone.rise}) > RAMP_LEVELS

    def step(self, kind: str, rabi: float, cycles: int) -> Step:
        """The step that plays a "flat", a "rise" or a "fall", whose operation it adds."""
        level = float(rabi / self.strongest)
        if kind != "flat" and self.is_coarse:
            level = round(level * RAMP_LEVELS) / RAMP_LEVELS
        name = f"rf_{kind}_{round(level * 1e9)}"
        if kind == "flat":
            self.pulses[name] = f"('spinfilter_{name}', 16, [{level!r}])"
            return name, cycles
        samples = f"[{level!r} * x for x in RAMP{'[::-1]' if kind == 'fall' else ''}]"
        self.pulses[name] = f"('spinfilter_{name}_{self.length}ns', {self.length}, {samples})"
        return (name, cycles) if self.stretch else (name,)


def _channels(part: Part, tick: int, playlist: Playlist, radio: _Radio) -> Channels:
    # At a fork, every element waits for the same tick, so that the align there takes no time.
    line, end = part.line, part.line.length if part.branches else 0
    channels = {
        "microwave": _microwave(line, tick),
        "rf": _rf(line, tick, playlist, radio, end) if playlist.rf_rabi else (),
        "laser": _gated(line.lasers, tick, end, lambda f: ("light", f.ticks * tick)),
        "counter": _gated(line.counting, tick, end, lambda f: ("count", f.bit, 4 * f.ticks * tick)),
    }
    # A wait or a turn of nothing is no statement.
    kept = {name: [s for s in steps if s[-1] or len(s) != 2] for name, steps in channels.items()}
    waits = [step[1] * CLOCK for steps in kept.values() for step in steps if step[0] == "wait"]
    if max(waits, default=0) > MAX_WAIT * CLOCK:
        raise InputError(
            f"a wait of {time_text(max(waits))} is longer than QUA's limit of"
            f" {time_text(MAX_WAIT * CLOCK)}"
        )
    if min(waits, default=1) < playlist.device.least_wait - CLOCK / 2:
        raise InputError(f"{playlist.device.name} cannot wait as little as {time_text(min(waits))}")
    return {name: steps for name, steps in kept.items() if steps}


def _whole_steps(turns: float) -> float:
    return (round(turns * PHASE_STEPS) / PHASE_STEPS + 0.5) % 1 - 0.5


def _microwave(line: Timeline, tick: int) -> list[Step]:
    frames = np.rint(line.phases / math.tau * PHASE_STEPS) / PHASE_STEPS
    turns = (np.diff(frames, prepend=0.0, append=0.0) + 0.5) % 1 - 0.5
    waits = (line.gaps * tick).tolist()
    steps: list[Step] = [()] * (3 * len(waits) - 1)
    steps[0::3] = zip(repeat("wait"), waits)
    steps[1::3] = zip(repeat("turn"), turns.tolist())
    steps[2::3] = zip(line.kinds)
    return steps


def _rf(line: Timeline, tick: int, playlist: Playlist, radio: _Radio, end: int) -> Iterator[Step]:
    time, hertz, zero, frame = 0, None, 0, 0.0
    for tone in line.tones:
        start, cycles, rise = tone.start * tick, tone.ticks * tick, tone.rise * tick
        if round(tone.frequency) == hertz:
            yield "wait", start - time
        else:
            hertz, zero, frame = round(tone.frequency), time, 0.0
            yield "tune", hertz
            # The carrier restarts at the next align or pulse, which a wait is not.
            is_late = time < start and (time or playlist.bits)
            yield radio.step("flat", 0.0, start - time) if is_late else ("wait", start - time)
        # The oscillator takes whole Hz. The frame makes its phase right at the segment's middle.
        wanted = tone.phase / math.tau + tone.frequency * cycles / 2 * CLOCK
        running = round(tone.frequency) * (start + cycles / 2 - zero) * CLOCK
        turn = _whole_steps(wanted - running - frame)
        yield "turn", turn
        frame, time = frame + turn, start + cycles
        parts = {"rise": rise, "flat": cycles - 2 * rise, "fall": rise}
        yield from (radio.step(kind, tone.rabi, part) for kind, part in parts.items() if part)
    yield "wait", max(end * tick - time, 0)


def _gated(
    flashes: tuple[Flash, ...], tick: int, end: int, step: Callable[[Flash], Step]
) -> Iterator[Step]:
    time = 0
    for flash in flashes:
        yield from (("wait", (flash.start - time) * tick), step(flash))
        time = flash.start + flash.ticks
    yield "wait", max(end - time, 0) * tick
