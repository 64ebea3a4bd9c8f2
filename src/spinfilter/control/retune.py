"""Adjusting a gate that exists to a register that has changed."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from spinfilter.control.advice import is_poor
from spinfilter.control.design import (
    USUAL_DURATION,
    USUAL_SPACING,
    DesignOptions,
    finish,
    make_task,
)
from spinfilter.control.families.cpmg import tune_cpmg
from spinfilter.control.families.ddrf import round_plain
from spinfilter.control.keep import lost_spins, still_kept
from spinfilter.control.limits import require_coil, require_coupled
from spinfilter.control.matching import other_targets, require_targets
from spinfilter.control.search.rounding import round_shape
from spinfilter.control.search.shapes import usual_phases
from spinfilter.control.task import Candidate, Task
from spinfilter.evolve.gate_error import Shape
from spinfilter.files.arguments import GateLike, RegisterLike, gate_of, register_of, setup_of
from spinfilter.model.devices import DEVICES, resolve_device
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate, SearchLimits
from spinfilter.model.phases import PATTERNS, suitable_pattern, with_phases
from spinfilter.model.register import Register
from spinfilter.model.sequence import cpmg_slices
from spinfilter.model.setup import Setup
from spinfilter.model.train import Train
from spinfilter.model.units import format_quantity
from spinfilter.threads import parallel_map

_STEPS = 120


def retune(register: RegisterLike, gate: GateLike, **options: Unpack[DesignOptions]) -> Gate:
    """The gate's own pulses, moved as little as it takes to make the best of them on `register`.

    It keeps the pulse count, and takes a small part of the time of `design`. A plain CPMG or DDRF
    gate stays plain. After a large change, `design` may find a better gate.

    Args:
        options: As for `design`. The gate's own setup, limits and kept spins hold unless given.
            A gate that stores no limits gets those that it needs. The axis is free unless given.

    Returns:
        The new gate, scored on `register`.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> gate = sf.design(register, "C", family="cpmg", max_duration="100 us")
        >>> drifted = sf.Register("405 G", spins=register.spins)
        >>> sf.evaluate(drifted, gate).score < 0.99 < sf.retune(drifted, gate).score
        True
    """
    register, gate = register_of(register), gate_of(gate)
    if gate.sequence.pulses % 2 or not gate.sequence.pulses:
        raise InputError("only a gate with an even number of pulses can be retuned")
    if len({rotation.conditional for rotation in gate.rotations}) > 1:
        raise InputError("a gate with both conditional and unconditional targets cannot be retuned")
    require_targets(register, gate)
    names, angles = gate.targets, [r.angle for r in gate.rotations]
    setup = _setup(gate, options)
    # A coil that the gate does not use must not rule out a device that has no channel for one.
    used = setup if gate.rf else replace(setup, max_rabi=None)
    own = _own_options(register, gate, setup, options)
    task = make_task(register, names, angles, **(own | options | {"setup": used, "pulse": None}))
    task = replace(task, setup=replace(task.setup, max_rabi=task.max_rabi or setup.max_rabi))
    if gate.sequence.pulses > task.max_pulses:
        raise InputError(
            f"the gate has {gate.sequence.pulses} pulses, more than `max_pulses` allows"
        )
    with_phases(gate.sequence, task.phases or "cpmg")  # It refuses a pattern that does not fit.
    if gate.rf:
        require_coil(task)
    else:
        for name in names:
            require_coupled(register, name)
    family = "ddrf" if gate.rf else "sliced"
    if gate.family in ("cpmg", "plain-ddrf") and len(cpmg_slices(gate.sequence)) == 1:
        family = gate.family
    ramp = max((segment.rise * segment.frequency for segment in gate.rf), default=0.0)
    found = [
        each
        for each in parallel_map(lambda s: _tune(task, s, family, ramp), _starts(task, gate))
        if each
    ]
    if not found:
        raise InputError("the gate does not fit these limits; allow more time, or design a new one")
    new = finish(task, {family: max(found, key=task.merit)}, family)
    lost = lost_spins(register, None if "keep" in options else gate.keep)
    advice = "Retuning keeps the number of pulses, so a new design may do better."
    held = (advice,) if is_poor(new) else ()
    binding = other_targets(register, gate) + _binding_limits(task, gate, options)
    return replace(
        new, warnings=binding + new.warnings + held + lost + _unknown_limits(gate, new, options)
    )


def _setup(gate: Gate, given: DesignOptions) -> Setup:
    """The gate's own setup under the one that is given."""
    rabi = gate.setup.max_rabi or max((segment.rabi for segment in gate.rf), default=0.0)
    stored = replace(gate.setup, max_rabi=rabi or None)
    # A plain preset has its own clock, so another grid means another generator.
    if given.get("grid") and stored.device in DEVICES.values():
        stored = replace(stored, device=None)
    # Here None is not the default, and asks for none.
    dropped: dict[str, Any] = {
        key: None for key in ("pulse", "device") if given.get(key, 1) is None
    }
    stored = replace(stored, **dropped)
    return setup_of(given.get("setup"), stored, pulse=given.get("pulse"))


