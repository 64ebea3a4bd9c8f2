"""Programs of one's own, from gates, rotations of the control, waits and laser pulses."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

from spinfilter.control.experiments.tracker import Tracker
from spinfilter.model.devices import DEVICES, Device, resolve_device
from spinfilter.model.errors import InputError, located, require_count, require_finite
from spinfilter.model.experiment import TrackedProgram
from spinfilter.model.gate import Gate
from spinfilter.model.grid import Grid
from spinfilter.model.program import Laser, Microwave, Program, Readout, Wait
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register

Step = Gate | tuple[Gate, float] | Microwave | Wait | Laser
MOST_STEPS = 10_000
_Value = TypeVar("_Value")


def compose(
    register: Register,
    steps: Iterable[Step],
    *,
    device: str | Device | None = None,
    pulse: Pulse | None = None,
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
            `Laser(duration)` resets the control. With `readout=True` it reads it first.
        device: A preset's name, or your own. By default that of the gates.
        pulse: The real π pulse. By default that of the gates.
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
    listed = [(step, 0.0) if isinstance(step, Gate) else step for step in steps]
    require_count("the number of steps", len(listed), most=MOST_STEPS)
    for number, step in enumerate(listed, 1):
        with located(f"step {number}"):
            _require_step(step)
    gates = [step[0] for step in listed if isinstance(step, tuple)]
    tracker, done = new_tracker(register, gates, device, pulse, readout), 0
    for step, alike in itertools.groupby(listed):
        count = len(list(alike))
        if isinstance(step, tuple):
            tracker.play(*step, repeats=count)
        for number in range(done + 1, (done := done + count) + 1):
            if isinstance(step, Microwave):
                tracker.rotate(step.angle, step.phase)
            elif isinstance(step, Wait):
                tracker.wait(step.duration)
            elif isinstance(step, Laser):
                tracker.shine(step, last=number == len(listed))
    if not tracker.steps:
        raise InputError("these steps play nothing")
    phases = (math.remainder(phase, math.tau) for phase in tracker.phases)
    return TrackedProgram(
        program=Program(tracker.steps),
        phases=dict(zip(register.names, phases, strict=True)),
        control_phase=math.remainder(tracker.control, math.tau),
        **tracker.setup,
    )


def new_tracker(
    register: Register,
    gates: list[Gate],
    device: str | Device | None,
    pulse: Pulse | None,
    readout: Readout | None,
) -> Tracker:
    """A tracker for these gates, which supply the device and the pulse where none is given."""
    for gate in gates:
        if gate.sequence.pulses % 2:
            raise InputError(
                f"the gate on {gate.target} has {gate.sequence.pulses} π pulses, and so leaves the"
                " control flipped; use an even number"
            )
    _require_one_coil(register, gates)
    if device is None:
        device = _common("device", {own for gate in gates if (own := _own_device(gate))})
    pulse = pulse or _common("pulse", {gate.pulse for gate in gates if gate.pulse})
    return Tracker(register, gates, Grid(resolve_device(device or "ideal"), pulse), readout)


def _require_step(step: object) -> None:
    if isinstance(step, tuple) and len(step) == 2 and isinstance(step[0], Gate):
        require_finite("the axis", step[1], limit=2 * math.tau, unit="rad")
    elif not isinstance(step, Microwave | Wait | Laser):
        raise InputError(
            f"must be a Gate, (gate, axis), Microwave, Wait or Laser, not {type(step).__name__}"
        )


def _own_device(gate: Gate) -> Device | None:
    preset = DEVICES.get(gate.device or "")
    if preset is None or not gate.grid or math.isclose(gate.grid, preset.grid):
        return preset or (Device("the gate's grid", gate.grid) if gate.grid else None)
    return replace(preset, grid=gate.grid)


def _common(what: str, values: set[_Value]) -> _Value | None:
    if len(values) > 1:
        raise InputError(f"the gates were not designed for the same {what}; give `{what}`")
    return next(iter(values), None)


def _require_one_coil(register: Register, gates: list[Gate]) -> None:
    """Refuse gates whose axes or amplitudes the register cannot relate to one another."""
    driven = [register.spins[register.index(gate.target)] for gate in gates if gate.rf]
    if len({spin.gyromagnetic_ratio for spin in driven}) > 1:
        raise InputError("the RF gates of one program must all be for one isotope")
    undriven = {r.target for gate in gates if not gate.rf for r in gate.rotations}
    for spin in driven:
        if spin.name in undriven and spin.rf_azimuth is None:
            raise InputError(
                f"{spin.name} has gates with and without radio frequency, whose axes differ by the"
                " direction of the coil; state its rf_azimuth in the register"
            )
