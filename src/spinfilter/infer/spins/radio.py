"""Sweeps of the radio frequency, which refine a fit's spins and add those that pulses cannot see.

A few lists of further spins are grown side by side, and weighed by their evidence.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from spinfilter.infer.posterior.evidence import Mode, weights
from spinfilter.infer.scans import scan_rf
from spinfilter.infer.spins.alternatives import Verdict
from spinfilter.infer.spins.data import point_noise, serial_correlation, trace_noise
from spinfilter.infer.spins.diagnosis import WELL_ABOVE
from spinfilter.infer.spins.population import CONFIDENT, within
from spinfilter.infer.spins.radio_model import RadioModel, prepared
from spinfilter.infer.spins.register import as_spin
from spinfilter.infer.spins.result import Fit, FittedSpin, FittedTrace
from spinfilter.infer.spins.start import Problem, axes_tilt, turned
from spinfilter.infer.spins.summary import fresh_names, held_spins, rounded_correlations
from spinfilter.model.arrays import FloatArray
from spinfilter.model.measurement import Trace
from spinfilter.model.register import Register
from spinfilter.model.setup import Setup
from spinfilter.model.units import format_quantity

_WIDTH, _MOST_SPINS = 3, 12  # Lists that are kept, and the spins in one.
_LEAST_DOUBT = 0.35  # Of a further spin's a_perp, which quite other values can imitate.
_NOT_FOR_A_FIT = "from a fit", "This prediction"  # Words of a spectrum's warnings.


def with_radio(
    problem: Problem, fit: Fit | None, known: Register | None, traces: list[Trace], lab: Setup
) -> Fit:
    """The fit of the other traces, if there are any, brought up to date with these."""
    fit = fit or _as_given(problem, known)
    model = RadioModel(problem, fit, [prepared(problem, trace, lab) for trace in traces])
    front = seen = [model.mode(np.zeros(model.size))]
    for _ in range(_MOST_SPINS):
        tried = _distinct(model, [new for old in front for new in model.grown(old)])
        front = [model.mode(each.values) for each in tried[:_WIDTH]]
        better = min(map(model.cost, front), default=np.inf) < min(map(model.cost, seen))
        seen = [*seen, *front, *tried]
        if not better:
            break
    best = min(seen, key=model.cost)
    model = replace(model, discount=_discount(best.residual))
    for at in range(model.size, len(best.values), 2):
        seen.append(model.mode(np.delete(best.values, [at, at + 1])))
    best, *others = _distinct(model, seen)
    ratio = model.noise(best) / np.clip(point_noise(best.residual), model.least_noise, 1.0)
    spins = _spins(model, best, others, ratio)
    register = _register(model, best, spins)
    if ratio > WELL_ABOVE:
        # What does not fit must not move what was known.
        old, spins[: len(model.listed)] = fit.register, model.listed
        register = replace(old, spins=[*old.spins, *register.spins[len(old.spins) :]])
    fitted, notes = zip(*_fitted(model, best, register, lab), strict=True)
    warnings = [*fit.warnings, *dict.fromkeys(note for each in notes for note in each)]
    phased = format_quantity(problem.field, "field", 9)
    warnings.append(f"The drive's phases were taken as exported for the given `field`, {phased}.")
    if ratio > WELL_ABOVE:
        warnings.insert(
            0,
            f"The residual of the radio frequency's sweep is {ratio:.1f} times the noise. Check"
            " `rabi`, the half spacing and the known spins, which were left as they were.",
        )
    if loose := [spin.name for spin in spins[len(model.listed) :] if spin.verdict == "loose"]:
        warnings.append(
            f"Radio frequency shows the lines of {', '.join(loose)}, but hardly their a_perp. The"
            " errors of a_par allow for that."
        )
    kept = (spin for spin in fit.spins if spin not in model.listed)
    every = tuple(sorted((*kept, *spins), key=lambda spin: not spin.confident))
    curves = (*fit.traces, *fitted)
    return replace(fit, register=register, spins=every, traces=curves, warnings=tuple(warnings))


def _as_given(problem: Problem, known: Register | None) -> Fit:
    """Known spins enter with their errors, which hold only together with that of their field."""
    register = problem.written(problem.held + problem.started + problem.foreign)
    register = replace(register, field_error=problem.field_error)
    if known and known.field_error and problem.field_error:
        register = replace(register, field=known.field, field_error=known.field_error)
    kept = {key: getattr(known, key) for key in ("bath", "alternatives", "unseen") if known}
    register = replace(register, source="spinfilter fit of a radio frequency's sweep", **kept)
    spins = held_spins(problem)
    for spin in held_spins(replace(problem, held=problem.started, foreign=())):
        doubt = sum(a.probability for a in register.alternatives if spin.name in a.replaces)
        verdict: Verdict = "confident" if spin.a_par_error or spin.a_perp_error else "held"
        if register.spins[register.index(spin.name)].doubtful:
            verdict, doubt = "loose", max(doubt, 1 - CONFIDENT)
        spins.append(replace(spin, verdict=verdict, probability=max(1 - doubt, 0.0)))
    nothing: dict[str, Any] = {"traces": (), "warnings": (), "cause": None}
    return Fit(register=register, spins=tuple(spins), delay=0.0, delay_error=0.0, **nothing)


def _discount(residual: FloatArray) -> float:
    alike = float(np.clip(serial_correlation(residual), 0, 0.9))
    return (1 + alike) / (1 - alike)


def _distinct(model: RadioModel, modes: list[Mode]) -> list[Mode]:
    """Those with different further spins, the best first."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=model.cost):
        alike = (old for old in kept if len(old.values) == len(mode.values))
        if not any(_shared(model, mode, old).all() for old in alike):
            kept.append(mode)
    return kept


