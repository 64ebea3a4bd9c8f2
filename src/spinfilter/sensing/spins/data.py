"""All traces as one row of points, each with the sequence that was played for it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spinfilter.kernels.fitting import Packed
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.sequence import Sequence, pack

Mask = NDArray[np.bool_]

# Fewer points than this do not settle a trace's offset and contrast.
_LEAST_SHARE = 40
_RUN = 20  # Neighbouring points that are judged together to be quiet or not.
_MEDIAN_STEP, _QUARTILE_RUN = 0.91, 1.45  # Of squared steps and of their runs, for noise of σ = 1.


@dataclass(frozen=True, eq=False)
class Pattern:
    """A trace's sequence at a half spacing of 1, in the forms that the kernels take."""

    sequence: Sequence

    @cached_property
    def pulses(self) -> int:
        """The number of π pulses."""
        return int(self.sequence.pulses)

    @cached_property
    def packed(self) -> Packed:
        """None for CPMG, which has a closed form."""
        first, *rest = self.sequence.blocks
        return None if first.waits == (1.0, 1.0) and not rest else pack(self.sequence)

    @cached_property
    def comb(self) -> tuple[float, float]:
        """(period, phase): f resonates where period·f·half_spacing − phase is a whole number."""
        first = self.sequence.blocks[0]
        return first.period, first.pulses % 2 / 2

    @cached_property
    def cost(self) -> float:
        """Time for one spin at one point, relative to CPMG."""
        return 1.0 if self.packed is None else 4.0 + 1.5 * len(self.packed[0])

    @cached_property
    def autocorrelation(self) -> tuple[FloatArray, FloatArray]:
        """Lags and weights with (2πf·|χ(f)|)² = Σ weight·cos(2πf·lag)."""
        edges = np.concatenate([[0.0], self.sequence.pulse_times, [self.sequence.duration]])
        jumps = np.diff((-1.0) ** np.arange(len(edges) - 1), prepend=0, append=0)
        found = [(np.zeros(1), np.array([jumps @ jumps]))]
        for k in range(1, len(edges)):
            found.append(_tally(edges[k:] - edges[:-k], 2 * jumps[k:] * jumps[:-k]))
        return _tally(*map(np.concatenate, zip(*found, strict=True)))


def _tally(lags: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    distinct, place = np.unique(lags.round(8), return_inverse=True)
    return distinct, np.bincount(place, weights).astype(float)


@dataclass(frozen=True, eq=False)
class Data:
    """Points in order of trace, then of half spacing.

    Attributes:
        owner: The trace of each point.
        times: Half spacings, s.
        signal: Scaled so that it is roughly the coherence L.
        error: One standard deviation of `signal`, up to a factor for each trace.
        background: The coherence of known spins that are not of the isotope looked for.
    """

    patterns: tuple[Pattern, ...]
    owner: IntArray
    times: FloatArray
    signal: FloatArray
    error: FloatArray
    background: FloatArray

    @cached_property
    def parts(self) -> tuple[slice, ...]:
        """Where each trace's points are. A trace may have none."""
        bounds = np.searchsorted(self.owner, np.arange(len(self.patterns) + 1)).tolist()
        return tuple(map(slice, bounds[:-1], bounds[1:]))

    @cached_property
    def counts(self) -> IntArray:
        """The number of points in each trace."""
        return np.array([part.stop - part.start for part in self.parts])

    def traces(self) -> Iterator[tuple[int, Pattern, slice]]:
        """The number, pattern and points of each trace that has any."""
        for trace, (pattern, part) in enumerate(zip(self.patterns, self.parts, strict=True)):
            if part.stop > part.start:
                yield trace, pattern, part

    def spread(self, values: FloatArray) -> FloatArray:
        """One value for each point, from one for each trace."""
        return np.repeat(values, self.counts)

    @cached_property
    def durations(self) -> FloatArray:
        """The length of each point's sequence in s, whose inverse is its resolution."""
        return self.times * self.spread(np.array([p.sequence.duration for p in self.patterns]))

    @cached_property
    def longest(self) -> float:
        """The greatest of `durations`."""
        return float(self.durations.max())

    @cached_property
    def most_pulses(self) -> int:
        """The greatest pulse count among the points."""
        return max(pattern.pulses for _, pattern, _ in self.traces())

    @cached_property
    def steps(self) -> FloatArray:
        """The usual step in half spacing of each trace, s."""
        gaps = [np.diff(np.unique(self.times[part])) for part in self.parts]
        return np.array([np.median(gap) if len(gap) else np.inf for gap in gaps])

    def within(self, duration: float) -> Mask:
        """Which points last no longer than `duration`, without traces that would have too few."""
        short = self.durations <= duration
        shares = np.bincount(self.owner, short, len(self.patterns))
        enough = shares >= np.minimum(self.counts, min(_LEAST_SHARE, shares.max()))
        return np.asarray(short & enough[self.owner])

    def take(self, chosen: Mask) -> "Data":
        """Only the chosen points."""
        names = ("owner", "times", "signal", "error", "background")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})


def point_noise(values: FloatArray) -> float:
    """σ of white noise on `values`, from the steps between points where they are quietest."""
    squares = np.diff(values) ** 2
    runs = len(squares) // _RUN
    if runs < 4:
        return float(np.sqrt(np.median(squares) / _MEDIAN_STEP)) if len(squares) else 0.0
    means = np.sort(squares[: _RUN * runs].reshape(runs, _RUN).mean(axis=1))
    return float(np.sqrt(means[runs // 4] / _QUARTILE_RUN))
