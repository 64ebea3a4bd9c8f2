"""One experiment's signal as a function of the shifts.

The full simulation is too slow to try thousands of registers. The target alone gives how the signal
changes, and the full simulation near the answer gives what to add to it.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline

from spinfilter.control.experiments.simulate import play
from spinfilter.evolve.outcomes import Outcomes
from spinfilter.evolve.resonances import shifted_vectors
from spinfilter.infer.posterior.evidence import counting_error
from spinfilter.infer.update.belief import FIELD, NUDGED, NUDGES, RF, Belief, moved
from spinfilter.infer.update.measured import Data
from spinfilter.infer.update.result import FittedSignal
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.experiment import Experiment
from spinfilter.model.train import Train
from spinfilter.reduce import reduce

# On the scale of the coherence: the noise that a first fit assumes, and the model's own error.
_FIRST_NOISE, _MODEL_ERROR = 0.05, 0.005
# The other spins and the bath are not fitted, so their dips count as uncertain by this fraction.
_CROSSTALK_ERROR = 0.2
# Those dips move with the field. A spline follows them over this many σ of it, in steps of rad.
_TABLE_REACH, _TABLE_STEP = 3, 1.3
# The noise that a scatter may show, in steps of 2 %.
_NOISES = np.geomspace(1e-3, 10, 466)
# σ of the offset and of the contrast of a calibrated signal, and of both for a raw one.
_OFFSET, _CONTRAST, _RAW = 0.02, 0.1, 3.0
# σ of the terms in s and s² by which the contrast may fade along a sweep from s = 0 to 1. They
# stand for decoherence that the register does not state.
_FADING = {"stretch": (), "repeat": (0.1, 0.1), "ramsey": (1.0, 1.0)}
# With fewer points left over than this, the scatter says nothing about the noise.
_LEAST_FREEDOM = 3
# A fit must beat a flat line by this much in χ². On noise, the best trial gains about 20.
_LEAST_GAIN = 50
# A calibrated signal whose contrast is further than this from 1 is something else.
_MOST_CONTRAST = 0.5
# In σ: a scatter or a shift beyond the first is no chance, nor is a trend beyond the second.
SURE, _SURE_OF_A_TREND = 4, 2.5


class Signal:
    """An experiment with its data, which are offset + contrast·model with both of those unknown."""

    def __init__(self, experiment: Experiment, data: Data, field_error: float) -> None:
        self.experiment, self.data, self._excess = experiment, data, 1.0
        self._outcomes, fading = play(experiment, experiment.programs), _FADING[experiment.kind]
        along = experiment.values[data.points] / max(experiment.values.max(), 1e-300)
        self._envelopes = np.array([along**k for k in range(1 + len(fading))])
        self._sigmas = np.array([_RAW if data.raw else _CONTRAST, *fading])
        self.phases, self._stated, self._table = self._phases(), self._kept(0.0), None
        if experiment.kind == "stretch" and np.ptp(self._stated) > _MODEL_ERROR:
            reach = _TABLE_REACH * field_error
            steps = math.ceil(reach * abs(self.phases[1, FIELD]) / _TABLE_STEP)
            fields = np.linspace(-reach, reach, 2 * steps + 1)
            self._table = CubicSpline(fields, [*map(self._kept, fields)])
            self.phases = np.vstack([self.phases, self.phases[1] * np.eye(4)[FIELD]])
        self._noise = np.maximum(_FIRST_NOISE, 0 if data.error is None else data.error)
        self.anchor_at(np.zeros(4), field_error)

    @property
    def error(self) -> FloatArray:
        """The noise of each value as far as it is known yet, with the model's own error."""
        return np.asarray(np.hypot(self._noise, self._floor) * max(self._excess, 1))

    def anchor_at(self, shifts: FloatArray, field_error: float) -> None:
        """Make the model exact at these shifts."""
        played = self._played(shifts)
        full = played.probabilities().value if shifts.any() else self.experiment.probability
        # T₂* and failing pulses lower the contrast smoothly, and the slopes with it.
        quick, coherence = self._quick(shifts[None])[0], 2 * full[self.data.points] - 1
        terms = np.linalg.lstsq((self._envelopes * quick).T, coherence - quick, rcond=1e-3)[0]
        self._gain = np.clip(1 + terms @ self._envelopes, 0, 1)
        self._rest = coherence - self._gain * quick
        # One σ of each unknown that adds to the signal. Radio frequency interferes with a_perp, so
        # the phase between gates depends on the coil's direction, which is never well known.
        self._added = [np.full_like(quick, _RAW if self.data.raw else _OFFSET)]
        if self.experiment.gate.rf and self.experiment.kind != "stretch":
            coils = (self._played(shifts, turn * math.pi / 2) for turn in range(4))
            own, *turned = (each.varied(np.eye(4)[[RF]])[0, self.data.points] for each in coils)
            self._added += [self._gain * (each - own) for each in turned]
        kept = 1 - played.crosstalk()[self.data.points]
        self._floor = np.hypot(_MODEL_ERROR, _CROSSTALK_ERROR * (kept.max() - kept))
        if self.experiment.kind == "repeat":
            # Its few points take the coil as an error, and so the dips, too narrow for a spline.
            dips = [self._kept(shifts[FIELD] + side * field_error) - kept for side in (-1, 1)]
            errors = [self._floor, np.hypot(*dips) / math.sqrt(2), *self._added[1:]]
            self._floor, self._added = np.linalg.norm(errors, axis=0), self._added[:1]

    def residuals(self, trials: FloatArray) -> FloatArray:
        """Rows whose squares add up to −2·ln likelihood, over all offsets and contrasts."""
        misses, pulls, precision = self._linear_fit(trials)
        return np.column_stack([misses, pulls, np.sqrt(np.linalg.slogdet(precision)[1])])

    def learn_noise(self, best: Belief) -> None:
        """Take the noise from the scatter about this fit, or from its counts or the error bars."""
        data, (rows, (terms, *_), precision) = self.data, self._linear_fit(best.mean[:4] + NUDGED)
        slopes = (rows[1:] - rows[0]) / NUDGES[:, None]
        misses, used = rows[0] * self.error, (best.covariance[:4, :4] * (slopes @ slopes.T)).sum()
        used = min(used, 2) + len(terms)  # One sweep shows a frequency and an angle at most.
        self._freedom = len(misses) - used + np.trace(np.linalg.inv(precision[0]))
        self._misses, self._offset = misses, terms[0] * self._added[0]
        self._contrast = (
            float(not data.raw) + terms[len(self._added) :] * self._sigmas @ self._envelopes
        )
        if data.error is not None:
            self._noise = data.error
            if one := data.photon:
                self._noise = one * counting_error((data.error / one) ** 2 - misses / one)
            squares = (misses / np.hypot(self._noise, self._floor)) ** 2
            self._excess = math.sqrt(squares.sum() / max(self._freedom, _LEAST_FREEDOM))
        elif self._freedom < _LEAST_FREEDOM:
            raise InputError(f"{data.label}: has too few points to show its noise; add error bars")
        else:
            # Student's distribution has this variance, which allows for a scatter small by luck.
            errors = np.hypot(_NOISES[:, None], self._floor)
            too_small = ((misses / errors) ** 2).sum(axis=1) > self._freedom - 2
            self._noise = _NOISES[min(int(too_small.sum()), len(errors) - 1)]

    def require_signal(self) -> None:
        """Refuse data in which the last fit cannot make out the experiment's signal."""
        data, weights = self.data, self.error**-2.0
        flat = weights @ (data.signal - np.average(data.signal, weights=weights)) ** 2
        left, contrast = weights @ self._misses**2, self._contrast[0]
        raw = "" if data.raw else "; give `signal=raw` if it is not calibrated"
        # The model's error is a bound, and the scatter shows if it is less.
        if flat - left < _LEAST_GAIN * min(1, left / max(self._freedom - 2, 1)):
            raise InputError(
                f"{data.label}: the signal of {self.experiment.kind} cannot be made out in it. If"
                f" it is the right file, average for longer, or find the spin again with `fit`{raw}"
            )
        if raw and abs(contrast - 1) > _MOST_CONTRAST:
            raise InputError(f"{data.label}: has {contrast:.2f} times the expected contrast{raw}")

    def doubts(self) -> Iterator[str]:
        """A warning if the last fit misses the data."""
        data, misses, cause = self.data, self._misses / self.error, "the register may lack a spin"
        if self.experiment.kind == "ramsey":
            cause = f"one frequency does not fit. The field may have moved in the run, or {cause}"
        # Decoherence cannot turn a signal over, as a beat does.
        overturned = self._contrast * self._contrast[0] < 0
        faded = np.where(overturned, (data.signal - self._offset) / self.error, misses)
        beats = faded @ faded - misses @ misses > SURE**2
        loud = self._excess**2 > 1 + SURE * math.sqrt(2 / max(self._freedom, 1))
        # Noise is unrelated from point to point, and a wrong model's miss is not.
        if loud or beats or misses[1:] @ misses[:-1] > _SURE_OF_A_TREND * math.sqrt(len(misses)):
            yield f"{data.label}: the data differ from the model by more than noise; {cause}."

    def fitted(self) -> FittedSignal:
        """The data and the last fit, with a raw signal's offset and contrast taken out."""
        played, (points, signal, _, raw, *_) = self.experiment, self.data
        offset, scale = (self._offset, self._contrast[0]) if raw else (0, 1)
        seen, error = (signal - offset) / scale, self.error / abs(scale)
        swept, expected = played.values[points], played.coherence[points]
        return FittedSignal(played, swept, seen, error, expected, seen - self._misses / scale)

    def _linear_fit(self, trials: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each trial: the misses, the offset and contrast in their σ, and their precision."""
        models = self._gain * self._quick(trials) + self._rest
        added = np.broadcast_to(self._added, (len(trials), *np.shape(self._added)))
        scaled = models[:, None] * self._sigmas[:, None] * self._envelopes
        design = np.hstack([added, scaled]) / self.error
        left = (self.data.signal - float(not self.data.raw) * models) / self.error
        precision = design @ design.swapaxes(1, 2) + np.eye(design.shape[1])
        pulls = np.linalg.solve(precision, design @ left[..., None])
        return left - (pulls * design).sum(axis=1), pulls[..., 0], precision

    def _quick(self, trials: FloatArray) -> FloatArray:
        quick = 2 * self._outcomes.varied(trials + np.eye(4)[RF])[:, self.data.points] - 1
        if self._table is not None:
            # That has the stated field's dips. Where they left no signal, none can be brought back.
            change = self._table(np.clip(trials[:, FIELD], *self._table.x[[0, -1]])) - self._stated
            quick *= 1 + change * self._stated / (self._stated**2 + _MODEL_ERROR)
        return quick

    def _played(self, shifts: FloatArray, turn: float = 0.0) -> Outcomes:
        register = moved(self.experiment.register, self.experiment.gate.target, shifts, turn)
        return play(self.experiment, self.experiment.programs, register, 1 + shifts[RF])

    def _kept(self, drift: float) -> FloatArray:
        """The share of the signal that the other spins and the bath leave, in a shifted field."""
        return np.asarray(1 - self._played(drift * np.eye(4)[FIELD]).crosstalk()[self.data.points])

    def _phases(self) -> FloatArray:
        """The gradients of the nucleus's free precession, its phase in gates, and its angle."""
        experiment, gate = self.experiment, self.experiment.gate
        register, index = experiment.register, experiment.register.index(gate.target)
        rates = math.tau * shifted_vectors(reduce(register), index, NUDGED[:, :RF])
        largest, free = float(experiment.values[self.data.points].max()), np.zeros(len(NUDGED))
        gates = {"repeat": largest, "stretch": 1, "ramsey": 2}[experiment.kind]
        if experiment.level is not None:
            free = largest * np.hypot(*rates.T)[register.levels.index(experiment.level)]
        in_gates = gates * gate.duration * rates[:, :, 1].mean(axis=1)
        coupling = rates[:, 0, 0] - rates[:, 1, 0]
        strength = NUDGED[:, RF] if gate.rf else coupling / max(coupling[0], 1e-300)
        # The coil's phase on the control grows with the square of that strength.
        drift = self._outcomes.drift(train := Train(gate.sequence, gate.rf))
        turn = max(abs(gate.angle), self._outcomes.way_round(train))
        angles = np.array([free, in_gates, gates * (turn + 2 * abs(drift)) * strength])
        return np.asarray((angles[:, 1:] - angles[:, :1]) / NUDGES)
