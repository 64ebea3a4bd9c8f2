"""The slopes of the model, refits from a nearby start, and the covariances at the minimum."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from spinfilter.evolve.signal import STEP
from spinfilter.infer.posterior.descent import NEGLIGIBLE, Equations, descend
from spinfilter.infer.posterior.evidence import laplace
from spinfilter.infer.spins.prior import TWINS_APART, twins
from spinfilter.infer.spins.setup import (
    CONTRAST,
    DECAY,
    DELAY,
    EXPONENT,
    LARMOR,
    LOG_WIDTH,
    OFFSET,
    SHIFT,
    STRENGTH,
    place_of,
)
from spinfilter.infer.spins.state import State, evaluate
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.threads import parallel_map

_CHUNK = 2048  # Points whose slopes stay in the cache together.
_COUPLING_PRIOR = 1e6  # Hz. It keeps a spin that the data say nothing about from running away.
_STATED = 0.1  # Of the contrast.
_WORTH_THREADS = 100_000  # Slopes, below which handing out the work costs more than it saves.

# Forward differences. The nitrogen's come from energies of GHz, so they need longer steps.
_TIME_STEP = 1e-14  # s
_LARMOR_STEP = 0.05  # Hz
_VALUE_STEP = 1e-5  # Of the prior's width.

# A trace, and some of its points.
Chunk = tuple[int, slice]
Outside = dict[int, FloatArray] | None


def refine(
    state: State, *, steps: int = 12, tolerance: float = NEGLIGIBLE, goal: float = np.inf
) -> State:
    """Refit everything that is free, until a step gains less than `tolerance` in χ².

    It gives up early if χ² is falling too slowly to reach `goal`.
    """
    equations = partial(normal_equations, whole=True)
    return descend(state, equations, stepped, steps=steps, tolerance=tolerance, goal=goal)


def refine_last(state: State, count: int, *, goal: float = np.inf) -> State:
    """Refit the last `count` spins, the bath's strength, and the offsets and contrasts."""
    first, only = len(state.spins) - count, np.zeros(len(state.values), dtype=bool)
    for free in (state.setup.places(OFFSET), state.setup.places(CONTRAST), STRENGTH):
        only[free] = True
    others = state.product / state.factor(state.spins[first:])

    def move(old: State, step: FloatArray) -> State:
        values, spins = _parameters(old, step)
        return replace(old, values=values, spins=spins, product=others * old.factor(spins[first:]))

    equations = partial(normal_equations, first=first, whole=False)
    return descend(state, equations, move, steps=8, goal=goal, only=only)


