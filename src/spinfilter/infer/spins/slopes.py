"""The slopes of the weighted model by its parameters."""

from dataclasses import replace

import numpy as np

from spinfilter.evolve.signal import STEP
from spinfilter.infer.spins.setup import (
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
)
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray, IntArray

# Forward differences. The nitrogen's come from energies of GHz, so they need longer steps.
_TIME_STEP = 1e-14  # s
_LARMOR_STEP = 0.05  # Hz
_VALUE_STEP = 1e-5  # Of the prior's width.

# A trace, and some of its points.
Chunk = tuple[int, slice]


def source_slopes(state: State) -> dict[int, FloatArray]:
    """The slope of ln(the sources' coherence) by each place in `shared` that it depends on."""
    setup, found = state.setup, dict[int, FloatArray]()
    for source, own in zip(setup.sources, setup.source_places, strict=True):
        steps = {LARMOR: _LARMOR_STEP} | ({DELAY: _TIME_STEP} if setup.has_delay else {})
        steps |= {j: _VALUE_STEP * setup.prior_width[j] for j in range(own.start, own.stop)}
        base = state.source_factor(source, state.shared[own])
        for place, step in steps.items():
            shared = state.shared.copy()
            shared[place] += step
            times = state.times + step * (place == DELAY)
            moved = source.coherence(shared[own], shared[LARMOR], state.data, times)
            found[place] = found.get(place, 0.0) + (moved - base) / (step * (base + 1e-30))
    return found


def model_slopes(
    state: State, first: int, chunk: Chunk, outside: dict[int, FloatArray] | None
) -> tuple[IntArray, FloatArray]:
    """The parameters that act on one chunk, and the slope by each, as rows.

    Args:
        first: The first spin that is free.
        outside: `source_slopes`. With None, of `shared` only the cheap parameters are free.
    """
    trace, part = chunk
    times, weight, spins = state.times[part], state.weight[part], state.spins[first:]
    modulation, own = state.modulation[part], COMMON + 4 * trace
    by_contrast = weight * state.coherence[part]
    signal = by_contrast * state.scales[trace, CONTRAST]
    rows = {
        own + OFFSET: weight,
        own + CONTRAST: by_contrast,
        STRENGTH: -signal * state.line[0, part],
    }
    if outside is not None:
        line, by_centre, by_width = -state.shared[STRENGTH] * signal * state.line[:, part]
        decay, exponent = state.scales[trace, DECAY:]
        fraction = np.maximum(times * state.data.lengths[part] / state.setup.spans[trace], 1e-12)
        by_decay = -signal * fraction**exponent
        rows[LARMOR] = by_centre + modulation * _growth(state, chunk, STEP, 0.0) / STEP
        rows[SHIFT], rows[LOG_WIDTH] = by_centre, by_width
        rows[own + DECAY], rows[own + EXPONENT] = by_decay, by_decay * decay * np.log(fraction)
        if state.setup.has_delay:
            # The line depends on time only through its products with the centre and the width.
            by_stretch = (state.larmor + state.shared[SHIFT]) * by_centre + 2 * line + by_width
            by_time = (by_stretch + by_decay * decay * exponent) / np.maximum(times, _TIME_STEP)
            rows[DELAY] = by_time + modulation * _growth(state, chunk, 0.0, _TIME_STEP) / _TIME_STEP
        for place, slope in outside.items():
            rows[place] = rows.get(place, 0.0) + signal * slope[part]
    slopes = np.empty((len(rows) + spins.size, len(times)))
    slopes[: len(rows)] = list(rows.values())
    played = state.data.played(trace, part, times)
    state.species.slopes(spins, played, modulation, slopes[len(rows) :])
    return np.concatenate([list(rows), len(state.shared) + np.arange(spins.size)]), slopes


def _growth(state: State, chunk: Chunk, higher: float, later: float) -> FloatArray:
    """The relative change in the spins' product at a higher Larmor frequency or a later time."""
    trace, part = chunk
    moved = state.data.background[part].copy()
    species = replace(state.species, larmor=state.larmor + higher)
    species.multiply(state.spins, state.data.played(trace, part, state.times[part] + later), moved)
    return moved / (state.product[part] + 1e-300) - 1
