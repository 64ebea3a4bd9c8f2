"""Scoring a gate on a register, with the budget of its error."""

import math
from collections.abc import Iterable
from dataclasses import fields, replace

import numpy as np

from spinfilter.control.advice import caveats, is_poor
from spinfilter.control.keep import Keep, kept_spins, lost_spins
from spinfilter.evolve.gate.run import simulate
from spinfilter.evolve.terms.bath import UnresolvedBath
from spinfilter.evolve.terms.couplings import Couplings
from spinfilter.evolve.terms.crosstalk import Crosstalk
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.scorer import TERMS, Scorer
from spinfilter.evolve.terms.shifts import NuclearDephasing
from spinfilter.evolve.terms.term import Playback, Scene
from spinfilter.filters.prediction import predict
from spinfilter.model.arrays import FloatArray
from spinfilter.model.ddrf import require_clear
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Budget, Gate
from spinfilter.model.goal import Goal
from spinfilter.model.phases import pattern_phase
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import Pulse, require_room
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence

# The directions of the coil among which the worst is taken.
_AZIMUTHS = np.linspace(0, 2 * np.pi, 12, endpoint=False)
# Past the frequency of any nucleus in any magnet, Hz. Following such a carrier would take hours.
_HIGHEST_RF = 2e9


def evaluate(
    register: Register,
    gate: Gate,
    *,
    pulse: Pulse | None = None,
    retune: bool = False,
    keep: Keep | None = None,
) -> Gate:
    """The gate with its fidelity, flips, budget and warnings computed afresh on `register`.

    Args:
        pulse: Real pulses, in place of those the gate was designed for.
        retune: Choose the nuclear phase anew, as a lab does in software, and the axis too if radio
            frequency sets it. Otherwise both are held fixed.
        keep: As for `design`. By default, the spins that the gate was designed to keep.

    Returns:
        A gate with the same pulses, which holds `register` and the new figures.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> gate = sf.as_gate(register, "C", sf.cpmg(32, "5 us"))
        >>> drifted = sf.Register("404 G", spins=register.spins)
        >>> sf.evaluate(drifted, gate).fidelity < 0.8 < gate.fidelity
        True
    """
    scene = scene_of(register, gate, pulse=pulse, keep=keep)
    play = Playback(gate.sequence, gate.rf)
    loose = (replace(g, nuclear_phase=None, axis=None if gate.rf else g.axis) for g in scene.goals)
    free = replace(scene, goals=tuple(loose))
    # Only the search knew the timings before rounding, so its figure for the grid is kept.
    rounding = gate.budget.grid if gate.budget and gate.register == register else 0.0
    scored = assess(free if retune else scene, play, rounding=rounding)
    held, tuned = (Scorer(each, (TargetRotation,)).score(play) for each in (scene, free))
    if not retune and tuned - held > max(1e-4, (1 - scored.fidelity) / 10):
        what = "axis or nuclear phase" if gate.rf else "nuclear phase"
        fidelity = assess(free, play).fidelity
        stale = f"The stored {what} is stale. Retuned, the fidelity is {fidelity:.6f}."
        scored = replace(scored, warnings=(stale, *scored.warnings))
    warnings = scored.warnings + lost_spins(register, gate.keep if keep is None else None)
    moved = gate.register is not None and gate.register != register
    if moved and is_poor(scored) and not is_poor(gate):
        warnings += ("It was made for another register. `design` with `from` retunes it.",)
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
    keep: Keep = "all",
    rf: Iterable[RfSegment] = (),
) -> Gate:
    """Score a sequence of your own as a rotation of `target`, with the best nuclear phase.

    Args:
        angle: rad.
        axis: rad, or None for the one that fits best.
        pulse: Real pulses, or None for instantaneous ones.
        keep: As for `design`.
        rf: Radio frequency between the pulses, with its Rabi frequency for the target's isotope.

    Returns:
        A gate that plays the sequence, with its fidelity, flips and budget on `register`.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> round(sf.as_gate(register, "C", sf.cpmg(32, "5 us"), "90 deg").fidelity, 2)
        1.0
    """
    goal = Goal(register.names[register.index(target)], angle, axis, conditional=conditional)
    play, kept = Playback(sequence, tuple(rf)), kept_spins(register, keep, [goal.target])
    return assess(Scene(register, (goal,), sequence.duration, pulse, kept, bool(play.rf)), play)


def scene_of(
    register: Register, gate: Gate, *, pulse: Pulse | None = None, keep: Keep | None = None
) -> Scene:
    """The scene in which a gate plays on `register`, with its axes and phases held fixed."""
    goals = tuple(map(Goal.fixed, gate.rotations))
    if keep is None:
        keep = "all" if gate.keep is None else [n for n in gate.keep if n in register.names]
    kept = kept_spins(register, keep, [goal.target for goal in goals])
    return Scene(register, goals, gate.duration, pulse or gate.pulse, kept, bool(gate.rf))


