"""From traces in any units to scaled data, priors and bounds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.method import Accuracy
from spinfilter.evolve.signal import Pattern, Species, signal
from spinfilter.infer.posterior.evidence import stated_error
from spinfilter.infer.posterior.parameters import Parameters, Prior
from spinfilter.infer.spins.choices import NO_CHOICES, Choices
from spinfilter.infer.spins.data import Data, point_noise, trace_noise, trace_order
from spinfilter.infer.spins.prior import NATURAL, SpinPrior
from spinfilter.infer.spins.result import FittedSpin
from spinfilter.infer.spins.setup import OWN_NAMES, Drive, Setup
from spinfilter.infer.spins.state import LEAST_NOISE
from spinfilter.model.arrays import FloatArray
from spinfilter.model.electron import Electron, with_decays
from spinfilter.model.hyperfine import in_centre_axes
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.measurement import LEVELS, Trace
from spinfilter.model.pulse import Pulse
from spinfilter.model.quantities import radians, tesla
from spinfilter.model.register import Register, Spin
from spinfilter.model.sequence import Sequence
from spinfilter.reduce import reduce

_CALIBRATION = 0.02  # How well labs know a scale that they state.
_MISCALIBRATION = 0.2  # How far past its limits any signal may seem to go, in contrasts.
_TYPICAL_SPAN = 0.65  # A scan's dips take L from 1 to about −0.5, so L = 1 is this share of that.
_SUBTRACTED = 0.4  # A signal whose top is within this many spans of zero has lost its baseline.
# A signal may scatter this many times as much as its counts or error bars say. And the laser and
# the stage may add this much, in L.
_UNDERSTATED, _TECHNICAL = 2.0, 0.05
_EARLY = 0.15  # Larmor periods in a half spacing. The first resonance is at a quarter.

_BATH_WIDTH, _BATH_RMS = 1.5e3, 4e4  # Hz: a typical line of natural diamond, and a strong one.
_PUREST = 0.1  # Of those. A crystal that is sold as purer may not be.
_DELAY_PRIOR = 50e-9  # s, about half of a long pulse.
_DECAY = Prior(0.0, 3.0, 0.0, 200.0)  # −ln L at the end of a sweep, where labs seldom go past 3.
_EXPONENT = Prior(1.5, 0.7, 0.5, 4.0)  # White noise gives 1, and slow noise 3.


class Scale(NamedTuple):
    """signal = zero + unit·scaled signal, which is roughly L.

    Attributes:
        offset, contrast: Of the scaled signal. Their bounds are those of any real signal.
        likely_contrasts: If it is a probability, of the usual depth, and a coherence.
    """

    zero: float
    unit: float
    stated: bool
    offset: Prior
    contrast: Prior
    likely_contrasts: tuple[float, float, float] = (1.0, 1.0, 1.0)


def guess_scale(trace: Trace, larmor: float, sign: float | None = None) -> Scale:
    """The scale that the trace states, or else a guess. `sign` is its contrast's, if known."""
    if trace.quantity in LEVELS:
        contrast = Prior(1.0, 1 + _CALIBRATION, highest=1 + _MISCALIBRATION)
        return Scale(*LEVELS[trace.quantity], True, Prior(0.0, _CALIBRATION), contrast)
    sign = sign or _dip_sign(trace, larmor)
    low, top = np.quantile(sign * trace.signal, [0.002, 0.95]).tolist()
    top -= min(trace_noise(trace), (top - low) / 4)
    unit = _TYPICAL_SPAN * (top - low) or abs(top) or 1.0
    # Shallow dips say little of where L = 0 lies, except that counts, P and L are not negative.
    width, lowest, likely = max(1.0, 0.5 * abs(top) / unit), -np.inf, (1.0, 1.0, 1.0)
    if top > _SUBTRACTED * (top - low):
        lowest = min(1 - (1 + _MISCALIBRATION) * top / unit, 0.0)
        likely = (top / unit / 2 if low > -_MISCALIBRATION * top else 1.0, 1.0, top / unit)
    priors = Prior(0.0, width, lowest), Prior(1.0, 1 + width)
    return Scale(sign * (top - unit), sign * unit, False, *priors, likely)


