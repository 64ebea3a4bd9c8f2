"""From the fitted parameters to named spins, rivals, and curves in the units of the files."""

import math
from collections.abc import Container, Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from spinfilter.infer.dips import Dip, find_dips, own_depths
from spinfilter.infer.signal import exact_signal
from spinfilter.infer.spins.data import trace_noise
from spinfilter.infer.spins.population import CONFIDENT, Population
from spinfilter.infer.spins.result import FittedSpin, FittedTrace, Rival
from spinfilter.infer.spins.rivals import contenders
from spinfilter.infer.spins.sources import NitrogenSource
from spinfilter.infer.spins.start import Problem, without_decays
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.hosts import element_of
from spinfilter.model.noise import MAX_FREQUENCY
from spinfilter.model.register import Register, Spin
from spinfilter.model.sequence import Sequence
from spinfilter.model.spin import coupling_distance, may_be_same

_TILT_SCALE = 0.01  # The relative error of the nitrogen's coupling across the axis.
_LEAST_DECAY = 0.01  # −ln L at the end of a sweep, below which there is no decay time to give.


def named_spins(problem: Problem, found: Population) -> dict[int, FittedSpin]:
    """The free spins by their places, in their final order. A known spin lends its name."""
    state, errors = found.best, found.errors
    signs = np.copysign(1.0, state.spins[state.setup.held :])
    signs[:, 0] = signs[:, 0] if state.chart.symmetric else 1.0
    free, with_field = signs * state.spins[state.setup.held :], np.sign(problem.field) * signs
    senses = np.column_stack([with_field, signs.prod(axis=1)])
    correlations = errors.correlations * senses
    names = _inherited(problem, free, errors.spins)
    taken = {spin.name for spin in (*problem.held, *problem.started, *problem.others.spins)}
    fresh = fresh_names(problem.isotope, taken)
    order = sorted(range(len(free)), key=lambda j: (found.verdicts[j] != "confident", -free[j, 1]))
    return {
        j: FittedSpin(
            name=names.get(j) or next(fresh),
            a_par=float(free[j, 0]),
            a_perp=float(free[j, 1]),
            a_par_error=float(errors.spins[j, 0]),
            a_perp_error=float(errors.spins[j, 1]),
            error_correlations=rounded_correlations(correlations[j]),
            probability=float(found.probabilities[j]),
            verdict=found.verdicts[j],
        )
        for j in order
    }


def fresh_names(isotope: str, taken: Container[str]) -> Iterator[str]:
    """Such as C1, C2 and so on."""
    element = element_of(isotope)
    return (name for number in count(1) if (name := f"{element}{number}") not in taken)


def rounded_correlations(three: FloatArray) -> tuple[float, float, float]:
    """Rounding must not take a coefficient to 1, or the three past what is possible."""
    return tuple((0.99999 * three).round(6).tolist())


def held_spins(problem: Problem) -> list[FittedSpin]:
    """The spins that keep the user's couplings."""
    keys = ("name", "a_par", "a_perp", "a_par_error", "a_perp_error", "error_correlations")
    return [
        FittedSpin(**{key: getattr(spin, key) for key in keys}, verdict="held")
        for spin in problem.held + problem.foreign
    ]


def _inherited(problem: Problem, free: FloatArray, errors: FloatArray) -> dict[int, str]:
    signed = sum(problem.others.levels) != 0
    known = [s if signed else replace(s, a_par=abs(s.a_par)) for s in problem.started]
    found = [
        Spin("C", *values, a_par_error=along, a_perp_error=across, isotope=problem.isotope)
        for values, (along, across) in zip(
            free.tolist(), np.minimum(errors, MAX_FREQUENCY), strict=True
        )
    ]
    # The nearest wins, or a spin with wide errors would take a sure one's name.
    alike = ((j, a, b) for j, a in enumerate(found) for b in known if may_be_same(a, b))
    pairs = [(coupling_distance(ours, theirs), j, theirs.name) for j, ours, theirs in alike]
    names: dict[int, str] = {}
    for _, j, name in sorted(pairs):
        if j not in names and name not in names.values():
            names[j] = name
    return names