def covariances(state: State, added: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
    """Two covariances of `values` and the free spins' couplings, in that order.

    The first takes the residual for white noise. The second, a sandwich estimate, takes its size
    and correlation as they are found at the points that settle each parameter.

    Args:
        added: More slopes, as for `normal_equations`.
    """
    first, inverse = state.setup.held, _white_covariance(state, added)
    scatter, outside = np.zeros_like(inverse), _source_slopes(state)
    for trace, part in _chunks(state):
        places, slopes = _slopes(state, first, (trace, part), outside, added)
        scores = slopes * state.residual[part]
        blocks = np.add.reduceat(scores, np.arange(0, scores.shape[1], _block(state, trace)), 1)
        scatter[np.ix_(places, places)] += blocks @ blocks.T
    return inverse, inverse @ scatter @ inverse


def standard_errors(state: State) -> FloatArray:
    """The free spins' uncertainties for white noise, shaped (spin, 2)."""
    return np.sqrt(np.abs(np.diag(_white_covariance(state))[len(state.values) :])).reshape(-1, 2)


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


def stepped(state: State, step: FloatArray) -> State:
    """After a step in `values` and the last spins, computed afresh."""
    return evaluate(state.setup, state.data, *_parameters(state, step), state.weight)


def _parameters(state: State, step: FloatArray) -> tuple[FloatArray, FloatArray]:
    size, spins = len(state.values), state.spins.copy()
    moving = spins[len(spins) - (len(step) - size) // 2 :]
    tied = twins(moving)
    moving += step[size:].reshape(-1, 2)
    for at, earlier in tied:
        moving[at] = moving[earlier]
    return state.parameters.inside(state.values + step[:size]), spins


def _chunks(state: State) -> Iterator[Chunk]:
    for trace, _, part in state.data.traces():
        size = _CHUNK * max(1, 40 // max(len(state.spins), 1))
        for start in range(part.start, part.stop, size):
            yield trace, slice(start, min(start + size, part.stop))


def normal_equations(
    state: State, *, whole: bool, first: int | None = None, added: FloatArray | None = None
) -> Equations:
    """JᵀJ and Jᵀr with the priors, for `values` and the free spins, or those from `first` on.

    Args:
        added: More slopes, shaped (parameter, point). Rows past those parameters are new ones,
            in units of their priors' widths.
    """
    given, residual = state.parameters, state.residual
    first = state.setup.held if first is None else first
    couplings = state.spins[first:].size
    precision = np.append(given.precision, np.full(couplings, _COUPLING_PRIOR**-2))
    if added is not None:
        precision = np.append(precision, np.ones(len(added) - len(precision)))
    matrix, downhill = np.diag(precision), np.zeros(len(precision))
    downhill[: len(state.values)] = -state.pulls / given.width
    for pair, coupling in product(twins(state.spins[first:]), (0, 1)):
        both = len(state.values) + 2 * np.array(pair) + coupling
        matrix[np.ix_(both, both)] += (2 * np.eye(2) - 1) / TWINS_APART**2
    outside = _source_slopes(state) if whole else None

    def sums(chunk: Chunk) -> tuple[IntArray, FloatArray, FloatArray]:
        places, slopes = _slopes(state, first, chunk, outside, added)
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


def _white_covariance(state: State, added: FloatArray | None = None) -> FloatArray:
    return laplace(normal_equations(state, whole=True, added=added)[0], state.parameters).covariance


def local_basis(state: State, places: list[int]) -> FloatArray:
    """Orthonormal columns for what these spins' couplings and the traces' scales can change."""
    rows = np.zeros((2 * len(places), len(state.times)))
    scales = []
    for trace, _, part in state.data.traces():
        slopes = np.empty((len(rows), part.stop - part.start))
        played = state.data.played(trace, part, state.times[part])
        state.species.slopes(state.spins[places], played, state.modulation[part], slopes)
        rows[:, part], own = slopes, state.data.owner == trace
        # An offset that the user has stated is known nearly as well as one that is fixed.
        given = state.parameters
        if given.free[at := place_of(trace, OFFSET)] and given.width[at] > _STATED:
            scales.append(own * state.weight)
        if given.free[place_of(trace, CONTRAST)]:
            scales.append(own * state.weight * state.coherence)
    return np.asarray(np.linalg.qr(np.vstack([rows, *scales]).T)[0])


def _source_slopes(state: State) -> dict[int, FloatArray]:
    """The slope of ln(the sources' coherence) by each place in `values` that it depends on."""
    setup, found = state.setup, dict[int, FloatArray]()
    for source, own in zip(setup.sources, setup.source_places, strict=True):
        steps = {LARMOR: _LARMOR_STEP} | ({DELAY: _TIME_STEP} if setup.has_delay else {})
        steps |= {j: _VALUE_STEP * setup.parameters.width[j] for j in range(own.start, own.stop)}
        base = state.source_factor(source, state.values[own])
        for place, step in steps.items():
            values = state.values.copy()
            values[place] += step
            times = state.times + step * (place == DELAY)
            moved = source.coherence(values[own], values[LARMOR], state.data, times)
            found[place] = found.get(place, 0.0) + (moved - base) / (step * (base + 1e-30))
    return found


def _slopes(
    state: State, first: int, chunk: Chunk, outside: Outside, added: FloatArray | None
) -> tuple[IntArray, FloatArray]:
    places, slopes = _model_slopes(state, first, chunk, outside)
    if added is None:
        return places, slopes
    every = added[:, chunk[1]].copy()
    every[places] += slopes
    return np.arange(len(every)), every


def _model_slopes(
    state: State, first: int, chunk: Chunk, outside: Outside
) -> tuple[IntArray, FloatArray]:
    """The parameters that act on one chunk, and the slope by each, as rows.

    Args:
        first: The first spin that is free.
        outside: `_source_slopes`. With None, of `values` only the cheap parameters are free.
    """
    trace, part = chunk
    times, weight, spins = state.times[part], state.weight[part], state.spins[first:]
    modulation, own = state.modulation[part], place_of(trace, 0)
    by_contrast = weight * state.coherence[part]
    signal = by_contrast * state.scales[trace, CONTRAST]
    rows = {
        own + OFFSET: weight,
        own + CONTRAST: by_contrast,
        STRENGTH: -signal * state.line[0, part],
    }
    if outside is not None:
        line, by_centre, by_width = -state.values[STRENGTH] * signal * state.line[:, part]
        decay, exponent = state.scales[trace, DECAY:]
        fraction = np.maximum(times * state.data.lengths[part] / state.setup.spans[trace], 1e-12)
        by_decay = -signal * fraction**exponent
        rows[LARMOR] = by_centre + modulation * _growth(state, chunk, STEP, 0.0) / STEP
        rows[SHIFT], rows[LOG_WIDTH] = by_centre, by_width
        rows[own + DECAY], rows[own + EXPONENT] = by_decay, by_decay * decay * np.log(fraction)
        if state.setup.has_delay:
            # The line depends on time only through its products with the centre and the width.
            by_stretch = (state.larmor + state.values[SHIFT]) * by_centre + 2 * line + by_width
            by_time = (by_stretch + by_decay * decay * exponent) / np.maximum(times, _TIME_STEP)
            rows[DELAY] = by_time + modulation * _growth(state, chunk, 0.0, _TIME_STEP) / _TIME_STEP
        for place, slope in outside.items():
            rows[place] = rows.get(place, 0.0) + signal * slope[part]
    slopes = np.empty((len(rows) + spins.size, len(times)))
    slopes[: len(rows)] = list(rows.values())
    played = state.data.played(trace, part, times)
    state.species.slopes(spins, played, modulation, slopes[len(rows) :])
    return np.concatenate([list(rows), len(state.values) + np.arange(spins.size)]), slopes


def _growth(state: State, chunk: Chunk, higher: float, later: float) -> FloatArray:
    """The relative change in the spins' product at a higher Larmor frequency or a later time."""
    trace, part = chunk
    moved = state.data.background[part].copy()
    species = replace(state.species, larmor=state.larmor + higher)
    species.multiply(state.spins, state.data.played(trace, part, state.times[part] + later), moved)
    return moved / (state.product[part] + 1e-300) - 1