def _shared(model: RadioModel, ours: Mode, theirs: Mode) -> FloatArray:
    """For each further spin of ours, whether they have one within a dip's width of it."""
    first, second = (each.values[model.size :: 2] for each in (ours, theirs))
    apart = abs(first)[:, None] - abs(second) if _is_symmetric(model) else first[:, None] - second
    width = 2 / max(sweep.sequence.duration for sweep in model.sweeps)
    reach = width + 2 * ours.gaussian.covariance.diagonal()[model.size :: 2] ** 0.5
    return np.asarray((abs(apart) < reach[:, None]).any(axis=1))


def _is_symmetric(model: RadioModel) -> bool:
    return sum(model.problem.others.levels) == 0


def _covariances(model: RadioModel, mode: Mode) -> FloatArray:
    """Of the field and each spin's a_par and a_perp, shaped (spin, 3, 3)."""
    nudged = mode.values + np.diag(mode.nudges)
    slopes = (np.array(list(map(model.couplings, nudged))) - model.couplings(mode.values)).T
    slopes = np.insert(slopes / mode.nudges, 0, 0.0, axis=0).swapaxes(0, 1)
    slopes[:, 0, 0] = model.fit.register.field_error
    # A poor fit has taught less than its noise would allow.
    prior = np.diag(mode.parameters.precision)
    variance = model.noise(mode) ** 2 * model.discount
    covariance = np.linalg.inv((mode.equations[0] - prior) / variance + prior)
    found: FloatArray = slopes @ covariance @ slopes.swapaxes(1, 2)
    further = slice(len(model.listed), None)
    for own, (_, a_perp) in zip(found[further], model.couplings(mode.values)[further], strict=True):
        missing = max((_LEAST_DOUBT * a_perp) ** 2 - own[2, 2], 0.0)
        along = own[2] / own[2, 2] * [0, 1, 1]
        own += missing * np.outer(along, along)
    return found


