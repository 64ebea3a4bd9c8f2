"""The export formats, and the devices that each one can address."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from spinfilter.hardware import awg, openqasm, pulseblaster, pulsestreamer, qua, qudi, table
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.timeline import time_text
from spinfilter.model.devices import DEVICES, SLACK, Device, resolve_device
from spinfilter.model.errors import InputError, choose
from spinfilter.model.pulse import Pulse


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


_AWGS = ("awg", "m8190a", "m8190a-14bit")
_BLASTERS = ("pulseblaster", "pulseblaster-xy", "pulseblaster-x")
_DIGITAL = ("digital", "digital-xy", "digital-x", "pulsestreamer", *_BLASTERS)
FORMATS = {
    "table": Format(table.write, tuple(DEVICES), sample_time=lambda _: None, kind="table"),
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
        qua.write, ("opx", "opx1000"), True, sample_time=lambda _: 1e-9, measures=True, library="qm"
    ),
    "openqasm": Format(
        openqasm.write, ("1ns", *_AWGS), adapt=openqasm.adapt, kind="OpenQASM program"
    ),
}


def find_format(to: str) -> Format:
    """The format of that name."""
    return FORMATS[choose("format", to, FORMATS)]


def choose_device(
    to: str,
    pulse: Pulse,
    device: str | Device | None = None,
    grid: float | None = None,
    own: str | None = None,
) -> Device:
    """The device for the format `to`: `device`, or a gate's `own` if it suits, or the default.

    `grid` replaces its tick. Choosing the result again changes nothing.
    """
    target = find_format(to)
    chosen = resolve_device(device or (own if own and own in target.devices else target.devices[0]))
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
    chosen = target.adapt(chosen, pulse)
    if chosen.phases is not None and pulse.shape != "rectangular":
        raise InputError(
            f"{chosen.name} cannot play {pulse.shape} pulses: its switches are on or off; use"
            " rectangular ones"
        )
    return chosen