def _dip_sign(trace: Trace, larmor: float) -> float:
    """+1 if lost coherence lowers the signal, and −1 if it raises it."""
    times, size = trace.half_spacing, len(trace.signal)
    signal = trace.signal - trace.signal.mean()
    if trace.pulse_counts is not None:
        # The fewest pulses leave the most coherence.
        return 1.0 if signal[trace.pulse_counts.argmin()] >= 0 else -1.0
    # Coherence is lost at long times, around the Larmor resonances, and in outlying dips.
    lost = times, np.abs(np.sin(2 * np.pi * larmor * times)) ** 8
    drift, comb = (signal @ x / (np.std(signal) * np.std(x) * size**0.5 + 1e-300) for x in lost)
    level = signal - np.polyval(np.polyfit(times / times[-1], signal, 1), times / times[-1])
    skew = np.mean(level**3) / (np.std(level) ** 3 + 1e-300) * np.sqrt(size / 6)
    # Little is lost yet before the first resonance.
    early = signal[: size // 20][larmor * times[: size // 20] < _EARLY]
    start = early.sum() / (np.std(signal) * len(early) ** 0.5 + 1e-300)
    return 1.0 if (drift + comb) / 2 + skew - 2 * start <= 0 else -1.0


@dataclass(frozen=True, kw_only=True)
class Problem:
    """All that is given to a fit, in SI.

    Attributes:
        sequences: One for each trace, at a half spacing of 1. For a sweep of the pulse count it
            is the longest.
        delay: Added to every half spacing. None leaves it to the search.
        held, started: Known spins that keep their couplings, and those that need not.
        foreign: Held spins of other isotopes, or with a whole tensor or a quadrupole.
        electron, tilt: The centre's electron, if it is known, and then the known tilt in rad.
        nitrogen, holds_nitrogen: The centre's own, which may be among `foreign` too, and whether
            the register is to keep its constants.
        pulse, phases: The real pulses and their pattern, if they are known.
        choices: The parameters that the user fixes or shares.
        planned: Whether all traces are of our own rounds, so that what was played is beyond doubt.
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
    electron: Electron | None = None
    tilt: float = 0.0
    nitrogen: Spin | None = None
    holds_nitrogen: bool = False
    pulse: Pulse | None = None
    phases: str | None = None
    prior: SpinPrior = NATURAL
    choices: Choices = NO_CHOICES
    planned: bool = False

    @property
    def known(self) -> FloatArray:
        """The couplings of the held spins, then of the started ones, shaped (spin, 2)."""
        return couplings_of(self.held + self.started)

    @property
    def larmor(self) -> float:
        """At the given field, Hz."""
        return abs(ISOTOPES[self.isotope].gamma * self.field)

    @cached_property
    def scales(self) -> tuple[Scale, ...]:
        """The way from each trace's scaled signal back to its own units."""
        signs = (self.choices.sign(number) for number in range(len(self.traces)))
        return tuple(
            guess_scale(t, self.larmor, sign) for t, sign in zip(self.traces, signs, strict=True)
        )

    @cached_property
    def others(self) -> Register:
        """The foreign spins alone, and the own nitrogen."""
        return self.modelled(self.foreign)

    def written(self, spins: Iterable[Spin]) -> Register:
        """The known centre with these spins, whose couplings are along and across the field."""
        listed = {spin.name: turned(spin, self.tilt) for spin in spins}
        if self.electron and self.nitrogen:
            listed[self.nitrogen.name] = self.nitrogen
        field, tilt = tesla.stated(self.field), radians.stated(self.tilt)
        return Register(
            field, self.control, listed.values(), field_tilt=tilt, electron=self.electron
        )

    def modelled(self, spins: Iterable[Spin]) -> Register:
        """The same without decays or the nitrogen's dips, for which a fit has its own factors."""
        if own := self.nitrogen:
            own = turned(Spin(own.name, own.a_par, 0.0, isotope=own.isotope), self.tilt)
        return without_decays(replace(self, nitrogen=own).written(spins))


def couplings_of(spins: Iterable[Spin | FittedSpin]) -> FloatArray:
    """(a_par, a_perp), shaped (spin, 2)."""
    return np.array([(spin.a_par, spin.a_perp) for spin in spins], dtype=float).reshape(-1, 2)


def without_decays(register: Register) -> Register:
    """The register whose electron has no T₁ and no T₂."""
    electron = register.electron
    return replace(register, electron=with_decays(electron, None)) if electron else register


def axes_tilt(register: Register) -> float:
    """The field's angle to the axes of the couplings: the centre's, if it states its electron."""
    return register.field_tilt if register.electron else 0.0


def turned(spin: Spin, tilt: float) -> Spin:
    """From the axes of a tilted field to the centre's, or back. A tensor is in the centre's."""
    if not tilt or spin.hyperfine_tensor or spin.rabi:
        return spin
    # Any error of the field carries the correlations with it.
    spin = in_centre_axes(spin, tilt, field_error=1.0)
    return spin.with_couplings(round(spin.a_par, 3), round(spin.a_perp, 3))


def named_apart(own: Spin, taken: Iterable[str]) -> Spin:
    """The own nitrogen, under another name if its usual one is taken."""
    return replace(own, name=f"own {own.isotope}") if own.name in taken else own


def prepare(problem: Problem) -> tuple[Setup, Data]:
    """The problem in the form that the search takes."""
    data, pulse = _data(problem), problem.pulse
    species = Species.of(problem.others, problem.isotope)
    spans = problem.choices.spans(np.array([data.durations[part].max() for part in data.parts]))
    levels = [(scale.zero, scale.unit) for scale in problem.scales]
    parameters, given = problem.choices.applied(Parameters.of(_priors(problem)), levels)
    noise = float(np.median(data.error)) * all(scale.stated for scale in problem.scales)
    setup = Setup(
        levels=species.levels,
        dimension=species.dimension,
        max_coupling=problem.max_coupling,
        held=len(problem.held),
        held_errors=np.array([(s.a_par_error, s.a_perp_error) for s in problem.held]),
        doubt_delay=problem.delay is None,
        spans=spans,
        prior=replace(problem.prior, noise=noise),
        parameters=parameters,
        start=parameters.inside(parameters.mean),
        given=given,
        revivals=0 in species.levels and any(pattern.is_echo for pattern in data.patterns),
        drive=Drive(pulse, problem.phases or "cpmg", problem.others) if pulse else None,
    )
    return setup, data


def _data(problem: Problem) -> Data:
    traces, scales = problem.traces, problem.scales
    signals, errors = [], []
    for trace, (zero, unit, *_) in zip(traces, scales, strict=True):
        order = trace_order(trace)
        signals.append((trace.signal[order] - zero) / unit)
        stated = None if trace.error is None else trace.error[order] / abs(unit)
        errors.append(_error(signals[-1], stated))
    played = list(zip(traces, problem.sequences, strict=True))
    counts = [
        np.full(len(t.signal), s.pulses) if t.pulse_counts is None else t.pulse_counts
        for t, s in played
    ]
    owner = np.repeat(np.arange(len(traces)), [len(signal) for signal in signals])
    data = Data(
        patterns=tuple(_pattern(t, s) for t, s in played),
        owner=owner,
        times=np.concatenate([trace.half_spacing for trace in traces]),
        pulses=np.concatenate(counts),
        signal=np.concatenate(signals),
        error=np.concatenate(errors),
        background=np.ones(len(owner)),
        correction=np.zeros(len(owner)),
        noisiest=np.array(
            [_noisiest(problem, t, s.unit) for t, s in zip(traces, scales, strict=True)]
        ),
    )
    for pattern, points in data.groups if problem.foreign else ():
        foreign = signal(reduce(problem.others), pattern.sequence, accuracy=Accuracy.QUICK)
        times = np.maximum(data.times[points] + (problem.delay or 0.0), 0.0)
        data.background[points] = foreign(times).value
    return data


def _pattern(trace: Trace, sequence: Sequence) -> Pattern:
    uneven = trace.sequence if callable(trace.sequence) else None
    return Pattern(sequence, trace.pulse_counts is not None, uneven)


def _priors(problem: Problem) -> dict[str, Prior]:
    """In the order of `State.values`."""
    larmor, delay = problem.larmor, problem.delay or 0.0
    density = max(problem.prior.scale / NATURAL.scale, _PUREST)
    width = min(_BATH_WIDTH * density, 0.03 * larmor)
    # An echo resolves none of the bath, whose a_par then spreads as far as the Larmor frequency.
    echoes = all(Pattern(sequence).is_echo for sequence in problem.sequences)
    widest, spread = (0.5 * larmor, 2.0) if echoes else (0.1 * larmor, 1.0)
    doubt = max(problem.field_error / abs(problem.field), 1e-9)
    found = {
        "larmor": Prior(larmor, doubt * larmor, 0.7 * larmor, 1.4 * larmor),
        # A real bath is a finite sample, so its centre only hints at the Larmor frequency.
        "shift of the bath": Prior(0.0, width / 2, -0.1 * larmor, 0.1 * larmor),
        "width of the bath": Prior(np.log(width), spread, np.log(width / 30), np.log(widest)),
        "strength of the bath": Prior(0.0, (_BATH_RMS * density) ** 2, 0.0),
        "delay": Prior(delay, _DELAY_PRIOR, delay, delay),
    }
    for number, scale in enumerate(problem.scales):
        own = zip(OWN_NAMES, (scale.offset, scale.contrast, _DECAY, _EXPONENT), strict=True)
        found |= {f"{name} {number}": prior for name, prior in own}
    return found


def _noisiest(problem: Problem, trace: Trace, unit: float) -> float:
    if (stated := stated_error(trace)) is None:
        return np.inf
    # A round's points are too scattered to show their noise, but its photons tell it.
    slack = 1.0 if problem.planned else _UNDERSTATED
    return float(np.hypot(slack * np.mean(stated) / unit, _TECHNICAL))


def _error(signal: FloatArray, stated: FloatArray | None) -> FloatArray:
    if stated is None:
        return np.full(len(signal), max(point_noise(signal), LEAST_NOISE))
    # A point whose own error bar came out near zero must not outweigh the rest.
    return np.maximum(stated, max(float(np.median(stated)) / 3, LEAST_NOISE))