def _spins(model: RadioModel, best: Mode, others: list[Mode], ratio: float) -> list[FittedSpin]:
    """The listed spins, and then the further ones."""
    problem, shares = model.problem, weights([model.cost(each) for each in (best, *others)])
    chances = shares @ np.array([_shared(model, best, each) for each in (best, *others)], float)
    names, found = fresh_names(problem.isotope, model.fit.register.names), []
    for at, ((a_par, a_perp), covariance) in enumerate(
        zip(model.couplings(best.values).tolist(), _covariances(model, best), strict=True)
    ):
        sigmas = np.sqrt(covariance.diagonal())
        sign = -1.0 if _is_symmetric(model) and a_par < 0 else 1.0
        correlations = (covariance / (np.outer(sigmas, sigmas) + 1e-300))[[0, 0, 1], [1, 2, 2]]
        values = {"a_par": sign * a_par, "a_perp": abs(a_perp)}
        values |= {"a_par_error": float(sigmas[1]), "a_perp_error": float(sigmas[2])}
        tied = rounded_correlations(correlations * [sign, 1, sign])
        if at < len(model.listed):
            old = model.listed[at]
            moved = replace(old, **values, error_correlations=tied)
            found.append(old if old.verdict == "held" else moved)
            continue
        doubts: dict[Verdict, float] = {
            "misfit": 0.5 if ratio > WELL_ABOVE or model.fit.cause else 1.0,
            # The drive turns the bath too, which the model leaves out.
            "bath": 0.5 if abs(a_par) < problem.prior.core else 1.0,
            "alias": float(chances[at - len(model.listed)]),
            "loose": within(1.0, sigmas[2] / a_perp),
        }
        probability = math.prod(doubts.values())
        verdict = next(doubt for doubt, chance in doubts.items() if chance < CONFIDENT)
        new = FittedSpin(name=next(names), verdict=verdict, **values)
        found.append(replace(new, error_correlations=tied, probability=probability))
    return found


def _register(model: RadioModel, best: Mode, spins: list[FittedSpin]) -> Register:
    old, problem = model.fit.register, model.problem
    tilt = axes_tilt(old)
    # The fit has left out the spins whose dips are more likely false ones.
    wanted = (
        s
        for s in spins
        if s.verdict != "held" and (s.name in old.names or s not in spins[: len(model.listed)])
    )
    new = {spin.name: turned(as_spin(problem, spin), tilt) for spin in wanted}
    listed = [*(new.pop(spin.name, spin) for spin in old.spins), *new.values()]
    error = _covariances(model, best)[:, 0, 0].min(initial=old.field_error**2) ** 0.5
    return replace(old, field=model.field(best.values), field_error=float(error), spins=listed)


def _fitted(
    model: RadioModel, best: Mode, register: Register, lab: Setup
) -> list[tuple[FittedTrace, tuple[str, ...]]]:
    """Each sweep's curve, and what exact evolution of the register says of it."""
    found = []
    for sweep, (coherence,) in zip(model.sweeps, model.coherences(best.values[None]), strict=True):
        trace, (offset, contrast) = sweep.trace, sweep.levels(coherence)
        curve, exact, notes = offset + contrast * coherence, coherence, tuple[str, ...]()
        if register.spins:
            played = sweep.sequence, sweep.frequencies, trace.rabi or 0.0, lab
            scan = scan_rf(register, *played, phased_for=model.problem.field)
            exact = scan.coherence
            notes = tuple(w for w in scan.warnings if not any(idle in w for idle in _NOT_FOR_A_FIT))
        fitted = FittedTrace(
            trace=trace,
            pulses=sweep.sequence.pulses,
            model=curve,
            rms=float(np.mean((trace.signal - curve) ** 2) ** 0.5),
            register_rms=float(np.mean((sweep.residual(exact) * sweep.error) ** 2) ** 0.5),
            noise=trace_noise(trace, curve),
            offset=float(offset),
            contrast=float(contrast),
            decay_time=None,
            decay_exponent=1.0,
            dips=(),
        )
        found.append((fitted, notes))
    return found
