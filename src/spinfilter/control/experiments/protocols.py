"""The four measurements that test a gate, as programs.

A conditional rotation by 90° about x takes the control's X to Y·X of control and nucleus. The
steps below follow from that, and each ends so that 2·P − 1 is the quantity that it measures.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.control.circuits import lowering
from spinfilter.control.circuits.branching import Planner, meaning_of
from spinfilter.control.experiments.assemble import assemble
from spinfilter.control.experiments.plan import Plan, Play
from spinfilter.control.experiments.tracker import Tracker
from spinfilter.model.arrays import FloatArray, finite_array
from spinfilter.model.circuit import Circuit, Cx, Local, Measure
from spinfilter.model.errors import InputError, require_count, require_positive
from spinfilter.model.gate import Gate
from spinfilter.model.noise import shift_of
from spinfilter.model.program import Laser, Program
from spinfilter.model.sequence import MAX_PULSES
from spinfilter.model.units import format_quantity

MOST_POINTS = 2001
_QUARTER = math.pi / 2
# The phases of the control's pulses, from x towards y, and the gates' axes, from x towards −y.
_X, _Y = 0.0, _QUARTER
_ABOUT_Y = -_QUARTER
# A default sweep has this many steps.
_STEPS = 40
# A gate's resonance has its first zeros one cycle of the nucleus to either side. A stretch goes
# twice as far, but by no more than this fraction.
_CYCLES, _WIDEST = 2, 0.2
# A Ramsey measurement lasts T₂*, but no longer than an NV's level does at room temperature, s.
_LONGEST_RAMSEY = 2e-3
_POINTS_A_FRINGE = 8
# Farther than this from 90°, a gate cannot initialise a nucleus.
_ANGLE_TOLERANCE = math.radians(10)


class Sweep(NamedTuple):
    """What is swept, each point's program, the coherence for perfect gates, and all in words."""

    values: FloatArray
    programs: list[Program]
    ideal: FloatArray | None
    about: str


def repeat(tracker: Tracker, gate: Gate, repeats: ArrayLike | None) -> Sweep:
    """π/2, the gate n times about one axis, and π/2 back. The coherence is cos(n·angle)."""
    counts = _points("repeats", range(9) if repeats is None else repeats)
    if (counts % 1).any():
        raise InputError("`repeats` must be whole numbers")
    _require_size(gate, counts.sum())
    programs = _repeated(tracker, gate, counts.astype(int).tolist())
    ideal = np.ones(len(counts))
    for rotation in gate.rotations:
        spin = tracker.register.spins[tracker.register.index(rotation.target)]
        m = np.arange(spin.dimension) - (spin.dimension - 1) / 2
        ideal *= np.cos(2 * rotation.angle * rotation.conditional * np.outer(counts, m)).mean(
            axis=1
        )
    about = f"The gate on {_names(gate)}, {counts.min():.0f} to {counts.max():.0f} times"
    # A gate says nothing of the states outside a qubit, and they show in the signal.
    known = None if tracker.qubits.intersection(gate.targets) else ideal
    return Sweep(counts, programs, known, f"{about} between π/2 pulses.")


