"""Sweeps of the radio frequency, which refine a fit's spins and add those that pulses cannot see.

The spins so far, with their errors, are the prior. A few lists of further spins are grown side by
side and weighed by their evidence. A further spin's unknowns are a_par and a_perp², since its lines
are linear in both.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from spinfilter.evolve.method import require_affordable
from spinfilter.evolve.signal import RadioSweep, Species
from spinfilter.infer.peaks import maxima
from spinfilter.infer.posterior.evidence import (
    Mode,
    counting_error,
    is_counted,
    noise_cost,
    weights,
)
from spinfilter.infer.posterior.parameters import Parameters, Prior
from spinfilter.infer.scans import rf_drives, scan_rf
from spinfilter.infer.spins.alternatives import Verdict
from spinfilter.infer.spins.data import point_noise, trace_order
from spinfilter.infer.spins.diagnosis import WELL_ABOVE
from spinfilter.infer.spins.population import CONFIDENT, within
from spinfilter.infer.spins.register import as_spin
from spinfilter.infer.spins.result import Fit, FittedSpin, FittedTrace
from spinfilter.infer.spins.start import Problem, turned, without_decays
from spinfilter.infer.spins.summary import held_spins
from spinfilter.model.arrays import FloatArray
from spinfilter.model.hosts import element_of
from spinfilter.model.measurement import LEVELS, Trace
from spinfilter.model.phases import with_phases
from spinfilter.model.register import Register, Spin
from spinfilter.model.sequence import Sequence
from spinfilter.model.setup import Setup
from spinfilter.model.spin import independent_errors
from spinfilter.model.train import Train

_WIDTH, _TRIES, _MOST_SPINS = 3, 4, 12  # Lists that are kept, and spins that are tried on each.
_TRIAL_STEPS = 3
_LEAST_DOUBT = 0.35  # Of a further spin's a_perp, which quite other values can imitate.
_A_PERPS = np.array([0.2, 0.45, 0.9])  # Of a candidate, over its a_par.
_STEP, _MOST_STEPS = 0.6, 1500  # In a_par, over the duration.
_FAULT = 0.01  # In L: what the rotating wave and the couplings between nuclei leave out.


class _Sweep(NamedTuple):
    """One trace, with what a fit needs of it.

    Attributes:
        background: L of the held spins of other kinds, and from the coil's phase on the control.
        error, least: One standard deviation of each point, and the least that it can be. They
            differ if the trace does not state its noise, which the residual then shows.
    """

    trace: Trace
    sequence: Sequence
    model: RadioSweep
    background: FloatArray
    error: FloatArray
    least: FloatArray

    @property
    def frequencies(self) -> FloatArray:
        return np.asarray(self.trace.rf_frequency)

    def levels(self, coherence: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The best offset and contrast for each row of L. A stated scale has its own offset."""
        signal, weight = self.trace.signal, self.error**-2
        stated = LEVELS.get(self.trace.quantity or "")
        mean = 0.0 if stated else coherence @ weight / weight.sum()
        level = stated[0] if stated else signal @ weight / weight.sum()
        moved = coherence - np.asarray(mean)[..., None]
        contrast = moved @ (weight * (signal - level)) / (moved**2 @ weight + 1e-30)
        return level - contrast * mean, contrast

    def residual(self, coherence: FloatArray) -> FloatArray:
        offset, contrast = (each[..., None] for each in self.levels(coherence))
        return np.asarray((self.trace.signal - offset - contrast * coherence) / self.error)


