"""Least squares from a nearby start, and the uncertainties at the minimum.

This is Levenberg and Marquardt's method on the normal equations. SciPy's solvers factorise the
whole Jacobian, which at these shapes costs many times more than computing it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spinfilter.kernels.fitting import STEP, spin_product, spin_slopes
from spinfilter.kernels.threads import parallel_map
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.sensing.spins.state import (
    COMMON,
    CONTRAST,
    DECAY,
    DELAY,
    EXPONENT,
    LARMOR,
    LOG_WIDTH,
    OFFSET,
    SHIFT,
    STRENGTH,
    State,
    evaluate,
)

_CHUNK = 2048  # Points whose slopes stay in the cache together.
_TIME_STEP = 1e-14  # Of a forward difference, s.
_COUPLING_PRIOR = 1e6  # Hz. It keeps a spin that the data say nothing about from running away.
_NEGLIGIBLE = 0.5  # A gain in χ² that is under one standard deviation of any parameter.
_WORTH_THREADS = 100_000  # Slopes, below which handing out the work costs more than it saves.

Chunk = tuple[int, slice]


def refine(state: State, *, steps: int = 12, tolerance: float = _NEGLIGIBLE) -> State:
    """Refit everything that is free, until a step gains less than `tolerance` in χ²."""
    return _descend(state, state.setup.held, steps, tolerance, whole=True)


def refine_last(state: State, count: int, *, steps: int = 8, goal: float = np.inf) -> State:
    """Refit the last `count` spins, the bath's strength, and the offsets and contrasts.

    It gives up early if χ² is falling too slowly to reach `goal`.
    """
    return _descend(state, len(state.spins) - count, steps, _NEGLIGIBLE, whole=False, goal=goal)


def covariances(state: State) -> tuple[FloatArray, FloatArray]:
    """Two covariances of `shared` and the free spins' couplings, in that order.

    The first takes the residual for white noise. The second, a sandwich estimate, takes its size
    and correlation as they are found at the points that settle each parameter.
    """
    first = state.setup.held
    inverse = _inverse(_normal_equations(state, first, whole=True)[0])
    scatter = np.zeros_like(inverse)
    for trace, part in _chunks(state):
        places, slopes = _slopes(state, first, (trace, part), whole=True)
        scores = slopes * state.residual[part]
        blocks = np.add.reduceat(scores, np.arange(0, scores.shape[1], _block(state, trace)), 1)
        scatter[np.ix_(places, places)] += blocks @ blocks.T
    return inverse, inverse @ scatter @ inverse


def standard_errors(state: State) -> FloatArray:
    """The free spins' uncertainties for white noise, shaped (spin, 2)."""
    inverse = _inverse(_normal_equations(state, state.setup.held, whole=True)[0])
    return np.sqrt(np.abs(np.diag(inverse)[len(state.shared) :])).reshape(-1, 2)


def excess(state: State, change: FloatArray) -> float:
    """By what factor chance alone moves χ² more than white noise would, for a change of model.

    It is above 1 where the residual is large or correlated at the points that `change` touches.
    """
    scores, total = change * state.residual, 0.0
    for trace, _, part in state.data.traces():
        starts = np.arange(0, part.stop - part.start, _block(state, trace))
        sums = np.add.reduceat(scores[part], starts)
        total += sums @ sums
    return float(total / (change @ change + 1e-300))


def _block(state: State, trace: int) -> int:
    """The points across one dip, within which a fault of the model is correlated."""
    width = 1 / (state.larmor * state.data.patterns[trace].pulses)
    return int(np.clip(width / state.data.steps[trace], 2, max(2, state.data.counts[trace] / 50)))


def _descend(
    state: State, first: int, steps: int, tolerance: float, *, whole: bool, goal: float = np.inf
) -> State:
    """Move the spins from `first` on, and unless `whole` only the parameters that are cheap."""
    setup, size, damping = state.setup, len(state.shared), 1e-4
    others = state.product if whole else state.product / state.factor(state.spins[first:])

    def move(shared: FloatArray, spins: FloatArray) -> State:
        every = np.concatenate([state.spins[:first], spins])
        if whole:
            return evaluate(setup, state.data, shared, every, state.weight)
        return replace(state, shared=shared, spins=every, product=others * state.factor(spins))

    for left in reversed(range(steps)):
        matrix, downhill = _normal_equations(state, first, whole=whole)
        free = np.ones(len(matrix), dtype=bool)
        if not whole:
            free[:size] = False
            free[COMMON + OFFSET : size : 4] = free[COMMON + CONTRAST : size : 4] = True
            free[STRENGTH] = True
        free[:size] &= np.where(
            downhill[:size] > 0, state.shared < setup.highest, state.shared > setup.lowest
        )
        scale = 1 / np.sqrt(matrix.diagonal()[free])
        scaled, step = matrix[free][:, free] * scale * scale[:, None], np.zeros(len(matrix))
        for _ in range(7):
            damped = scaled + damping * np.eye(len(scale))
            step[free] = scale * np.linalg.solve(damped, scale * downhill[free])
            if step @ downhill < tolerance / 2:
                return state
            shared = np.clip(state.shared + step[:size], setup.lowest, setup.highest)
            trial = move(shared, state.spins[first:] + step[size:].reshape(-1, 2))
            if trial.misfit < state.misfit:
                break
            damping = max(10 * damping, 1e-3)
        else:
            return state
        gain, state, damping = state.misfit - trial.misfit, trial, damping / 8
        if gain < tolerance or state.misfit - 1.5 * left * gain > goal:
            break
    return state


