"""Exporting a gate, a sequence or a sweep."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from spinfilter.files.output import check_outputs
from spinfilter.files.text import PathLike
from spinfilter.hardware import report
from spinfilter.hardware.formats import FORMATS, addresses, choose_device
from spinfilter.hardware.program import Program
from spinfilter.hardware.report import ExportReport
from spinfilter.hardware.timeline import (
    least_sweep_spacing,
    schedule,
    seconds,
    time_text,
    width_ticks,
)
from spinfilter.model.arrays import finite_array
from spinfilter.model.devices import SLACK, Device
from spinfilter.model.errors import InputError, require_count
from spinfilter.model.gate import Gate
from spinfilter.model.phases import with_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import MAX_PULSES, Sequence, cpmg

MAX_POINTS = 20_000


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
    sequence = gate.sequence if isinstance(gate, Gate) else gate
    if pulse is None and isinstance(gate, Gate):
        pulse = gate.pulse
    if pulse is None:
        raise InputError("instantaneous pulses cannot be played; give a pulse width")
    if phases is not None:
        sequence = with_phases(sequence, phases, seed=seed)
    if isinstance(gate, Gate) and device is None and addresses(to, gate.device):
        device = gate.device
    program = _program(to, [sequence], pulse, choose_device(to, pulse, device, grid))
    warnings = list(report.width_warnings(pulse, program))
    if not isinstance(gate, Gate):
        advice = f"Pulse times that are multiples of {time_text(program.device.grid)} avoid this."
        warnings += report.echo_warnings([sequence], program, advice)
        return _write(to, path, program, warnings)

    from spinfilter.hardware.scoring import redesign, score  # Only gates need the kernels.

    scores = score(gate, register or gate.register, sequence, pulse, program)
    warnings += [*scores.warnings, *report.echo_warnings([sequence], program, redesign(program))]
    about = list(report.gate_lines(scores.played))
    if scores.after is not None:
        about.append(f"Fidelity {scores.after:.6f} after rounding, and {scores.before:.6f} before.")
    written = _write(to, path, program, warnings, about)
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
    if (half_spacing is None) == (spacing is None):
        raise InputError("give either half_spacing or spacing (the whole time between pulses)")
    if half_spacing is not None:
        halves = finite_array("half_spacing", half_spacing, signed=False).ravel()
    elif spacing is not None:
        halves = finite_array("spacing", spacing, signed=False).ravel() / 2
    require_count("pulses", pulses, most=MAX_PULSES)
    require_count("the number of points", halves.size, most=MAX_POINTS)
    require_count("pulses times points", pulses * halves.size, most=MAX_PULSES)

    chosen, pi_half = choose_device(to, pulse, device, grid), pi_half or to == "qudi"
    _require_spacing(2 * float(halves.min()), pulse, chosen, pi_half)
    pattern = with_phases(cpmg(pulses, float(halves[0])), phases, seed=seed)
    asked = [replace(cpmg(pulses, half), phases=pattern.phases) for half in halves.tolist()]
    program = _program(to, asked, pulse, chosen, pi_half)
    played = (seconds(line.played.duration, 1 / (2 * pulses)) for line in program.timelines)
    program = replace(program, half_spacings=tuple(played))
    warnings = [*report.width_warnings(pulse, program), *report.sweep_warnings(asked, program)]
    return _write(to, path, program, warnings, [f"A sweep with {phases} phases."])


def _require_spacing(spacing: float, pulse: Pulse, device: Device, pi_half: bool) -> None:
    least = least_sweep_spacing(width_ticks(pulse.width, device), device, pi_half=pi_half)
    if spacing < least - SLACK * device.grid:
        raise InputError(
            f"a spacing of {time_text(spacing)} is too short for pulses of {time_text(pulse.width)}"
            f"{' with π/2 pulses' * pi_half} on {device.name}; the least spacing is"
            f" {time_text(least)} (a half spacing of {time_text(least / 2)})"
        )


def _program(
    to: str, sequences: list[Sequence], pulse: Pulse, device: Device, pi_half: bool = False
) -> Program:
    width = width_ticks(pulse.width, device)
    return Program(
        device=device,
        pulse=replace(pulse, width=seconds(width, device.grid)),
        timelines=tuple(schedule(each, width, device, pi_half=pi_half) for each in sequences),
        sample_time=FORMATS[to].sample_time(device),
    )


def _write(
    to: str, path: PathLike, program: Program, warnings: list[str], about: Iterable[str] = ()
) -> ExportReport:
    target, file = FORMATS[to], Path(path)
    notes = (*about, *report.description(program), *report.contents(program, readout=to == "qudi"))
    header = (
        "Written by spinfilter. Its exports have not been tried on hardware: check on a scope.",
        *notes,
        *(f"Warning: {warning}" for warning in warnings),
    )
    notes += target.write(replace(program, header=header), file)
    if file.stem == target.library:
        warnings.append(
            f"Rename {file.name}: Python would take it for the library that it imports."
        )
    played = tuple(line.played for line in program.timelines)
    return ExportReport(
        device=program.device,
        pulse=program.pulse,
        rabi=program.rabi,
        sequences=played,
        half_spacing=program.half_spacings,
        largest_shift=float(f"{report.largest_shift(program):.6g}"),
        imbalance=round(max(abs(sequence.imbalance) for sequence in played), 15),
        notes=notes,
        warnings=tuple(warnings),
    )
