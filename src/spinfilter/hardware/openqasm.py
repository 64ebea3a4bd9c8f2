"""OpenQASM 3 with the OpenPulse grammar: one calibrated gate for each sequence."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spinfilter.files.output import write_text
from spinfilter.hardware.feedback import Part, tree
from spinfilter.hardware.playlist import GUARD, MOST_SAMPLES, Playlist
from spinfilter.hardware.source import comments
from spinfilter.hardware.timeline import Flash, Timeline, ramp, time_text
from spinfilter.model.devices import DEVICES, Device
from spinfilter.model.errors import InputError
from spinfilter.model.program import Readout
from spinfilter.model.pulse import Pulse


def adapt(device: Device, pulse: Pulse) -> Device:
    """A device with a real grid, since a duration that the port cannot play is an error."""
    return DEVICES["1ns"] if device == DEVICES["ideal"] else device


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the program, on physical qubit 0."""
    axis, readout, timelines = playlist.axis, playlist.readout, playlist.timelines
    shines = readout or any(line.lasers for line in timelines)
    uses = {"drive": True, "rf": playlist.rf_rabi, "laser": shines, "counter": readout}
    frames = [frame for frame, is_used in uses.items() if is_used]
    barrier = [f"barrier {', '.join(frames)}"] if len(frames) > 1 else []
    note = (
        f"Times are in samples: every port's dt must be {time_text(playlist.device.grid)}."
        " For another, give it as `grid`."
    )
    lines = [comments(playlist.header, "//"), "OPENQASM 3.0;", 'defcalgrammar "openpulse";', ""]
    lines += [
        "// The control's transition frequency in Hz, and the amplitude at a pi pulse's peak.",
        "input float[64] drive_frequency;",
        "input float[64] amplitude;",
    ]
    if playlist.rf_rabi:
        lines += ["// The amplitude of the strongest RF segment.", "input float[64] rf_amplitude;"]
    lines += ["", f"// Every port must play one sample every {playlist.device.grid * 1e9:.15g}ns."]
    lines += _block("cal", list(_calibration(playlist, frames)))
    names = [f"point_{point}" for point in range(len(playlist.points))] if axis else ["sequence"]
    word = f"bit[{playlist.bits}]" if playlist.bits else ""
    for point, (name, own) in enumerate(zip(names, playlist.points, strict=True)):
        if axis:
            lines.append(comments([f"{axis.name} {axis.values[point]!r} {axis.unit}"], "//"))
        root = tree(playlist.shots[own], playlist.device) if word else Part(timelines[point])
        head = f"defcal {name} $0 -> {word}" if word else f"defcal {name} $0"
        lines += _block(head, [*barrier, *_part(root, playlist, barrier, [])])
    if word:
        lines.append("// This is one shot. Keep the output of each, in which bit 0 comes last.")
        lines += [f"output {word} {name}_bits;\n{name}_bits = {name} $0;" for name in names]
    elif readout:
        lines += _measurement(playlist, readout, names, barrier)
    else:
        if axis:
            lines.append(
                "// Put your preparation before each point, and your measurement after it."
            )
        lines += [f"{name} $0;" for name in names]
    write_text(path, "\n".join([*lines, ""]))
    return (note,)


def _block(head: str, statements: list[str]) -> list[str]:
    ended = (s if s.strip() == "}" or s.endswith("{") else f"{s};" for s in statements)
    return [f"{head} {{", *(f"    {each}" for each in ended), "}", ""]


def _part(part: Part, playlist: Playlist, barrier: list[str], bits: list[int]) -> Iterator[str]:
    """Its statements, after readouts into `bits`. Branches in a defcal must last equally long."""
    line, test = part.line, ">" if playlist.threshold[1] else "<="
    yield from (*_drive(line), *_rf(line, playlist.rf_rabi))
    yield from _gated(line.lasers, "laser", "play(laser, constant(1.0, {ticks}dt))")
    capture = f"bit read_{{number}} = capture(counter, {{ticks}}dt) {test} threshold"
    yield from (*_gated(line.counting, "counter", capture, len(bits)), *barrier)
    latest = {bit: f"read_{number}" for number, bit in enumerate(bits + line.bits)}
    for value, branch in enumerate(part.branches):
        yield "} else {" if value else f"if (!{latest[part.bit]}) {{"
        yield from (f"    {each}" for each in _part(branch, playlist, barrier, bits + line.bits))
    if latest:
        terms = " | ".join(f"uint[{playlist.bits}]({name}) << {b}" for b, name in latest.items())
        yield "}" if part.branches else f"return bit[{playlist.bits}]({terms})"


