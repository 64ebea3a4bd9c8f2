"""One gate: its pulses, its target's rotation, its errors, its drifts and its signal."""

from collections.abc import Iterator

import numpy as np

from spinfilter.control.drift import TOLERATED_LOSS, Drift, gate_sensitivities
from spinfilter.control.experiments.experiment import experiment
from spinfilter.control.trajectory import trajectory
from spinfilter.model.errors import InputError, counted
from spinfilter.model.gate import Gate
from spinfilter.model.goal import Goal
from spinfilter.model.register import Register
from spinfilter.model.units import format_quantity
from spinfilter.plots import errors
from spinfilter.plots.chart import (
    BLUE,
    COLOURS,
    GREEN,
    LEAST_ERROR,
    ORANGE,
    PURPLE,
    Axis,
    Boxes,
    Chart,
    Curve,
    Guide,
    Mark,
    Panel,
    Section,
    Stack,
    single,
)
from spinfilter.plots.experiment import expected_signal

_SPINS_SHOWN = 5


def gate_chart(register: Register, gate: Gate, drift: Drift) -> Chart:
    """The panels of a gate that has been scored on `register`."""
    targets = ", ".join(
        f"{r.target} by {format_quantity(r.angle, 'angle', 4)}"
        + ("" if r.conditional else " (unconditional)")
        for r in gate.rotations
    )
    title = (
        f"{targets}: {counted(gate.sequence.pulses, 'pulse')} in"
        f" {format_quantity(gate.duration, 'time', 4)},"
        f" fidelity {gate.fidelity:.5f}, score {gate.score:.5f}"
    )
    panels = [_pulses(gate), *_radio(gate), _rotation(register, gate)]
    rows = [
        [Stack(Axis("time (µs)", (0, gate.duration * 1e6)), panels)],
        [_budget(gate), errors.flips(gate.flips, gate.kept_flips, "kept", "Flips of other spins")],
        errors.drifts(gate_sensitivities(register, gate, drift), "score", _tolerated(drift)),
    ]
    sections = []
    if gate.score_interval:
        low, high = gate.score_interval
        text = f"Nine times in ten, the true centre gives a score of {low:.5f} to {high:.5f}."
        sections.append(Section("What the register leaves open", text))
    try:
        test = experiment("repeat", register, gate)
        rows.append([expected_signal(test, "The signal to expect in the experiment repeat", 1.6)])
    except InputError as error:
        sections.append(Section("The signal to expect", f"There is none to draw: {error}."))
    return Chart(title, rows, gate.warnings, lambda: sections + errors.flips_table(gate.flips))


def drift_chart(drift: Drift) -> Chart:
    """A gate's error against a shift of the field."""
    curve = Curve(drift.shifts * 1e7, np.maximum(1 - drift.fidelities, LEAST_ERROR))
    x, y = Axis("shift of the field (mG)"), Axis("error, 1 − F", scale="log")
    return Chart("Drift of the field", [[single(x, y, [*_tolerated(drift), curve], height=3)]])


def _tolerated(drift: Drift) -> list[Mark]:
    if drift.tolerance is None:
        return []
    label = f"costs under {TOLERATED_LOSS} in fidelity"
    return [Guide("x", -drift.tolerance * 1e7, drift.tolerance * 1e7, label=label)]


def _pulses(gate: Gate) -> Panel:
    waits, times = gate.sequence.waits * 1e6, gate.pulse_times * 1e6
    # The two outer waits are half spacings, and count double.
    waits[[0, -1]] *= 2
    half = gate.pulse.width * 1e6 / 2 if gate.pulse else 0.0
    boxes = Boxes((times - half, times + half), (0, (waits[:-1] + waits[1:]) / 4), edge=0.8)
    title = "π pulses, each as tall as the half spacing around it"
    return Panel(Axis("half spacing (µs)", (0, None)), [boxes], title, 1.3)


def _radio(gate: Gate) -> Iterator[Panel]:
    if gate.rf:
        values = [(s.start * 1e6, s.duration * 1e6, s.rabi / 1e3, s.phase) for s in gate.rf]
        starts, lengths, rabis, phases = np.array(values).T
        title = f"Radio frequency at {format_quantity(gate.rf[0].frequency, 'frequency', 6)}"
        boxes = Boxes((starts, starts + lengths), (0, rabis), colour=PURPLE)
        yield Panel(Axis("Rabi (kHz)", (0, None)), [boxes], title, 0.9)
        dots = Curve(starts + lengths / 2, np.degrees(phases) % 360, "", PURPLE, width=0, dots=3)
        turn = Axis("phase (°)", (-25, 385), ticks={a: str(a) for a in (0, 180, 360)})
        yield Panel(turn, [dots], height=0.8)


def _rotation(register: Register, gate: Gate) -> Panel:
    marks: list[Mark] = []
    for k, rotation in enumerate(gate.rotations):
        path, colour = trajectory(register, rotation.target, gate), COLOURS[k % len(COLOURS)]
        angles = np.degrees(path.conditional if rotation.conditional else path.tilt)
        label = rotation.target if gate.rotations[1:] else ""
        goal = float(np.degrees(Goal.fixed(rotation).least_angle))
        marks.append(Curve(path.times * 1e6, angles, label, colour, dots=3))
        marks.append(Guide("y", goal, colour=colour, stroke="dotted"))
    kind = "conditional angle" if gate.rotations[0].conditional else "angle from z"
    title = "Rotation so far, and the goal (dotted)"
    return Panel(Axis(f"{kind} (°)", (0, None)), marks, title, 1.5)


def _budget(gate: Gate) -> Stack:
    """Its bars add up to 1 − score."""
    rows: list[errors.Bar] = []
    for name, error in (gate.budget.lines if gate.budget else {}).items():
        if gate.budget and name == "crosstalk":
            spins = errors.largest(gate.budget.crosstalk, _SPINS_SHOWN)
            rows += [(f"crosstalk: {spin}", share, "", GREEN) for spin, share in spins]
        else:
            rows.append((name.replace("_", " "), error, "", BLUE))
    rows.append(("flips of kept spins", gate.fidelity - gate.score, "", ORANGE))
    return errors.bars([row for row in rows if row[1] > LEAST_ERROR], "error", "Error budget")
