"""The export formats, and the devices that each one can address."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from spinfilter.hardware import awg, openqasm, pulsestreamer, qua, qudi, table
from spinfilter.hardware.playlist import Playlist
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
        shaped_device: The default preset for shaped pulses, whose samples need a real grid.
        no_shapes: Why it cannot play shaped pulses, with {} for the shape.
        readout: What follows each point, if its sweeps are whole measurements.
        library: The module that the file imports, which the file's own name must not hide.
    """

    write: Callable[[Playlist, Path], tuple[str, ...]]
    devices: tuple[str, ...]
    exclusive: bool = False
    sample_time: Callable[[Device], float | None] = lambda device: device.grid
    shaped_device: str | None = None
    no_shapes: str = ""
    readout: str = ""
    library: str | None = None


_ON_OR_OFF = (
    "the Pulse Streamer cannot play {} pulses: its switch is on or off, and its analog channels"
    " step only every 8 ns"
)
FORMATS = {
    "table": Format(table.write, ("ideal",), sample_time=lambda _: None),
    "awg": Format(awg.write, ("awg",)),
    "qudi": Format(qudi.write, ("1ns",), library="qudi", readout="qudi's laser readout follows."),
    "pulsestreamer": Format(
        pulsestreamer.write, ("pulsestreamer",), True, no_shapes=_ON_OR_OFF, library="pulsestreamer"
    ),
    "qua": Format(qua.write, ("opx", "opx1000"), True, sample_time=lambda _: 1e-9, library="qm"),
    "openqasm": Format(openqasm.write, ("ideal",), shaped_device="1ns"),
}


def choose_device(
    to: str, pulse: Pulse, device: str | Device | None, grid: float | None, own: str | None = None
) -> Device:
    """The device for the format `to`: `device`, a gate's `own` if it suits, or the default."""
    require_choice("format", to, FORMATS)
    target, shaped = FORMATS[to], pulse.shape != "rectangular"
    if shaped and target.no_shapes:
        raise InputError(target.no_shapes.format(pulse.shape))
    if device is None and (own in target.devices or not (target.exclusive or own == "ideal")):
        device = own if own in DEVICES else None
    chosen = resolve_device(device or (shaped and target.shaped_device) or target.devices[0])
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
