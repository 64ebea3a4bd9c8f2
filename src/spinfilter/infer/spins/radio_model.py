"""The model of sweeps of the radio frequency: the spins so far as a prior, and further ones.

A further spin's unknowns are a_par and a_perp², since its lines are linear in both.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.method import require_affordable
from spinfilter.evolve.signal import RadioSweep, Species
from spinfilter.infer.peaks import maxima
from spinfilter.infer.posterior.evidence import Mode, noise_cost, stated_error
from spinfilter.infer.posterior.parameters import Parameters, Prior
from spinfilter.infer.scans import rf_drives, scan_rf
from spinfilter.infer.spins.data import trace_noise
from spinfilter.infer.spins.register import as_spin
from spinfilter.infer.spins.result import Fit, FittedSpin
from spinfilter.infer.spins.start import Problem, couplings_of, without_decays
from spinfilter.model.arrays import FloatArray
from spinfilter.model.measurement import LEVELS, Trace
from spinfilter.model.phases import with_phases
from spinfilter.model.register import Spin
from spinfilter.model.sequence import Sequence
from spinfilter.model.setup import Setup
from spinfilter.model.spin import independent_errors
from spinfilter.model.train import Train

_TRIES, _TRIAL_STEPS = 4, 3  # Spins that are tried on a list, and the steps that each gets.
_A_PERPS = np.array([0.2, 0.45, 0.9])  # Of a candidate, over its a_par.
_STEP, _MOST_STEPS = 0.6, 1500  # In a_par, over the duration.
_FAULT = 0.01  # Of the signal's range: what the rotating wave and the nuclei's couplings leave out.


class RadioTrace(NamedTuple):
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
        """Hz."""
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
        """For each row of L at its best scale, in units of `error`."""
        offset, contrast = (each[..., None] for each in self.levels(coherence))
        return np.asarray((self.trace.signal - offset - contrast * coherence) / self.error)


@dataclass(frozen=True, eq=False)
class RadioModel:
    """The values are the field, two for each listed spin, and two for each further one.

    Those of the field and of the listed spins count in their own standard deviations.

    Attributes:
        discount: How many points count as one, since the model's faults are smooth.
    """

    problem: Problem
    fit: Fit
    sweeps: list[RadioTrace]
    discount: float = 1.0

    @cached_property
    def listed(self) -> list[FittedSpin]:
        """The spins so far that are of the isotope looked for."""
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
        """How many values come before those of the further spins."""
        return 1 + 2 * len(self.listed)

    @cached_property
    def least_noise(self) -> float:
        """In units of the sweeps' `error`."""
        return float(np.hstack([sweep.least / sweep.error for sweep in self.sweeps]).mean())

    def noise(self, mode: Mode) -> float:
        """As the residual shows it, in the same units."""
        return max(float(np.mean(mode.residual**2)) ** 0.5, self.least_noise)

    def field(self, values: FloatArray) -> float:
        """T."""
        return float(self.fit.register.field + values[0] * self.fit.register.field_error)

    def couplings(self, values: FloatArray) -> FloatArray:
        """Of the listed spins and then of the further ones, shaped (spin, 2)."""
        own, further = values[1 : self.size].reshape(-1, 2), values[self.size :].reshape(-1, 2)
        listed = couplings_of(self.listed)
        listed = listed + values[0] * self.steps[0] + np.einsum("sk,ksc->sc", own, self.steps[1:])
        return np.vstack([listed, np.column_stack([further[:, 0], further[:, 1] ** 0.5])])

    def species(self, values: FloatArray) -> Species:
        """The nuclei in that field."""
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
        """Of all sweeps in a row, for each trial."""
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


def prepared(problem: Problem, trace: Trace, lab: Setup) -> RadioTrace:
    """The trace, whose sequence is at a half spacing of 1, with its drives and its noise."""
    assert isinstance(trace.sequence, Sequence) and trace.rf_frequency is not None and trace.rabi
    sequence = trace.sequence.scaled(float(trace.half_spacing[0]))
    sequence = with_phases(sequence, problem.phases) if problem.phases else sequence
    # A spin without couplings adds nothing, but says for which isotope the drive is.
    idle = Spin("not coupled", 0.0, 0.0, isotope=problem.isotope)
    rest = without_decays(problem.written((*problem.foreign, idle)))
    swept = sequence, trace.rf_frequency, trace.rabi
    trains = [Train(sequence, rf) for rf in rf_drives(rest, *swept, lab.pulse)]
    error = stated_error(trace)
    least = np.hypot(0 * trace.signal if error is None else error, _FAULT * np.ptp(trace.signal))
    scatter = trace_noise(trace) if error is None else 0.0
    background = scan_rf(rest, *swept, lab).coherence
    return RadioTrace(
        trace, sequence, RadioSweep(trains), background, np.hypot(least, scatter), least
    )
