"""A gate in plain words, as `design` and `evaluate` print it."""

import math
from pathlib import Path

import numpy as np

from spinfilter.cli.terminal import print_json, print_table, say, warn, wrote
from spinfilter.files.figure import save_figure
from spinfilter.files.gate import gate_to_table, save_gate
from spinfilter.gates.drift import TOLERATED_LOSS, Drift, field_drift
from spinfilter.gates.evaluate import angles_reached
from spinfilter.model.gate import Budget, Gate
from spinfilter.model.phases import suitable_pattern, with_phases
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence, cpmg_slices
from spinfilter.model.units import format_quantity

_SPINS_SHOWN = 5
_MOST_SLICES_LISTED = 128


def deliver(
    register: Register, gate: Gate, *, output: Path | None, plot: Path | None, as_json: bool
) -> None:
    """Write the gate's files, then print its report and warnings."""
    if output:
        save_gate(gate, output)
    drift = field_drift(register, gate)
    if plot:
        from spinfilter.plots.gate import plot_gate

        save_figure(plot_gate(register, gate, drift), plot)
    if as_json:
        print_json(gate_to_table(gate) | {"field_tolerance": drift.tolerance})
    else:
        _report(gate, angles_reached(register, gate), drift)
    warn(*gate.warnings)
    wrote(output, plot)


def _report(gate: Gate, reached: list[float], drift: Drift) -> None:
    for rotation, turned in zip(gate.rotations, reached, strict=True):
        kind = "Conditional" if rotation.conditional else "Unconditional"
        say(
            f"{kind} rotation of {rotation.target} by {_degrees(rotation.angle)},"
            f" about the axis at {_degrees(rotation.axis)}."
            f" Exact evolution gives {_degrees(turned)}."
        )
    family = "" if gate.family == "given" else f", family {gate.family}"
    say(f"Fidelity {gate.fidelity:.6f} (error {1 - gate.fidelity:.2e}){family}.")
    say()
    _what_to_play(gate)
    nuclear = ", ".join(f"{_degrees(r.nuclear_phase)} on {r.target}" for r in gate.rotations)
    say(f"Then track these z phases: {nuclear}, {_degrees(gate.control_phase)} on the control.")
    if gate.prediction:
        say()
        angle = format_quantity(gate.prediction.angle, "angle", 3)
        say(
            f"The filter ({gate.prediction.regime} coupling) predicts a conditional rotation by"
            f" {angle}; {gate.prediction.validity.rstrip('.')}."
        )
    if gate.budget:
        say()
        _print_budget(gate.budget)
    if drift.tolerance is not None:
        say()
        milligauss = float(f"{drift.tolerance * 1e7:.2g}")
        say(f"A field drift of {milligauss:g} mG costs {TOLERATED_LOSS} in fidelity.")


def _what_to_play(gate: Gate) -> None:
    sequence = gate.sequence
    width = f" of {_time(gate.pulse.width)}" if gate.pulse else ""
    name = _pattern_name(sequence)
    phases = f"the phase pattern {name}" if name else "the phases in the gate file"
    start = f"Play {sequence.pulses} π pulses{width} in {_time(gate.duration)}, with {phases}"
    slices = cpmg_slices(sequence)
    if len(slices) == 1:
        half = slices[0][1]
        say(f"{start}, at a half spacing of {_time(half)} ({_time(2 * half)} between centres).")
    elif slices and slices == (slices[:2] * len(slices))[: len(slices)]:
        (n, first), (m, second) = slices[:2]
        say(
            f"{start}, in {len(slices)} slices that alternate between {n} pulses at a half spacing"
            f" of {_time(first)} and {m} at {_time(second)}."
        )
    elif 0 < len(slices) <= _MOST_SLICES_LISTED:
        size = math.gcd(*(pulses for pulses, _ in slices))
        halves = [f"{half * 1e9:.9g}" for pulses, half in slices for _ in range(pulses // size)]
        say(f"{start}, in {len(halves)} CPMG slices of {size}. Their half spacings in ns are:")
        column = max(map(len, halves)) + 2
        for row in range(0, len(halves), 12):
            say("".join(half.rjust(column) for half in halves[row : row + 12]))
    else:
        say(f"{start}, centred on the gate file's pulse_times.")


def _pattern_name(sequence: Sequence) -> str | None:
    for name in (suitable_pattern(sequence.pulses), "cpmg", "xy4", "xy8", "xy16"):
        if np.allclose(with_phases(sequence, name).pulse_phases, sequence.pulse_phases):
            return name
    return None


def _print_budget(budget: Budget) -> None:
    rows = []
    for name, error in budget.lines.items():
        rows.append((name.replace("_", " "), f"{error:.1e}" if abs(error) > 1e-13 else "-"))
        if name == "crosstalk":
            worst = budget.crosstalk[:_SPINS_SHOWN]
            rows += [(f"  {spin}", f"{share:.1e}") for spin, share in worst if share > 1e-13]
    print_table(["source", "error"], rows)


def _degrees(angle: float) -> str:
    return f"{round(math.degrees(angle), 2) + 0.0:g}°"


def _time(seconds: float) -> str:
    return format_quantity(seconds, "time", 8)
