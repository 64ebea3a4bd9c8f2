"""Scoring grids of candidate spins against what the model leaves unexplained.

The cost of a grid grows with the square of the longest sequence. So each box is scanned on as
many of the shortest sequences as its budget allows, and only its peaks are followed to the rest.
"""

from typing import NamedTuple

import numpy as np

from spinfilter.kernels.fitting import scan_gains
from spinfilter.kernels.threads import parallel_ranges
from spinfilter.model.arrays import FloatArray
from spinfilter.sensing.spins.chart import Box, Chart
from spinfilter.sensing.spins.data import Data, Mask, Pattern
from spinfilter.sensing.spins.state import State

# Budgets are in evaluations of one spin at one point of a CPMG trace.
_OVERHEAD = 80
_AFFORDABLE = 8e7
_LEAST_POINTS = 250
_WORTH_FOLLOWING = 10.0


class Peak(NamedTuple):
    """A candidate, and roughly how far it would lower χ²."""

    gain: float
    frequency: float
    angle: float


class Level(NamedTuple):
    """The points up to some duration."""

    data: Data
    chosen: Mask


def ladder(data: Data) -> list[Level]:
    """All of `data`, then the points up to half its longest duration, a quarter, and so on."""
    levels = [Level(data, np.ones(len(data.times), dtype=bool))]
    least = np.sort(data.durations)[: max(_LEAST_POINTS, len(data.times) // 64)][-1]
    while (duration := levels[-1].data.longest) > 1.3 * least > 0:
        chosen = data.within(max(duration / 2, least))
        levels.append(Level(data.take(chosen), chosen))
    return levels


def scan(state: State, levels: list[Level], box: Box, *, budget: float, count: int) -> list[Peak]:
    """Up to `count` peaks in `box`, the best first."""
    chart = Chart(state.larmor, state.setup.levels)
    budget *= max(1.0, len(state.data.times) / 10_000)
    for depth, level in enumerate(levels):  # noqa: B007 (the last values are the result)
        steps = chart.steps(level.data)
        if (cost := _cost(chart, level.data, box, steps)) <= budget:
            break
    # Even the shortest sequences may be too long. A somewhat coarser grid still finds much.
    coarser = max(1.0, cost / min(8 * budget, max(2 * budget, _AFFORDABLE))) ** 0.5
    if coarser > 3 and not box.low <= state.larmor <= box.high:
        return []
    steps = steps[0] * coarser, steps[1] * coarser
    peaks = _peaks(state, level, box, steps, count)
    finer = levels[:depth][::2][::-1] or levels[: int(coarser > 1)]
    for level in finer:
        wide, steps = steps, chart.steps(level.data)
        around = [_around(peak, wide) for peak in peaks if peak.gain > _WORTH_FOLLOWING]
        # Far too coarse a grid says little, and following its peaks would cost the most.
        around = [small for small in around if _cost(chart, level.data, small, steps) < 2 * budget]
        peaks = [peak for small in around for peak in _peaks(state, level, small, steps, 1)]
    return sorted(peaks, reverse=True)


def _around(peak: Peak, steps: tuple[float, float]) -> Box:
    low, high = peak.frequency - steps[0], peak.frequency + steps[0]
    reach = min(0.6 * steps[1], 0.6 * peak.angle + 0.1 * steps[1])
    return Box(low, high, max(peak.angle - reach, 0.0), min(peak.angle + reach, np.pi / 2))


def _windows(pattern: Pattern, tilts: FloatArray) -> FloatArray:
    """Half the width of a dip and its first fringes, as a fraction of the way to the next."""
    period = pattern.comb[0]
    return np.asarray(period * (1.3 / pattern.sequence.duration + 0.2 * tilts))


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
    state: State, level: Level, box: Box, steps: tuple[float, float], count: int
) -> list[Peak]:
    chart, data = Chart(state.larmor, state.setup.levels), level.data
    frequencies, angles = chart.axes(box, steps, data.most_pulses)
    if not len(frequencies):
        return []
    spins = chart.couplings(frequencies[:, None], angles)
    tilts, gains = chart.tilt(spins), np.zeros(spins.shape[:2])
    times, swing, residual = (x[level.chosen] for x in (state.times, state.swing, state.residual))

    def run(start: int, stop: int) -> None:
        rows = slice(start, stop)
        for _, pattern, part in data.traces():
            period, phase = pattern.comb
            grid = spins[rows], period * frequencies[rows], _windows(pattern, tilts[rows]), phase
            played = state.frame, times[part], pattern.pulses, pattern.packed
            scan_gains(*grid, *played, swing[part], residual[part], gains[rows])

    parallel_ranges(run, len(frequencies), cost=0.1 * len(angles) * len(swing))
    best = gains.max(axis=1)
    padded = np.pad(best, 1, constant_values=-np.inf)
    tops = np.flatnonzero((best >= padded[:-2]) & (best > padded[2:]))
    return [
        Peak(best[row], frequencies[row], angles[gains[row].argmax()])
        for row in tops[np.argsort(-best[tops], kind="stable")[:count]]
    ]
