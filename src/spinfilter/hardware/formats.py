"""The export formats, and the devices that each one can address."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from spinfilter.hardware import awg, openqasm, pulsestreamer, qua, qudi, table
from spinfilter.hardware.program import Program
from spinfilter.hardware.timeline import time_text
from spinfilter.model.devices import DEVICES, SLACK, Device, resolve_device
from spinfilter.model.errors import InputError, require_choice
from spinfilter.model.pulse import Pulse


@dataclass(frozen=True)
class Format:
    """One kind of file.

    Attributes:
        write: Writes the file, and returns notes for the user.
        devices: The default preset first.
        exclusive: Whether it is for those presets alone, or for any device.
        sample_time: Of its waveforms on a device, s. None if it holds none.
        library: The module that the file imports, which the file's own name must not hide.
    """

    write: Callable[[Program, Path], tuple[str, ...]]
    devices: tuple[str, ...]
    exclusive: bool = False
    sample_time: Callable[[Device], float | None] = lambda device: device.grid
    library: str | None = None


FORMATS = {
    "table": Format(table.write, ("ideal",), sample_time=lambda _: None),
    "awg": Format(awg.write, ("awg",)),
    "qudi": Format(qudi.write, ("1ns",), library="qudi"),
    "pulsestreamer": Format(pulsestreamer.write, ("pulsestreamer",), True, library="pulsestreamer"),
    "qua": Format(qua.write, ("opx", "opx1000"), True, sample_time=lambda _: 1e-9, library="qm"),
    "openqasm": Format(openqasm.write, ("ideal",)),
}


def addresses(to: str, preset: str | None) -> bool:
    """Whether the format `to` can be written for the preset of this name."""
    require_choice("format", to, FORMATS)
    target = FORMATS[to]
    return preset in target.devices or (
        not target.exclusive and preset in DEVICES.keys() - {"ideal"}
    )


def choose_device(
    to: str, pulse: Pulse, device: str | Device | None, grid: float | None = None
) -> Device:
    """The device for the format `to`, with `grid` in place of its own if that is given."""
    require_choice("format", to, FORMATS)
    target, shaped = FORMATS[to], pulse.shape != "rectangular"
    if shaped and to == "pulsestreamer":
        raise InputError(
            f"the Pulse Streamer cannot play {pulse.shape} pulses: its switch is on or off, and"
            " its analog channels step only every 8 ns"
        )
    # A shape is written as samples, which need a real grid.
    default = "1ns" if shaped and to == "openqasm" else target.devices[0]
    chosen = resolve_device(default if device is None else device)
    if target.exclusive and chosen.name not in target.devices:
        raise InputError(f"{to} is for {' or '.join(target.devices)}, not for {chosen.name}")
    if grid is not None:
        plain = chosen.name in ("ideal", "1ns")
        chosen = replace(chosen, grid=grid)
        chosen = replace(chosen, name=f"a {time_text(grid)} grid") if plain else chosen
    if target.exclusive:
        clock = DEVICES[chosen.name].grid
        if chosen.grid < clock / 2 or abs(chosen.grid / clock - round(chosen.grid / clock)) > SLACK:
            raise InputError(f"a grid on {chosen.name} must be a multiple of {time_text(clock)}")
        chosen = replace(chosen, grid=clock * round(chosen.grid / clock))
    return chosen
