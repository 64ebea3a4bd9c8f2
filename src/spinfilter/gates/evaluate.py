"""Scoring a gate on a register, with the budget of its error."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from spinfilter.dynamics.finite_gate import pulsed_gate
from spinfilter.filters.prediction import predict
from spinfilter.gates.advice import caveats
from spinfilter.gates.real_pulses import nuclear_pairs, pattern_phase
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Budget, Gate, Rotation
from spinfilter.model.noise import Noise
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.physics.fidelity import Scorer, without_noise
from spinfilter.physics.goal import Goal

_AS_IS = np.ones(1)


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
    rotations = settle(register, sequence, goals, pulse)
    fixed = [Goal.fixed(rotation) for rotation in rotations]
    bare = without_noise(register)
    dephased = replace(bare, noise=Noise(nuclear_t2_star=register.noise.nuclear_t2_star))
    scorers = [Scorer(model, fixed, sequence.duration) for model in (bare, dephased, register)]
    overlaps = [scorer.overlaps(sequence, _AS_IS) for scorer in scorers]
    spins = [scorer.spin_coherences(sequence, _AS_IS)[0] for scorer in scorers]
    with_bath = spins[-1].prod() * scorers[-1].bath_coherence(sequence, _AS_IS)
    with_noise = with_bath * scorers[-1].noise_coherence(sequence, _AS_IS)
    stages = np.concatenate(
        [
            overlaps[0].fidelity(),
            *(part.fidelity(each.prod()) for part, each in zip(overlaps, spins, strict=True)),
            *(overlaps[-1].fidelity(coherence) for coherence in (with_bath, with_noise)),
        ]
    ).tolist()
    fidelity = stages[-1]
    control_phase = pattern_phase(sequence) + math.pi * (
        overlaps[-1].cross[0] * spins[-1].prod() < 0
    )
    if pulse is not None:
        real, control_phase = pulsed_gate(register, sequence, rotations, pulse)
        fidelity = with_real_pulses(fidelity, ideal=stages[1], real=real)

    alone, crosstalk, dephasing, uncertainty, bath, noise, pulses = (
        -np.diff([1.0, *stages, fidelity]) + 0.0
    ).tolist()
    rounding = min(max(rounding, 0.0), alone)
    names = [register.spins[index].name for index in scorers[0].others]
    budget = Budget(
        target_rotation=alone - rounding,
        grid=rounding,
        crosstalk=_shares(crosstalk, names, spins[0]),
        nuclear_dephasing=dephasing,
        uncertainty=uncertainty,
        bath=bath,
        control_noise=noise,
        pulses=pulses,
    )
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
    return replace(
        gate, warnings=caveats(register, gate, budget, scorers[-1].bath_scatter(sequence))
    )


def settle(
    register: Register, sequence: Sequence, goals: Iterable[Goal], pulse: Pulse | None
) -> tuple[Rotation, ...]:
    """The goals with their free axes and phases set to what `sequence` does."""
    return tuple(
        goal.settle(nuclear_pairs(register.vectors[register.index(goal.target)], sequence, pulse))
        for goal in goals
    )


def angles_reached(register: Register, gate: Gate) -> list[float]:
    """The angle, from 0 to π, through which the gate really turns each target."""
    vectors = register.vectors[[register.index(rotation.target) for rotation in gate.rotations]]
    pairs = nuclear_pairs(vectors, gate.sequence, gate.pulse)
    return [Goal.fixed(r).reached(pair) for r, pair in zip(gate.rotations, pairs, strict=True)]


def with_real_pulses(noisy: float, *, ideal: float, real: float) -> float:
    """F with real pulses and noise, which are taken to be independent.

    Args:
        noisy: F with noise and instantaneous pulses.
        ideal: F with neither.
        real: F with real pulses and no noise.
    """
    return min(1.0, noisy * real / ideal)


def _shares(
    total: float, names: list[str], coherences: FloatArray
) -> tuple[tuple[str, float], ...]:
    """`total` split among the spins in proportion to −ln|L|, the costliest first."""
    losses = -np.log(np.clip(abs(coherences), 1e-12, 1.0))
    shares = total * losses / (losses.sum() or 1.0) + 0.0
    return tuple(sorted(zip(names, shares.tolist(), strict=True), key=lambda pair: -pair[1]))
