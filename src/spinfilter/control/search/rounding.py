"""From continuous half spacings to whole ticks, at the least cost in fidelity."""

import math
from collections.abc import Iterator

import numpy as np

from spinfilter.control.task import Candidate, Task
from spinfilter.evolve.gate_error import Objective, Shape, Shaper, Trial
from spinfilter.marquardt import HELD
from spinfilter.model.arrays import FloatArray
from spinfilter.model.phases import with_phases
from spinfilter.model.train import Train
from spinfilter.threads import parallel_map

_MOST_MOVES = 200


def finish_trials(task: Task, finalists: list[Trial], steps: int) -> list[Candidate]:
    """Each of them polished in the fine model, and on the grid."""

    def finished(trial: Trial) -> Candidate:
        fine = task.error.by_spacings(rough=False, duration=trial.duration)
        return round_to_grid(task, fine, trial, steps)

    return list(parallel_map(finished, finalists))


def round_to_grid(task: Task, objective: Objective, trial: Trial, steps: int) -> Candidate:
    """Polish a trial, for the pulse width too, and put it on the grid within the limits."""
    lanes = objective.lanes_with_width(trial)
    trial, normal = objective.descend(trial, steps, lanes)
    curvature = np.tril(normal[:-1, :-1]) + np.tril(normal[:-1, :-1], -1).T
    lengths = 2 * np.bincount(trial.owner).astype(float)

    choices = tick_choices(task, trial.x, curvature, objective.unit, lengths, task.least_ticks)
    options = [objective.descend(Trial(t * task.grid, trial.owner), 0, lanes)[0] for t in choices]
    best = min(options, key=lambda option: option.error)
    sequence = Trial(np.rint(best.x / task.grid) * task.grid, trial.owner).sequence()
    return Candidate(task.score(sequence), sequence, Train(trial.sequence()))


def round_shape(task: Task, shaper: Shaper, shape: Shape, steps: int) -> Candidate | None:
    """Like `round_to_grid`, and the phases and the drive then make up for the rounding.

    Returns None if the shape does not keep the limits.
    """
    size = len(shape.x)
    for share in (0.7, 0.3):
        lanes = shaper.corrected(shape)
        shape = shaper.refine(shape, math.ceil(share * steps), lanes=lanes)
    curvature = shaper.linearised(shape, lanes).curvature
    frozen = np.arange(size, 2 * size if not task.phases_are_free else size)
    curvature[frozen, frozen] += HELD
    choices = tick_choices(
        task, shape.x, curvature, shaper.unit, np.full(size, 2.0), -task.most_ticks
    )
    options = (shape._replace(x=t * task.grid) for t in (*choices, np.rint(shape.x / task.grid)))
    all_but_times = np.eye(2 * size + 2 * len(shape.rabis))[:, size:]
    adjusted = [
        shaper.refine(o, 4, lanes=lanes, ties=all_but_times) for o in options if shaper.fits(o)
    ]
    if not adjusted:
        return None
    sequence, rf = shaper.train(min(adjusted, key=lambda option: option.error))
    if not task.phases_are_free:
        sequence = with_phases(sequence, task.pattern(size))
    unrounded = shaper.train(shape) if shaper.fits(shape) else Train(sequence, rf)
    return Candidate(task.score(sequence, rf), sequence, unrounded, rf)


def tick_choices(
    task: Task, x: FloatArray, curvature: FloatArray, unit: float, lengths: FloatArray, least: int
) -> Iterator[FloatArray]:
    """Whole numbers of ticks near the half spacings `x`, chosen on the error's quadratic model.

    Args:
        curvature: By x in this unit of time, and then by unknowns that follow x freely.
        lengths: The time that each tick adds to the sequence.
    """
    size = len(x)
    coupling = curvature[:size, size:]
    free = curvature[size:, size:] + 1e-9 * np.eye(len(curvature) - size)
    curvature = curvature[:size, :size] - coupling @ np.linalg.solve(free, coupling.T)
    curvature = curvature * (task.grid / unit) ** 2
    # Damping keeps the ticks where the quadratic model holds; how much is best varies.
    for damping in (1e-2, 1e-4):
        model = curvature + (damping * np.trace(curvature) / size + 1e-18) * np.eye(size)
        ticks = _shorten(_nearest(x / task.grid, model, least), lengths, least, task.most_ticks)
        yield _exchange(ticks, x / task.grid, model, lengths, least, task.most_ticks)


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
