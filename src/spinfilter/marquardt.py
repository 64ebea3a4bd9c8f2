"""Levenberg-Marquardt descent for problems that give their own normal equations.

SciPy's solvers want a Jacobian, and the error of failed pulses is a sum of squares in a space far
too large to write one down.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from spinfilter.model.arrays import FloatArray, IntArray

# A descent ends when this many steps together gain less than this share of the error.
_PATIENCE, _LEAST_GAIN, _NEGLIGIBLE = 5, 1e-3, 1e-9
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-12, 1e4
# So much damping holds an unknown where it is.
HELD = 1e12


class Quadratic(NamedTuple):
    """An error, half its gradient, and the Gauss-Newton matrix.

    Attributes:
        diagonal: That matrix's without any stiff constraints, which must not set the damping.
    """

    error: float
    gradient: FloatArray
    curvature: FloatArray
    diagonal: FloatArray


def descend(
    model: Callable[[FloatArray], Quadratic],
    start: FloatArray,
    steps: int,
    *,
    kinds: IntArray,
    lowest: FloatArray,
    highest: FloatArray,
    ties: FloatArray | None = None,
) -> tuple[FloatArray, float]:
    """The point and its error after at most this many steps, within the bounds.

    The model may have further unknowns after those of `start`, which it sets to their best itself.

    Args:
        kinds: For each unknown, a number that it shares with those of the same scale.
        ties: Its columns are the only changes that may be made.
    """
    point, here, size = start, model(start), len(start)
    spare = len(here.gradient) - size
    if ties is not None:
        ties = np.pad(ties, (0, spare))
        ties[size:, ties.shape[1] - spare :] = np.eye(spare)
    errors, damping, growth = [here.error], _FIRST_DAMPING, 2.0
    counts = np.maximum(np.bincount(kinds), 1)
    for _ in range(steps):
        diagonal, slope = here.diagonal, here.gradient[:size]
        scales = np.bincount(kinds, diagonal[:size]) / counts + 1e-12
        pinned = ((point <= lowest) & (slope >= 0)) | ((point >= highest) & (slope <= 0))
        weights = np.append(damping * scales[kinds] + HELD * pinned, 1e-8 * diagonal[size:] + 1e-12)
        matrix = here.curvature + np.diag(weights)
        if ties is None:
            step = dposv(matrix.T, -here.gradient, overwrite_a=True)[1]
        else:
            step = ties @ dposv(ties.T @ matrix @ ties, -here.gradient @ ties)[1]
        moved = np.clip(point + step[:size], lowest, highest)
        there = model(moved)
        if not there.error < here.error:
            damping, growth = damping * growth, 2 * growth
            if damping > _MOST_DAMPING:
                break
            continue
        # Nielsen's rule: trust the linear model as far as it has just proved right.
        promised = max(step @ (weights * step - here.gradient), 1e-300)
        trust = 2 * min((here.error - there.error) / promised, 1) - 1
        damping, growth = max(damping * max(1 / 3, 1 - trust**3), _LEAST_DAMPING), 2.0
        point, here = moved, there
        errors.append(here.error)
        gained = errors[-1 - _PATIENCE] - here.error if len(errors) > _PATIENCE else np.inf
        if gained < _LEAST_GAIN * here.error + _NEGLIGIBLE:
            break
    return point, here.error
