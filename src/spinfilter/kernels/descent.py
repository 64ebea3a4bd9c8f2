"""Levenberg-Marquardt descent on a gate's error, whole in compiled code.

A step takes tens of microseconds, so a search can afford thousands of starts. The small dense
algebra is written out because BLAS would start threads of its own inside ours.
"""

from typing import NamedTuple

import numpy as np

from spinfilter.kernels.jit import inline, kernel, subroutine, summing_kernel
from spinfilter.kernels.residuals import Lanes, Workspace, residuals
from spinfilter.model.arrays import FloatArray, IntArray


class Bounds(NamedTuple):
    """Limits on the half spacings, and the error that broadband noise adds for each pulse.

    Attributes:
        noise: The root of that error, at the half spacings least·exp(k·noise_step).
    """

    least: float
    duration: float
    noise: FloatArray
    noise_step: float


def descend(
    lanes: Lanes, bounds: Bounds, x: FloatArray, owner: IntArray, steps: int
) -> tuple[float, FloatArray]:
    """Improve `x` in place by at most `steps` steps.

    Returns its error, and a square matrix whose lower triangle holds JᵀJ and, as its last row, Jᵀr.
    """
    size = len(x) + 2 * len(lanes.goals)
    work = Workspace.sized(lanes, size)
    normal, factor = np.zeros((2, size + 1, size + 1))
    pulses = np.bincount(owner).astype(float)
    scratch = factor, np.empty(size), x.copy()
    return _descend(lanes, bounds, x, owner, pulses, steps, normal, work, *scratch), normal


@kernel
def _descend(
    lanes: Lanes,
    bounds: Bounds,
    x: FloatArray,
    owner: IntArray,
    pulses: FloatArray,
    steps: int,
    normal: FloatArray,
    work: Workspace,
    factor: FloatArray,
    step: FloatArray,
    trial: FloatArray,
) -> float:
    error, damping, growth, expected = np.inf, 1e-2, 2.0, 0.0
    for _ in range(steps + 1):
        new = residuals(lanes, trial, owner, work) + _penalty(bounds, trial, pulses)
        if new < error:
            gain = error - new
            error = new
            for i in range(len(x)):
                x[i] = trial[i]
            _gram(work.rows, normal)
            _add_penalty(bounds, x, pulses, normal)
            if gain < 1e-6 * error or error < 1e-11:
                break
            # Nielsen's rule: trust the linear model as far as it has just proved right.
            trust = 2.0 * min(gain / max(expected, 1e-300), 1.0) - 1.0
            shrink = 1.0 - trust * trust * trust
            damping, growth = max(damping * max(1 / 3, shrink), 1e-10), 2.0
        else:
            damping, growth = damping * growth, 2.0 * growth
            if damping > 1e6:
                break
        expected = _solve(normal, damping, x, bounds.least, factor, step)
        for i in range(len(x)):
            trial[i] = max(x[i] + step[i], bounds.least)
    return error


@inline
def _noise(bounds: Bounds, half_spacing: float) -> tuple[float, float]:
    """The root of one pulse's noise error, and its slope."""
    place = np.log(max(half_spacing / bounds.least, 1.0)) / bounds.noise_step
    k = min(int(place), len(bounds.noise) - 2)
    rise = bounds.noise[k + 1] - bounds.noise[k]
    return bounds.noise[k] + (place - k) * rise, rise / (bounds.noise_step * half_spacing)


@inline
def _overrun(bounds: Bounds, x: FloatArray, pulses: FloatArray) -> float:
    duration = 0.0
    for i in range(len(x)):
        duration += 2.0 * pulses[i] * x[i]
    return max(duration - bounds.duration, 0.0)


@subroutine
def _penalty(bounds: Bounds, x: FloatArray, pulses: FloatArray) -> float:
    total = _overrun(bounds, x, pulses)
    total *= total
    if len(bounds.noise):
        for i in range(len(x)):
            root, _ = _noise(bounds, x[i])
            total += pulses[i] * root * root
    return total


@subroutine
def _add_penalty(bounds: Bounds, x: FloatArray, pulses: FloatArray, normal: FloatArray) -> None:
    overrun = _overrun(bounds, x, pulses)
    for i in range(len(x)):
        if len(bounds.noise):
            root, slope = _noise(bounds, x[i])
            normal[i, i] += pulses[i] * slope * slope
            normal[-1, i] += pulses[i] * slope * root
        if overrun > 0:
            normal[-1, i] += 2.0 * pulses[i] * overrun
            for j in range(i + 1):
                normal[i, j] += 4.0 * pulses[i] * pulses[j]


@summing_kernel
def _gram(rows: FloatArray, out: FloatArray) -> None:
    """The lower triangle of rows·rowsᵀ, in blocks of 2 by 4 so that each load is used often."""
    last = len(rows) - 1
    for i0 in range(0, len(rows), 2):
        i1 = min(i0 + 1, last)
        for j0 in range(0, i1 + 1, 4):
            j1, j2, j3 = min(j0 + 1, last), min(j0 + 2, last), min(j0 + 3, last)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
            for k in range(rows.shape[1]):
                a, b = rows[i0, k], rows[i1, k]
                a0, a1 = a0 + a * rows[j0, k], a1 + a * rows[j1, k]
                a2, a3 = a2 + a * rows[j2, k], a3 + a * rows[j3, k]
                b0, b1 = b0 + b * rows[j0, k], b1 + b * rows[j1, k]
                b2, b3 = b2 + b * rows[j2, k], b3 + b * rows[j3, k]
            out[i0, j0], out[i0, j1], out[i0, j2], out[i0, j3] = a0, a1, a2, a3
            out[i1, j0], out[i1, j1], out[i1, j2], out[i1, j3] = b0, b1, b2, b3


@summing_kernel
def _solve(
    normal: FloatArray,
    damping: float,
    x: FloatArray,
    least: float,
    factor: FloatArray,
    step: FloatArray,
) -> float:
    """Solve (JᵀJ + damping)·step = −Jᵀr by Cholesky, and return the gain that this promises."""
    size = len(step)
    for j in range(size):
        pinned = j < len(x) and x[j] <= least and normal[size, j] > 0
        pivot = normal[j, j] + (1e12 if pinned else damping)
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        inverse = factor[j, j] = 1.0 / np.sqrt(max(pivot, 1e-14))
        # The last row is Jᵀr, so factoring it does the forward substitution.
        for i in range(j + 1, size + 1):
            entry = normal[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = entry * inverse
    expected = 0.0
    for j in range(size - 1, -1, -1):
        step[j] = -factor[size, j] * factor[j, j]
        for k in range(j):
            factor[size, k] += step[j] * factor[j, k]
        expected += step[j] * (damping * step[j] - normal[size, j])
    return expected