@dataclass(frozen=True, eq=False)
class _Model:
    """The values are the field, two for each listed spin, and two for each further one.

    Those of the field and of the listed spins count in their own standard deviations.

    Attributes:
        discount: How many points count as one, since the model's faults are smooth.
    """

    problem: Problem
    fit: Fit
    sweeps: list[_Sweep]
    discount: float = 1.0

    @cached_property
    def listed(self) -> list[FittedSpin]:
        foreign = {spin.name for spin in self.problem.foreign}
        return [spin for spin in self.fit.spins if spin.name not in foreign]

    @cached_property
    def steps(self) -> FloatArray:
        """Shaped (3, spin, 2), as `independent_errors` gives them. Held spins do not move."""
        spins = [as_spin(self.problem, spin) for spin in self.listed]
        free = np.array([spin.verdict != "held" for spin in self.listed], dtype=bool)
        return np.asarray(independent_errors(spins, self.fit.register.field_error) * free[:, None])

    @property
    def size(self) -> int:
        return 1 + 2 * len(self.listed)

    @cached_property
    def least_noise(self) -> float:
        """In units of the sweeps' `error`."""
        return float(np.hstack([sweep.least / sweep.error for sweep in self.sweeps]).mean())

    def noise(self, mode: Mode) -> float:
        """As the residual shows it, in the same units."""
        return max(float(np.mean(mode.residual**2)) ** 0.5, self.least_noise)

    def field(self, values: FloatArray) -> float:
        return float(self.fit.register.field + values[0] * self.fit.register.field_error)

    def couplings(self, values: FloatArray) -> FloatArray:
        """Of the listed spins and then of the further ones, shaped (spin, 2)."""
        own, further = values[1 : self.size].reshape(-1, 2), values[self.size :].reshape(-1, 2)
        listed = np.reshape([(spin.a_par, spin.a_perp) for spin in self.listed], (-1, 2))
        listed = listed + values[0] * self.steps[0] + np.einsum("sk,ksc->sc", own, self.steps[1:])
        return np.vstack([listed, np.column_stack([further[:, 0], further[:, 1] ** 0.5])])

    def species(self, values: FloatArray) -> Species:
        own = Species.of(self.problem.others, self.problem.isotope)
        return replace(own, larmor=own.larmor * self.field(values) / self.problem.field)

    def coherences(self, trials: FloatArray) -> list[FloatArray]:
        """For each sweep, shaped (trial, point). Trials share most spins, which count once."""
        found = [np.tile(sweep.background, (len(trials), 1)) for sweep in self.sweeps]
        for field in np.unique(trials[:, 0]):
            rows = np.flatnonzero(trials[:, 0] == field)
            spins = np.concatenate([self.couplings(trials[row]) for row in rows])
            spins, places = np.unique(spins, axis=0, return_inverse=True)
            for sweep, total in zip(self.sweeps, found, strict=True):
                own = self.species(trials[rows[0]]).driven(spins, sweep.model)
                total[rows] *= own[places.reshape(len(rows), -1)].prod(axis=1)
        return found

    def residuals(self, trials: FloatArray) -> FloatArray:
        pairs = zip(self.sweeps, self.coherences(trials), strict=True)
        return np.hstack([sweep.residual(coherence) for sweep, coherence in pairs])

    def mode(self, values: FloatArray, steps: int = 15) -> Mode:
        """The best fit near these values."""
        priors = {f"error {at}": Prior(0.0, 1.0) for at in range(self.size)}
        for at, a_par in enumerate(values[self.size :: 2].tolist()):
            usual = self._usual_a_perp(a_par) ** 2
            priors[f"a_par {at}"] = Prior(a_par, abs(a_par) + self.problem.prior.core)
            priors[f"a_perp {at}"] = Prior(usual / 2, usual, usual / 100, self._most_a_perp**2)
        parameters = Parameters.of(priors)
        return Mode(self.residuals, parameters, values, 1e-6 * parameters.width).refined(steps, 0.1)

    def cost(self, mode: Mode) -> float:
        """−2·ln of the evidence, with the noise as large as the residual shows it."""
        squares, size = float(mode.residual @ mode.residual), len(mode.residual)
        fitting = float(noise_cost(squares, size, self.least_noise))
        # A further spin's prior is the chance of one anywhere within the width that it was given.
        sizes = abs(mode.values[self.size :: 2]) + self.problem.prior.core
        rarity = -2 * np.log(np.minimum(self.problem.prior.scale / sizes, 1)).sum()
        return fitting / self.discount + mode.misfit - squares + mode.gaussian.occam + float(rarity)

    def grown(self, mode: Mode) -> list[Mode]:
        """With each of the candidates that lower χ² most."""
        spins, rows = self._candidates
        misfits = np.zeros(spins.shape[:2])
        for sweep, own, so_far in zip(
            self.sweeps, rows, self.coherences(mode.values[None]), strict=True
        ):
            misfits += (sweep.residual(own * so_far) ** 2).sum(axis=-1).reshape(misfits.shape)
        best = misfits.min(axis=1, initial=np.inf)
        peaks = sorted(maxima(-best, ends=True), key=best.__getitem__)[:_TRIES] if len(best) else []
        starts = (spins[at, misfits[at].argmin()] for at in peaks)
        return [self.mode(np.append(mode.values, [x, y**2]), _TRIAL_STEPS) for x, y in starts]

    @property
    def _most_a_perp(self) -> float:
        """Pulses would have shown a spin with much more."""
        unseen = self.fit.register.unseen
        return 2 * unseen.a_perp if unseen else self.problem.max_coupling

    def _usual_a_perp(self, a_par: float) -> float:
        return min(abs(a_par) + self.problem.prior.core, self._most_a_perp / 2)

    @cached_property
    def _candidates(self) -> tuple[FloatArray, list[FloatArray]]:
        """Spins that have a line near a sweep, shaped (a_par, a_perp, 2), and their L in each."""
        species, a_pars = self.species(np.zeros(1)), []
        for sweep, level in ((each, m) for each in self.sweeps for m in species.levels if m):
            margin = 1.5 / sweep.trace.half_spacing[0]
            ends = (sweep.frequencies[[0, -1]] + [-margin, margin] - species.larmor) / level
            step = max(_STEP / sweep.sequence.duration, np.ptp(ends) / _MOST_STEPS)
            found = step * np.arange(round(ends.min() / step), round(ends.max() / step) + 1)
            a_pars.append(abs(found) if sum(species.levels) == 0 else found)
        a_par = np.unique(np.concatenate(a_pars))
        a_par = a_par[abs(a_par) <= self.problem.max_coupling]
        a_perp = np.outer(list(map(self._usual_a_perp, a_par)), _A_PERPS)
        spins = np.stack(np.broadcast_arrays(a_par[:, None], a_perp), axis=-1)
        require_affordable(a_perp.size * sum(sweep.model.cost for sweep in self.sweeps))
        return spins, [species.driven(spins.reshape(-1, 2), each.model) for each in self.sweeps]


