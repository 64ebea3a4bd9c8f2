"""From traces in any units to scaled data, priors and bounds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spinfilter.dynamics.exact import coherence
from spinfilter.model.arrays import FloatArray
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.measurement import Trace
from spinfilter.model.register import CONTROLS, Register, Spin
from spinfilter.model.sequence import Sequence
from spinfilter.sensing.spins.data import Data, Pattern, point_noise
from spinfilter.sensing.spins.state import LEAST_NOISE, Setup

# The signal at L = 0, and its rise to L = 1.
_STATED = {"coherence": (0.0, 1.0), "probability": (0.5, 0.5)}
_CALIBRATION = 0.02  # How well labs know a scale that they state.
_BATH_WIDTH, _BATH_RMS = 1.5e3, 4e4  # Hz: a typical line of natural diamond, and a strong one.
_DELAY_PRIOR = 50e-9  # s, about half of a long pulse.
_TYPICAL_SPAN = 0.65  # A scan's dips take L from 1 to about −0.5, so L = 1 is this share of that.


@dataclass(frozen=True, kw_only=True)
class Problem:
    """All that is given to a fit, in SI.

    Attributes:
        sequences: One for each trace, at a half spacing of 1.
        delay: Added to every half spacing. None leaves it to the search.
        held, started: Known spins that keep their couplings, and those that need not.
        foreign: Held spins of other isotopes.
    """

    traces: tuple[Trace, ...]
    sequences: tuple[Sequence, ...]
    field: float
    field_error: float
    control: str
    isotope: str
    max_coupling: float
    delay: float | None
    held: tuple[Spin, ...] = ()
    started: tuple[Spin, ...] = ()
    foreign: tuple[Spin, ...] = ()

    @property
    def known(self) -> FloatArray:
        """The couplings of the held spins, then of the started ones, shaped (spin, 2)."""
        couplings = [(spin.a_par, spin.a_perp) for spin in self.held + self.started]
        return np.array(couplings, dtype=float).reshape(-1, 2)

    @property
    def larmor(self) -> float:
        """At the given field, Hz."""
        return abs(ISOTOPES[self.isotope].gamma * self.field)


class Scale(NamedTuple):
    """signal = zero + unit·scaled signal, and how far `zero` may be off, in units."""

    zero: float
    unit: float
    prior_width: float


def prepare(problem: Problem) -> tuple[Setup, Data, list[Scale]]:
    """The problem in the form that the search takes, and the way back to each trace's units."""
    traces, larmor = problem.traces, problem.larmor
    scales = [_scale(trace, larmor) for trace in traces]
    signals = [(t.signal - s.zero) / s.unit for t, s in zip(traces, scales, strict=True)]
    errors = [_error(t, y, s.unit) for t, y, s in zip(traces, signals, scales, strict=True)]
    foreign = Register(problem.field, problem.control, problem.foreign)
    played = zip(traces, problem.sequences, strict=True)
    data = Data(
        tuple(map(Pattern, problem.sequences)),
        np.repeat(np.arange(len(traces)), [len(signal) for signal in signals]),
        np.concatenate([trace.half_spacing for trace in traces]),
        np.concatenate(signals),
        np.concatenate(errors),
        np.concatenate([coherence(foreign, s, scale=t.half_spacing) for t, s in played]),
    )
    width = min(_BATH_WIDTH, 0.03 * larmor)
    doubt = max(problem.field_error / abs(problem.field), 1e-9)
    # Each row: the prior's mean and standard deviation, then the two bounds.
    rows = [
        (larmor, doubt * larmor, 0.7 * larmor, 1.4 * larmor),
        # A real bath is a finite sample, so its centre only hints at the Larmor frequency.
        (0.0, width / 2, -0.1 * larmor, 0.1 * larmor),
        (np.log(width), 1.0, np.log(width / 30), np.log(0.1 * larmor)),
        (0.0, _BATH_RMS**2, 0.0, np.inf),
        (problem.delay or 0.0, _DELAY_PRIOR, problem.delay or 0.0, problem.delay or 0.0),
    ]
    for _, _, doubt in scales:
        rows += [(0.0, doubt, -np.inf, np.inf), (1.0, 1 + doubt, -np.inf, np.inf)]
        rows += [(0.0, 3.0, 0.0, 200.0), (1.5, 0.7, 0.5, 4.0)]
    gamma, spin = ISOTOPES[problem.isotope]
    first, second = (-float(np.sign(gamma * problem.field)) * m for m in CONTROLS[problem.control])
    spans = np.array([trace.half_spacing[-1] for trace in traces])
    given = (first, second), round(2 * spin + 1), problem.max_coupling, len(problem.held)
    return Setup(*given, problem.delay is None, spans, *np.array(rows).T.copy()), data, scales


def _scale(trace: Trace, larmor: float) -> Scale:
    if trace.quantity in _STATED:
        return Scale(*_STATED[trace.quantity], _CALIBRATION)
    sign = _dip_sign(trace, larmor)
    low, top = np.quantile(sign * trace.signal, [0.002, 0.95])
    top -= min(point_noise(trace.signal), (top - low) / 4)
    unit = _TYPICAL_SPAN * (top - low) or abs(top) or 1.0
    # Shallow dips say little of where L = 0 lies, except that counts and P are not negative.
    return Scale(sign * (top - unit), sign * unit, max(1.0, 0.5 * abs(top) / unit))


def _dip_sign(trace: Trace, larmor: float) -> float:
    """+1 if lost coherence lowers the signal, and −1 if it raises it."""
    times, size = trace.half_spacing, len(trace.signal)
    signal = trace.signal - trace.signal.mean()
    # Coherence is lost at long times, around the Larmor resonances, and in outlying dips.
    lost = times, np.abs(np.sin(2 * np.pi * larmor * times)) ** 8
    drift, comb = (signal @ x / (np.std(signal) * np.std(x) * size**0.5 + 1e-300) for x in lost)
    level = signal - np.polyval(np.polyfit(times / times[-1], signal, 1), times / times[-1])
    skew = np.mean(level**3) / (np.std(level) ** 3 + 1e-300) * np.sqrt(size / 6)
    return 1.0 if drift / 2 + comb + skew <= 0 else -1.0


def _error(trace: Trace, signal: FloatArray, unit: float) -> FloatArray:
    if trace.error is None:
        return np.full(len(signal), max(point_noise(signal), LEAST_NOISE))
    # A point whose own error bar came out near zero must not outweigh the rest.
    return np.maximum(np.maximum(trace.error, np.median(trace.error) / 3) / abs(unit), LEAST_NOISE)