def _chunks(state: State) -> Iterator[Chunk]:
    for trace, _, part in state.data.traces():
        size = _CHUNK * max(1, 40 // max(len(state.spins), 1))
        for start in range(part.start, part.stop, size):
            yield trace, slice(start, min(start + size, part.stop))


def _normal_equations(state: State, first: int, *, whole: bool) -> tuple[FloatArray, FloatArray]:
    """JᵀJ and Jᵀr with the priors, for `shared` and the spins from `first` on."""
    setup, residual = state.setup, state.residual
    couplings = state.spins[first:].size
    matrix = np.diag(np.concatenate([setup.prior_width, np.full(couplings, _COUPLING_PRIOR)]) ** -2)
    pull = (setup.expected - state.shared) / setup.prior_width**2
    downhill = np.concatenate([pull, np.zeros(couplings)])

    def sums(chunk: Chunk) -> tuple[IntArray, FloatArray, FloatArray]:
        places, slopes = _slopes(state, first, chunk, whole=whole)
        return places, slopes @ slopes.T, slopes @ residual[chunk[1]]

    # The chunks are fixed and added in order, so the sums do not depend on the thread count.
    if couplings * len(residual) > _WORTH_THREADS:
        results = parallel_map(sums, _chunks(state))
    else:
        results = map(sums, ((trace, part) for trace, _, part in state.data.traces()))
    for places, square, linear in results:
        matrix[places[:, None], places] += square
        downhill[places] += linear
    return matrix, downhill


def _slopes(state: State, first: int, chunk: Chunk, *, whole: bool) -> tuple[IntArray, FloatArray]:
    """The parameters that act on one chunk, and the weighted model's slope by each, as rows."""
    trace, part = chunk
    pattern, times = state.data.patterns[trace], state.times[part]
    modulation, weight, spins = state.modulation[part], state.weight[part], state.spins[first:]
    own = COMMON + 4 * trace
    places = [own + OFFSET, own + CONTRAST, STRENGTH]
    rows = [weight, weight * state.coherence[part], -modulation * state.line[0, part]]
    if whole:
        by_centre, by_width = -state.shared[STRENGTH] * modulation * state.line[1:, part]
        decay, exponent = state.scales[trace, DECAY:]
        fraction = np.maximum(times / state.setup.spans[trace], 1e-12)
        by_decay = -modulation * fraction**exponent
        by_larmor = by_centre + modulation * _growth(state, chunk, STEP, 0.0) / STEP
        places += [LARMOR, SHIFT, LOG_WIDTH, own + DECAY, own + EXPONENT]
        rows += [by_larmor, by_centre, by_width, by_decay, by_decay * decay * np.log(fraction)]
    if whole and state.setup.lowest[DELAY] < state.setup.highest[DELAY]:
        # The line depends on time only through its products with the centre and the width.
        centre = state.larmor + state.shared[SHIFT]
        line, by_centre, by_width = state.line[:, part]
        by_time = (centre * by_centre + 2 * line + by_width) / np.maximum(times, _TIME_STEP)
        places.append(DELAY)
        growth = _growth(state, chunk, 0.0, _TIME_STEP) / _TIME_STEP
        fading = by_decay * decay * exponent / np.maximum(times, _TIME_STEP)
        rows.append(modulation * (growth - state.shared[STRENGTH] * by_time) + fading)
    slopes = np.empty((len(rows) + spins.size, len(times)))
    slopes[: len(rows)] = rows
    tail = slopes[len(rows) :]
    spin_slopes(spins, state.frame, times, pattern.pulses, pattern.packed, modulation, tail)
    return np.concatenate([places, len(state.shared) + np.arange(spins.size)]), slopes


def _growth(state: State, chunk: Chunk, higher: float, later: float) -> FloatArray:
    """The relative change in the spins' product at a higher Larmor frequency or a later time."""
    trace, part = chunk
    pattern, times = state.data.patterns[trace], state.times[part] + later
    moved, frame = np.ones(len(times)), (state.larmor + higher, *state.frame[1:])
    spin_product(state.spins, frame, times, pattern.pulses, pattern.packed, moved)
    return moved / (state.product[part] + 1e-300) - 1


def _inverse(matrix: FloatArray) -> FloatArray:
    scale = 1 / np.sqrt(matrix.diagonal())
    outer = scale * scale[:, None]
    return np.asarray(np.linalg.inv(matrix * outer + 1e-12 * np.eye(len(scale))) * outer)
