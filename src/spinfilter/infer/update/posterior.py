"""Bayes's rule for a signal that oscillates in its parameters.

One Gaussian about the best fit would claim too much where a second fit is as good, and too little
where the signal is flat at the best fit but not beside it. So the prior is cut into narrow
Gaussians, within each of which the signal is nearly linear. Each is fitted by Gauss-Newton steps
and weighted by its evidence, and the result has the mean and covariance of that mixture.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spinfilter.infer.update.belief import Belief
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError

# The σ of a piece in any phase of the signal, rad, and how far the pieces reach, in σ of the prior.
_WIDTH, _REACH = 0.4, 4.5
_MOST_PIECES = 100_000
# Pieces times points that are evolved at once.
_BATCH = 100_000
# For each step: how many of the most promising pieces are fitted, and how far below the best they
# may be, in ln. The first ranking is at their centres, where even the right one fits badly.
_ROUNDS = ((400, np.inf), (200, 1000), (200, 100), (200, 30), (200, 30))
# The steps end once they gain less than this in ln, for all pieces that are not that far behind.
_SETTLED, _IRRELEVANT = 0.01, 15
# For derivatives, and the longest step, in σ of a piece.
_NUDGE, _LONGEST_STEP = 1e-3, 3.0


class Problem(NamedTuple):
    """The data are signal ≈ c₀ + model·Σ cₖ·envelopeₖ, with unknown c.

    Attributes:
        model: From parameters shaped (trial, 4) to signals shaped (trial, point).
        phases: The gradient of each angle on which the model depends, shaped (angle, 4).
        envelopes: Shaped (term, point).
        nuisance: The mean and σ of each c, shaped (2, term + 1).
    """

    model: Callable[[FloatArray], FloatArray]
    phases: FloatArray
    signal: FloatArray
    error: FloatArray
    envelopes: FloatArray
    nuisance: FloatArray


class Solution(NamedTuple):
    """The belief after the data, and the best fit.

    Attributes:
        evidence: ln of the probability of the data, up to a constant that depends on them alone.
        best, coefficients, curve: The best fit's parameters, its c, and its signal.
        freedom: How many of the points the fit has not used up.
    """

    belief: Belief
    evidence: float
    best: FloatArray
    coefficients: FloatArray
    curve: FloatArray
    freedom: float


class _Step(NamedTuple):
    """For each piece: the fit where it stands, and the Gauss-Newton step from there.

    Attributes:
        evidence, promise: ln of the evidence now, and what the step should bring it to.
        covariance: Of the offsets and then the c, all in units of their prior σ.
    """

    evidence: FloatArray
    promise: FloatArray
    step: FloatArray
    covariance: FloatArray
    coefficients: FloatArray
    curves: FloatArray


def solve(problem: Problem, prior: Belief) -> Solution:
    """The belief that `prior` becomes with the problem's data."""
    centres, log_weights, axes = _pieces(prior, problem.phases)
    batches = np.array_split(centres, 1 + len(centres) * len(problem.signal) // _BATCH)
    misfits = np.concatenate([_fit_nuisance(problem, problem.model(b))[0] for b in batches])
    promise, offsets = log_weights - misfits / 2, np.zeros((len(centres), len(axes)))
    for most, hopeless in _ROUNDS:
        kept = np.argsort(-promise, kind="stable")[:most]
        kept = kept[promise[kept] > promise.max() - hopeless]
        centres, log_weights = centres[kept], log_weights[kept]
        fit = _gauss_newton(problem, centres, offsets[kept], axes)
        promise, offsets = log_weights + fit.promise, offsets[kept] + fit.step
        if (fit.promise - fit.evidence)[promise > promise.max() - _IRRELEVANT].max() < _SETTLED:
            break

    evidence = log_weights + fit.evidence
    weights, best = np.exp(evidence - evidence.max()), int(evidence.argmax())
    shares, means = weights / weights.sum(), centres + offsets @ axes
    deviations = means - shares @ means
    within = axes.T @ np.tensordot(shares, fit.covariance[:, : len(axes), : len(axes)], 1) @ axes
    return Solution(
        belief=Belief(shares @ means, within + (shares * deviations.T) @ deviations),
        evidence=float(evidence.max() + np.log(weights.sum())),
        best=means[best],
        coefficients=fit.coefficients[best],
        curve=fit.curves[best],
        freedom=len(problem.signal) - float((1 - fit.covariance[best].diagonal()).sum()),
    )


def _gauss_newton(
    problem: Problem, centres: FloatArray, offsets: FloatArray, axes: FloatArray
) -> _Step:
    mean, sigma = problem.nuisance
    trials = (centres + offsets @ axes)[:, None] + _NUDGE * np.vstack([np.zeros(4), axes])
    signals = problem.model(trials.reshape(-1, 4)).reshape(*trials.shape[:2], -1)
    misfit, scales = _fit_nuisance(problem, signals[:, 0])
    coefficients, basis = mean + sigma * scales, _basis(problem, signals[:, 0])
    curves = np.einsum("tk,tkp->tp", coefficients, basis)
    contrast = coefficients[:, None, 1:] @ problem.envelopes
    slopes = contrast * (signals[:, 1:] - signals[:, :1]) / _NUDGE
    design = np.concatenate([slopes, sigma[:, None] * basis], axis=1) / problem.error
    precision = design @ design.swapaxes(1, 2) + np.eye(design.shape[1])
    covariance = np.linalg.inv(precision)
    pull = np.einsum("tkp,tp->tk", design, (problem.signal - curves) / problem.error)
    pull -= np.hstack([offsets, scales])
    step = np.einsum("tjk,tk->tj", covariance, pull)
    evidence = -(misfit + (offsets**2).sum(axis=1) + np.linalg.slogdet(precision)[1]) / 2
    promise = evidence + (pull * step).sum(axis=1) / 2
    step = step[:, : len(axes)]
    step /= np.maximum(1, np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_STEP)
    return _Step(evidence, promise, step, covariance, coefficients, curves)


def _pieces(prior: Belief, phases: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The pieces' centres and ln weights, and rows that are each one σ of all of them."""
    free = prior.errors > 0
    sigmas = prior.errors[free]
    variances, directions = np.linalg.eigh(
        prior.covariance[np.ix_(free, free)] / np.outer(sigmas, sigmas)
    )
    axes = np.zeros((len(sigmas), 4))
    axes[:, free] = np.sqrt(np.maximum(variances, 0))[:, None] * directions.T * sigmas
    centres, squares, log_volume = prior.mean[None], np.zeros(1), 0.0
    for gradient in phases:
        spread = float(np.linalg.norm(along := axes @ gradient))
        # Cutting a Gaussian that is hardly wider than a piece would leave too few of them.
        if spread < 2 * _WIDTH:
            continue
        along, narrow = along / spread, _WIDTH / spread
        rest = np.sqrt(1 - narrow**2)
        # Gaussians that are 2σ apart add up to a ripple of 1.4 %.
        spacing = 2 * narrow / rest
        nodes = spacing * np.arange(-int(_REACH / spacing), int(_REACH / spacing) + 1)
        if len(centres) * len(nodes) > _MOST_PIECES:
            raise InputError(
                "the sweep is too long for how little is known of the spin, and has too many"
                " possible fits; give a shorter one first"
            )
        centres = (centres[:, None] + np.outer(nodes * rest, along @ axes)).reshape(-1, 4)
        squares = np.add.outer(squares, nodes**2).ravel()
        centres, squares = centres[squares <= _REACH**2], squares[squares <= _REACH**2]
        axes = axes - (1 - narrow) * np.outer(along, along @ axes)
        log_volume += np.log(spacing / np.sqrt(2 * np.pi))
    return centres, log_volume - squares / 2, axes


def _basis(problem: Problem, models: FloatArray) -> FloatArray:
    terms = models[:, None] * problem.envelopes
    return np.concatenate([np.ones_like(terms[:, :1]), terms], axis=1)


def _fit_nuisance(problem: Problem, models: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each model, the least χ² with the c's own counted, and those c in σ from their means."""
    mean, sigma = problem.nuisance
    basis = _basis(problem, models) / problem.error
    left, design = problem.signal / problem.error - mean @ basis, sigma[:, None] * basis
    pull = np.einsum("tkp,tp->tk", design, left)
    precision = design @ design.swapaxes(1, 2) + np.eye(len(mean))
    scales = np.linalg.solve(precision, pull[..., None])[..., 0]
    return (left**2).sum(axis=1) - (pull * scales).sum(axis=1), scales