def _own_options(
    register: Register, gate: Gate, setup: Setup, given: DesignOptions
) -> DesignOptions:
    limits = gate.limits or SearchLimits(
        max_duration=max(USUAL_DURATION, gate.duration),
        max_pulses=gate.sequence.pulses,
        min_spacing=min(USUAL_SPACING, float(np.diff(gate.pulse_times).min())),
    )
    own: DesignOptions = {
        "conditional": gate.rotations[0].conditional,
        "max_duration": limits.max_duration,
        "max_pulses": limits.max_pulses,
        "min_spacing": limits.min_spacing,
        "keep": still_kept(register, gate.keep),
    }
    device = given.get("device") or setup.device
    if not device:
        own["grid"] = gate.grid
    if not device or all(map(resolve_device(device).has_phase, gate.sequence.phases)):
        own["phases"] = limits.phases or _fixed_pattern(gate)
    return own


def _binding_limits(task: Task, gate: Gate, given: DesignOptions) -> tuple[str, ...]:
    """A warning for each stored limit that keeps the gate from following its target."""
    if not gate.limits:
        return ()
    stretch = _starts(task, gate)[-1].duration / gate.duration
    closest = stretch * np.diff(gate.pulse_times).min()
    passed = {
        "max_duration": stretch * gate.duration > gate.limits.max_duration,
        "min_spacing": closest < gate.limits.min_spacing,
    }
    return tuple(
        f"To follow its target, the gate would pass its stored `{key}` of"
        f" {format_quantity(getattr(gate.limits, key), 'time')}. Give another to let it."
        for key, is_passed in passed.items()
        if is_passed and key not in given and not math.isclose(stretch, 1)
    )


def _unknown_limits(gate: Gate, new: Gate, given: DesignOptions) -> tuple[str, ...]:
    """What a gate of an older format was made for, but does not store."""
    found = []
    if gate.device and not (gate.setup.device or new.setup.device):
        found.append(
            f"The gate stores only the name and grid of its device, {gate.device}. Give its other"
            " limits again, in `setup`."
        )
    before, now = (np.diff(each.pulse_times).min() for each in (gate, new))
    if not gate.limits and "min_spacing" not in given and now < before - 1e-12:
        found.append(
            f"The closest pulses are now {format_quantity(now, 'time')} apart, and were"
            f" {format_quantity(before, 'time')}. The gate stores no `min_spacing`, so give it"
            " again if you have such a limit."
        )
    return tuple(found)


def _fixed_pattern(gate: Gate) -> str | None:
    """The phase pattern that a gate was held to, since its lab may be unable to play others."""
    sequence = gate.sequence
    if gate.pulse is None and len(sequence.phases) == 1:
        return None
    usual = suitable_pattern(sequence.pulses)
    for name in (usual, *(name for name in PATTERNS if name != "xy8-ur6")):
        apart = with_phases(sequence, name).pulse_phases - sequence.pulse_phases
        if np.allclose(np.exp(1j * apart), 1, rtol=0, atol=1e-9):
            # Gates whose phases are never searched have the usual pattern without being asked.
            searched = gate.pulse is not None and gate.family in ("sliced", "ddrf")
            return name if searched or name != usual else None
    return None


def _starts(task: Task, gate: Gate) -> list[Shape]:
    """The gate as it is, and stretched to follow its first target's frequency."""
    shape = Shape.of_train(Train(gate.sequence, gate.rf))
    if not task.phases_are_free or (gate.pulse is None and len(gate.sequence.phases) == 1):
        shape = shape._replace(toggled=usual_phases(task, shape.pulses))
    shape = shape._replace(rabis=np.minimum(shape.rabis, task.max_rabi or 0))
    if gate.register is None or gate.target not in gate.register.names:
        return [shape]
    before, now = (sum(r.dressed(gate.target).precession) for r in (gate.register, task.register))
    return [
        shape,
        shape._replace(x=shape.x * before / now, frequency=shape.frequency * now / before),
    ]


def _tune(task: Task, shape: Shape, family: str, ramp: float) -> Candidate | None:
    if family == "cpmg":
        return tune_cpmg(replace(task, max_rabi=None), shape.pulses, round(shape.x[0] / task.grid))
    shaper = task.error.by_shape(rough=False, driven=bool(shape.frequency))
    if shape.frequency:
        half_spacing = shape.duration / (2 * shape.pulses)
        shape = shape.with_carrier(shaper.carrier(shape).quiet_frequency(half_spacing))
        # Gaps that cannot hold the usual ramps keep those that they had.
        shape = shape if shaper.fits(shape) else shape._replace(ramp=ramp)
    if family == "plain-ddrf":
        return max(round_plain(task, shaper, shape), key=task.merit, default=None)
    return round_shape(task, shaper, shape, max(20, round(_STEPS * min(task.effort, 4) ** 0.5)))
