"""From programs to a written file: the steps that every kind of export shares."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from spinfilter.files.text import PathLike
from spinfilter.hardware import report
from spinfilter.hardware.formats import Format
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.report import ExportReport
from spinfilter.hardware.rounding import schedule
from spinfilter.hardware.timeline import seconds, time_text
from spinfilter.model.devices import Device, nearest_ticks
from spinfilter.model.errors import InputError
from spinfilter.model.keywords import as_flags
from spinfilter.model.program import Program, Readout
from spinfilter.model.pulse import Pulse
from spinfilter.model.train import Flat
from spinfilter.model.units import format_quantity

# With fewer samples in a period, the steps cost an RF carrier more than 1 % of its amplitude.
LEAST_SAMPLES_A_PERIOD = 13


def compile_programs(
    target: Format,
    programs: Iterable[Program | Flat],
    pulse: Pulse,
    device: Device,
    readout: Readout | None = None,
    cure: str = "",
) -> Playlist:
    """The programs on the device's grid. What it cannot play raises InputError, with `cure`."""
    # The width is rounded once, so that all pulses stay alike.
    width = nearest_ticks(pulse.width, device.grid)
    times = {"a pulse": pulse.width}
    if readout and not target.own_readout:
        times |= {"a counting window": readout.window, "a dark time": readout.dark}
        times |= {"a laser delay": readout.delay} if readout.delay else {}
    for what, time in times.items():
        if nearest_ticks(time, device.grid) < device.least_ticks:
            raise InputError(
                f"{what} of {time_text(time)} is too short for {device.name}, whose shortest is"
                f" {time_text(device.least_ticks * device.grid)}"
            )
    try:
        lines = tuple(schedule(program, width, device) for program in programs)
    except InputError as error:
        raise InputError(f"{error}. {cure}" if cure else str(error)) from None
    highest = max((tone.frequency for line in lines for tone in line.tones), default=0.0)
    sample_time = target.sample_time(device)
    if sample_time and highest * sample_time * LEAST_SAMPLES_A_PERIOD > 1:
        needed = format_quantity(highest * LEAST_SAMPLES_A_PERIOD, "frequency")
        raise InputError(
            f"radio frequency of {format_quantity(highest, 'frequency')} needs a `sample_rate` of"
            f" {needed} or more"
        )
    return Playlist(
        device=device,
        asked=pulse,
        pulse=replace(pulse, width=seconds(width, device.grid)),
        timelines=lines,
        readout=readout,
        sample_time=sample_time,
    )


def write_playlist(
    target: Format,
    path: PathLike,
    playlist: Playlist,
    found: Iterable[str] = (),
    about: Iterable[str] = (),
) -> ExportReport:
    """Write the file, headed by the lines `about` it and the warnings `found` so far."""
    file = Path(path)
    warnings = [*report.width_warnings(playlist), *report.rf_warnings(playlist), *found]
    notes = (*about, *report.description(playlist), *report.contents(playlist, target.own_readout))
    header = (
        "Written by spinfilter. Its exports have not been tried on hardware: check on a scope.",
        *notes,
        *(f"Warning: {warning}" for warning in warnings),
    )
    # A file's reader knows a keyword as the command line spells it.
    notes += target.write(replace(playlist, header=tuple(map(as_flags, header))), file)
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
        rf_rabi=playlist.rf_rabi or None,
        notes=notes,
        warnings=tuple(warnings),
    )
