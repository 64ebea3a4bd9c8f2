"""A gate in plain words, as `design` and `evaluate` print it."""

import json
import math
from pathlib import Path

import numpy as np

from spinfilter.cli.outputs import draw, save
from spinfilter.cli.terminal import print_json, print_table, say, warn
from spinfilter.control.drift import TOLERATED_LOSS, Drift, field_drift
from spinfilter.control.evaluate import angles_reached
from spinfilter.control.tuning import Tuning, tuning_of
from spinfilter.evolve.resonances import all_lines
from spinfilter.files.gate import gate_to_table, save_gate
from spinfilter.model.ddrf import rf_energy
from spinfilter.model.electron import usual_qubit
from spinfilter.model.errors import counted
from spinfilter.model.gate import Budget, Gate
from spinfilter.model.phases import suitable_pattern, with_phases
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence, cpmg_slices
from spinfilter.model.units import Kind, format_quantity
from spinfilter.reduce import reduce

_SPINS_SHOWN = 5
_MOST_LISTED = 128
_LINE_KEYS: dict[str, Kind] = {
    "reflection": "fraction",
    "reflection_phase": "angle",
    "iq_gain": "fraction",
    "iq_skew": "angle",
}


def deliver(
    register: Register, gate: Gate, *, output: Path | None, plot: Path | None, as_json: bool
) -> None:
    """Print the gate's report and warnings, and name its files."""
    # The report alone does not bring a gate back, and a search is slow to repeat.
    save(output, lambda path: save_gate(gate, path), lambda: json.dumps(gate_to_table(gate)))
    drift = field_drift(register, gate)
    draw(plot, "gate:gate_chart", register, gate, drift)
    tuning = tuning_of(register, gate)
    if as_json:
        terms = {key: getattr(tuning, key, None) for key in ("order", "c", "pulses_per_slice")}
        print_json(gate_to_table(gate) | {"field_tolerance": drift.tolerance} | terms)
    else:
        _report(register, gate, drift, tuning)
    warn(*gate.warnings)


def _report(register: Register, gate: Gate, drift: Drift, tuning: Tuning | None) -> None:
    for rotation, turned in zip(gate.rotations, angles_reached(register, gate), strict=True):
        reaches = "On average it turns by" if gate.pulse else "Exact evolution gives"
        kind = "Conditional" if rotation.conditional else "Unconditional"
        say(
            f"{kind} rotation of {rotation.target} by {_degrees(rotation.angle)},"
            f" about the axis at {_degrees(rotation.axis)}."
            f" {reaches} {_degrees(turned)}."
        )
        if rotation.target in all_lines(reduce(register)):
            spin = register.spins[register.index(rotation.target)]
            qubit = spin.qubit or usual_qubit(spin.dimension)
            say(f"Its qubit is the levels m_I = {qubit}. What leaks to any other counts as error.")
    family = "" if gate.family == "given" else f", family {gate.family}"
    say(f"Fidelity {gate.fidelity:.6f} (error {1 - gate.fidelity:.2e}){family}.")
    if gate.kept_flips or gate.score_error:
        error = f" ± {gate.score_error:.6f}" if gate.score_error >= 5e-7 else ""
        less = "as no spin is kept"
        if count := len(gate.kept_flips):
            less = f"less the flips of {counted(count, 'kept spin')}"
        say(f"Score {gate.score:.6f}{error}: the fidelity, {less}.")
    if gate.score_interval:
        low, high = gate.score_interval
        say(
            f"That is the mean over what the register leaves open."
            f" Nine times in ten, the true centre gives {low:.5f} to {high:.5f}."
        )
    say()
    _what_to_play(gate)
    if line := gate.pulse and gate.pulse.line:
        stated = (
            f"{key} {format_quantity(value, _LINE_KEYS.get(key, 'time'), 3)}"
            for key, value in vars(line).items()
            if value
        )
        say(f"The pulses pass through the line: {', '.join(stated) or 'ideal'}.")
    if tuning:
        offsets = " and ".join(f"{round(c, 3) + 0.0:g}" for c in tuning.offsets)
        each = f" in turn, with n = {tuning.pulses_per_slice}" if tuning.pulses_per_slice else ""
        say(f"In the paper's terms, for {gate.target}: k = {tuning.order} and c = {offsets}{each}.")
    if gate.rf:
        _print_rf(gate)
    nuclear = ", ".join(f"{_degrees(r.nuclear_phase)} on {r.target}" for r in gate.rotations)
    say(
        f"The gate leaves these z phases: {nuclear}, {_degrees(gate.control_phase)} on the control."
    )
    say(
        "Add the control's to your later pulses. A nucleus's takes a computed wait or another axis,"
        " which `experiment` works out."
    )
    if gate.kept_flips:
        say()
        rows = ((n, _error(p), _degrees(gate.phase_shifts[n])) for n, p in gate.kept_flips.items())
        print_table(["kept spin", "flip probability", "z phase"], rows)
    if gate.prediction:
        say()
        angle = format_quantity(gate.prediction.angle, "angle", 3)
        say(
            f"The filter ({gate.prediction.regime} coupling) predicts a conditional rotation by"
            f" {angle}; {gate.prediction.validity.rstrip('.')}."
        )
    if gate.budget:
        say()
        _print_budget(gate.budget, gate.fidelity - gate.score)
    if drift.tolerance is not None:
        say()
        milligauss = float(f"{drift.tolerance * 1e7:.2g}")
        say(f"A field drift of {milligauss:g} mG costs {TOLERATED_LOSS} in fidelity.")


