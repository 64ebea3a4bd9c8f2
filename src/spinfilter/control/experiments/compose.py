"""Programs of one's own, from gates, rotations of the control, waits and laser pulses."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from spinfilter.control.advice import unrelated_axes
from spinfilter.control.circuits.estimate import Estimate
from spinfilter.control.circuits.lowering import ONE, about
from spinfilter.control.experiments.assemble import assemble
from spinfilter.control.experiments.plan import Light, Look, Plan, Play
from spinfilter.control.experiments.tracker import new_tracker
from spinfilter.evolve.outcomes import dephasing_rates
from spinfilter.files.arguments import (
    GateLike,
    RegisterLike,
    SetupLike,
    gate_of,
    register_of,
    setup_of,
)
from spinfilter.model.circuit import Cx, Local, Measure, Operation, Reset
from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError, located, require_count, require_finite
from spinfilter.model.experiment import ELECTRON, Meaning, TrackedProgram, Turn
from spinfilter.model.gate import Gate
from spinfilter.model.program import MOST_BITS, Laser, Microwave, Readout, Wait
from spinfilter.model.pulse import PulseLike
from spinfilter.model.quantities import Angle, radians
from spinfilter.model.setup import Setup, SetupInUse
from spinfilter.reduce import reduce

Step = GateLike | tuple[GateLike, Angle] | Microwave | Wait | Laser
MOST_STEPS = 10_000
_GRID_ONLY = "the gate's grid"


def compose(
    register: RegisterLike,
    steps: Iterable[Step],
    *,
    setup: SetupLike | None = None,
    device: str | Device | None = None,
    pulse: PulseLike | None = None,
    readout: Readout | None = None,
) -> TrackedProgram:
    """Join gates and pulses into one program, with the phase of every spin tracked.

    The steps are meant as in a circuit diagram, where nothing precesses. The waits and phases that
    make this so are computed on `register`, and every time lies on the device's grid.

    Args:
        steps: Each is one of these.
            A `Gate` rotates its target about x, and `(gate, axis)` about cos(axis)·x − sin(axis)·y,
            with the axis in rad. A nucleus's first gate defines where its x lies.
            `Microwave(angle, phase)` rotates the control, which starts in its first level.
            `Wait(duration)` is played as it stands, with no decoupling.
            `Laser(duration)` resets the control. With `readout=True` it reads it first, into its
            `bit`, or else into the next one that no readout names.
        setup: A setup file or a `Setup`. What it leaves open comes from the gates' own.
        device: A preset's name, or your own.
        pulse: The real π pulse.
        readout: Its `dark` time follows each laser pulse, and an export counts and averages by it.

    Returns:
        The program with its tracked phases, for `simulate`, `plot` and `export`.

    Examples:
        Two rotations by 90° about the same axis turn the control's coherence to −1.

        >>> import math, spinfilter as sf
        >>> register = sf.Register(0.0403, spins=[sf.Spin("C", 36e3, 27e3)])
        >>> gate = sf.as_gate(register, "C", sf.cpmg(32, 5.0e-6))
        >>> up, down = (sf.Microwave(sign * math.pi / 2) for sign in (1, -1))
        >>> sf.simulate(sf.compose(register, [up, gate, gate, down])).round(1)
        array([0.])
    """
    register, given = register_of(register), list(steps)
    require_count("the number of steps", len(given), most=MOST_STEPS)
    listed, load = [], cache(gate_of)
    for number, each in enumerate(given, 1):
        with located(f"step {number}"):
            listed.append(_step(each, load))
    gates = [step[0] for step in listed if isinstance(step, tuple)]
    lab = setup_for(gates, setup, device=device, pulse=pulse, readout=readout)
    if mixed := unrelated_axes(register, gates):
        raise InputError(
            f"{mixed[0]} has gates with and without radio frequency, whose axes differ by the"
            " direction of the coil; state its rf_azimuth in the register"
        )
    tracker, plan = new_tracker(register, gates, lab), _plan(listed)
    names = tracker.setup["targets"]
    rates = dephasing_rates(reduce(register, SetupInUse()))
    estimate = Estimate({name: float(rates[register.index(name)]) for name in names})
    budget = estimate.budget(plan, lab.readout or Readout())
    tracked, end = assemble(tracker, plan, qubits=(ELECTRON, *names), _budget=budget)
    into_frames = Turn((), dict(zip(register.names, -end.origins, strict=True)))
    meant = into_frames, *_turns(listed), Turn((), tracked.phases, tracked.control_phase)
    are_qubits = all(register.spins[register.index(name)].dimension == 2 for name in names)
    return replace(tracked, _meant=meant, _meaning=_meaning(plan, names) if are_qubits else None)


def setup_for(gates: list[Gate], given: SetupLike | None, **parts: Any) -> Setup:
    """The setup that is given, as in `setup_of`, over what the gates have in common."""
    own: dict[str, set[Any]] = {
        "device": {_own_device(gate) for gate in gates} - {None},
        "pulse": {gate.pulse for gate in gates} - {None},
        "readout": {gate.setup.readout for gate in gates} - {None},
        "axial": {gate.setup.axial for gate in gates} - {None},
    }
    # A gate that knows only its grid suits any device that has it.
    grids = {device.grid for device in own["device"] if device.name != _GRID_ONLY}
    own["device"] = {d for d in own["device"] if d.name != _GRID_ONLY or d.grid not in grids}
    common = Setup(**{what: next(iter(values), None) for what, values in own.items()})
    setup = setup_of(given, common, **parts)
    # The gates may differ in a part only if it no longer matters whose is taken.
    for what, values in own.items():
        others = (replace(common, **{what: value}) for value in list(values)[1:])
        if any(setup_of(given, other, **parts) != setup for other in others):
            raise InputError(f"the gates were not designed for the same {what}; give `{what}`")
    return setup


def _step(step: Step, load: Callable[[Any], Gate]) -> tuple[Gate, float] | Microwave | Wait | Laser:
    """A step, with each gate read and given its axis."""
    if isinstance(step, Microwave | Wait | Laser):
        return step
    gate, given = step if isinstance(step, tuple) else (step, 0.0)
    axis = radians("the axis", given)
    require_finite("the axis", axis, limit=2 * math.tau, unit="rad")
    return (gate if isinstance(gate, Gate) else load(gate)), axis


def _plan(listed: list[tuple[Gate, float] | Microwave | Wait | Laser]) -> Plan:
    """The steps, with the readouts numbered, and the state taken before a closing one."""
    plan, bits = Plan([]), _free_bits([s for s in listed if isinstance(s, Laser) and s.readout])
    for step, alike in itertools.groupby(listed):
        count = len(list(alike))
        if isinstance(step, tuple):
            gate, axes = step[0], dict.fromkeys(step[0].targets, step[1])
            plan.steps.append(Play(axes, gate.rotations[0].conditional, gate=gate, repeats=count))
        elif isinstance(step, Laser):
            for _ in range(count):
                bit = next(bits) if step.readout and step.bit is None else step.bit
                plan.steps.append(Light(bit, duration=step.duration))
        else:
            plan.steps.extend([step] * count)
    names = dict.fromkeys([None, *(name for play in plan.plays() for name in play.axes)], ONE)
    is_closed = isinstance(listed[-1], Laser) and listed[-1].readout
    plan.steps.insert(len(plan.steps) - is_closed, Look(names))
    return plan


def _free_bits(readouts: list[Laser]) -> Iterator[int]:
    """The bits that no readout names, from the lowest up, and again once they are all used."""
    named = {each.bit for each in readouts}
    free = [bit for bit in range(MOST_BITS) if bit not in named]
    if None in named and not free:
        raise InputError(f"readouts name all {MOST_BITS} bits, so each of them must name its own")
    return itertools.cycle(free)


def _meaning(plan: Plan, names: tuple[str, ...]) -> Meaning:
    """The circuit that the steps draw, with the control as qubit 0."""
    body, final = list[Operation](), tuple[Measure, ...]()
    for step in plan.steps:
        if isinstance(step, Microwave):
            body.append(Local(0, about(step.angle, step.phase)))
        elif isinstance(step, Play) and step.gate:
            for each in step.gate.rotations:
                qubit, axis = 1 + names.index(each.target), step.axes[each.target]
                # About y, CX on both sides reverses the rotation if the control is 1.
                tilt = np.diag([1, 1j * np.exp(1j * axis)])
                turn = Local(qubit, about(each.angle * step.repeats, math.pi / 2))
                inner = [Cx(0, qubit), turn, Cx(0, qubit)] if each.conditional else [turn]
                body += [Local(qubit, tilt), *inner, Local(qubit, tilt.conj())]
        elif isinstance(step, Light) and step is plan.steps[-1]:
            final = (Measure(0, step.bit or 0),)
        elif isinstance(step, Light):
            body += [Reset(0)] if step.bit is None else [Measure(0, step.bit), Reset(0)]
    bits, every = (
        [m.bit for m in (*body, *final) if isinstance(m, Measure)],
        (*range(1 + len(names)),),
    )
    # Steps with no readout are read at their end.
    final = final if bits else (Measure(0, 0),)
    return Meaning(len(every), 1 + max(bits, default=0), (*body,), final, every, every[1:])


def _turns(steps: Iterable[object]) -> Iterator[Turn | Microwave]:
    """What the steps mean in the tracked frames, where nothing precesses."""
    for step in steps:
        if isinstance(step, tuple):
            gate, axis = step
            yield Turn(tuple(replace(each, axis=axis) for each in gate.rotations), {})
        elif isinstance(step, Microwave):
            yield step


def _own_device(gate: Gate) -> Device | None:
    device = gate.setup.device
    if device is None or not gate.grid or math.isclose(gate.grid, device.grid):
        return device or (Device(_GRID_ONLY, gate.grid) if gate.grid else None)
    return replace(device, grid=gate.grid)
