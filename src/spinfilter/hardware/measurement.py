"""Exporting a whole measurement, with its laser pulses, readout and averaging."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from spinfilter.files.arguments import SetupLike, paths_among, setup_of
from spinfilter.files.output import check_outputs
from spinfilter.files.text import PathLike
from spinfilter.hardware.feedback import lasers
from spinfilter.hardware.formats import (
    FORMATS,
    choose_device,
    compile_programs,
    find_format,
    write_playlist,
)
from spinfilter.hardware.playlist import Axis
from spinfilter.hardware.report import ExportReport, readout_warnings
from spinfilter.model.arrays import finite_array
from spinfilter.model.devices import UNNAMED, Device
from spinfilter.model.errors import InputError, require_count
from spinfilter.model.experiment import SWEEPS, Experiment, TrackedProgram
from spinfilter.model.playable import require_pulse, require_weak_enough
from spinfilter.model.program import Laser, Program, Readout, RfSegment
from spinfilter.model.pulse import PulseLike
from spinfilter.model.quantities import SI, Time, Values
from spinfilter.model.sequence import MAX_PULSES
from spinfilter.model.setup import NO_SETUP, Setup

MAX_POINTS = 20_000
# Each pulse comes with a wait, and perhaps with an RF segment.
MAX_STEPS = 3 * MAX_PULSES


def export_measurement(
    programs: Iterable[Program],
    path: PathLike,
    *,
    to: str,
    setup: SetupLike | None = None,
    pulse: PulseLike | None = None,
    values: Values,
    name: str,
    unit: str = "",
    readout: Readout | None = None,
    device: str | Device | None = None,
    grid: Time | None = None,
    isotope: str | None = None,
    about: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> ExportReport:
    """Write a measurement with one program for each point, and report what the file plays.

    A program starts with the control in its first level, and ends where it is to be read out.
    The laser pulses before and after it are added here. One with readouts is read at those alone.

    Args:
        to, setup, pulse, device, grid: As for `export`.
        values, name, unit: What is swept: its value at each point, and its SI unit if it has one.
            With a `unit`, the values may be text, such as "100ns:2us:20".
        readout: The laser pulse, the counting and the averaging. The setup's, or `Readout()`.
        isotope: That for which the Rabi frequencies of RF segments are stated, for the file to say.
        about, warnings: Lines for the report and for the head of the file.

    Returns:
        What the file plays at each point after rounding, and any warnings.

    Examples:
        >>> import math, tempfile, spinfilter as sf
        >>> quarter, delays = sf.Microwave(math.pi / 2), [1e-7, 2e-7]
        >>> ramsey = [sf.Program((quarter, sf.Wait(delay), quarter)) for delay in delays]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     report = sf.export_measurement(
        ...         ramsey, f"{folder}/ramsey.py", to="qudi", pulse=sf.Pulse(40e-9),
        ...         values=delays, name="delay", unit="s",
        ...     )
        >>> report.largest_shift
        0.0
    """
    check_outputs([path], paths_among(setup), kind=find_format(to).kind)
    lab = setup_of(setup, pulse=pulse, device=device, readout=readout)
    target, points = find_format(to), list(programs)
    pulse, readout = require_pulse(lab), lab.readout
    given: Any = SI[unit].values("values", values) if unit in SI else values
    swept = finite_array("values", given).ravel().tolist()
    require_count("the number of points", len(points), most=MAX_POINTS)
    if len(swept) != len(points):
        raise InputError(f"there are {len(points)} programs, but {len(swept)} values")
    require_playable(points, lab, to)
    chosen = choose_device(to, pulse, lab.device, grid)
    playlist = compile_programs(target, points, pulse, chosen, readout or Readout())
    whole = not unit and all(value.is_integer() for value in swept)
    axis = Axis(name, unit, tuple(map(int, swept) if whole else swept))
    playlist = replace(playlist, axis=axis, isotope=isotope)
    found = [*warnings, *readout_warnings(readout, target.own_readout)]
    return write_playlist(target, path, playlist, found, about)


def require_playable(programs: list[Program], setup: Setup, to: str) -> None:
    """Refuse programs that are too long or too strong, or that the format cannot play or read."""
    if not find_format(to).branches and any(each.branches for each in programs):
        able = ", ".join(name for name, each in FORMATS.items() if each.branches)
        raise InputError(f"{to} cannot play this program's feedback; these formats can: {able}")
    paths = [path for each in programs for _, path in each.paths()]
    require_count("the number of steps", sum(each.size for each in paths), least=0, most=MAX_STEPS)
    steps = (step for each in paths for _, step in each.timed())
    require_weak_enough((step for step in steps if isinstance(step, RfSegment)), setup)
    if len({any(laser.readout for laser in lasers(each)) for each in programs}) > 1:
        raise InputError("either every program must have readouts of its own, or none")


def without_closing(program: Program) -> tuple[Program, Laser | None]:
    """The program and its closing readout, which the export plays if it is one into bit 0 alone.

    A readout with nothing before it closes nothing, and stays.
    """
    if program.repeats != 1 or program.size < 2 or program.branches:
        return program, None
    *rest, last = program.steps
    if any(laser.readout for laser in lasers(Program(tuple(rest)))):
        return program, None
    if isinstance(last, Program) and last.repeats == 1:
        return without_closing(Program((*rest, *last.steps)))
    if isinstance(last, Laser) and last.readout and not last.bit:
        return Program(tuple(rest)), last
    return program, None


def as_long_as(closing: Laser, readout: Readout) -> Readout:
    """`readout` with the length of a program's own closing laser pulse."""
    return replace(readout, laser=closing.duration, window=min(closing.duration, readout.window))


def export_tracked(played: Experiment | TrackedProgram, path: PathLike, to: str) -> ExportReport:
    """Write an experiment or a composed program, whose waits hold for one device and pulse.

    It becomes a whole measurement, of one point if it is a program.
    """
    device, pulse, readout, target = played.device, played.pulse, played.readout, find_format(to)
    if isinstance(played, Experiment):
        programs, values, (name, unit) = played.programs, played.values, SWEEPS[played.kind]
        about = played.notes[:1]
    else:
        require_playable([played.program], NO_SETUP, to)  # No other device would cure this.
        (program, closing), usual = without_closing(played.program), readout or Readout()
        # One that differs only by its rounding to the grid is the setup's own.
        if closing and abs(closing.duration - usual.laser) > device.grid:
            readout = as_long_as(closing, usual)
        programs, values, name, unit, about = (program,), np.zeros(1), "shot", "", ()
    if pulse is None:
        raise InputError("instantaneous pulses cannot be played; build it with a `pulse`")
    is_suited = device.name in target.devices
    if device.name == UNNAMED:
        is_suited = math.isclose(choose_device(to, pulse, device).grid, device.grid)
    if not is_suited and (target.exclusive or device.name == "ideal"):
        raise InputError(
            f"its waits were computed for {device.name}, which {to} cannot address; build it with"
            f" `device={target.devices[0]}`"
        )
    if choose_device(to, pulse, device).phases != device.phases:
        raise InputError(f"{to} has only a few phases on {device.name}; build it for a digital one")
    register, driven = played.register, played.rf_target
    return export_measurement(
        programs,
        path,
        to=to,
        pulse=pulse,
        values=values,
        name=name,
        unit=unit,
        readout=readout,
        device=device,
        isotope=register.spins[register.index(driven)].isotope if driven else None,
        about=about,
        warnings=played.warnings,
    )
