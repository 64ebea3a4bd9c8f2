"""Scoring a gate on a register, with the budget of its error."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from spinfilter.filters.prediction import predict
from spinfilter.gates.advice import caveats
from spinfilter.gates.real_pulses import calibrate, nuclear_pairs, pattern_phase
from spinfilter.gates.scorer import TERMS, Scorer
from spinfilter.gates.terms.bath import UnresolvedBath
from spinfilter.gates.terms.crosstalk import Crosstalk
from spinfilter.gates.terms.pulses import pulsed_gate
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Budget, Gate
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.physics.goal import Goal


def evaluate(
    register: Register, gate: Gate, *, pulse: Pulse | None = None, retune: bool = False
) -> Gate:
    """The gate with its fidelity, budget and warnings computed afresh on `register`.

    Args:
        pulse: Real pulses, in place of those the gate was designed for.
        retune: Choose the nuclear phase anew, as a lab does in software. Otherwise it is held
            fixed, like the axis.
    """
    fixed = [Goal.fixed(rotation) for rotation in gate.rotations]
    free = [replace(goal, nuclear_phase=None) for goal in fixed]
    # Only the search knew the timings before rounding, so its figure for the grid is kept.
    rounding = gate.budget.grid if gate.budget and gate.register == register else 0.0
    score = partial(assess, register, gate.sequence, pulse=pulse or gate.pulse, rounding=rounding)
    retuned = score(free)
    scored = retuned if retune else score(fixed)
    warnings = scored.warnings
    if retuned.fidelity - scored.fidelity > max(1e-4, (1 - scored.fidelity) / 10):
        stale = (
            f"The stored nuclear phase is stale. Retuned, the fidelity is {retuned.fidelity:.6f}."
        )
        warnings = (stale, *warnings)
    return replace(
        scored, family=gate.family, grid=gate.grid, device=gate.device, warnings=warnings
    )


def as_gate(
    register: Register,
    target: str,
    sequence: Sequence,
    angle: float = math.pi / 2,
    *,
    axis: float | None = None,
    conditional: bool = True,
    pulse: Pulse | None = None,
) -> Gate:
    """Score a sequence of your own as a rotation of `target`, with the best nuclear phase.

    Args:
        angle: rad.
        axis: rad, or None for the one that fits best.
        pulse: Real pulses, or None for instantaneous ones.
    """
    goal = Goal(target, angle, axis, conditional=conditional)
    return assess(register, sequence, [goal], pulse=pulse)


def assess(
    register: Register,
    sequence: Sequence,
    goals: Iterable[Goal],
    *,
    pulse: Pulse | None,
    rounding: float = 0.0,
) -> Gate:
    """The gate that `sequence` makes. `rounding` is the part of its error due to the grid."""
    rotations = calibrate(register, sequence, goals, pulse)
    fixed = [Goal.fixed(rotation) for rotation in rotations]
    scorers = [
        Scorer(register, fixed, sequence.duration, pulse=pulse, terms=TERMS[: count + 1])
        for count in range(len(TERMS))
    ]
    stages = [scorer.overlaps(sequence) for scorer in scorers]
    fidelity = stages[-1].fidelity.item()
    control_phase = pattern_phase(sequence) + math.pi * np.less(stages[-1].cross, 0).item()
    if pulse is not None:
        control_phase = pulsed_gate(register, sequence, rotations, pulse).control_phase

    # An error that a later effect undoes is no error, so no line is negative.
    errors = np.minimum.accumulate([1 - stage.fidelity.item() for stage in stages[::-1]])[::-1]
    lines = dict(zip((t.line for t in TERMS), np.diff(errors, prepend=0).tolist(), strict=True))
    lines["grid"] = min(max(rounding, 0.0), lines["target_rotation"])
    lines["target_rotation"] -= lines["grid"]
    bare = scorers[TERMS.index(Crosstalk)]
    names = [register.spins[index].name for index in bare.scene.others]
    shares = _shares(
        lines.pop("crosstalk"), names, bare[Crosstalk].coherences(sequence, np.ones(1))
    )
    budget = Budget(crosstalk=shares, **lines)
    gate = Gate(
        sequence,
        rotations,
        fidelity=fidelity,
        control_phase=math.remainder(control_phase, math.tau),
        pulse=pulse,
        register=register,
        budget=budget,
        prediction=predict(register, rotations[0].target, sequence),
    )
    scatter = scorers[-1][UnresolvedBath].scatter(sequence)
    return replace(gate, warnings=caveats(register, gate, budget, scatter))


def angles_reached(register: Register, gate: Gate) -> list[float]:
    """The angle, from 0 to π, through which the gate really turns each target."""
    vectors = register.vectors[[register.index(rotation.target) for rotation in gate.rotations]]
    pairs = nuclear_pairs(vectors, gate.sequence, gate.pulse)
    return [Goal.fixed(r).reached(pair) for r, pair in zip(gate.rotations, pairs, strict=True)]


def _shares(
    total: float, names: list[str], coherences: FloatArray
) -> tuple[tuple[str, float], ...]:
    """`total` split among the spins in proportion to −ln|L|, the costliest first."""
    losses = -np.log(np.clip(abs(coherences[0]), 1e-12, 1.0))
    shares = total * losses / (losses.sum() or 1.0) + 0.0
    return tuple(sorted(zip(names, shares.tolist(), strict=True), key=lambda pair: -pair[1]))
