"""Scoring a gate on a register, with the budget of its error."""

import math
from collections.abc import Iterable
from dataclasses import replace

from spinfilter.control.advice import POOR, caveats, is_poor, missing_nitrogen
from spinfilter.control.goals import PerTarget, goals_of
from spinfilter.control.keep import Keep, kept_spins, lost_spins, still_kept
from spinfilter.control.limits import OWN_DRIVE
from spinfilter.control.matching import other_targets, require_targets
from spinfilter.control.task import gate_system
from spinfilter.evolve.gate import Targets
from spinfilter.evolve.gate import gate as gate_figures
from spinfilter.files.arguments import (
    GateLike,
    RegisterLike,
    SetupLike,
    gate_of,
    register_of,
    setup_of,
)
from spinfilter.filters.prediction import predict
from spinfilter.model.ddrf import require_clear
from spinfilter.model.devices import device_name
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate
from spinfilter.model.goal import Goal
from spinfilter.model.playable import unplayable
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import PulseLike, require_room
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.model.setup import Setup
from spinfilter.model.train import Train
from spinfilter.reduce import System

# Past the frequency of any nucleus in any magnet, Hz. Following such a carrier would take hours.
_HIGHEST_RF = 2e9


def evaluate(
    register: RegisterLike,
    gate: GateLike,
    *,
    setup: SetupLike | None = None,
    pulse: PulseLike | None = None,
    rephase: bool = False,
    keep: Keep | None = None,
    retune: bool = False,
) -> Gate:
    """The gate with its fidelity, flips, budget and warnings computed afresh on `register`.

    Args:
        setup: A setup file or a `Setup`, in place of what the gate stores.
        pulse: Real pulses, in place of those the gate was designed for.
        rephase: Choose the nuclear phase anew, as a lab does in software, and the axis too if
            radio frequency sets it. Otherwise both are held fixed.
        keep: As for `design`. By default, the spins that the gate was designed to keep.
        retune: Another spelling of `rephase`. Unlike the function of that name, it moves no pulse.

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
    register, gate, rephase = register_of(register), gate_of(gate), rephase or retune
    lab = setup_of(setup, gate.setup, pulse=pulse)
    require_targets(register, gate)
    system, train, goals, kept = question(register, gate, lab=lab, keep=keep)
    free = tuple(replace(g, nuclear_phase=None, axis=None if gate.rf else g.axis) for g in goals)
    # Only the search knew the timings before rounding, so its figure for the grid is kept.
    rounding = gate.budget.grid if gate.budget and gate.register == register else 0.0
    scored = assess(system, train, free if rephase else goals, kept, rounding=rounding)
    held, tuned = (Targets(system, train, each).fidelity for each in (goals, free))
    if not rephase and tuned - held > max(1e-4, (1 - scored.fidelity) / 10):
        what = "axis or nuclear phase" if gate.rf else "nuclear phase"
        fidelity = gate_figures(system, train, free, kept).value.fidelity
        stale = f"The stored {what} is stale. Chosen anew, it gives a fidelity of {fidelity:.6f}."
        scored = replace(scored, warnings=(stale, *scored.warnings))
    warnings = scored.warnings + lost_spins(register, gate.keep if keep is None else None)
    moved = gate.register is not None and gate.register != register
    if other := other_targets(register, gate):
        # The sequence is not to blame, so what was said of it goes.
        warnings = (
            *other,
            *(text for text in warnings if not text.startswith((POOR, "The stored"))),
        )
    elif moved and is_poor(scored) and not is_poor(gate):
        warnings += ("It was made for another register. `retune` fits it to this one.",)
    name, grid = gate.device, gate.grid
    if lab.device and lab.device != gate.setup.device:
        name, grid = device_name(lab.device), lab.device.grid
    scored = replace(scored, family=gate.family, grid=grid, limits=gate.limits)
    return replace(scored, device=name, setup=lab, warnings=warnings + unplayable(train, lab))


def as_gate(
    register: RegisterLike,
    target: str | Iterable[str],
    sequence: Sequence,
    angle: PerTarget = math.pi / 2,
    *,
    axis: PerTarget | None = None,
    conditional: bool = True,
    setup: SetupLike | None = None,
    pulse: PulseLike | None = None,
    keep: Keep = "all",
    rf: Iterable[RfSegment] = (),
) -> Gate:
    """Score a sequence of your own as a rotation of `target`, with the best nuclear phase.

    Args:
        target: A spin's name, or several if the sequence rotates them all.
        angle: rad; one for all targets, or one for each.
        axis: rad, like `angle`, or None for the one that fits best.
        setup: A setup file or a `Setup`, which the gate then stores.
        pulse: Real pulses, in place of the setup's. Without either they are instantaneous.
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
    register, lab = register_of(register), setup_of(setup, pulse=pulse)
    goals = goals_of(register, target, angle, axis, conditional=conditional)
    train, kept = Train(sequence, tuple(rf)), kept_spins(register, keep, [g.target for g in goals])
    system = gate_system(register, goals[0].target, lab, driven=bool(train.rf))
    gate = assess(system, train, goals, kept)
    warnings = gate.warnings + unplayable(train, lab)
    return replace(gate, device=device_name(lab.device), setup=lab, warnings=warnings)


