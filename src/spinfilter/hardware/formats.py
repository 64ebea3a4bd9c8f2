"""The export formats, the devices that each one can address, and the steps that all share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from spinfilter.files.text import PathLike
from spinfilter.hardware import (
    awg,
    laboneq,
    openqasm,
    pulseblaster,
    pulsestreamer,
    qick,
    qua,
    qudi,
    report,
    table,
)
from spinfilter.hardware.feedback import schedule_paths
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.report import ExportReport
from spinfilter.hardware.timeline import time_text
from spinfilter.model.devices import (
    CLOCKED,
    DEVICES,
    UNNAMED,
    USUAL_GRID,
    Device,
    fits_clock,
    is_multiple,
    nearest_ticks,
    require_clock,
    require_long_enough,
    resolve_device,
    time_of,
)
from spinfilter.model.errors import InputError, choose
from spinfilter.model.keywords import as_flags
from spinfilter.model.program import Program, Readout
from spinfilter.model.pulse import Pulse
from spinfilter.model.quantities import Time, seconds
from spinfilter.model.train import Flat
from spinfilter.model.units import format_quantity

# With fewer samples in a period, the steps cost an RF carrier more than 1 % of its amplitude.
LEAST_SAMPLES_A_PERIOD = 13


@dataclass(frozen=True)
class Format:
    """One kind of file.

    Attributes:
        write: Writes the file, and returns notes for the user.
        devices: The presets that suit it, the default first. A gate keeps its own if it is listed.
        exclusive: Whether it is for those presets alone, or for any device.
        adapt: A device as this format drives it. It may refuse the device or the pulse.
        sample_time: Of its waveforms on a device, s. None if it holds none.
        measures: Whether each of its sweeps has laser pulses and averaging.
        own_readout: What it does about those, if it takes no `Readout`. Its sweeps always have
            π/2 pulses.
        kind: Of its file, which replaces no file of another kind.
        library: The module that the file imports, which the file's own name must not hide.
        branches: Whether it can play feedback.
    """

    write: Callable[[Playlist, Path], tuple[str, ...]]
    devices: tuple[str, ...]
    exclusive: bool = False
    adapt: Callable[[Device, Pulse], Device] = lambda device, _: device
    sample_time: Callable[[Device], float | None] = lambda device: device.grid
    measures: bool = False
    own_readout: str = ""
    kind: str = "Python script"
    library: str | None = None
    branches: bool = False


_ZURICH = ("shfsg", "hdawg")
_AWGS = ("awg", "m8190a", "m8190a-14bit", *_ZURICH, "qick")
_BLASTERS = ("pulseblaster", "pulseblaster-xy", "pulseblaster-x")
_DIGITAL = ("digital", "digital-xy", "digital-x", "pulsestreamer", *_BLASTERS)
FORMATS = {
    "table": Format(
        table.write, tuple(DEVICES), sample_time=lambda _: None, kind="table", branches=True
    ),
    "awg": Format(awg.write, _AWGS, kind="NumPy archive"),
    "qudi": Format(
        qudi.write,
        ("1ns", *_AWGS, *_DIGITAL),
        adapt=qudi.adapt,
        measures=True,
        own_readout="qudi's laser readout follows, timed by its generation parameters.",
        library="qudi",
    ),
    "pulsestreamer": Format(
        pulsestreamer.write, ("pulsestreamer",), True, pulsestreamer.adapt, library="pulsestreamer"
    ),
    "pulseblaster": Format(
        pulseblaster.write, _BLASTERS, True, pulseblaster.adapt, library="spinapi"
    ),
    "qua": Format(
        qua.write,
        ("opx", "opx1000"),
        True,
        sample_time=lambda _: 1e-9,
        measures=True,
        library="qm",
        branches=True,
    ),
    "openqasm": Format(
        openqasm.write,
        ("1ns", *_AWGS),
        adapt=openqasm.adapt,
        kind="OpenQASM program",
        branches=True,
    ),
    "laboneq": Format(laboneq.write, _ZURICH, True, sample_time=laboneq.sample, library="laboneq"),
    "qick": Format(
        qick.write, ("qick",), True, qick.adapt, sample_time=qick.sample, library="qick"
    ),
}


def find_format(to: str) -> Format:
    """The format of that name."""
    return FORMATS[choose("format", to, FORMATS)]


def choose_device(
    to: str,
    pulse: Pulse,
    device: str | Device | None = None,
    grid: Time | None = None,
    own: Device | None = None,
) -> Device:
    """The device for the format `to`: `device`, or a gate's `own` if it suits, or the default.

    `grid` replaces its tick. Choosing the result again changes nothing.
    """
    target, grid = find_format(to), seconds("grid", grid)
    chosen = resolve_device(device) if device else _suited(own, target)
    if chosen.name == UNNAMED and chosen.grid == USUAL_GRID:
        chosen = _suited(chosen, target)  # A setup that states no grid leaves it to the instrument.
    if chosen.name == UNNAMED:
        grid, chosen = grid or chosen.grid, _limited(DEVICES[target.devices[0]], chosen)
    if target.exclusive and chosen.name not in target.devices:
        raise InputError(_other_instrument(to, chosen.name))
    if grid is not None:
        plain = chosen.name in ("ideal", "1ns")
        chosen = replace(chosen, grid=grid)
        chosen = replace(chosen, name=f"a {time_text(grid)} grid") if plain else chosen
    if target.exclusive and chosen.name in CLOCKED:
        require_clock(chosen)
        clock = DEVICES[chosen.name].grid
        chosen = replace(chosen, grid=clock * round(chosen.grid / clock))
    chosen = target.adapt(chosen, pulse)
    if chosen.phases is not None and pulse.shape != "rectangular":
        raise InputError(
            f"{chosen.name} cannot play {pulse.shape} pulses: its switches are on or off; use"
            " rectangular ones"
        )
    return chosen


def _other_instrument(to: str, name: str) -> str:
    """The two ways out, where a format cannot address the device of this name."""
    devices = " or ".join(f"`device={each}`" for each in find_format(to).devices)
    able = (
        key
        for key, each in FORMATS.items()
        if name in each.devices or not (each.exclusive or name in DEVICES)
    )
    return (
        f"the format {to} cannot address the device {name}; give {devices}, or choose a format"
        f" that can: {', '.join(able)}"
    )


def _suited(own: Device | None, target: Format) -> Device:
    """What a format takes of a gate's own device, which may be for another instrument."""
    usual = DEVICES[target.devices[0]]
    if own is None or (own.name in DEVICES and own.name not in target.devices):
        return usual
    if not target.exclusive:
        return own
    if own.name in target.devices:
        return own if fits_clock(own.grid, own.name) else replace(own, grid=DEVICES[own.name].grid)
    grid = own.grid if is_multiple(own.grid, usual.grid) else usual.grid
    return replace(_limited(usual, own), grid=grid)