def _calibration(playlist: Playlist, frames: list[str]) -> Iterator[str]:
    tones = playlist.tones
    frequencies = {"drive": "drive_frequency", "rf": tones[0].frequency if tones else 0.0}
    yield from (f"port {frame}_port" for frame in frames)
    yield "extern constant(complex[float[64]], duration) -> waveform"
    if playlist.readout:
        yield "extern capture(frame, duration) -> int"
    if playlist.bits:
        yield f"const int threshold = {playlist.threshold[0]}"
    for frame in frames:
        yield f"frame {frame} = newframe({frame}_port, {frequencies.get(frame, 0.0)}, 0.0)"
    for kind, (ticks, samples) in playlist.waveforms.items():
        if len(samples) > 1:
            yield f"waveform {kind}_shape = {{{', '.join(map(repr, samples.tolist()))}}}"
            yield f"waveform {kind}_pulse = scale({kind}_shape, amplitude)"
        else:
            yield f"waveform {kind}_pulse = constant({float(samples[0])!r} * amplitude, {ticks}dt)"
    for rise in sorted({tone.rise for tone in tones} - {0}):
        if rise > MOST_SAMPLES:
            raise InputError(f"an RF ramp has {rise:,} samples, past the limit of {MOST_SAMPLES:,}")
        levels = [f"{level:.7f}" for level in ramp(rise)]
        yield f"waveform rise_{rise} = {{{', '.join(levels)}}}"
        yield f"waveform fall_{rise} = {{{', '.join(levels[::-1])}}}"


def _delay(ticks: int, frame: str) -> list[str]:
    return [f"delay[{ticks}dt] {frame}"] if ticks else []


def _drive(line: Timeline) -> Iterator[str]:
    # Shifts, and not set_phase, which would discard the phase that the frame has accrued.
    turns = np.diff(line.phases, prepend=0.0, append=0.0).tolist()
    for gap, turn, kind in zip(line.gaps.tolist(), turns, [*line.kinds, None], strict=True):
        yield from _delay(gap, "drive")
        if turn:
            yield f"shift_phase(drive, {turn!r})"
        if kind:
            yield f"play(drive, {kind}_pulse)"


def _rf(line: Timeline, strongest: float) -> Iterator[str]:
    time = 0
    for start, ticks, rise, frequency, rabi, phase in line.tones:
        yield from _delay(start - time, "rf")
        # Set afresh each time, so that the carrier does not depend on what ran before the gate.
        yield f"set_frequency(rf, {float(frequency)!r})"
        yield f"set_phase(rf, {float(phase)!r})"
        level = f"{float(rabi / strongest)!r} * rf_amplitude"
        if rise:
            yield f"play(rf, scale(rise_{rise}, {level}))"
        if ticks > 2 * rise:
            yield f"play(rf, constant({level}, {ticks - 2 * rise}dt))"
        if rise:
            yield f"play(rf, scale(fall_{rise}, {level}))"
        time = start + ticks


def _gated(flashes: tuple[Flash, ...], frame: str, text: str, first: int = 0) -> Iterator[str]:
    time = 0
    for number, (start, ticks, _) in enumerate(flashes, first):
        yield from _delay(start - time, frame)
        yield text.format(number=number, ticks=ticks)
        time = start + ticks


def _measurement(
    playlist: Playlist, readout: Readout, names: list[str], barrier: list[str]
) -> Iterator[str]:
    times = readout.laser, readout.dark, readout.delay, readout.window, GUARD
    laser, dark, delay, window, guard = map(playlist.ticks, times)
    flash, guarded = f"play(laser, constant(1.0, {laser}dt))", _delay(guard, "laser")
    yield from _block("defcal reset $0", [*barrier, flash, *_delay(dark, "laser")])
    capture = [*_delay(guard + delay, "counter"), f"return capture(counter, {window}dt) > 0"]
    yield from _block("defcal measure $0 -> bit", [*barrier, *guarded, flash, *guarded, *capture])
    yield "// For each point, the number of shots in which a photon was seen."
    yield f"array[int[32], {len(names)}] counts = {{{', '.join('0' * len(names))}}};"
    yield "bit photon;"
    body = []
    for point, name in enumerate(names):
        body += ["reset $0", f"{name} $0", "photon = measure $0", f"counts[{point}] += int(photon)"]
    yield from _block(f"for int shot in [1:{readout.averages}]", body)[:-1]
