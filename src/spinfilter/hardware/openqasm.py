"""OpenQASM 3 with the OpenPulse grammar: one calibrated gate for each sequence."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spinfilter.files.output import write_text
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.source import comments
from spinfilter.hardware.timeline import Timeline


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the program. It calls each of its gates once, on physical qubit 0."""
    lines = [comments(playlist.header, "//"), "OPENQASM 3.0;", 'defcalgrammar "openpulse";', ""]
    lines += [
        "// The control's transition frequency in Hz, and the amplitude at a pi pulse's peak.",
        "input float[64] drive_frequency;",
        "input float[64] amplitude;",
        "",
        *_calibration(playlist),
    ]
    names = [f"point_{point}" for point in range(len(playlist.half_spacings))] or ["sequence"]
    for point, (name, line) in enumerate(zip(names, playlist.timelines, strict=True)):
        lines.append("")
        if playlist.half_spacings:
            lines.append(f"// Mean half spacing {playlist.half_spacings[point]!r} s")
        body = (f"    {statement};" for statement in _statements(line, playlist.device.grid))
        lines += [f"defcal {name} $0 {{", *body, "}"]
    lines.append("")
    if playlist.half_spacings:
        lines.append("// Put your preparation before each point, and your measurement after it.")
    write_text(path, "\n".join([*lines, *(f"{name} $0;" for name in names), ""]))
    return ()


def _calibration(playlist: Playlist) -> Iterator[str]:
    grid, shaped = playlist.device.grid, playlist.pulse.shape != "rectangular"
    if shaped:
        yield f"// The port must play one sample every {_duration(1, grid)}."
    yield "cal {"
    yield "    port drive_port;"
    if not shaped:
        yield "    extern constant(complex[float[64]], duration) -> waveform;"
    yield "    frame drive = newframe(drive_port, drive_frequency, 0.0);"
    for kind, waveform in playlist.waveforms.items():
        if shaped:
            samples = ", ".join(map(repr, waveform.samples.tolist()))
            yield f"    waveform {kind}_shape = {{{samples}}};"
            value = f"scale({kind}_shape, amplitude)"
        else:
            level = float(waveform.samples[0])
            value = f"constant({level!r} * amplitude, {_duration(waveform.ticks, grid)})"
        yield f"    waveform {kind}_pulse = {value};"
    yield "}"


def _statements(line: Timeline, grid: float) -> Iterator[str]:
    # Shifts, and not set_phase, which would discard the phase that the frame has accrued.
    turns = np.diff(line.phases, prepend=0.0, append=0.0).tolist()
    for gap, turn, kind in zip(line.gaps.tolist(), turns, [*line.kinds, None], strict=True):
        if gap:
            yield f"delay[{_duration(gap, grid)}] drive"
        if turn:
            yield f"shift_phase(drive, {turn!r})"
        if kind:
            yield f"play(drive, {kind}_pulse)"


def _duration(ticks: int, grid: float) -> str:
    return f"{ticks * grid * 1e9:.15g}ns"
