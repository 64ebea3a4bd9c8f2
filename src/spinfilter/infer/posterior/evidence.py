"""How likely a hypothesis makes the data, and the weights that follow for a population of them."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.infer.posterior.descent import Equations, descend
from spinfilter.infer.posterior.parameters import Parameters
from spinfilter.model.arrays import FloatArray
from spinfilter.model.measurement import Trace

_SINGULAR = 1e-12  # Of a matrix with a unit diagonal, below which its inverse is rounding error.
_LEAST_COUNT = 0.5  # A model may dip to no counts at all, but its noise must not.


class Laplace(NamedTuple):
    """The Gaussian about a best fit.

    Attributes:
        occam: −2·ln of the share of the prior's volume that the data leave. For an unknown past the
            parameters it takes a prior density of one.
    """

    covariance: FloatArray
    occam: float


def laplace(matrix: FloatArray, parameters: Parameters) -> Laplace:
    """From JᵀJ with the priors, for the parameters and any further unknowns."""
    further = len(matrix) - len(parameters.names)
    free = np.append(parameters.free, np.ones(further, dtype=bool))
    columns = parameters.directions(len(matrix))[:, free]
    inner = columns.T @ matrix @ columns
    scale = 1 / np.sqrt(inner.diagonal())
    scaled = inner * scale * scale[:, None] + _SINGULAR * np.eye(len(scale))
    widths = np.append(parameters.width, np.full(further, math.tau**-0.5))[free]
    occam = np.linalg.slogdet(scaled)[1] + 2 * np.log(widths / scale).sum()
    columns = columns * scale
    return Laplace(columns @ np.linalg.solve(scaled, columns.T), float(occam))


def noise_cost(chi_squared: ArrayLike, points: ArrayLike, least: ArrayLike = 1.0) -> FloatArray:
    """−2·ln of the likelihood, with the error bars scaled to suit, but by `least` at least."""
    variance = np.maximum(np.divide(chi_squared, np.maximum(points, 1)), np.square(least))
    return np.asarray(np.divide(chi_squared, variance) + np.multiply(points, np.log(variance)))


def is_counted(trace: Trace) -> bool:
    """Whether a trace holds photon counts, whose noise is then Poisson's."""
    whole = trace.signal.min() >= 0 and not (trace.signal % 1).any()
    return bool(whole and trace.error is None and trace.quantity in (None, "raw"))


def counting_error(expected: FloatArray) -> FloatArray:
    """σ of counts. Weights from a model's counts, not the measured ones, leave a fit unbiased."""
    return np.sqrt(np.maximum(expected, _LEAST_COUNT))


def stated_error(trace: Trace) -> FloatArray | None:
    """σ of each point, from the trace's error bars or its counts, if it has either."""
    return counting_error(trace.signal) if is_counted(trace) else trace.error


def weights(costs: ArrayLike) -> FloatArray:
    """The probabilities of hypotheses that exclude each other."""
    odds = np.exp((np.min(costs) - np.asarray(costs)) / 2)
    return np.asarray(odds / odds.sum())


def contested(disputes: Iterable[Iterable[Hashable]], chances: FloatArray) -> FloatArray:
    """For each hypothesis, its own chance plus those of all that dispute any of the same things."""
    sets = [set(each) for each in disputes]
    clash = [[one is other or bool(one & other) for other in sets] for one in sets]
    return np.asarray(np.reshape(clash, (len(sets), len(sets))) @ chances)


def mixture(
    shares: FloatArray, means: FloatArray, covariances: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean and covariance of Gaussians with these weights."""
    mean = shares @ means
    apart = means - mean
    return mean, np.tensordot(shares, covariances, 1) + (shares * apart.T) @ apart


@dataclass(frozen=True, eq=False)
class Mode:
    """A hypothesis whose slopes are taken by differences.

    Attributes:
        residuals: (data − model)/σ shaped (trial, point), from values shaped (trial, parameter).
        nudges: The step for each parameter's slope.
    """

    residuals: Callable[[FloatArray], FloatArray]
    parameters: Parameters
    values: FloatArray
    nudges: FloatArray

    @cached_property
    def residual(self) -> FloatArray:
        """At `values`."""
        return np.asarray(self.residuals(self.values[None])[0])

    @cached_property
    def misfit(self) -> float:
        """χ², with the priors."""
        pulls = self.parameters.pulls(self.values)
        return float(self.residual @ self.residual + pulls @ pulls)

    @cached_property
    def equations(self) -> Equations:
        """At `values`."""
        given = self.parameters
        moving, slopes = given.lowest < given.highest, np.zeros((len(self.values), 1))
        slopes = slopes * self.residual
        if moving.any():
            moved = self.residuals(self.values + np.diag(self.nudges)[moving])
            slopes[moving] = (self.residual - moved) / self.nudges[moving, None]
        pull = given.precision * (given.mean - self.values)
        return slopes @ slopes.T + np.diag(given.precision), slopes @ self.residual + pull

    @cached_property
    def gaussian(self) -> Laplace:
        """About `values`, which should be the best."""
        return laplace(self.equations[0], self.parameters)

    def refined(self, steps: int = 40, tolerance: float = 0.02) -> "Mode":
        """At the nearest minimum of `misfit`."""

        def move(old: Mode, step: FloatArray) -> Mode:
            return replace(old, values=old.parameters.inside(old.values + step))

        start = move(self, np.zeros_like(self.values))
        return descend(start, lambda old: old.equations, move, steps=steps, tolerance=tolerance)
