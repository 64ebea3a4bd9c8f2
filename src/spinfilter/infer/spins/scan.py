"""Scoring grids of candidate spins against what the model leaves unexplained.

The cost of a grid grows with the square of the longest sequence. So each box is scanned on as
many of the shortest sequences as its budget allows, and only its peaks are followed to the rest.
"""

from typing import NamedTuple

import numpy as np

from spinfilter.evolve.signal import Pattern, gain_of
from spinfilter.infer.peaks import maxima
from spinfilter.infer.posterior.parameters import Mask
from spinfilter.infer.spins.chart import Box, Chart
from spinfilter.infer.spins.data import Data
from spinfilter.infer.spins.setup import OFFSET
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.threads import parallel_ranges

# Budgets are in evaluations of one spin at one point of a CPMG trace.
_OVERHEAD = 80  # Of setting up one candidate.
_AFFORDABLE = 8e7  # What any box may take rather than go unscanned.
_LEAST_POINTS = 250  # Fewer hardly tell a dip from the bath's collapse.
_WORTH_FOLLOWING = 10.0  # A gain in χ² that noise alone often reaches.


class Peak(NamedTuple):
    """A candidate, and roughly how far it would lower χ²."""

    gain: float
    frequency: float
    angle: float


class Subset(NamedTuple):
    """The points up to some duration."""

    data: Data
    chosen: Mask


def nested_subsets(data: Data) -> list[Subset]:
    """All of `data`, then the points up to half its longest duration, a quarter, and so on."""
    subsets = [Subset(data, np.ones(len(data.times), dtype=bool))]
    least = np.sort(data.durations)[: max(_LEAST_POINTS, len(data.times) // 64)][-1]
    while (duration := subsets[-1].data.longest) > 1.3 * least > 0:
        chosen = data.within(max(duration / 2, least))
        subsets.append(Subset(data.take(chosen), chosen))
    return subsets


def scan(state: State, subsets: list[Subset], box: Box, *, budget: float, count: int) -> list[Peak]:
    """Up to `count` peaks in `box`, the best first."""
    budget *= max(1.0, len(state.data.times) / 10_000)
    for depth, subset in enumerate(subsets):  # noqa: B007 (the last values are the result)
        steps = state.chart.steps(subset.data)
        if (cost := _cost(state.chart, subset.data, box, steps)) <= budget:
            break
    # Even the shortest sequences may be too long. A somewhat coarser grid still finds much.
    coarser = max(1.0, cost / min(8 * budget, max(2 * budget, _AFFORDABLE))) ** 0.5
    if coarser > 3 and not box.low <= state.larmor <= box.high:
        return []
    steps = steps[0] * coarser, steps[1] * coarser
    peaks = _peaks(state, subset, box, steps, count)
    finer = subsets[:depth][::2][::-1] or subsets[: int(coarser > 1)]
    for subset in finer:
        wide, steps = steps, state.chart.steps(subset.data)
        near = [_around(peak, wide) for peak in peaks if peak.gain > _WORTH_FOLLOWING]
        # Far too coarse a grid says little, and following its peaks would cost the most.
        around = [box for box in near if _cost(state.chart, subset.data, box, steps) < 2 * budget]
        peaks = [peak for small in around for peak in _peaks(state, subset, small, steps, 1)]
    return sorted(peaks, reverse=True)


def gain_from(state: State, factor: FloatArray) -> float:
    """The fall in χ² from one more factor of L, with only the offsets and contrasts refitted."""
    return sum(
        gain_of(factor[part], *_model(state, trace, part)) for trace, _, part in state.data.traces()
    )


def _model(
    state: State, trace: int, points: slice | IntArray
) -> tuple[FloatArray, FloatArray, FloatArray, float]:
    """What the kernels compare a candidate with, at some points of one trace."""
    width = state.parameters.width[state.setup.places(OFFSET)][trace]
    return state.modulation[points], state.residual[points], state.weight[points], width


def _around(peak: Peak, steps: tuple[float, float]) -> Box:
    low, high = peak.frequency - steps[0], peak.frequency + steps[0]
    reach = min(0.6 * steps[1], 0.6 * peak.angle + 0.1 * steps[1])
    return Box(low, high, max(peak.angle - reach, 0.0), min(peak.angle + reach, np.pi / 2))


def _windows(pattern: Pattern, tilts: FloatArray) -> FloatArray:
    """Half the width of a dip and its first fringes, as a fraction of the way to the next."""
    if pattern.swept:
        return np.ones_like(tilts)
    # The square is for the wings of a strongly tilted spin, which reach from dip to dip.
    return np.asarray(pattern.comb[0] * (1.3 / pattern.sequence.duration + (0.2 + tilts) * tilts))


def _cost(chart: Chart, data: Data, box: Box, steps: tuple[float, float]) -> float:
    rows = 1 + (box.high - box.low) / steps[0] + 30 * chart.symmetric
    columns = 1 + (box.most - box.least) / steps[1] + 4 * (box.least == 0)
    middle = chart.couplings((box.low + box.high) / 2, (box.least + box.most) / 2)
    total = 0.0
    for trace, pattern, _ in data.traces():
        share = min(1.0, 2.3 * float(_windows(pattern, chart.tilt(middle))))
        total += data.counts[trace] * (0.3 + columns * share * pattern.cost) + columns * _OVERHEAD
    return float(rows * total)


def _peaks(
    state: State, subset: Subset, box: Box, steps: tuple[float, float], count: int
) -> list[Peak]:
    chart, data = state.chart, subset.data
    frequencies, angles = chart.axes(box, steps, data.most_pulses)
    if not len(frequencies):
        return []
    spins = chart.couplings(frequencies[:, None], angles)
    tilts, gains = chart.tilt(spins), np.zeros(spins.shape[:2])
    times, places = state.times[subset.chosen], np.flatnonzero(subset.chosen)
    models = {trace: _model(state, trace, places[part]) for trace, _, part in data.traces()}

    def run(start: int, stop: int) -> None:
        rows = slice(start, stop)
        for trace, pattern, part in data.traces():
            period, phase = pattern.comb
            resonances = period * frequencies[rows], _windows(pattern, tilts[rows]), phase
            played = data.played(trace, part, times[part])
            state.species.gains(spins[rows], resonances, played, models[trace], gains[rows])

    parallel_ranges(run, len(frequencies), cost=0.1 * len(angles) * len(times))
    best = gains.max(axis=1)
    tops = maxima(best, ends=True)
    return [
        Peak(best[row], frequencies[row], angles[gains[row].argmax()])
        for row in tops[np.argsort(-best[tops], kind="stable")[:count]]
    ]