def _limited(preset: Device, own: Device) -> Device:
    """A preset that also keeps to the limits that a device of one's own states."""
    free, limits = vars(Device(own.name, own.grid)), {}
    for key, value in vars(own).items():
        # A preset's sequencer is no limit, so a device that states none has none.
        if value != free[key] or key == "sequencer":
            is_least = key.startswith("least_") or key == "settling"
            limits[key] = max(value, getattr(preset, key)) if is_least else value
    return replace(preset, grid=own.grid, **limits)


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
        require_long_enough(what, time, device)
    try:
        lines = tuple(line for each in programs for line in schedule_paths(each, width, device))
    except InputError as error:
        raise InputError(f"{error}. {cure}" if cure else str(error)) from None
    highest = max((tone.frequency for line in lines for tone in line.tones), default=0.0)
    sample_time = target.sample_time(device)
    if sample_time and highest * sample_time * LEAST_SAMPLES_A_PERIOD > 1:
        needed = format_quantity(highest * LEAST_SAMPLES_A_PERIOD, "frequency")
        raise InputError(
            f"radio frequency of {format_quantity(highest, 'frequency')} needs a sample rate of"
            f" {needed} or more; give a finer `grid`"
        )
    return Playlist(
        device=device,
        asked=pulse,
        pulse=replace(pulse, width=time_of(width, device.grid)),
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
    warnings = [*report.grid_warnings(playlist), *report.bit_warnings(playlist), *found]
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
