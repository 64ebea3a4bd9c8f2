"""What may have changed since a register was written, and the register that follows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from spinfilter.infer.posterior.parameters import Parameters, Prior
from spinfilter.model.arrays import FloatArray
from spinfilter.model.hyperfine import with_errors
from spinfilter.model.quantities import radians, tesla
from spinfilter.model.register import Register, Spin
from spinfilter.model.spin import error_covariance

# The shifts from the register. The RF amplitude's is relative, and the last is without the drift.
FIELD, A_PAR, A_PERP, RF, OLD_FIELD = range(5)
CAUSES = DRIFT, COUPLINGS, AMPLITUDE = "field", "couplings", "rf_amplitude"
# σ of what is off, in T, in Hz and as fractions. Much more, and the gate would not work at all.
_FIELD, _A_PAR, _A_PERP, _RF = 0.5e-4, 1e3, 0.15, 0.1
# σ of a field with no stated error, T: about what a nucleus's line shows of it.
_UNSTATED_FIELD = 1e-6
# Each cause's states: the name, σ as a share of the above, and the prior probability. Magnets
# drift, a little even if their temperature is held. A calibrated amplitude is good to about 1 %.
_DRIFTS = ((DRIFT, 1.0, 0.3), (DRIFT, 0.06, 0.3), ("", 0.0, 0.4))
_COUPLINGS = ((COUPLINGS, 1.0, 0.1), ("", 0.0, 0.9))
_AMPLITUDES = ((AMPLITUDE, 1.0, 0.2), ("", 0.1, 0.8))
_NO_CAUSE = (("", 0.0, 1.0),)
# The steps in the first four shifts that give slopes, and no step followed by each of them.
NUDGES = np.array([1e-9, 1e-2, 1e-2, 1e-6])
NUDGED = np.eye(5, 4, -1) * NUDGES


class Belief(NamedTuple):
    """A Gaussian."""

    mean: FloatArray
    covariance: FloatArray

    @property
    def errors(self) -> FloatArray:
        """σ of each."""
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0))


class Hypothesis(NamedTuple):
    """What has changed, and the priors that follow.

    Attributes:
        cost: −2·ln of its prior probability.
        effects: The shifts that one unit of each parameter makes, shaped (parameter, shift).
    """

    name: str
    cost: float
    parameters: Parameters
    effects: FloatArray

    @property
    def belief(self) -> Belief:
        """About the shifts, before the data."""
        free = self.parameters.free * self.parameters.width
        return Belief(np.zeros(5), self.effects.T * free**2 @ self.effects)


def hypotheses(register: Register, name: str, *, has_rf: bool) -> Iterator[Hypothesis]:
    """Every combination of the causes. The first has them all, so it holds the others."""
    spin = register.spins[register.index(name)]
    stated, off = error_covariance(spin, register.field_error), _A_PERP * max(spin.a_perp, 1)
    known = stated.diagonal() > 0
    stated += np.diag(~known * np.square([_UNSTATED_FIELD, _A_PAR, off]))
    sigmas = np.sqrt(stated.diagonal())
    variances, directions = np.linalg.eigh(stated / np.outer(sigmas, sigmas))
    errors = np.sqrt(np.maximum(variances, 0))[:, None] * directions.T * sigmas
    changes = np.eye(4, 5) * [_FIELD, _A_PAR, off, _RF, 0]
    effects = np.vstack([np.c_[errors, np.zeros(3), errors[:, FIELD]], changes])
    names = "error 1", "error 2", "error 3", "drift", "a_par", "a_perp", "rf"
    couplings = _COUPLINGS if known[A_PAR:].any() else _NO_CAUSE
    for drift, coupling, rf in product(_DRIFTS, couplings, _AMPLITUDES if has_rf else _NO_CAUSE):
        widths = 1, 1, 1, drift[1], *(coupling[1] * known[A_PAR:]), rf[1]
        priors = (Prior(0, width) if width else Prior(0, 1, 0, 0) for width in widths)
        label = " + ".join(filter(None, (drift[0], coupling[0], rf[0]))) or "nothing"
        cost = -2 * np.log(drift[2] * coupling[2] * rf[2])
        yield Hypothesis(label, cost, Parameters.of(dict(zip(names, priors, strict=True))), effects)


def moved(register: Register, name: str, shifts: FloatArray, turn: float = 0.0) -> Register:
    """The register with the field and this spin's couplings shifted, and its coil turned."""
    field, a_par, a_perp = shifts[:RF].tolist()
    spins, old = list(register.spins), register.spins[index := register.index(name)]
    old = replace(old, rf_azimuth=radians.stated((old.rf_azimuth or 0) + turn)) if turn else old
    spins[index] = old.with_couplings(old.a_par + a_par, abs(old.a_perp + a_perp))
    return replace(register, field=tesla.stated(register.field + field), spins=tuple(spins))


def updated(register: Register, name: str, belief: Belief) -> Register:
    """The register with this belief about the shifts."""
    spins = []
    for spin in register.spins:
        stated = error_covariance(spin, register.field_error)
        if spin.name == name:
            spin = _with(spin, belief.mean[:RF], belief.covariance[:RF, :RF])
        elif stated[FIELD, A_PAR:].any():
            # Another spin's errors were tied to the field as it was then, and not to its drift.
            follow = np.eye(3, 5) * [[1], [0], [0]]
            follow[A_PAR:, OLD_FIELD] = stated[FIELD, A_PAR:] / stated[FIELD, FIELD]
            own = stated - np.outer(stated[FIELD], stated[FIELD]) / stated[FIELD, FIELD]
            spin = _with(spin, follow @ belief.mean, own + follow @ belief.covariance @ follow.T)
        spins.append(spin)
    field, error = _rounded(register.field + belief.mean[FIELD]), _rounded(belief.errors[FIELD])
    return replace(register, field=tesla.stated(field), field_error=error, spins=tuple(spins))


def _with(spin: Spin, shifts: FloatArray, covariance: FloatArray) -> Spin:
    couplings = _rounded(spin.a_par + shifts[A_PAR]), _rounded(spin.a_perp + shifts[A_PERP])
    spin = with_errors(spin.with_couplings(*couplings), covariance)
    x, y, a, b, c = map(_rounded, (spin.a_par_error, spin.a_perp_error, *spin.error_correlations))
    return replace(spin, a_par_error=x, a_perp_error=y, error_correlations=(a, b, c))


def _rounded(value: float) -> float:
    """To ten digits, since errors that nearly cancel need many and a file is still to be read."""
    return float(f"{value:.10g}") + 0.0