def assess(scene: Scene, play: Playback, *, rounding: float = 0.0, seed: int = 0) -> Gate:
    """The gate that a playback makes.

    Args:
        rounding: The part of its error that is due to the grid.
        seed: Of the simulation's samples.
    """
    register, sequence = scene.register, play.sequence
    if scene.pulse is not None:
        require_room(sequence, scene.pulse.width)
        require_clear(play.rf, sequence, scene.pulse.width)
    if play.rf and any(spin.rabi for spin in register.spins):
        raise InputError("RF segments cannot be added to a register's own drive (the key rabi)")
    if any(max(s.frequency, s.rabi) > _HIGHEST_RF for s in play.rf):
        raise InputError("an RF segment's frequency and rabi are in Hz, and must be 2 GHz or less")
    scene = replace(scene, duration=sequence.duration, driven=bool(play.rf))
    rotations = TargetRotation(scene).calibrated(play)
    scene = _at_worst_azimuth(replace(scene, goals=tuple(map(Goal.fixed, rotations))), play)

    # Without real pulses their term does nothing, and with them the simulation stands for it.
    scorers = [Scorer(scene, TERMS[: count + 1]) for count in range(len(TERMS) - 1)]
    stages = [scorer.overlaps(play) for scorer in scorers]
    stages.append(stages[-1])
    scorer, error = scorers[-1], 0.0
    if scene.pulse is None and not len(register.pairs.zz):
        flips = scorer[Crosstalk].effects(play)[1][0]
        control_phase = pattern_phase(sequence) + math.pi * np.less(stages[-1].cross, 0).item()
    else:
        stages[-1], flips, control_phase, error = simulate(scorer, play, seed=seed)
        flips = flips[scene.others]
        if scene.pulse is None:
            stages[TERMS.index(Couplings)] = stages[-1]

    names = [register.names[index] for index in scene.others]
    coherences = scorers[TERMS.index(Crosstalk)][Crosstalk].effects(play)[0][0]
    errors = [1 - stage.fidelity.item() for stage in stages]
    budget = _budget(errors, rounding, dict(zip(names, coherences.tolist(), strict=True)))
    gate = Gate(
        sequence,
        rotations,
        fidelity=stages[-1].fidelity.item(),
        control_phase=math.remainder(control_phase, math.tau),
        pulse=scene.pulse,
        register=register,
        budget=budget,
        prediction=None if play.rf else predict(register, rotations[0].target, sequence),
        rf=play.rf,
        flips=dict(zip(names, flips.tolist(), strict=True)),
        phase_shifts=dict(zip(names, scorer[Crosstalk].phase_shifts(play).tolist(), strict=True)),
        keep=scene.keep,
        score_error=error,
    )
    scatter = scorer[UnresolvedBath].scatter(play)
    return replace(gate, warnings=caveats(register, gate, budget, scatter))


def angles_reached(register: Register, gate: Gate) -> list[float]:
    """The angle, from 0 to π, through which the gate turns each target on average."""
    scene = scene_of(register, gate)
    pairs = TargetRotation(scene).pairs(Playback(gate.sequence, gate.rf))
    return [goal.reached(pair) for goal, pair in zip(scene.goals, pairs, strict=True)]


def _at_worst_azimuth(scene: Scene, play: Playback) -> Scene:
    """Where the coil's direction is unknown, the one that is worst once a lab has calibrated it."""
    if not play.rf or all(scene.register.spins[i].rf_azimuth is not None for i in scene.targets):
        return scene
    free = replace(
        scene, goals=tuple(replace(g, axis=None, nuclear_phase=None) for g in scene.goals)
    )
    best = [TargetRotation(replace(free, azimuth=a)).calibrated(play) for a in _AZIMUTHS.tolist()]
    scenes = []
    for azimuth, turned in zip(_AZIMUTHS.tolist(), best, strict=True):
        # The stored values are for an azimuth of zero, and move as the best ones do.
        goals = (
            replace(
                goal,
                axis=(goal.axis or 0.0) + now.axis - before.axis,
                nuclear_phase=(goal.nuclear_phase or 0.0)
                + now.nuclear_phase
                - before.nuclear_phase,
            )
            for goal, now, before in zip(scene.goals, turned, best[0], strict=True)
        )
        scenes.append(replace(scene, goals=tuple(goals), azimuth=azimuth))
    terms = TargetRotation, NuclearDephasing, Couplings
    return min(scenes, key=lambda each: Scorer(each, terms).score(play))


def _budget(errors: list[float], rounding: float, coherences: dict[str, float]) -> Budget:
    """The budget, from the error after each term has joined those before it."""
    # An error that a later effect undoes is no error, so no line is negative.
    steps = np.diff(np.minimum.accumulate(errors[::-1])[::-1], prepend=0)
    lines = dict(zip((term.line for term in TERMS), steps.tolist(), strict=True))
    lines["grid"] = min(max(rounding, 0.0), lines["target_rotation"])
    lines["target_rotation"] -= lines["grid"]
    losses: FloatArray = -np.log(np.clip(np.abs(list(coherences.values())), 1e-12, 1.0))
    shares = lines.pop("crosstalk") * losses / (losses.sum() or 1.0) + 0.0
    crosstalk = sorted(zip(coherences, shares.tolist(), strict=True), key=lambda pair: -pair[1])
    named = {each.name: lines.pop(each.name) for each in fields(Budget) if each.name in lines}
    further = tuple((name, error) for name, error in lines.items() if error)
    return Budget(crosstalk=tuple(crosstalk), further=further, **named)
