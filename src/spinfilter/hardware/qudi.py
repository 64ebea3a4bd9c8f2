"""A predefined-method plug-in for qudi's pulsed measurement suite."""

import math
import re
import sys
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from string import Template

import numpy as np

from spinfilter.hardware import qudi_module
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.rounding import digital_fault
from spinfilter.hardware.source import listing, mapping, nested, write_module
from spinfilter.hardware.timeline import Burst, Timeline, Tone, ramp
from spinfilter.model.devices import DEVICES, QUADRANTS, Device
from spinfilter.model.errors import InputError
from spinfilter.model.pulse import Pulse

# qudi's sine has one amplitude, so a ramp is a staircase. No step is more than 5 % high.
RAMP_STEPS = 32


def adapt(device: Device, pulse: Pulse) -> Device:
    """The device as qudi drives it: a Pulse Streamer has digital channels alone there."""
    if device.name == "pulsestreamer":
        return replace(device, phases=QUADRANTS, settling=0.0)
    return device


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the plug-in. Its method is named after the file, so that several can be loaded."""
    stem = re.sub(r"[^0-9A-Za-z]+", "_", path.stem)
    if "." in path.stem or path.stem in sys.stdlib_module_names:
        better = stem if "." in path.stem else f"{stem}_pulses"
        raise InputError(
            f"qudi imports a plug-in by its file's name, and {path.name} would disable those beside"
            f" it or hide a module of Python; call it {better}.py"
        )
    pulses = {}
    for kind, (ticks, samples) in playlist.waveforms.items():
        pulses[kind] = listing(((ticks // len(samples), level) for level in samples.tolist()), 1)
    tones: dict[str, str] = {}
    resets: dict[str, object] = {}
    sequences = [_steps(line, playlist, tones, resets) for line in playlist.timelines]
    write_module(
        path,
        qudi_module.MODULE,
        playlist,
        tick=playlist.device.grid,
        rabi_period=f"{1 / playlist.rabi:.12g}",
        pulses=mapping(pulses),
        tones=mapping({kind: text for text, kind in tones.items()}),
        resets=mapping(resets),
        sequences=nested(sequences),
        method=_method(playlist, f"spinfilter_{stem}"),
    )
    means = ["qudi's analysis gives only each readout's mean: time-tag the photons as well."]
    notes = [f"qudi lists the method as spinfilter_{stem}.", _channels(playlist)]
    return tuple(notes + means if playlist.bits else notes)


def _method(playlist: Playlist, name: str) -> str:
    rf, echo, block = bool(playlist.rf_rabi), playlist.echo, playlist.readout is None
    template = qudi_module.GATE if block else qudi_module.MEASUREMENT + qudi_module.ECHOES * echo
    options = ',\n        rf_channel="a_ch2", rf_amplitude=0.0' + (", start=0.0" if block else "")
    start_help = (
        "\n\n        `start` is when it plays in your ensemble, in s, which sets the RF phase."
    )
    return Template(template).substitute(
        name=name,
        readouts=qudi_module.READOUTS if playlist.bits else "",
        rf_options=options * rf,
        rf="(rf_channel, rf_amplitude)" if rf else "None",
        start="start" if rf else "0.0",
        start_help=f"{start_help}\n        " if rf else "",
        alternating=" alternating=True," if echo else "",
        alternates="alternating" if echo else "False",
        played="self._echoes(alternating, switches)" if echo else "SEQUENCES",
    )


def _steps(
    line: Timeline, playlist: Playlist, tones: dict[str, str], resets: dict[str, object]
) -> list[tuple[int, float, str | None]]:
    """One sequence's steps. New kinds of RF segment and of reset are added to the two tables."""
    steps: list[tuple[int, float, str | None]] = []
    time = 0
    for event in line.events:
        if isinstance(event, Burst):
            kind, phase = event.kind, event.phase
        elif isinstance(event, Tone):
            staircase = listing(_staircase(event, playlist.rf_rabi), 1)
            text = f"({float(event.frequency)!r}, {staircase})"
            kind, phase = tones.setdefault(text, f"rf_{len(tones)}"), event.phase
        else:
            kind, phase = f"{'laser' if event.bit is None else 'read'}_{event.ticks}", 0.0
            resets[kind] = event.ticks
        steps.append((event.start - time, _degrees(phase), kind))
        time = event.start + event.ticks
    # A measurement goes on to its laser pulse. Anything else idles at least one tick, to end low.
    idle = max(line.length - time, playlist.readout is None)
    if line.bits and playlist.readout:  # qudi must tell its own laser pulse from a readout.
        idle += playlist.ticks(playlist.readout.dark)
    return [*steps, (int(idle), 0.0, None)] if idle else steps


@lru_cache(maxsize=64)
def _degrees(phase: float) -> float:
    return round(math.degrees(phase), 9)


def _staircase(tone: Tone, strongest: float) -> list[tuple[int, float]]:
    count, level = min(RAMP_STEPS, tone.rise), float(tone.rabi / strongest)
    lengths = np.diff(np.linspace(0, tone.rise, count + 1).round()).astype(int).tolist()
    rise = list(zip(lengths, (level * ramp(count)).round(9).tolist(), strict=True))
    top = tone.ticks - 2 * tone.rise
    return [*rise, (top, level), *rise[::-1]] if top > 0 else [*rise, *rise[::-1]]


def _channels(playlist: Playlist) -> str:
    """What the plug-in needs of qudi's channels, to be known before going to the lab."""
    width = playlist.ticks(playlist.pulse.width)
    phases = {phase for line in playlist.timelines for phase in line.phases.tolist()}
    faults = [digital_fault(line, width) for line in playlist.timelines]
    if playlist.pulse.shape != "rectangular":
        faults.append("the pulses are shaped")
    if not all(map(DEVICES["digital"].has_phase, phases)):
        faults.append("the phases are not multiples of 90°")
    rf = " Set rf_channel and rf_amplitude in the method." if playlist.rf_rabi else ""
    if fault := next(filter(None, faults), None):
        return f"It needs an analog microwave channel, and refuses a digital one: {fault}.{rf}"
    if playlist.echo:
        # The closing π/2 pulse can go the long way round, on the opposite phase's switch.
        phases = {phase for line in playlist.timelines for phase in line.phases[:-1].tolist()}
    others = sorted({round(math.degrees(phase)) % 360 for phase in phases} - {0})
    plain = playlist.echo and not any(line.phases[1:-1].any() for line in playlist.timelines)
    if not others or (plain and max(line.played.pulses for line in playlist.timelines) == 1):
        return f"It plays on an analog microwave channel or on a digital one.{rf}"
    names = " and ".join(f"channel_{degrees}" for degrees in others)
    return f"On a digital microwave channel, each phase has its own switch: set {names}.{rf}"