def named_rivals(problem: Problem, found: Population) -> Iterator[Rival]:
    """The sources that won or dispute a spin, and the real pulses if the fit itself found them."""
    state = found.best
    listed = {each.source: (each, True) for each in contenders(state)}
    for change in found.changes:
        if (
            change.lost
            and change.probability > 1 - CONFIDENT
            and (other := change.hypothesis.state)
        ):
            listed |= {c.source: (c, False) for c in contenders(other) if c.source not in listed}
    for (source, values, errors, larmor), won in listed.values():
        rival = Rival(kind="line", isotope=source.isotope, won=won)
        if isinstance(source, NitrogenSource):
            tilt, a_par, *rest = values.tolist()
            error = math.hypot(errors[0], _TILT_SCALE * tilt)
            rival = replace(rival, kind="nitrogen", tilt=tilt, tilt_error=error)
            yield replace(rival, a_par=a_par, quadrupole=next(iter(rest), None))
        else:
            yield replace(rival, line=source.line(values, larmor))
    if (drive := state.setup.drive) and drive.guessed:
        nitrogen = None if drive.others is problem.others else "14N"
        yield Rival(kind="pulses", isotope=nitrogen, pulse=drive.pulse, phases=drive.phases)


def fitted_traces(
    problem: Problem, state: State, spins: tuple[FittedSpin, ...], register: Register
) -> Iterator[FittedTrace]:
    """Each trace's model, in the units of its file."""
    fitted = [Spin(s.name, s.a_par, s.a_perp, isotope=problem.isotope) for s in spins]
    given = problem.held + problem.foreign
    every = replace(problem, field=register.field).modelled((*given, *fitted[len(given) :]))
    every, alone = replace(every, bath=register.bath), state.data.correction * state.fading
    # Each trace's fitted decay already holds the electron's T₁ and T₂.
    register = without_decays(register)
    for pattern, points in state.data.groups:
        alone[points] += exact_signal(register, pattern.sequence, state.times[points], None)[0]
    for number, pattern, part in state.data.traces():
        trace, scale = problem.traces[number], problem.scales[number]
        offset, contrast, decay, exponent = state.scales[number].tolist()
        offset, contrast = scale.zero + scale.unit * offset, scale.unit * contrast
        times, span = state.times[part], float(state.setup.spans[number])
        model = offset + contrast * state.coherence[part]
        fading = np.exp(-decay * (times * state.data.lengths[part] / span) ** exponent)
        written = offset + contrast * fading * alone[part]
        dips: tuple[Dip, ...] = ()
        if not pattern.swept:
            dips = find_dips(every, pattern.sequence, times, state.coherence[part], unit=1.0)[0]
            dips = tuple(sorted((*dips, *_source_dips(state, part)), key=lambda d: d.half_spacing))
        played = [(pattern.sequence, np.arange(len(times)))]
        if pattern.swept:
            counts = state.data.pulses[part]
            each = np.unique(counts).tolist()
            played = [(pattern.with_count(n).sequence, np.flatnonzero(counts == n)) for n in each]
        yield FittedTrace(
            trace=trace,
            pulses=pattern.pulses,
            model=model,
            rms=float(np.sqrt(np.mean((trace.signal - model) ** 2))),
            register_rms=float(np.sqrt(np.mean((trace.signal - written) ** 2))),
            noise=trace_noise(trace, model),
            offset=offset,
            contrast=contrast,
            decay_time=span * decay ** (-1 / exponent) if decay > _LEAST_DECAY else None,
            decay_exponent=exponent,
            dips=dips,
            _alone=partial(_each_alone, every, played, times, offset, contrast * fading),
        )


def _each_alone(
    register: Register,
    played: list[tuple[Sequence, IntArray]],
    times: FloatArray,
    offset: float,
    contrast: FloatArray,
) -> dict[str, FloatArray]:
    """A trace with each spin alone, for instantaneous pulses. `played` sorts its points."""
    register, depths = replace(register, bath=None), np.zeros((len(register.spins), len(times)))
    for sequence, points in played:
        depths[:, points] = own_depths(register, sequence, times[points])
    return dict(zip(register.names, offset + contrast * (1 - depths), strict=True))


def _source_dips(state: State, part: slice) -> Iterator[Dip]:
    """The deepest dip of each source, under its isotope's name."""
    for source, own in zip(state.setup.sources, state.setup.source_places, strict=True):
        values = state.values[own]
        depths = 1 - state.source_factor(source, values)[part]
        at = part.start + int(depths.argmax())
        time, coherence = float(state.times[at]), float(state.coherence[at])
        turns = 2 * time * source.frequencies(values, state.larmor)
        order = int(min(turns, key=lambda turn: abs(turn % 1 - 0.5), default=0))
        yield Dip(time, coherence, (source.isotope,), order, float(depths.max()))