def question(
    register: Register, gate: Gate, *, lab: Setup | None = None, keep: Keep | None = None
) -> tuple[System, Train, tuple[Goal, ...], tuple[str, ...] | None]:
    """What to ask of a gate on `register`, with its axes and phases held fixed."""
    if keep is None:
        keep = still_kept(register, gate.keep)
    kept = kept_spins(register, keep, gate.targets)
    system = gate_system(register, gate.target, lab or gate.setup, driven=bool(gate.rf))
    return system, Train(gate.sequence, gate.rf), tuple(map(Goal.fixed, gate.rotations)), kept


def require_scorable(system: System, train: Train) -> None:
    """Refuse a train that the pulses do not fit, or whose radio frequency cannot be followed."""
    if pulse := system.setup.pulse:
        require_room(train.sequence, pulse.width)
        require_clear(train.rf, train.sequence, pulse.width)
    if train.rf and any(spin.rabi for spin in system.register.spins):
        raise InputError(OWN_DRIVE)
    if any(max(s.frequency, s.rabi) > _HIGHEST_RF for s in train.rf):
        raise InputError("an RF segment's frequency and rabi are in Hz, and must be 2 GHz or less")


def assess(
    system: System,
    train: Train,
    goals: tuple[Goal, ...],
    keep: tuple[str, ...] | None,
    *,
    rounding: float = 0.0,
) -> Gate:
    """The gate that a train makes.

    Args:
        rounding: The part of its error that is due to the grid.
    """
    require_scorable(system, train)
    found, register = gate_figures(system, train, goals, keep), system.register
    figures, budget = found.value, found.value.budget(rounding)
    if spread := figures.spread(found.error):
        budget = replace(budget, unknowns=spread.unknowns)
    gate = Gate(
        train.sequence,
        figures.rotations,
        fidelity=figures.fidelity,
        control_phase=figures.control_phase,
        pulse=system.setup.pulse,
        register=register,
        budget=budget,
        prediction=None if train.rf else predict(register, goals[0].target, train.sequence),
        rf=train.rf,
        flips=dict(figures.flips),
        phase_shifts=figures.phase_shifts,
        keep=keep,
        score_error=found.error,
        score_interval=spread.interval if spread else None,
    )
    advice = caveats(register, gate, budget, figures.bath_scatter) + found.warnings
    return replace(gate, warnings=(*advice, *missing_nitrogen(register, gate.pulse)))


def angles_reached(register: Register, gate: Gate) -> list[float]:
    """The angle, from 0 to π, through which the gate turns each target on average."""
    return Targets(*question(register, gate)[:3]).angles
