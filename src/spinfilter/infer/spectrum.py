"""The control's coherence over a sweep."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.method import require_affordable
from spinfilter.evolve.signal import signal as signal_of
from spinfilter.files.arguments import RegisterLike, SetupLike, register_of, setup_of
from spinfilter.filters.signal import FilterSignal, filter_signal
from spinfilter.infer.dips import Dip, find_dips, mean_half_spacing
from spinfilter.infer.scans import MOST_COUNTS, Scan, scan_pulses, scan_rf
from spinfilter.infer.signal import exact_signal, filter_caveats, sparse_warning, spin_cost
from spinfilter.infer.swept import SweptSignal
from spinfilter.model.arrays import FloatArray, finite_array
from spinfilter.model.errors import InputError, require_count, warn_user
from spinfilter.model.phases import with_phases
from spinfilter.model.photons import Photons, seeded
from spinfilter.model.pulse import Pulse, PulseLike
from spinfilter.model.quantities import (
    Counts,
    Frequency,
    Values,
    counts_of,
    fraction,
    hertz,
    seconds,
)
from spinfilter.model.register import Register
from spinfilter.model.sequence import MAX_PULSES, Sequence, cpmg
from spinfilter.model.units import MAX_SWEEP_POINTS
from spinfilter.reduce import reduce

# A pattern's half spacing. Dividing by a power of two changes no digit of a time.
_UNIT = 2.0**-20


def spectrum(
    register: RegisterLike,
    sequence: Sequence | None = None,
    *,
    pulses: Counts | None = None,
    half_spacing: Values | None = None,
    spacing: Values | None = None,
    scale: Values | None = None,
    phases: str | None = None,
    seed: int = 0,
    setup: SetupLike | None = None,
    pulse: PulseLike | None = None,
    rf_frequency: Values | None = None,
    rabi: Frequency | None = None,
    shots: int | None = None,
) -> SweptSignal:
    """The coherence L = exp(−decay)·tr(U₊†U₋)/dimension, for which P = (1 + L)/2.

    The decay is that of the register's control noise and bath. Couplings between nuclei are exact
    for up to 64 states and real pulses for up to 32. Beyond, each is approximate, with a warning
    where that shows. One of the time, `pulses` and `rf_frequency` may be swept.

    Args:
        sequence: Any sequence, which the sweep stretches as a whole.
        pulses: The pulse count of CPMG, in place of `sequence`. Several counts make a sweep.
        half_spacing: s, any shape. For uneven pulses it is duration/2N,
            which for `axy` is a fifth of the half spacing of its groups.
        spacing: Twice that, in its place.
        scale: Or factors by which to stretch `sequence`. With no sweep, it is played as it is.
        phases, seed: A phase pattern in place of the sequence's own, as in `with_phases`.
        setup: A setup file or a `Setup`, which supplies `pulse` and the coil's `axial`.
        pulse: The real π pulses, which keep their width. They are instantaneous unless given.
        rf_frequency, rabi: Radio frequency between the pulses (DDRF), and its Rabi frequency, Hz.
        shots: Gives L as so many shots a point would measure it, with the noise of the setup's
            photons. `seed` fixes that too.

    Returns:
        L, in the shape of what is swept. For a list of points, the array also holds them as its
        `axis`, and `plot` draws it with the dips named.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register(0.04035, spins=[sf.Spin("C18", 36.308e3, 26.62e3)])
        >>> sf.spectrum(register, pulses=32, half_spacing=[4.9e-6, 4.994e-6]).round(1).tolist()
        [1.0, 0.1]
        >>> sf.spectrum(register, pulses=[0, 32, 64], half_spacing=4.994e-6).round(1).tolist()
        [1.0, 0.1, -1.0]
    """
    register, lab = register_of(register), setup_of(setup, pulse=pulse)
    pulse = lab.pulse
    half_spacing, spacing = (
        seconds.values("half_spacing", half_spacing),
        seconds.values("spacing", spacing),
    )
    pulses, scale = counts_of("pulses", pulses), fraction.values("scale", scale)
    rf_frequency, rabi = hertz.values("rf_frequency", rf_frequency), hertz("rabi", rabi)
    if (sequence is None) == (pulses is None):
        raise InputError("give either pulses (for CPMG) or a sequence")
    if (rf_frequency is None) != (rabi is None):
        raise InputError("give both rf_frequency and rabi, or neither")
    if sequence is None and half_spacing is None and spacing is None:
        raise InputError("give either half_spacing or spacing (the whole time between pulses)")

    def pattern(count: Any) -> Sequence:
        if sequence is None:
            require_count("pulses", count, most=MAX_PULSES)
            return _cpmg_pattern(count, phases, seed)
        return sequence if phases is None else with_phases(sequence, phases, seed=seed)

    counts = np.asarray(pulses)
    played = _cpmg_pattern(1, None, 0) if counts.ndim else pattern(pulses)
    scales = _scales(played, half_spacing, spacing, scale)
    if (counts.ndim > 0) + (rf_frequency is not None) + (scales.size != 1) > 1:
        raise InputError("sweep only one of the time, pulses and rf_frequency")
    scan = None
    if counts.ndim:
        require_count("the number of pulse counts", counts.size, most=MOST_COUNTS)
        each = (pattern(n).scaled(scales.item()) if n else None for n in counts.ravel().tolist())
        scan = scan_pulses(register, list(each), pulse)
        signal, found = scan.coherence.reshape(counts.shape), scan.warnings
    elif rf_frequency is not None and rabi is not None:
        frequencies = finite_array("rf_frequency", rf_frequency, signed=False)
        played = played.scaled(scales.item())
        scan = scan_rf(register, played, frequencies.ravel(), rabi, lab)
        signal, found = scan.coherence.reshape(frequencies.shape), scan.warnings
    else:
        signal, found = exact_signal(register, played, scales, pulse)
    for message in found:
        warn_user(message)
    exact = signal
    if shots is not None:
        photons = Photons(lab)
        signal = photons.coherence(photons.counted(signal, shots, seeded(seed)) / shots)
    if signal.ndim != 1 or not signal.size:
        return signal.view(SweptSignal)

    def explain() -> Scan | Sweep:
        # The dips are named from the exact signal, since noise would add many.
        if scan:
            return replace(scan, measured=None if shots is None else signal)
        found = _explain(register, played, scales, exact, (), pulse=pulse)
        order = np.argsort(scales, kind="stable")
        return replace(found, measured=None if shots is None else signal[order])

    if scan:
        return SweptSignal.of(signal, scan.swept, scan.values, explain)
    swept = "scale" if scale is not None else "half_spacing" if spacing is None else "spacing"
    axis = scale if scale is not None else half_spacing if spacing is None else spacing
    return SweptSignal.of(signal, swept, np.asarray(axis, dtype=np.float64), explain)


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """A spectrum with its explanation.

    Attributes:
        half_spacing, duration, coherence: At each point.
        side_dips: Deep minima besides the one of each resonance.
        prediction: What the weak filter expects there, with the same noise and bath.
        measured: The coherence with photon noise, if that was asked for.
    """

    half_spacing: FloatArray
    duration: FloatArray
    coherence: FloatArray
    dips: tuple[Dip, ...]
    side_dips: tuple[Dip, ...]
    prediction: FilterSignal | None
    warnings: tuple[str, ...]
    measured: FloatArray | None = None


def explain_sweep(
    register: Register,
    sequence: Sequence,
    scales: FloatArray,
    *,
    half_spacing: FloatArray | None = None,
    pulse: Pulse | None = None,
    predict: bool = False,
) -> Sweep:
    """The spectrum at evenly rising `scales`, its dips, and on request the filter's prediction.

    Args:
        half_spacing: At each scale, s, if that is not the sequence's mean one.
    """
    if predict:
        require_affordable(100 * spin_cost(sequence) * len(register.spins) * scales.size)
    exact, found = exact_signal(register, sequence, scales, pulse)
    sweep = _explain(register, sequence, scales, exact, found, times=half_spacing, pulse=pulse)
    if not predict:
        return sweep
    alone = filter_signal(register, sequence, scale=scales)
    decay = signal_of(reduce(register), sequence).fading(scales)
    parts = decay * alone.coherence, decay * alone.gaussian, abs(decay) * alone.error
    prediction = FilterSignal(*parts, alone.warnings)
    warnings = sweep.warnings + alone.warnings + filter_caveats(register)
    return replace(sweep, prediction=prediction, warnings=warnings)


def _explain(
    register: Register,
    sequence: Sequence,
    scales: FloatArray,
    signal: FloatArray,
    found: tuple[str, ...],
    *,
    times: FloatArray | None = None,
    pulse: Pulse | None,
) -> Sweep:
    """A computed signal with its dips, in the order of rising `scales`."""
    order = np.argsort(scales, kind="stable")
    scales, signal = scales[order], signal[order]
    unit = mean_half_spacing(sequence) if times is None else times[-1] / scales[-1]
    times = scales * unit if times is None else times
    durations = scales * sequence.duration
    dips, side_dips = find_dips(register, sequence, times, signal, unit=unit, pulse=pulse)
    return Sweep(
        half_spacing=times,
        duration=durations,
        coherence=signal,
        dips=dips,
        side_dips=side_dips,
        prediction=None,
        warnings=found + _sampling_warnings(register, durations),
    )


def _sampling_warnings(register: Register, durations: FloatArray) -> tuple[str, ...]:
    """A dip is about as wide as the change of duration that adds one turn of its nucleus."""
    coupled = register.vectors[register.vectors[:, 0, 0] > 0]
    if len(durations) < 2 or not len(coupled):
        return ()
    turns = (durations[-1] - durations[0]) * coupled[:, :, 1].mean(axis=1).max()
    return () if len(durations) > turns else (sparse_warning(len(durations), turns),)


@lru_cache(maxsize=16, typed=True)
def _cpmg_pattern(pulses: int, phases: str | None, seed: int) -> Sequence:
    pattern = cpmg(pulses, _UNIT)
    return pattern if phases is None else with_phases(pattern, phases, seed=seed)


def _scales(
    sequence: Sequence,
    half_spacing: ArrayLike | None,
    spacing: ArrayLike | None,
    scale: ArrayLike | None,
) -> FloatArray:
    half = mean_half_spacing(sequence)
    choices = ("half_spacing", half_spacing, half), ("spacing", spacing, 2 * half)
    given = [(n, v, unit) for n, v, unit in (*choices, ("scale", scale, 1.0)) if v is not None]
    if len(given) > 1:
        raise InputError(f"give either {given[0][0]} or {given[1][0]}, not both")
    name, values, unit = given[0] if given else ("scale", 1.0, 1.0)
    if name != "scale" and not sequence.pulses:
        raise InputError(f"a sequence without pulses has no {name}; give scale")
    if isinstance(values, np.ndarray):
        require_count("the number of points", values.size, least=0, most=MAX_SWEEP_POINTS)
    return np.asarray(finite_array(name, values, signed=False) / unit)