def stretch(tracker: Tracker, gate: Gate, factors: ArrayLike | None) -> Sweep:
    """π/2, the gate with all its times multiplied by a factor, and π/2 back."""
    if factors is None:
        cycles = tracker.register.dressed(gate.target).frequency * gate.duration
        step = float(f"{2 * _CYCLES / max(cycles, _CYCLES / _WIDEST) / _STEPS:.2g}")
        factors = 1 + step * (np.arange(_STEPS + 1) - _STEPS // 2)
    scales = _points("factors", factors).round(12)
    if scales.min() < 0.5 or scales.max() > 2:
        raise InputError("`factors` must lie between 0.5 and 2; 1 is the gate as it is")
    _require_size(gate, len(scales))
    programs = [_echo(tracker, gate, factor=factor) for factor in scales.tolist()]
    about = f"The gate on {_names(gate)} between π/2 pulses, with its times multiplied by"
    return Sweep(scales, programs, None, f"{about} {scales.min():.7g} to {scales.max():.7g}.")


def ramsey(
    tracker: Tracker, gate: Gate, times: ArrayLike | None, level: int, laser: Laser
) -> Sweep:
    """Put the nucleus along x, let it precess in one level, and read x. That is cos(2π·f·t)."""
    x, register = _quarter_turn(tracker, gate, "ramsey"), tracker.register
    frequency = register.dressed(gate.target).precession[level]
    asked = _points("times", _fringes(tracker, gate, frequency) if times is None else times)
    require_positive("the longest of `times`", float(asked.max()), limit=10, unit="s", or_zero=True)
    _require_size(gate, 4 * len(asked))
    played = np.array([tracker.grid.seconds(tracker.grid.ticks(time)) for time in asked])
    _initialise(tracker, gate, x, laser)
    tracker.play(gate, x + _ABOUT_Y)
    if level:
        tracker.rotate(math.pi, _X)
    tracker.make_room(_QUARTER)
    programs = []
    for time in played.tolist():
        point = tracker.branch()
        point.wait(time, tracked=False)
        programs.append(_read_nucleus(point, gate, x))
    about = (
        f"{gate.target} is initialised and precesses for up to"
        f" {format_quantity(played.max(), 'time', 4)}, with the control in level"
        f" {register.levels[level]:g}. The register has it at"
        f" {format_quantity(frequency, 'frequency', 7)}."
    )
    return Sweep(played, programs, np.cos(math.tau * frequency * played), about)


def bell(tracker: Tracker, gate: Gate) -> Sweep:
    """Make (|00⟩ + |11⟩)/√2 of control and nucleus, and read XX, YY and ZZ."""
    x, programs = _quarter_turn(tracker, gate, "bell"), []
    x_to_z, y_to_z = lowering.HADAMARD, lowering.about(_QUARTER, _X)
    # The state is its own image under the last two gates. With them, no readout needs a gate that
    # is unconditional.
    made = Local(0, x_to_z), Cx(0, 1), Local(0, y_to_z), Local(1, y_to_z.conj())
    readouts = [
        *((Local(0, turn), Local(1, turn), Cx(1, 0), Measure(0, 0)) for turn in (x_to_z, y_to_z)),
        (Cx(0, 1), Measure(1, 0)),
    ]
    for readout in readouts:
        meaning = meaning_of(Circuit(("control", "nucleus"), 1, made + readout))
        plan = Planner(meaning, [None, gate.target], [gate.target]).plan()
        steps = [
            step._replace(axes={gate.target: step.axes[gate.target] + x}, gate=gate)
            if isinstance(step, Play)
            else step
            for step in plan.steps[:-1]  # Whoever plays a point adds its readout.
        ]
        programs.append(assemble(tracker.branch(), Plan(steps))[0].program)
    about = (
        f"{gate.target} is initialised and entangled with the control. Points 0, 1 and 2 read the"
        " correlations XX, YY and ZZ."
    )
    return Sweep(np.arange(3.0), programs, np.array([1.0, -1.0, 1.0]), about)


def _echo(tracker: Tracker, gate: Gate, *, repeats: int = 1, factor: float = 1.0) -> Program:
    point = tracker.branch()
    point.rotate(_QUARTER, _Y)
    point.play(gate, repeats=repeats, factor=factor)
    point.rotate(-_QUARTER, _Y)
    return Program(point.steps)


def _repeated(tracker: Tracker, gate: Gate, counts: list[int]) -> list[Program]:
    """Where a carrier's phase sets the axis, each point goes on from the one before it."""
    if not (gate.rf and len(gate.targets) == 1):
        return [_echo(tracker, gate, repeats=count) for count in counts]
    played, programs = tracker.branch(), {}
    played.rotate(_QUARTER, _Y)
    for done, count in pairwise([0, *sorted(set(counts))]):
        played.play(gate, repeats=count - done)
        point = played.branch()
        point.rotate(-_QUARTER, _Y)
        programs[count] = Program(point.steps)
    return [programs[count] for count in counts]


def _read_nucleus(tracker: Tracker, gate: Gate, axis: float) -> Program:
    """Copy the nucleus's component along the gate's axis to the control's Z."""
    tracker.rotate(-_QUARTER if tracker.level else _QUARTER, _Y)
    tracker.play(gate, axis)
    tracker.rotate(_QUARTER, _X)
    return Program(tracker.steps)


def _initialise(tracker: Tracker, gate: Gate, x: float, laser: Laser) -> None:
    """Swap the control's polarisation into the nucleus's +z, and reset the control."""
    _read_nucleus(tracker, gate, x)
    tracker.play(gate, x - _ABOUT_Y)
    tracker.shine(laser)


def _fringes(tracker: Tracker, gate: Gate, frequency: float) -> FloatArray:
    """Times a whole number of periods and a little apart, so that the fringes appear slowly."""
    register, index = tracker.register, tracker.register.index(gate.target)
    neighbours = register.pairs.felt_by(index, len(register.spins))
    width = math.hypot(register.nuclear_shifts[index], *neighbours / 2)
    span = _LONGEST_RAMSEY * min(1, shift_of(_LONGEST_RAMSEY) / max(width, 1e-300))
    if frequency * span < 1:
        raise InputError(f"{gate.target} hardly precesses in that level; give `times`")
    step = (frequency * span // _STEPS + 1 / _POINTS_A_FRINGE) / frequency
    return np.linspace(0, _STEPS * step, _STEPS + 1).round(9)


def _quarter_turn(tracker: Tracker, gate: Gate, kind: str) -> float:
    """The axis about which to play the gate for +90° about x. Other gates are refused."""
    angle, register = math.remainder(gate.angle, math.tau), tracker.register
    if len(gate.rotations) > 1:
        raise InputError(f"{kind} takes a gate on one nucleus, and this one is on {_names(gate)}")
    if register.dimensions[register.index(gate.target)] != 2:
        raise InputError(f"{kind} takes a nucleus of spin 1/2, which {gate.target} is not")
    if abs(abs(angle) - _QUARTER) > _ANGLE_TOLERANCE:
        raise InputError(
            f"{kind} initialises and reads the nucleus with a gate of 90°, and this one is of"
            f" {math.degrees(gate.angle):.4g}°; repeat and stretch take any angle"
        )
    return math.pi * (angle < 0)


def _points(name: str, values: ArrayLike) -> FloatArray:
    if isinstance(values, range):
        require_count(f"the number of `{name}`", len(values), most=MOST_POINTS)
    points = finite_array(f"`{name}`", values, signed=False).ravel()
    require_count(f"the number of `{name}`", len(points), most=MOST_POINTS)
    return points


def _require_size(gate: Gate, plays: float) -> None:
    if (pulses := plays * max(gate.sequence.pulses, 1)) > MAX_PULSES:
        raise InputError(
            f"this takes {pulses:,.0f} pulses, past the limit of {MAX_PULSES:,}; use fewer points"
        )


def _names(gate: Gate) -> str:
    return " and ".join(gate.targets)
