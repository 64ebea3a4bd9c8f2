"""A gate's fidelity before and after rounding, with its axis and phase held fixed."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from spinfilter.gates.advice import one_phase
from spinfilter.gates.evaluate import evaluate
from spinfilter.gates.real_pulses import pattern_phase
from spinfilter.hardware.program import Program
from spinfilter.hardware.report import NO_SHIFT, largest_shift
from spinfilter.model.devices import DEVICES
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate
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


def score(
    gate: Gate, register: Register | None, sequence: Sequence, pulse: Pulse, program: Program
) -> Scores:
    """Score `gate` as designed, then as `sequence` with `pulse`, then as `program` plays it."""
    if register is None:
        unknown = (
            "The gate holds no register, so its fidelity is unknown and its control phase is"
            " unchecked; give --register."
        )
        moved = gate.control_phase + pattern_phase(sequence) - pattern_phase(gate.sequence)
        played = replace(gate, control_phase=math.remainder(moved, math.tau))
        return Scores(played, None, None, (*gate.warnings, *one_phase(sequence), unknown))
    # A wrong register is an error, and must not pass for a fault of the pulses below.
    for rotation in gate.rotations:
        register.index(rotation.target)
    asked = replace(gate, sequence=sequence, pulse=pulse)
    rounded = replace(gate, sequence=program.timelines[0].played, pulse=program.pulse)
    if max(largest_shift(program), abs(program.pulse.width - pulse.width)) <= NO_SHIFT:
        rounded = asked
    stages, warnings = [gate, asked, rounded], []
    try:
        stages = _evaluated(register, stages)
    except InputError as error:
        warnings.append(f"The fidelities are for instantaneous pulses, because {error}.")
        stages = _evaluated(register, [replace(stage, pulse=None) for stage in stages])

    designed, before, after = (stage.fidelity for stage in stages)
    if designed - before > NOTABLE:
        warnings.append(
            "The gate was not designed for these pulses, which lower its fidelity from"
            f" {designed:.6f} to {before:.6f}. {redesign(program)}"
        )
    if before - after > NOTABLE:
        warnings.append(
            f"Rounding to the grid lowers the fidelity from {before:.6f} to {after:.6f}."
            f" {redesign(program)}"
        )
    return Scores(stages[2], before, after, (*stages[1].warnings, *warnings))


def redesign(program: Program) -> str:
    """How to get a gate that is made for this device and these pulses."""
    device, pulse = program.device, program.pulse
    options = [f"--pulse-width {pulse.width * 1e9:.12g}ns"]
    if pulse.shape != "rectangular":
        options.append(f"--pulse-shape {pulse.shape}")
    if DEVICES.get(device.name) != device:
        options.insert(0, f"--grid {device.grid * 1e9:.12g}ns")
    elif device.name != "ideal":
        options.insert(0, f"--device {device.name}")
    return f"Design it again with {' '.join(options)}."


def _evaluated(register: Register, stages: list[Gate]) -> list[Gate]:
    """Each stage scored afresh, and only once where it equals the one before."""
    scored = [evaluate(register, stages[0])]
    for earlier, stage in pairwise(stages):
        scored.append(scored[-1] if stage == earlier else evaluate(register, stage))
    return scored
