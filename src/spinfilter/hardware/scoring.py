"""A gate's fidelity before and after rounding, with its axis and phase held fixed."""

import math
from dataclasses import replace
from functools import cache, partial
from operator import attrgetter
from typing import NamedTuple

from spinfilter.control.advice import one_phase
from spinfilter.control.evaluate import evaluate
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.report import NO_SHIFT
from spinfilter.hardware.rounding import played_segments
from spinfilter.model.devices import DEVICES, Device, centred_width
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate
from spinfilter.model.phases import pattern_phase
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence

# A loss of fidelity that is worth a redesign.
NOTABLE = 1e-4


class Scores(NamedTuple):
    """`played` is the gate as the device plays it. The fidelities are None if unknown."""

    played: Gate
    before: float | None
    after: float | None
    warnings: tuple[str, ...]


def score(gate: Gate, register: Register | None, sequence: Sequence, playlist: Playlist) -> Scores:
    """Score `gate` as designed, then as `sequence` with the pulse asked for, then as played."""
    if register is None:
        unknown = (
            "The gate holds no register, so its fidelity is unknown and its control phase is"
            " unchecked; give `register=`."
        )
        moved = gate.control_phase + pattern_phase(sequence) - pattern_phase(gate.sequence)
        played = replace(gate, control_phase=math.remainder(moved, math.tau))
        return Scores(played, None, None, (*gate.warnings, *one_phase(sequence), unknown))
    # A wrong register is an error, and must not pass for a fault of the pulses below.
    for rotation in gate.rotations:
        register.index(rotation.target)
    asked, rounded = _as_asked_and_played(gate, sequence, playlist)
    stages, warnings, scored = [gate, asked, rounded], [], cache(partial(evaluate, register))
    try:
        stages = [scored(stage) for stage in stages]
    except InputError as error:
        warnings.append(f"The fidelities are for instantaneous pulses, because {error}.")
        stages = [scored(replace(stage, pulse=None)) for stage in stages]

    designed, before, after = (stage.fidelity for stage in stages)
    advice = redesign(playlist.device, playlist.pulse)
    if designed - before > NOTABLE:
        warnings.append(
            "The gate was not designed for these pulses, which lower its fidelity from"
            f" {designed:.6f} to {before:.6f}. {advice}"
        )
    if before - after > NOTABLE:
        warnings.append(
            f"Rounding to the grid lowers the fidelity from {before:.6f} to {after:.6f}. {advice}"
        )
    return Scores(stages[2], before, after, (*stages[1].warnings, *warnings))


def _as_asked_and_played(gate: Gate, sequence: Sequence, playlist: Playlist) -> tuple[Gate, Gate]:
    """One gate twice if rounding moves nothing, since each that differs takes time to score."""
    line = playlist.timelines[0]
    rf = played_segments(line, playlist.device.grid)
    rounded = replace(gate, sequence=line.played, pulse=playlist.pulse, rf=rf)
    try:
        asked = replace(gate, sequence=sequence, pulse=playlist.asked)
    except InputError:  # The RF must give way to these pulses, so it exists only as it is played.
        return rounded, rounded
    moves = [playlist.shift, playlist.pulse.width - playlist.asked.width]
    for given, played in zip((each for each in gate.rf if each.rabi), rf, strict=True):
        moves += [
            getattr(played, key) - getattr(given, key) for key in ("start", "duration", "rise")
        ]
    return asked, rounded if max(map(abs, moves)) > NO_SHIFT else asked


def redesign(device: Device, pulse: Pulse) -> str:
    """How to get a gate that is made for this device and these pulses."""
    preset, limits = DEVICES.get(device.name), attrgetter("least_width", "least_wait", "settling")
    if preset and device.phases and not preset.phases:
        preset = device = DEVICES["digital"]
    has_own_limits = any(limits(device)) and not (preset and limits(device) == limits(preset))
    # Only a setup holds a pulse's errors and its line.
    if has_own_limits or pulse != Pulse(pulse.width, shape=pulse.shape):
        return "Design it again with a `setup` that has this device and this pulse."
    width = f"{centred_width(pulse.width, device.grid) * 1e9:.12g}ns"
    options = [f"`pulse={width}`"]
    if pulse.shape != "rectangular":
        options = [f"`pulse=Pulse('{width}', shape='{pulse.shape}')`"]
    if preset != device:
        options.insert(0, f"`grid={device.grid * 1e9:.12g}ns`")
    elif device.name != "ideal":
        options.insert(0, f"`device={device.name}`")
    return f"Design it again with {' '.join(options)}."
