"""Exporting a gate, a sequence or a sweep."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from numpy.typing import ArrayLike

from spinfilter.files.output import check_outputs
from spinfilter.files.text import PathLike
from spinfilter.hardware import report
from spinfilter.hardware.formats import FORMATS, choose_device
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.report import ExportReport
from spinfilter.hardware.timeline import schedule, seconds, time_text
from spinfilter.model.arrays import finite_array
from spinfilter.model.devices import SLACK, Device, nearest_ticks
from spinfilter.model.errors import InputError, require_count
from spinfilter.model.gate import Gate
from spinfilter.model.phases import with_phases
from spinfilter.model.program import Microwave, Program
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import MAX_PULSES, Sequence, cpmg

MAX_POINTS = 20_000
_KEYWORD = re.compile(r"`(\w+)=?([^`]*)`")


def export(
    gate: Gate | Sequence,
    path: PathLike,
    *,
    to: str,
    pulse: Pulse | None = None,
    device: str | Device | None = None,
    grid: float | None = None,
    phases: str | None = None,
    seed: int = 0,
    register: Register | None = None,
) -> ExportReport:
    """Write the π pulses of a gate, or of any sequence, for a pulse generator.

    Each pulse goes to the tick nearest to its own time, so none moves by more than half a tick.
    What the device cannot play raises InputError, and nothing is written.

    Args:
        to: "table", "awg", "qudi", "pulsestreamer", "qua" or "openqasm".
        pulse: The real pulse, unless it is the one that the gate was designed for. Its detuning
            and amplitude error enter the fidelity, and never the file.
        device: A preset's name, or your own. By default the gate's own, or else the format's.
        grid: One tick in s, in place of the device's.
        phases: A phase pattern, in place of the gate's own phases. `seed` fixes a random one.
        register: On which to score the gate, in place of the one that it holds.
    """
    check_outputs([path], [])
    sequence, own = (gate.sequence, gate) if isinstance(gate, Gate) else (gate, None)
    pulse = pulse or (own.pulse if own else None)
    if pulse is None:
        raise InputError("instantaneous pulses cannot be played; give a pulse width")
    if phases is not None:
        sequence = with_phases(sequence, phases, seed=seed)
    chosen = choose_device(to, pulse, device, grid, own.device if own else None)
    playlist = _playlist(to, [Program.from_sequence(sequence)], pulse, chosen)
    if not isinstance(gate, Gate):
        advice = f"Pulse times that are multiples of {time_text(playlist.device.grid)} avoid this."
        return _write(to, path, playlist, report.echo_warnings([sequence], playlist, advice))

    from spinfilter.hardware.scoring import redesign, score  # Only gates need the kernels.

    scores = score(gate, register or gate.register, sequence, playlist)
    warnings = [*scores.warnings, *report.echo_warnings([sequence], playlist, redesign(playlist))]
    about = list(report.gate_lines(scores.played))
    if scores.after is not None:
        about.append(f"Fidelity {scores.after:.6f} after rounding, and {scores.before:.6f} before.")
    written = _write(to, path, playlist, warnings, about)
    return replace(written, fidelity_before=scores.before, fidelity=scores.after)


def export_sweep(
    path: PathLike,
    *,
    to: str,
    pulses: int,
    pulse: Pulse,
    half_spacing: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    device: str | Device | None = None,
    grid: float | None = None,
    phases: str = "cpmg",
    seed: int = 0,
    pi_half: bool = False,
) -> ExportReport:
    """Write the sequences of a spectrum: `pulses` evenly spaced π pulses at each spacing.

    The arguments that are not listed here are those of `export`.

    Args:
        half_spacing: Half the time between pulse centres at each point, s.
        spacing: The whole of that time, in place of `half_spacing`.
        pi_half: Centre π/2 pulses on the start and the end of each sequence, with phases that
            leave the control in its first level with probability (1 + L)/2. A qudi plug-in is a
            whole measurement, and always has them.
    """
    check_outputs([path], [])
    if half_spacing is not None and spacing is None:
        halves = finite_array("half_spacing", half_spacing, signed=False).ravel()
    elif spacing is not None and half_spacing is None:
        halves = finite_array("spacing", spacing, signed=False).ravel() / 2
    else:
        raise InputError("give either half_spacing or spacing (the whole time between pulses)")
    require_count("pulses", pulses, most=MAX_PULSES)
    require_count("the number of points", halves.size, most=MAX_POINTS)
    require_count("pulses times points", pulses * halves.size, most=MAX_PULSES)

    chosen, pi_half = choose_device(to, pulse, device, grid), pi_half or bool(FORMATS[to].readout)
    _require_spacing(2 * float(halves.min()), pulse, chosen, pi_half)
    pattern = with_phases(cpmg(pulses, float(halves[0])), phases, seed=seed)
    asked = [replace(cpmg(pulses, half), phases=pattern.phases) for half in halves.tolist()]
    playlist = _playlist(to, map(_echo if pi_half else Program.from_sequence, asked), pulse, chosen)
    played = (seconds(line.played.duration, 1 / (2 * pulses)) for line in playlist.timelines)
    playlist = replace(playlist, half_spacings=tuple(played))
    about = [f"A sweep with {phases} phases."]
    return _write(to, path, playlist, report.sweep_warnings(asked, playlist), about)


def _require_spacing(spacing: float, pulse: Pulse, device: Device, pi_half: bool) -> None:
    least = device.least_spacing(pulse.width, pi_half=pi_half)
    if spacing < least - SLACK * device.grid:
        raise InputError(
            f"a spacing of {time_text(spacing)} is too short for pulses of {time_text(pulse.width)}"
            f"{' with π/2 pulses' * pi_half} on {device.name}; the least spacing is"
            f" {time_text(least)} (a half spacing of {time_text(least / 2)})"
        )


def _echo(sequence: Sequence) -> Program:
    """`sequence` between π/2 pulses that take a lone control to +x, and back to its first level."""
    # A π pulse of phase φ takes the azimuth α to 2φ − α.
    phases, quarter = sequence.pulse_phases, math.pi / 2
    azimuth = 2 * (math.fsum(phases[::-2]) - math.fsum(phases[-2::-2]))
    opening, closing = Microwave(quarter, quarter), Microwave(quarter, azimuth - quarter)
    return Program((opening, Program.from_sequence(sequence), closing))


def _playlist(to: str, programs: Iterable[Program], pulse: Pulse, device: Device) -> Playlist:
    # The width is rounded once, so that all pulses stay alike.
    width = nearest_ticks(pulse.width, device.grid)
    if width < device.least_ticks:
        raise InputError(
            f"a pulse of {time_text(pulse.width)} is too short for {device.name}, whose shortest is"
            f" {time_text(device.least_ticks * device.grid)}"
        )
    return Playlist(
        device=device,
        asked=pulse,
        pulse=replace(pulse, width=seconds(width, device.grid)),
        timelines=tuple(schedule(each, width, device) for each in programs),
        sample_time=FORMATS[to].sample_time(device),
    )


def _write(
    to: str, path: PathLike, playlist: Playlist, found: Iterable[str], about: Iterable[str] = ()
) -> ExportReport:
    target, file = FORMATS[to], Path(path)
    warnings = [*report.width_warnings(playlist), *found]
    notes = (*about, *report.description(playlist), *report.contents(playlist, target.readout))
    header = (
        "Written by spinfilter. Its exports have not been tried on hardware: check on a scope.",
        *notes,
        *(f"Warning: {warning}" for warning in warnings),
    )
    # A file's reader knows a keyword as the command line spells it.
    flag = partial(_KEYWORD.sub, lambda m: f"--{m[1].replace('_', '-')} {m[2]}".strip())
    notes += target.write(replace(playlist, header=tuple(map(flag, header))), file)
    if file.stem == target.library:
        warnings += [f"Rename {file.name}: Python would take it for the library that it imports."]
    played = tuple(line.played for line in playlist.timelines)
    return ExportReport(
        device=playlist.device,
        pulse=playlist.pulse,
        rabi=playlist.rabi,
        sequences=played,
        half_spacing=playlist.half_spacings,
        largest_shift=float(f"{playlist.shift:.6g}"),
        imbalance=round(max(abs(sequence.imbalance) for sequence in played), 15),
        notes=notes,
        warnings=tuple(warnings),
    )
