"""Exporting an experiment or a composed program, whose waits hold for one device and pulse."""

import numpy as np

from spinfilter.files.text import PathLike
from spinfilter.hardware.formats import choose_device, find_format
from spinfilter.hardware.measurement import export_measurement
from spinfilter.hardware.report import ExportReport
from spinfilter.model.errors import InputError
from spinfilter.model.experiment import SWEEPS, Experiment, TrackedProgram
from spinfilter.model.program import Laser, Program


def export_tracked(played: Experiment | TrackedProgram, path: PathLike, to: str) -> ExportReport:
    """Write it as a whole measurement, of one point if it is a program."""
    device, pulse, target = played.device, played.pulse, find_format(to)
    if pulse is None:
        raise InputError("instantaneous pulses cannot be played; build it with a `pulse`")
    if device.name not in target.devices and (target.exclusive or device.name == "ideal"):
        raise InputError(
            f"its waits were computed for {device.name}, which {to} cannot address; build it with"
            f" `device={target.devices[0]}`"
        )
    if choose_device(to, pulse, device).phases != device.phases:
        raise InputError(f"{to} has only a few phases on {device.name}; build it for a digital one")
    if isinstance(played, Experiment):
        programs, values, (name, unit) = played.programs, played.values, SWEEPS[played.kind]
        about = played.notes[:1]
    else:
        # The export's own readout takes the place of a closing one.
        *steps, last = played.program.steps
        closed = isinstance(last, Laser) and last.readout
        programs, about = (Program(tuple(steps)) if closed else played.program,), ()
        values, name, unit = np.zeros(1), "shot", ""
    return export_measurement(
        programs,
        path,
        to=to,
        pulse=pulse,
        values=values,
        name=name,
        unit=unit,
        readout=played.readout,
        device=device,
        about=about,
        warnings=played.warnings,
    )
