"""Proposing spins under real pulses that lose so much that instantaneous ones are no guide."""

from collections.abc import Iterator

import numpy as np

from spinfilter.infer.peaks import maxima
from spinfilter.infer.spins.chart import Box
from spinfilter.infer.spins.drive import (
    added_size,
    beside,
    converged,
    corrected,
    leading,
    played_by,
)
from spinfilter.infer.spins.evidence import cost
from spinfilter.infer.spins.moves import NO_SPINS
from spinfilter.infer.spins.rounds import candidates
from spinfilter.infer.spins.scan import nested_subsets
from spinfilter.infer.spins.search import rescaled
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray

_WEAK = 1.5e5  # Hz. Stronger spins keep enough of their usual dips for the quick scan to offer.
_STRONG_PEAKS = 12  # From each of its regions.
_WORK = 6e6  # Candidates times points times the squared number of nuclear states: about a second.
_MOST_SPINS, _REFITTED = 3, 5
_LARGE = 3.0  # The rms of what the pulses add, over the noise.


def grown_exactly(state: State) -> State:
    """`state` with one spin after another, each from a grid evolved with the real pulses."""
    for _ in range(_MOST_SPINS):
        if cost(best := _with_one_more(state)) >= cost(state):
            break
        state = best
    return state


def revised(state: State) -> Iterator[State]:
    """With each spin but the leading one sought again, if the pulses matter enough to hide it."""
    if len(state.spins) <= _MOST_SPINS and added_size(state) > _LARGE:
        for place in (j for j in leading(state)[1:].tolist() if j >= state.setup.held):
            yield _with_one_more(corrected(state.exchanged([place], NO_SPINS)))


def _with_one_more(state: State) -> State:
    starts = [rescaled(corrected(state.exchanged([], spin[None]))) for spin in _best(state)]
    starts = sorted(starts, key=cost)[: _REFITTED if len(state.spins) < 2 else 2]
    return min((converged(start, 6) for start in starts), key=cost, default=state)


def _best(state: State) -> FloatArray:
    """The likeliest further spins. Each is evolved beside the leading one alone."""
    company = state.spins[leading(state)[:1]]
    states = (
        state.setup.dimension ** (1 + len(company)) * state.real_pulses.others.dimensions.prod()
    )
    grid = _weak_spins(state, _WORK / len(state.times) / int(states) ** 2)
    offered = candidates(
        state, nested_subsets(state.data), effort=1, more=_STRONG_PEAKS, picky=False
    )
    spins = np.concatenate([grid.reshape(-1, 2), *(spin for _, spin in offered)])
    lists = np.concatenate([np.tile(company, (len(spins), 1, 1)), spins[:, None]], axis=1)
    change = played_by(state, lists) - played_by(state, company[None])
    gains = _explained(
        state, state.product + state.data.correction + change * beside(state, company)
    )
    # One from each frequency of the grid, and none beside a better one.
    rows = gains[: grid.size // 2].reshape(len(grid), -1)
    peaks = maxima(rows.max(axis=1), ends=True)
    places = np.append(
        peaks * rows.shape[1] + rows[peaks].argmax(axis=1), np.arange(rows.size, len(spins))
    )
    return spins[sorted(places.astype(int), key=lambda at: -gains[at])[:_REFITTED]]


def _weak_spins(state: State, most: float) -> FloatArray:
    """At most so many, shaped (frequency, angle, 2)."""
    chart, reach = state.chart, min(_WEAK, state.setup.max_coupling)
    low, high = state.larmor - reach / 2, state.larmor + reach / 2
    box, steps = Box(low, high, 0.0, min(reach / state.larmor, np.pi / 2)), chart.steps(state.data)
    coarser = max(1.0, reach * box.most / np.prod(steps) / most) ** 0.5
    frequencies, angles = chart.axes(
        box, (steps[0] * coarser, steps[1] * coarser), state.data.most_pulses
    )
    return chart.couplings(frequencies[:, None], angles)


def _explained(state: State, models: FloatArray) -> FloatArray:
    """For each row of L, the fall in χ² that it gives at the best scale of either sign."""
    total = np.zeros(len(models))
    for _, _, part in state.data.traces():
        weight = state.weight[part] / np.linalg.norm(state.weight[part])
        rows = np.vstack([models[:, part] * state.envelope[part], state.data.signal[part]]) * weight
        rows -= np.outer(rows @ weight, weight)
        left = rows[-1] @ rows[-1] - (rows[:-1] @ rows[-1]) ** 2 / (
            np.sum(rows[:-1] ** 2, axis=1) + 1e-30
        )
        total -= len(weight) * np.log(left + 1e-30)
    return total
