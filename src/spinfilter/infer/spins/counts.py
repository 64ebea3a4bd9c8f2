"""Meeting a sweep of the pulse count from spins that a sweep of the spacing has found.

Shallow dips fix only contrast·a_perp². The count's oscillation settles a_perp, but a refit that
starts half a period away flattens it instead. So other values of a_perp are tried on a grid.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spinfilter.infer.peaks import maxima
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.rounds import POOR
from spinfilter.infer.spins.setup import CONTRAST, DECAY, OFFSET, STRENGTH
from spinfilter.infer.spins.state import State, evaluate
from spinfilter.model.arrays import FloatArray

_FACTORS = np.geomspace(1 / 4, 4, 57)  # Of every a_perp.
_SHIFTS = np.arange(-6, 7) / 4  # Of the resonant spin's frequency, over the longest duration.
_REFITTED = 3


def count_trials(state: State) -> Iterator[State]:
    """Refits from the best points of that grid, if a sweep of the count is fitted poorly."""
    swept = np.array([pattern.swept for pattern in state.data.patterns])
    if len(state.spins) == state.setup.held or not (state.unexplained[swept] > POOR).any():
        return
    part = state.on(state.data.take(state.data.swept))
    grid = _grid(part)
    misfits = np.array([_misfits(part, *row) for row in zip(_FACTORS, grid, strict=True)])
    best = misfits.min(axis=1)
    for row in sorted(maxima(-best, ends=True), key=best.__getitem__)[:_REFITTED]:
        shared = state.shared.copy()
        shared[STRENGTH] *= _FACTORS[row] ** 2
        shared[state.setup.places(DECAY)] = 0.0
        trial = evaluate(state.setup, state.data, shared, grid[row, misfits[row].argmin()])
        yield refine(_rescaled(trial).reweighted()).reweighted()


def _grid(part: State) -> FloatArray:
    """Couplings shaped (factor, shift, spin, 2). Only the spin nearest to resonance is shifted."""
    held, (frequencies, angles) = part.setup.held, part.chart.coordinates(part.spins)
    turns = 2 * np.outer(part.frequencies, part.times)
    nearness = part.chart.tilt(part.spins) / (1 + np.cos(2 * np.pi * turns).min(axis=1) + 1e-3)
    resonant = np.arange(len(part.spins)) == held + nearness[held:].argmax()
    frequencies = frequencies + np.outer(_SHIFTS / part.data.longest, resonant)
    scaled = np.minimum(_FACTORS[:, None, None] * angles, np.pi / 2)
    grid = part.chart.couplings(*np.broadcast_arrays(frequencies, scaled))
    grid[:, :, :held] = part.spins[:held]
    return grid


def _misfits(part: State, factor: float, lists: FloatArray) -> FloatArray:
    """For each list of spins, the share of the sweeps' variance that it leaves, at any scale."""
    bath = np.exp(-(factor**2) * part.shared[STRENGTH] * part.line[0])
    models = part.data.background * bath * np.array([part.factor(spins) for spins in lists])
    left = np.zeros(len(lists))
    for _, _, points in part.data.traces():
        model = models[:, points] - models[:, points].mean(axis=1, keepdims=True)
        signal = part.data.signal[points] - part.data.signal[points].mean()
        left += 1 - (model @ signal) ** 2 / (np.sum(model**2, axis=1) * (signal @ signal) + 1e-30)
    return left


def _rescaled(state: State) -> State:
    """With each trace's offset and contrast from a straight line."""
    shared, setup = state.shared.copy(), state.setup
    for trace, _, points in state.data.traces():
        columns = np.column_stack([np.ones(state.data.counts[trace]), state.coherence[points]])
        line = np.linalg.lstsq(columns, state.data.signal[points], rcond=None)[0]
        shared[setup.places(OFFSET)][trace], shared[setup.places(CONTRAST)][trace] = line
    return replace(state, shared=shared).under(setup)