def with_radio(problem: Problem, fit: Fit | None, traces: list[Trace], lab: Setup) -> Fit:
    """The fit of the other traces, if there are any, brought up to date with these."""
    fit = fit or _as_given(problem)
    model = _Model(problem, fit, [_prepared(problem, trace, lab) for trace in traces])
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
    fitted, notes = zip(*_fitted(model, best, register, lab), strict=True)
    warnings = [*fit.warnings, *dict.fromkeys(note for each in notes for note in each)]
    if ratio > WELL_ABOVE:
        warnings.insert(
            0,
            f"The residual of the radio frequency's sweep is {ratio:.1f} times the noise. Check"
            " `rabi`, the half spacing, and that `field` is the one that set the drive's phases.",
        )
    if loose := [spin.name for spin in spins[len(model.listed) :] if spin.verdict == "loose"]:
        warnings.append(
            f"Radio frequency shows the lines of {', '.join(loose)}, but hardly their a_perp. The"
            " errors of a_par allow for that."
        )
    kept = (spin for spin in fit.spins if spin not in model.listed)
    every = sorted((*kept, *spins), key=lambda spin: not spin.confident)
    changes = {"spins": tuple(every), "traces": (*fit.traces, *fitted), "warnings": tuple(warnings)}
    return replace(fit, register=register, **changes)  # type: ignore[arg-type]


def _as_given(problem: Problem) -> Fit:
    """Known spins that are not held enter with their stated errors."""
    register = problem.written(problem.held + problem.started + problem.foreign)
    source = "spinfilter fit of a sweep of the radio frequency"
    register = replace(register, field_error=problem.field_error, source=source)
    spins = held_spins(problem)
    for spin in held_spins(replace(problem, held=problem.started, foreign=())):
        is_sure = not register.spins[register.index(spin.name)].doubtful
        verdict: Verdict = "confident" if is_sure else "loose"
        spins.append(replace(spin, verdict=verdict, probability=1.0 if is_sure else 0.5))
    nothing: dict[str, Any] = {"traces": (), "warnings": (), "cause": None}
    return Fit(register=register, spins=tuple(spins), delay=0.0, delay_error=0.0, **nothing)


def _prepared(problem: Problem, trace: Trace, lab: Setup) -> _Sweep:
    assert isinstance(trace.sequence, Sequence) and trace.rf_frequency is not None and trace.rabi
    sequence = trace.sequence.scaled(float(trace.half_spacing[0]))
    sequence = with_phases(sequence, problem.phases) if problem.phases else sequence
    # A spin without couplings adds nothing, but says for which isotope the drive is.
    idle = Spin("not coupled", 0.0, 0.0, isotope=problem.isotope)
    rest = without_decays(problem.written((*problem.foreign, idle)))
    swept = sequence, trace.rf_frequency, trace.rabi
    trains = [Train(sequence, rf) for rf in rf_drives(rest, *swept, lab.pulse)]
    error = counting_error(trace.signal) if is_counted(trace) else trace.error
    least = np.hypot(0 * trace.signal if error is None else error, _FAULT * np.ptp(trace.signal))
    scatter = point_noise(trace.signal[trace_order(trace)]) if error is None else 0.0
    background = scan_rf(rest, *swept, lab).coherence
    return _Sweep(trace, sequence, RadioSweep(trains), background, np.hypot(least, scatter), least)


