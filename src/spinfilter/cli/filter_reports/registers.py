"""A register under a sequence.

sliced and signal put the filter picture beside exact evolution. noise and t2 give the effect of
its classical noise.
"""

import math
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from spinfilter.cli.filter_reports.report import Report, count, describe, time_axis
from spinfilter.cli.sequences import Chosen, SequenceOptions
from spinfilter.evolve.exact import coherence
from spinfilter.files.register import load_register
from spinfilter.filters.noise import coherence_time, noise_decay, noise_sign, pulse_exponent
from spinfilter.filters.prediction import filter_validity, predict
from spinfilter.filters.signal import filter_signal
from spinfilter.filters.slices import sliced_evolution
from spinfilter.filters.validity import Validity
from spinfilter.infer.signal import filter_caveats
from spinfilter.model.errors import InputError
from spinfilter.model.noise import LineNoise, NoiseSpectrum
from spinfilter.model.panel import Curve, Panel
from spinfilter.model.sequence import MAX_DURATION, Sequence
from spinfilter.model.units import format_quantity

_NEVER = f"L stays above 1/e up to {MAX_DURATION:g} s"
_NO_SPECTRUM = "The electron's t1 and t2 are no spectra of noise, and are left out here."
_COLLAPSE = "A line or the bath can bring L to 1/e in a brief collapse; T2 is the first such time."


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
        warnings=alone.caveats + filter_caveats(alone),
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
        warnings=spins.caveats + predicted.warnings + filter_caveats(spins),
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


def noise(options: SequenceOptions, register: Path) -> Report:
    """Coherence over the given times, or else up to twice T2."""
    (spectra, left_out), pattern = _spectra(register), options.pattern()
    time = coherence_time(pattern, spectra)
    if options.timed:
        chosen = options.choose()
    elif math.isfinite(time):
        durations = np.linspace(0, 2 * time, 1001)
        chosen = Chosen("", pattern, durations / pattern.duration, "duration", durations)
    else:
        raise InputError(f"{_NEVER}, so give a sweep with --duration or --half-spacing")
    decay, x = noise_decay(chosen.sequence, spectra, scale=chosen.scales), time_axis(chosen)
    left = noise_sign(chosen.sequence, spectra, chosen.scales) * np.exp(-decay)
    found = f"T2 = {format_quantity(time, 'time', 4)}, when L first falls to 1/e"
    return Report(
        f"Coherence under {count(pattern)}, from noise and bath alone.",
        [
            Panel(x, "coherence L", (Curve("coherence", "L", left),)),
            Panel(x, "−ln L", (Curve("decay", "−ln L", decay),)),
        ],
        lines=(f"{found if math.isfinite(time) else _NEVER}.", *_collapses(spectra)),
        facts={"t2": time if math.isfinite(time) else None},
        warnings=left_out,
    )


def t2(options: SequenceOptions, register: Path) -> Report:
    """T2 of the sequence, and of each shorter one of its kind."""
    if options.timed:
        raise InputError("t2 finds the duration itself; choose a --sequence and give no times")
    spectra, left_out = _spectra(register)
    times = {s.pulses: coherence_time(s, spectra) for s in _shorter(options)}
    finite = sorted((pulses, time) for pulses, time in times.items() if math.isfinite(time))
    if not finite:
        raise InputError(f"{register}: there is no T2, because {_NEVER}")
    pulses, values = np.array(finite).T
    endless = ", ".join(str(n) for n in sorted(times) if math.isinf(times[n]))
    lines = [f"For N = {endless}, {_NEVER}."] if endless else []
    power = None
    if len(finite) > 1:
        power, _ = pulse_exponent(pulses, values)
        lines.append(f"The best power law is T2 ∝ N^{power:.3f}; slow noise gives 2/3 for CPMG.")
    x, curve = Curve("pulses", "pulses N", pulses), Curve("t2_s", "T2", values, "points")
    return Report(
        f"T2 under {options.name or 'cpmg'}, from noise and bath alone.",
        [Panel(x, "T2", (curve,), logarithmic=bool(pulses.all()))],
        lines=(*lines, *_collapses(spectra)),
        facts={"power": power},
        warnings=left_out,
    )


def _shorter(options: SequenceOptions) -> list[Sequence]:
    """The sequence, then those with half the pulses, or one level less, as far as they exist."""
    sequences = [options.pattern()]
    smaller = [replace(options, level=level) for level in range(1, options.level or 0)]
    pulses = options.pulses or 0
    smaller += [replace(options, pulses=pulses >> k) for k in range(1, pulses.bit_length())]
    for choice in smaller:
        # Sequences made of groups of pulses do not exist for every count.
        with suppress(InputError):
            sequences.append(choice.pattern())
    return sequences


def _collapses(spectra: tuple[NoiseSpectrum, ...]) -> tuple[str, ...]:
    return (_COLLAPSE,) if any(isinstance(each, LineNoise) for each in spectra) else ()


def _spectra(path: Path) -> tuple[tuple[NoiseSpectrum, ...], tuple[str, ...]]:
    """The register's noise, and a warning if that is not all of its decay."""
    register = load_register(path)
    decays = register.electron is not None and bool(register.electron.t1 or register.electron.t2)
    if not (spectra := register.control_spectra):
        fault = f"{path}: has no noise on the control; add [[noise.control]] or [bath]"
        raise InputError(f"{fault}. {_NO_SPECTRUM}" if decays else fault)
    return spectra, (_NO_SPECTRUM,) if decays else ()
