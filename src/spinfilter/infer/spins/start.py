"""From traces in any units to scaled data, priors and bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spinfilter.evolve.method import Accuracy
from spinfilter.evolve.signal import Pattern, signal
from spinfilter.infer.spins.data import Data, point_noise
from spinfilter.infer.spins.scale import Scale, guess_scale
from spinfilter.infer.spins.setup import Drive, Setup
from spinfilter.infer.spins.sources import Prior
from spinfilter.infer.spins.state import LEAST_NOISE
from spinfilter.model.arrays import FloatArray
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.measurement import Trace
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import CONTROLS, Register, Spin
from spinfilter.model.sequence import Sequence
from spinfilter.reduce import reduce

_BATH_WIDTH, _BATH_RMS = 1.5e3, 4e4  # Hz: a typical line of natural diamond, and a strong one.
_DELAY_PRIOR = 50e-9  # s, about half of a long pulse.
_DECAY = Prior(0.0, 3.0, 0.0, 200.0)  # −ln L at the end of a sweep, where labs seldom go past 3.
_EXPONENT = Prior(1.5, 0.7, 0.5, 4.0)  # White noise gives 1, and slow noise 3.


@dataclass(frozen=True, kw_only=True)
class Problem:
    """All that is given to a fit, in SI.

    Attributes:
        sequences: One for each trace, at a half spacing of 1. For a sweep of the pulse count it
            is the longest.
        delay: Added to every half spacing. None leaves it to the search.
        held, started: Known spins that keep their couplings, and those that need not.
        foreign: Held spins of other isotopes.
        pulse, phases: The real pulses and their pattern, if they are known.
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
    pulse: Pulse | None = None
    phases: str | None = None

    @property
    def known(self) -> FloatArray:
        """The couplings of the held spins, then of the started ones, shaped (spin, 2)."""
        couplings = [(spin.a_par, spin.a_perp) for spin in self.held + self.started]
        return np.array(couplings, dtype=float).reshape(-1, 2)

    @property
    def larmor(self) -> float:
        """At the given field, Hz."""
        return abs(ISOTOPES[self.isotope].gamma * self.field)

    @cached_property
    def scales(self) -> tuple[Scale, ...]:
        """The way from each trace's scaled signal back to its own units."""
        return tuple(guess_scale(trace, self.larmor) for trace in self.traces)

    @cached_property
    def others(self) -> Register:
        """The foreign spins alone."""
        return Register(self.field, self.control, self.foreign)


def prepare(problem: Problem) -> tuple[Setup, Data]:
    """The problem in the form that the search takes."""
    data, pulse = _data(problem), problem.pulse
    gamma, spin = ISOTOPES[problem.isotope]
    first, second = (-float(np.sign(gamma * problem.field)) * m for m in CONTROLS[problem.control])
    expected, prior_width, lowest, highest = np.array(_priors(problem)).T.copy()
    setup = Setup(
        levels=(first, second),
        dimension=round(2 * spin + 1),
        max_coupling=problem.max_coupling,
        held=len(problem.held),
        doubt_delay=problem.delay is None,
        spans=np.array([data.durations[part].max() for part in data.parts]),
        expected=expected,
        prior_width=prior_width,
        lowest=lowest,
        highest=highest,
        start=expected,
        revivals=first == 0 and any(pattern.is_echo for pattern in data.patterns),
        drive=Drive(pulse, problem.phases or "cpmg", problem.others) if pulse else None,
    )
    return setup, data


def _data(problem: Problem) -> Data:
    traces, scales = problem.traces, problem.scales
    signals = [(t.signal - s.zero) / s.unit for t, s in zip(traces, scales, strict=True)]
    errors = [_error(t, y, s.unit) for t, y, s in zip(traces, signals, scales, strict=True)]
    played = list(zip(traces, problem.sequences, strict=True))
    counts = [
        np.full(len(t.signal), s.pulses) if t.pulse_counts is None else t.pulse_counts
        for t, s in played
    ]
    owner = np.repeat(np.arange(len(traces)), [len(signal) for signal in signals])
    data = Data(
        patterns=tuple(Pattern(s, swept=t.pulse_counts is not None) for t, s in played),
        owner=owner,
        times=np.concatenate([trace.half_spacing for trace in traces]),
        pulses=np.concatenate(counts),
        signal=np.concatenate(signals),
        error=np.concatenate(errors),
        background=np.ones(len(owner)),
        correction=np.zeros(len(owner)),
    )
    for pattern, points in data.groups if problem.foreign else ():
        foreign = signal(reduce(problem.others), pattern.sequence, accuracy=Accuracy.QUICK)
        data.background[points] = foreign(data.times[points]).value
    return data


def _priors(problem: Problem) -> list[Prior]:
    """In the order of `State.shared`."""
    larmor, delay = problem.larmor, problem.delay or 0.0
    width = min(_BATH_WIDTH, 0.03 * larmor)
    # An echo resolves none of the bath, whose a_par then spreads as far as the Larmor frequency.
    echoes = all(Pattern(sequence).is_echo for sequence in problem.sequences)
    widest, spread = (0.5 * larmor, 2.0) if echoes else (0.1 * larmor, 1.0)
    doubt = max(problem.field_error / abs(problem.field), 1e-9)
    found = [
        Prior(larmor, doubt * larmor, 0.7 * larmor, 1.4 * larmor),
        # A real bath is a finite sample, so its centre only hints at the Larmor frequency.
        Prior(0.0, width / 2, -0.1 * larmor, 0.1 * larmor),
        Prior(np.log(width), spread, np.log(width / 30), np.log(widest)),
        Prior(0.0, _BATH_RMS**2, 0.0),
        Prior(delay, _DELAY_PRIOR, delay, delay),
    ]
    for scale in problem.scales:
        found += [scale.offset, scale.contrast, _DECAY, _EXPONENT]
    return found


def _error(trace: Trace, signal: FloatArray, unit: float) -> FloatArray:
    if trace.error is None:
        return np.full(len(signal), max(point_noise(signal), LEAST_NOISE))
    # A point whose own error bar came out near zero must not outweigh the rest.
    return np.maximum(np.maximum(trace.error, np.median(trace.error) / 3) / abs(unit), LEAST_NOISE)
