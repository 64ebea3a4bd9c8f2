"""The filter picture of a register beside its exact evolution: sliced and signal."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from spinfilter.cli.filter_reports.report import Report, count, describe, time_axis
from spinfilter.cli.sequences import SequenceOptions
from spinfilter.evolve.exact import coherence
from spinfilter.files.register import load_register
from spinfilter.filters.prediction import filter_validity, predict
from spinfilter.filters.signal import filter_signal
from spinfilter.filters.slices import sliced_evolution
from spinfilter.filters.validity import Validity
from spinfilter.model.panel import Curve, Panel
from spinfilter.model.units import format_quantity


def sliced(options: SequenceOptions, register: Path, target: str) -> Report:
    """One spin's rotation, from the filter of the whole sequence and from those of its slices."""
    whole, each = load_register(register), options.pulses_per_slice
    alone = whole.only([target])
    target = alone.spins[0].name
    if (options.name or "").lower() != "alternating":
        options = replace(options, pulses_per_slice=None)
    sequence = options.one()
    listed = [block.repeats for block in sequence.blocks] if options.slices else 2
    steps = sliced_evolution(
        alone, target, sequence, pulses_per_slice=listed if each is None else each
    )
    prediction = predict(alone, target, sequence)
    validity, exact = filter_validity(alone, target, sequence), float(coherence(alone, sequence))

    x = Curve("end_s", "end of the slice", steps.ends)
    angles = [Curve("angle_rad", "conditional", steps.angles, "points")]
    if steps.limit == "strong":
        also = steps.unconditional_angles
        angles.append(Curve("unconditional_angle_rad", "unconditional", also, "points"))
    return Report(
        f"Spin {target} under {describe(sequence)} (regime: {prediction.regime}).",
        [
            Panel(x, "rotation", tuple(angles)),
            Panel(x, "axis φ", (Curve("axis_rad", "φ", steps.axes, "points"),)),
            Panel(x, "L", (Curve("coherence", "L", steps.coherence, "points"),)),
        ],
        lines=(
            f"Whole: it turns by ±{_degrees(prediction.angle)}; {prediction.validity}.",
            _magnus(validity),
            f"Sliced: L = {steps.coherence[-1]:.5f}; {steps.validity}.",
            f"Exact: L = {exact:.5f}, from this spin alone.",
        ),
        facts={
            "prediction": asdict(prediction),
            "validity": asdict(validity),
            "sliced_error": steps.error,
            "exact_coherence": exact,
        },
        warnings=alone.caveats,
    )


def signal(options: SequenceOptions, register: Path) -> Report:
    """The weak filter's sensing signal."""
    spins, chosen = load_register(register), options.choose()
    predicted = filter_signal(spins, chosen.sequence, scale=chosen.scales)
    exact = coherence(spins, chosen.sequence, scale=chosen.scales)
    x, gap = time_axis(chosen), np.abs(predicted.coherence - exact)
    signals = (
        Curve("exact", "exact", exact),
        Curve("filter", "cos(A·t·F)", predicted.coherence, "dashed"),
        Curve("gaussian", "Gaussian limit", predicted.gaussian, "dotted"),
    )
    errors = (
        Curve("error", "true", gap),
        Curve("estimated_error", "estimated", predicted.error, "dashed"),
    )
    return Report(
        f"Signal under {count(chosen.sequence)} ({chosen.name}), without noise or bath.",
        [Panel(x, "coherence L", signals), Panel(x, "error of the filter", errors)],
        lines=(f"The filter is off by {gap.max():.2g} at most.",),
        warnings=spins.caveats + predicted.warnings,
        interest=-exact,
    )


def _magnus(validity: Validity) -> str:
    return (
        f"  First order {_degrees(validity.first_order)}"
        f" (bound {_degrees(validity.first_order_bound)}),"
        f" second {_degrees(validity.second_order)}"
        f" (bound {_degrees(validity.second_order_bound)},"
        f" or {_degrees(validity.resonant_bound)} near a resonance)."
        f" The series {'converges' if validity.converges else 'may diverge'}."
    )


def _degrees(angle: float) -> str:
    return format_quantity(round(angle, 6), "angle", 4 if angle < 100 else 6)
