"""From continuous half spacings to whole ticks, at the least cost in fidelity."""

import numpy as np

from spinfilter.gates.search.objective import Objective, Trial
from spinfilter.gates.task import Candidate
from spinfilter.model.arrays import FloatArray

_MOST_MOVES = 200


def round_to_grid(objective: Objective, trial: Trial, steps: int) -> Candidate:
    """Polish a trial, for the pulse width too, and put it on the grid within the limits."""
    task = objective.task
    lanes = objective.lanes_with_width(trial)
    trial, normal = objective.descend(trial, steps, lanes)
    size, tick = len(trial.x), task.grid / objective.unit
    curvature = np.tril(normal[:-1, :-1]) + np.tril(normal[:-1, :-1], -1).T
    # The phase and axis follow the timings freely, so they are eliminated.
    coupling = curvature[:size, size:]
    free = curvature[size:, size:] + 1e-9 * np.eye(len(curvature) - size)
    curvature = (curvature[:size, :size] - coupling @ np.linalg.solve(free, coupling.T)) * tick**2
    lengths = 2 * np.bincount(trial.owner).astype(float)

    options = []
    # Damping keeps the ticks where the quadratic model holds; how much is best varies.
    for damping in (1e-2, 1e-4):
        model = curvature + (damping * np.trace(curvature) / size + 1e-18) * np.eye(size)
        ticks = _nearest(trial.x / task.grid, model, task.least_ticks)
        ticks = _shorten(ticks, lengths, task.least_ticks, task.most_ticks)
        ticks = _exchange(
            ticks, trial.x / task.grid, model, lengths, task.least_ticks, task.most_ticks
        )
        options.append(objective.descend(Trial(ticks * task.grid, trial.owner), 0, lanes)[0])
    best = min(options, key=lambda option: option.error)
    sequence = Trial(np.rint(best.x / task.grid) * task.grid, trial.owner).sequence()
    return Candidate(task.score(sequence), sequence, trial.sequence())


def _nearest(wanted: FloatArray, model: FloatArray, least: int) -> FloatArray:
    """Babai's rounding: round one value at a time, and let the rest make up for it."""
    upper = np.linalg.cholesky(model).T
    ticks = wanted.copy()
    for i in reversed(range(len(ticks))):
        correction = upper[i, i + 1 :] @ (ticks - wanted)[i + 1 :] / upper[i, i]
        ticks[i] = max(least, round(wanted[i] - correction))
    return ticks


def _shorten(ticks: FloatArray, lengths: FloatArray, least: int, most: int) -> FloatArray:
    spare = (ticks - least) @ lengths
    excess = ticks @ lengths - most
    if excess <= 0:
        return ticks
    ticks = least + np.ceil((ticks - least) * (1 - excess / spare))
    for i in np.argsort(-ticks, kind="stable"):
        if ticks @ lengths > most and ticks[i] > least:
            ticks[i] -= 1
    return ticks


def _exchange(
    ticks: FloatArray,
    wanted: FloatArray,
    model: FloatArray,
    lengths: FloatArray,
    least: int,
    most: int,
) -> FloatArray:
    """Move one or two values by a tick, for as long as the quadratic model gains by it."""
    size = len(ticks)
    # Each move is a pair of these: up or down for each value, or nothing.
    index, sign = np.r_[:size, :size, 0], np.r_[np.ones(size), -np.ones(size), 0]
    joint = 2 * np.outer(sign, sign) * model[np.ix_(index, index)]
    joint[np.diag_indices(len(index))] = np.inf
    added = np.add.outer(sign * lengths[index], sign * lengths[index])
    for _ in range(_MOST_MOVES):
        single = 2 * sign * (model @ (ticks - wanted))[index] + sign**2 * model[index, index]
        single[ticks[index] + sign < least] = np.inf
        change = np.where(added <= most - ticks @ lengths, np.add.outer(single, single) + joint, 0)
        pair = np.unravel_index(np.argmin(change), change.shape)
        if change[pair] > -1e-13:
            break
        for move in pair:
            ticks[index[move]] += sign[move]
    return ticks
