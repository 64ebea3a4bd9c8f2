"""The control's coherence as the time between its pulses is swept."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.dynamics.coupled import nuclear_signal
from spinfilter.dynamics.finite import require_affordable
from spinfilter.filters.noise import noise_decay
from spinfilter.filters.signal import FilterSignal, filter_signal
from spinfilter.model.arrays import FloatArray, finite_array
from spinfilter.model.errors import InputError, SpinfilterWarning, require_count, require_finite
from spinfilter.model.phases import with_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import MAX_DURATION, MAX_PULSES, Sequence, cpmg
from spinfilter.model.units import MAX_SWEEP_POINTS, format_quantity
from spinfilter.sensing.dips import Dip, find_dips, mean_half_spacing

# A pattern's half spacing. Dividing by a power of two changes no digit of a time.
_UNIT = 2.0**-20


def spectrum(
    register: Register,
    sequence: Sequence | None = None,
    *,
    pulses: int | None = None,
    half_spacing: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    phases: str | None = None,
    seed: int = 0,
    pulse: Pulse | None = None,
) -> FloatArray:
    """The coherence L = exp(−decay)·Π tr(U₊†U₋)/(2I + 1), for which P = (1 + L)/2.

    The nuclei evolve exactly, and the decay is that of the register's control noise and bath.
    Real pulses are exact for up to 32 nuclear states, and approximate beyond.

    Args:
        sequence: Any sequence, which the sweep stretches as a whole.
        pulses: The pulse count of CPMG, in place of `sequence`.
        half_spacing: s, any shape, which the result takes. For uneven pulses it is duration/2N,
            which for `axy` is a fifth of the half spacing of its groups.
        spacing: Twice that, in its place.
        scale: Or factors by which to stretch `sequence`. With no sweep, it is played as it is.
        phases, seed: A phase pattern in place of the sequence's own, as in `with_phases`.
        pulse: The real π pulses, which keep their width. They are instantaneous unless given.
    """
    if (sequence is None) == (pulses is None):
        raise InputError("give either pulses (for CPMG) or a sequence")
    if sequence is None:
        if half_spacing is None and spacing is None:
            raise InputError("give either half_spacing or spacing (the whole time between pulses)")
        require_count("pulses", pulses or 0, most=MAX_PULSES)
        sequence = _cpmg_pattern(pulses, phases, seed)
    elif not isinstance(sequence, Sequence):
        raise InputError("sequence must be a Sequence; give a pulse count as pulses=")
    elif phases is not None:
        sequence = with_phases(sequence, phases, seed=seed)
    signal, found = exact_signal(
        register, sequence, _scales(sequence, half_spacing, spacing, scale), pulse
    )
    for message in found:
        warnings.warn(message, SpinfilterWarning, stacklevel=2)
    return signal


def exact_signal(
    register: Register, sequence: Sequence, scales: FloatArray, pulse: Pulse | None
) -> tuple[FloatArray, tuple[str, ...]]:
    """L with noise and bath at each of the finite `scales`, and what to know about it."""
    if pulse is not None and not isinstance(pulse, Pulse):
        raise InputError("pulse must be a Pulse, such as Pulse(40e-9); the count is pulses=")
    require_count("the number of points", scales.size, least=0, most=MAX_SWEEP_POINTS)
    longest = sequence.duration * float(scales.max(initial=0))
    require_finite("the longest duration", longest, limit=MAX_DURATION, unit="s")
    require_affordable(_steps(sequence) * len(register.spins) * scales.size)

    signal, found = nuclear_signal(register, sequence, scales, pulse)
    found = register.caveats + found
    if spectra := register.control_spectra:
        signal *= np.exp(-noise_decay(sequence, spectra, scale=scales))
    t2_star = register.shortest_t2_star
    if longest > t2_star / 2:
        found += (
            f"Sequences last up to {format_quantity(longest, 'time', 3)}, so the nuclear T2* of"
            f" {format_quantity(t2_star, 'time', 3)} will blur the dips. The signal leaves it out.",
        )
    return signal, found


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """A spectrum with its explanation.

    Attributes:
        half_spacing, duration, coherence: At each point.
        prediction: What the weak filter expects there, with the same noise and bath.
    """

    half_spacing: FloatArray
    duration: FloatArray
    coherence: FloatArray
    dips: tuple[Dip, ...]
    prediction: FilterSignal | None
    warnings: tuple[str, ...]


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
        require_affordable(100 * _steps(sequence) * len(register.spins) * scales.size)
    signal, found = exact_signal(register, sequence, scales, pulse)
    times = scales * mean_half_spacing(sequence) if half_spacing is None else half_spacing
    durations = scales * sequence.duration
    prediction = None
    if predict:
        alone = filter_signal(register, sequence, scale=scales)
        decay = np.exp(-noise_decay(sequence, register.control_spectra, scale=scales))
        parts = (decay * part for part in (alone.coherence, alone.gaussian, alone.error))
        prediction = FilterSignal(next(parts), next(parts), next(parts), alone.warnings)
        found += alone.warnings
    return Sweep(
        half_spacing=times,
        duration=durations,
        coherence=signal,
        dips=find_dips(register, sequence, times, signal, unit=times[-1] / scales[-1], pulse=pulse),
        prediction=prediction,
        warnings=found + _sampling_warnings(register, durations),
    )


def _sampling_warnings(register: Register, durations: FloatArray) -> tuple[str, ...]:
    """A dip is about as wide as the change of duration that adds one turn of its nucleus."""
    coupled = register.vectors[register.vectors[:, 0, 0] > 0]
    if len(durations) < 2 or not len(coupled):
        return ()
    turns = (durations[-1] - durations[0]) * coupled[:, :, 1].mean(axis=1).max()
    if len(durations) > turns:
        return ()
    return (
        f"The sweep's {len(durations):,} points can step over a dip; it needs"
        f" {math.ceil(3 * turns):,} to put three on each.",
    )


@lru_cache(maxsize=16, typed=True)
def _cpmg_pattern(pulses: int, phases: str | None, seed: int) -> Sequence:
    pattern = cpmg(pulses, _UNIT)
    return pattern if phases is None else with_phases(pattern, phases, seed=seed)


def _steps(sequence: Sequence) -> float:
    """Rough time for one nucleus at one scale, ns."""
    return sum(3 * len(block.waits) + math.log2(block.repeats) for block in sequence.blocks)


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