def _discount(residual: FloatArray) -> float:
    alike = float(np.clip(residual[1:] @ residual[:-1] / (residual @ residual + 1e-300), 0, 0.9))
    return (1 + alike) / (1 - alike)


def _distinct(model: _Model, modes: list[Mode]) -> list[Mode]:
    """Those with different further spins, the best first."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=model.cost):
        alike = (old for old in kept if len(old.values) == len(mode.values))
        if not any(_shared(model, mode, old).all() for old in alike):
            kept.append(mode)
    return kept


def _shared(model: _Model, ours: Mode, theirs: Mode) -> FloatArray:
    """For each further spin of ours, whether they have one within a dip's width of it."""
    first, second = (each.values[model.size :: 2] for each in (ours, theirs))
    apart = abs(first)[:, None] - abs(second) if _is_symmetric(model) else first[:, None] - second
    width = 2 / max(sweep.sequence.duration for sweep in model.sweeps)
    reach = width + 2 * ours.gaussian.covariance.diagonal()[model.size :: 2] ** 0.5
    return np.asarray((abs(apart) < reach[:, None]).any(axis=1))


def _is_symmetric(model: _Model) -> bool:
    return sum(model.problem.others.levels) == 0


def _covariances(model: _Model, mode: Mode) -> FloatArray:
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


def _spins(model: _Model, best: Mode, others: list[Mode], ratio: float) -> list[FittedSpin]:
    """The listed spins, and then the further ones."""
    problem, shares = model.problem, weights([model.cost(each) for each in (best, *others)])
    chances = shares @ np.array([_shared(model, best, each) for each in (best, *others)], float)
    taken, element = model.fit.register.names, element_of(problem.isotope)
    names = (name for number in count(1) if (name := f"{element}{number}") not in taken)
    found = []
    for at, ((a_par, a_perp), covariance) in enumerate(
        zip(model.couplings(best.values).tolist(), _covariances(model, best), strict=True)
    ):
        sigmas = np.sqrt(covariance.diagonal())
        sign = -1.0 if _is_symmetric(model) and a_par < 0 else 1.0
        correlations = (covariance / (np.outer(sigmas, sigmas) + 1e-300))[[0, 0, 1], [1, 2, 2]]
        values = {"a_par": sign * a_par, "a_perp": abs(a_perp)}
        values |= {"a_par_error": float(sigmas[1]), "a_perp_error": float(sigmas[2])}
        tied = tuple((0.99999 * correlations * [sign, 1, sign]).round(6).tolist())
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


def _register(model: _Model, best: Mode, spins: list[FittedSpin]) -> Register:
    old, problem = model.fit.register, model.problem
    tilt = old.field_tilt if old.electron else 0.0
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
    model: _Model, best: Mode, register: Register, lab: Setup
) -> list[tuple[FittedTrace, tuple[str, ...]]]:
    """Each sweep's curve, and what exact evolution of the register says of it."""
    found = []
    for sweep, (coherence,) in zip(model.sweeps, model.coherences(best.values[None]), strict=True):
        trace, (offset, contrast) = sweep.trace, sweep.levels(coherence)
        curve, exact, notes = offset + contrast * coherence, coherence, tuple[str, ...]()
        if register.spins:
            played = sweep.sequence, sweep.frequencies, trace.rabi or 0.0, lab
            scan = scan_rf(register, *played, phased_for=model.problem.field)
            exact, notes = scan.coherence, tuple(w for w in scan.warnings if "from a fit" not in w)
        fitted = FittedTrace(
            trace=trace,
            pulses=sweep.sequence.pulses,
            model=curve,
            rms=float(np.mean((trace.signal - curve) ** 2) ** 0.5),
            register_rms=float(np.mean((sweep.residual(exact) * sweep.error) ** 2) ** 0.5),
            noise=point_noise((trace.signal - curve)[trace_order(trace)]),
            offset=float(offset),
            contrast=float(contrast),
            decay_time=None,
            decay_exponent=1.0,
            dips=(),
        )
        found.append((fitted, notes))
    return found
