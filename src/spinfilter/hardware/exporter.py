"""Exporting a gate, a sequence or one program."""

from dataclasses import replace

from spinfilter.files.arguments import (
    GateLike,
    RegisterLike,
    SetupLike,
    gate_of,
    paths_among,
    register_of,
    setup_of,
)
from spinfilter.files.output import check_outputs
from spinfilter.files.text import PathLike
from spinfilter.hardware import report
from spinfilter.hardware.feedback import lasers
from spinfilter.hardware.formats import choose_device, compile_programs, find_format, write_playlist
from spinfilter.hardware.measurement import (
    as_long_as,
    export_tracked,
    require_playable,
    without_closing,
)
from spinfilter.hardware.report import ExportReport
from spinfilter.hardware.sweep import export_round
from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError
from spinfilter.model.experiment import Experiment, TrackedProgram
from spinfilter.model.gate import Gate
from spinfilter.model.grid import Grid
from spinfilter.model.phases import with_phases
from spinfilter.model.playable import require_pulse, require_weak_enough
from spinfilter.model.program import Program, Readout
from spinfilter.model.pulse import Pulse, PulseLike
from spinfilter.model.quantities import Time
from spinfilter.model.register import Register
from spinfilter.model.round import Round
from spinfilter.model.sequence import Sequence
from spinfilter.model.setup import NO_SETUP, Setup
from spinfilter.model.train import Flat


def export(
    gate: GateLike | Sequence | Program | TrackedProgram | Experiment | Round,
    path: PathLike,
    *,
    to: str,
    setup: SetupLike | None = None,
    pulse: PulseLike | None = None,
    device: str | Device | None = None,
    grid: Time | None = None,
    phases: str | None = None,
    seed: int = 0,
    register: RegisterLike | None = None,
) -> ExportReport:
    """Write a gate, sequence, program, experiment or round for a pulse generator.

    Each pulse goes to the tick nearest to its own time, so none moves by more than half a tick.
    What the device cannot play raises InputError, and nothing is written. A program with readouts
    is written as a measurement of one point, which counts at each. So is any result of `compile` or
    `compose`, which like an experiment or a round keeps the device and the pulse that it was
    built for.

    Args:
        to: "table", "awg", "qudi", "pulsestreamer", "pulseblaster", "qua", "openqasm", "laboneq"
            or "qick".
        setup: A setup file or a `Setup`, in place of what the gate stores.
        pulse: The real pulse, unless it is the one that the gate was designed for. Its detuning
            and amplitude error enter the fidelity, and never the file.
        device: A preset's name, or your own. By default the gate's own, or else the format's.
        grid: One tick in s, in place of the device's.
        phases: A phase pattern, in place of the gate's own phases. `seed` fixes a random one.
        register: On which to score the gate, in place of the one that it holds.

    Returns:
        What the file plays after rounding, the gate's figures then, and any warnings.

    Examples:
        >>> import tempfile, spinfilter as sf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sequence = sf.cpmg(8, 1.001e-6)
        ...     report = sf.export(sequence, f"{folder}/echo.py", to="qua", pulse=sf.Pulse(40e-9))
        >>> report.largest_shift
        1e-09
    """
    target = find_format(to)
    check_outputs([path], paths_among(gate, setup, register), kind=target.kind)
    others = any(given is not None for given in (pulse, device, grid, phases, register))
    if isinstance(gate, Round):
        if others or setup_of(setup, gate.setup) != gate.setup:
            raise InputError("a round is played with its own setup; plan it with the other")
        return export_round(gate, path, to)
    if isinstance(gate, TrackedProgram | Experiment):
        if others or not _is_built_for(gate, setup):
            raise InputError(
                "its waits hold for its own device and pulse; build it with the others"
            )
        return export_tracked(gate, path, to)
    gate = gate if isinstance(gate, Sequence | Program) else gate_of(gate)
    own, register = gate if isinstance(gate, Gate) else None, register_of(register)
    stored = own.setup if own else NO_SETUP
    lab = setup_of(setup, replace(stored, device=None), pulse=pulse, device=device)
    pulse = require_pulse(lab)
    chosen = choose_device(to, pulse, lab.device, grid, stored.device)
    if isinstance(gate, Program):
        if phases is not None:
            raise InputError("a program keeps its own phases")
        require_playable([gate], lab, to)
        (program, closing), readout = without_closing(gate), lab.readout or Readout()
        if closing:
            readout = as_long_as(closing, readout)
        reads = any(laser.readout for laser in lasers(gate))
        playlist = compile_programs(target, [program], pulse, chosen, readout if reads else None)
        return write_playlist(target, path, playlist)

    sequence = gate.sequence if isinstance(gate, Gate) else gate
    if phases is not None:
        sequence = with_phases(sequence, phases, seed=seed)
    if own:
        require_weak_enough(own.rf, lab)
        own = replace(own, setup=replace(own.setup, axial=lab.axial))
        return _export_gate(to, path, own, sequence, pulse, chosen, register or own.register)
    playlist = compile_programs(target, [Flat.of(sequence)], pulse, chosen)
    return write_playlist(target, path, playlist, report.echo_warnings([sequence], playlist))


def _export_gate(
    to: str,
    path: PathLike,
    gate: Gate,
    sequence: Sequence,
    pulse: Pulse,
    device: Device,
    register: Register | None,
) -> ExportReport:
    from spinfilter.hardware.scoring import redesign, score  # Only gates need the kernels.

    target, program = find_format(to), Program.from_sequence(sequence, gate.rf)
    playlist = compile_programs(target, [program], pulse, device, cure=redesign(device, pulse))
    scores, advice = score(gate, register, sequence, playlist), redesign(device, playlist.pulse)
    if register:
        playlist = replace(playlist, isotope=register.spins[register.index(gate.target)].isotope)
    warnings = [*scores.warnings, *report.echo_warnings([sequence], playlist, advice)]
    about = list(report.gate_lines(scores.played))
    if scores.after is not None:
        about.append(f"Fidelity {scores.after:.6f} after rounding, and {scores.before:.6f} before.")
    score_after = None if scores.after is None else scores.played.score
    if score_after is not None and scores.played.kept_flips:
        about.append(f"Score {score_after:.6f}, with the flips of the spins that it keeps.")
    written = write_playlist(target, path, playlist, warnings, about)
    return replace(written, fidelity_before=scores.before, fidelity=scores.after, score=score_after)


def _is_built_for(played: TrackedProgram | Experiment, setup: SetupLike | None) -> bool:
    own = Setup(
        pulse=played.pulse, device=played.device, readout=played.readout, axial=played.axial
    )
    lab = setup_of(setup, own)
    on_grid = Grid(played.device, lab.pulse).pulse
    return replace(lab, pulse=on_grid, max_rabi=None) == own
