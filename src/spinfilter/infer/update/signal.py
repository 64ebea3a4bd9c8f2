"""One experiment's signal as a function of the parameters.

The full simulation is too slow to try thousands of registers. The target alone gives how the signal
changes, and the full simulation near the answer gives what to add to it.
"""

import math

import numpy as np

from spinfilter.control.experiments.simulate import play
from spinfilter.evolve.resonances import shifted_vectors
from spinfilter.infer.update.belief import RF, moved
from spinfilter.infer.update.measured import Data
from spinfilter.infer.update.posterior import Problem, Solution
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.experiment import Experiment
from spinfilter.model.register import Register
from spinfilter.model.train import Train
from spinfilter.reduce import reduce

# On the scale of the coherence: the noise that a first fit assumes, and the model's own error.
_FIRST_NOISE, _MODEL_ERROR = 0.05, 0.005
# The other spins and the bath are not fitted, so their dips count as uncertain by this fraction.
_CROSSTALK_ERROR = 0.2
# The noise that a scatter may show, in steps of 2 %.
_NOISES = np.geomspace(1e-3, 10, 466)
# A change of the noise by less than this fraction is not worth another fit.
_SAME_NOISE = 0.05
# σ of the offset and of the contrast of a calibrated signal, and of both for a raw one.
_OFFSET, _CONTRAST, _RAW = 0.02, 0.1, 3.0
# σ of the terms in s and s² by which the contrast may fade along a sweep from s = 0 to 1. They
# stand for decoherence that the register does not state.
_FADING = {"stretch": (), "repeat": (0.1, 0.1), "ramsey": (1.0, 1.0)}
# With fewer points left over than this, the scatter says nothing about the noise.
_LEAST_FREEDOM = 3
# For derivatives, in the parameters' own units.
NUDGES = np.array([1e-9, 1e-2, 1e-2, 1e-6])


class Signal:
    """An experiment with its data.

    Attributes:
        error: The noise of each value, as far as it is known yet.
        excess: How many times the scatter about the fit is the error bars, if there are any.
    """

    def __init__(self, experiment: Experiment, data: Data) -> None:
        self.experiment, self.data = experiment, data
        self._index = experiment.register.index(experiment.gate.target)
        self._outcomes = play(experiment, experiment.programs)
        along = experiment.values / max(experiment.values.max(), 1e-300)
        self._envelopes = np.array([along**k for k in range(1 + len(_FADING[experiment.kind]))])
        lost = self._outcomes.crosstalk()
        self._floor = np.hypot(_MODEL_ERROR, _CROSSTALK_ERROR * (lost - lost.min()))[data.points]
        given = _FIRST_NOISE if data.error is None else data.error
        self.error, self.excess = np.hypot(given, self._floor), 1.0
        self._anchor(np.zeros(4), experiment.coherence)

    @property
    def problem(self) -> Problem:
        """What is to be fitted."""
        points, fading = self.data.points, _FADING[self.experiment.kind]
        mean = [0.0, float(not self.data.raw), *(0.0 for _ in fading)]
        sigma = [*((_RAW, _RAW) if self.data.raw else (_OFFSET, _CONTRAST)), *fading]
        return Problem(
            model=lambda trials: (self._gain * self._quick(trials) + self._rest)[:, points],
            phases=self._phases(),
            signal=self.data.signal,
            error=self.error,
            envelopes=self._envelopes[:, points],
            nuisance=np.array([mean, sigma]),
        )

    def anchor_at(self, parameters: FloatArray) -> None:
        """Make the model exact at these parameters."""
        experiment = self.experiment
        register = moved(experiment.register, experiment.gate.target, parameters)
        played = play(experiment, experiment.programs, register, 1 + parameters[RF])
        self._anchor(parameters, 2 * played.probabilities().value - 1)

    def learn_noise(self, solution: Solution) -> bool:
        """Take the noise from a fit's scatter or the error bars, and say whether it has changed."""
        given, residuals = self.data.error, self.data.signal - solution.curve
        error = self.error
        if solution.freedom < _LEAST_FREEDOM:
            if given is None:
                raise InputError(
                    f"{self.data.label}: has too few points to show its noise; measure more, or"
                    " add a column of error bars"
                )
        elif given is None:
            # Student's distribution has this variance, which allows for a scatter small by luck.
            errors = np.hypot(_NOISES[:, None], self._floor)
            too_small = ((residuals / errors) ** 2).sum(axis=1) > solution.freedom - 2
            error = errors[min(int(too_small.sum()), len(errors) - 1)]
        else:
            bars = np.hypot(given, self._floor)
            self.excess = math.sqrt(((residuals / bars) ** 2).sum() / solution.freedom)
            error = bars * max(self.excess, 1)
        changed = not np.allclose(error, self.error, rtol=_SAME_NOISE, atol=0)
        self.error = error if changed else self.error
        return changed

    def _anchor(self, parameters: FloatArray, coherence: FloatArray) -> None:
        # T₂* and failing pulses lower the contrast smoothly, and the slopes with it.
        quick = self._quick(parameters[None])[0]
        terms = np.linalg.lstsq((self._envelopes * quick).T, coherence - quick, rcond=1e-3)[0]
        self._gain = np.clip(1 + terms @ self._envelopes, 0, 1)
        self._rest = coherence - self._gain * quick

    def _quick(self, trials: FloatArray) -> FloatArray:
        return 2 * self._outcomes.varied(trials + np.eye(4)[RF]) - 1

    def _phases(self) -> FloatArray:
        """The gradients of the nucleus's free precession, its phase in gates, and its angle."""
        experiment, gate = self.experiment, self.experiment.gate
        trials = np.vstack([np.zeros(4), np.diag(NUDGES)])
        vectors = spin_vectors(experiment.register, self._index, trials)
        largest, free = float(experiment.values[self.data.points].max()), np.zeros(len(trials))
        gates = {"repeat": largest, "stretch": 1, "ramsey": 2}[experiment.kind]
        if experiment.level is not None:
            level = experiment.register.levels.index(experiment.level)
            free = math.tau * largest * np.linalg.norm(vectors[:, level], axis=-1)
        in_gates = math.tau * gates * gate.duration * vectors[:, :, 1].mean(axis=1)
        coupling = vectors[:, 0, 0] - vectors[:, 1, 0]
        strength = trials[:, RF] if gate.rf else coupling / max(coupling[0], 1e-300)
        # The coil's phase on the control grows with the square of that strength.
        drift = self._outcomes.drift(Train(gate.sequence, gate.rf))
        angles = np.array([free, in_gates, gates * (abs(gate.angle) + 2 * abs(drift)) * strength])
        return np.asarray((angles[:, 1:] - angles[:, :1]) / NUDGES)


def spin_vectors(register: Register, index: int, trials: FloatArray) -> FloatArray:
    """A spin's precession vectors for each row of parameters."""
    return shifted_vectors(reduce(register), index, trials[:, :RF])
