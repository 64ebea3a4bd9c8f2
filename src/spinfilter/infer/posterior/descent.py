"""Least squares from a nearby start, by Levenberg and Marquardt's method.

It works on the normal equations. SciPy's solvers factorise the whole Jacobian, which for a long
trace costs many times more than computing it.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from spinfilter.infer.posterior.parameters import Mask, Parameters
from spinfilter.model.arrays import FloatArray

NEGLIGIBLE = 0.5  # A gain in χ² that is under one standard deviation of any parameter.
_FIRST_DAMPING, _RETRIES = 1e-4, 7

# JᵀJ and Jᵀr with the priors, for the parameters and then any further unknowns without bounds.
Equations = tuple[FloatArray, FloatArray]


class Point(Protocol):
    """A model at some values of its parameters. `misfit` is χ² with the priors' pulls."""

    @property
    def parameters(self) -> Parameters: ...
    @property
    def values(self) -> FloatArray: ...
    @property
    def misfit(self) -> float: ...


Model = TypeVar("Model", bound=Point)


def descend(
    point: Model,
    equations: Callable[[Model], Equations],
    move: Callable[[Model, FloatArray], Model],
    *,
    steps: int,
    tolerance: float = NEGLIGIBLE,
    goal: float = np.inf,
    only: Mask | None = None,
) -> Model:
    """Damped steps downhill, until one gains less than `tolerance` in χ².

    Args:
        move: Gives the point after a step.
        goal: It gives up early if χ² is falling too slowly to reach this.
        only: The parameters that may move, if not all the free ones.
    """
    parameters, size, damping = point.parameters, len(point.values), _FIRST_DAMPING
    movable = parameters.free if only is None else parameters.free & only
    for left in reversed(range(steps)):
        matrix, downhill = equations(point)
        if parameters.ties:
            columns = parameters.directions(len(matrix))
            matrix, downhill = columns.T @ matrix @ columns, downhill @ columns
        free = np.ones(len(matrix), dtype=bool)
        free[:size] = movable & np.where(
            downhill[:size] > 0, point.values < parameters.highest, point.values > parameters.lowest
        )
        scale = 1 / np.sqrt(matrix.diagonal()[free])
        scaled, step = matrix[free][:, free] * scale * scale[:, None], np.zeros(len(matrix))
        for _ in range(_RETRIES):
            damped = scaled + damping * np.eye(len(scale))
            step[free] = scale * np.linalg.solve(damped, scale * downhill[free])
            if step @ downhill < tolerance / 2:
                return point
            if (trial := move(point, step)).misfit < point.misfit:
                break
            damping = max(10 * damping, 10 * _FIRST_DAMPING)
        else:
            return point
        gain, point, damping = point.misfit - trial.misfit, trial, damping / 8
        if gain < tolerance or point.misfit - 1.5 * left * gain > goal:
            break
    return point