def _what_to_play(gate: Gate) -> None:
    sequence = gate.sequence
    width = f" of {_time(gate.pulse.width)}" if gate.pulse else ""
    name = _pattern_name(sequence)
    phases = f"the phase pattern {name}" if name else "a phase for each"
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
    elif 0 < len(slices) <= _MOST_LISTED and min(slices)[0] > 1:
        size = math.gcd(*(pulses for pulses, _ in slices))
        halves = [f"{half * 1e9:.9g}" for pulses, half in slices for _ in range(pulses // size)]
        say(f"{start}, in {len(halves)} CPMG slices of {size}. Their half spacings in ns are:")
        _print_row(halves)
    elif 0 < sequence.pulses <= _MOST_LISTED:
        say(f"{start}. Their centres in ns are:")
        _print_row([f"{time * 1e9:.9g}" for time in sequence.pulse_times])
    else:
        say(f"{start}, centred on the gate file's pulse_times.")
    if not name and sequence.pulses <= _MOST_LISTED:
        say("Their phases in degrees are:")
        _print_row([f"{phase:.1f}" for phase in np.degrees(sequence.pulse_phases)])


def _pattern_name(sequence: Sequence) -> str | None:
    for name in (suitable_pattern(sequence.pulses), "cpmg", "xy4", "xy8", "xy16"):
        if np.allclose(with_phases(sequence, name).pulse_phases, sequence.pulse_phases):
            return name
    return None


def _print_budget(budget: Budget, flips: float) -> None:
    rows = []
    for name, error in budget.lines.items():
        rows.append((name.replace("_", " "), _error(error)))
        parts = {"crosstalk": budget.crosstalk, "uncertainty": budget.unknowns}.get(name, ())
        rows += [
            (f"  {part}", f"{share:.1e}") for part, share in parts[:_SPINS_SHOWN] if share > 1e-13
        ]
    if flips > 0:
        rows.append(("flips of kept spins", _error(flips)))
    print_table(["source", "error"], rows)


def _print_rf(gate: Gate) -> None:
    carriers = (format_quantity(s.frequency, "frequency", 9) for s in gate.rf)
    frequencies = ", ".join(dict.fromkeys(carriers))
    rms = format_quantity(math.sqrt(rf_energy(gate.rf) / gate.duration), "frequency", 3)
    rise = _time(gate.rf[0].rise)
    say(
        f"Between them play radio frequency at {frequencies}, with ramps of {rise} and an rms Rabi"
        f" frequency of {rms}. The carrier's time starts with the gate."
    )
    print_table(
        ["start (µs)", "length (µs)", "Rabi (Hz)", "phase"],
        (
            (f"{s.start * 1e6:.9g}", f"{s.duration * 1e6:.9g}", f"{s.rabi:.1f}", _degrees(s.phase))
            for s in gate.rf[: _MOST_LISTED + 1]
        ),
    )
    if rest := gate.rf[_MOST_LISTED + 1 :]:
        say(f"The gate's file has {counted(len(rest), 'more segment')}.")
    say()


def _print_row(values: list[str]) -> None:
    column = max(map(len, values)) + 2
    for row in range(0, len(values), 12):
        say("".join(value.rjust(column) for value in values[row : row + 12]))


def _error(error: float) -> str:
    return f"{error:.1e}" if abs(error) > 1e-13 else "-"


def _degrees(angle: float) -> str:
    return f"{round(math.degrees(angle), 2) + 0.0:g}°"


def _time(seconds: float) -> str:
    return format_quantity(seconds, "time", 8)
