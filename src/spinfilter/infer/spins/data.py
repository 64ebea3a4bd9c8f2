"""All traces as one row of points, each with the sequence that was played for it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from spinfilter.kernels.fitting import Packed
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.sequence import Sequence, cpmg, pack

Mask = NDArray[np.bool_]

# Fewer points than this do not settle a trace's offset and contrast.
_LEAST_SHARE = 40
_ECHO_PULSES = 4  # Up to here, sweeps reach spacings at which the bath's a_par matters.
_RUN = 20  # Neighbouring points that are judged together to be quiet or not.
_MEDIAN_STEP, _QUARTILE_RUN = 0.91, 1.45  # Of squared steps and of their runs, for noise of σ = 1.


@dataclass(frozen=True, eq=False)
class Pattern:
    """A trace's sequence at a half spacing of 1, in the forms that the kernels take.

    Attributes:
        swept: Whether the pulse count differs from point to point. `sequence` is then the longest.
    """

    sequence: Sequence
    swept: bool = False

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
    def is_echo(self) -> bool:
        """Whether it is CPMG of so few pulses that the bath collapses and revives."""
        return self.packed is None and self.pulses <= _ECHO_PULSES

    @cached_property
    def comb(self) -> tuple[float, float]:
        """(period, phase): f resonates where period·f·half_spacing − phase is a whole number."""
        first = self.sequence.blocks[0]
        return first.period, first.pulses % 2 / 2

    @cached_property
    def cost(self) -> float:
        """Time for one spin at one point, relative to CPMG."""
        if self.swept:
            return 100.0
        return 1.0 if self.packed is None else 4.0 + 1.5 * len(self.packed[0])

    @cached_property
    def autocorrelation(self) -> tuple[FloatArray, FloatArray]:
        """Lags and weights with (2πf·|χ(f)|)² = Σ weight·cos(2πf·lag)."""
        if self.packed is None:
            # On a grid of half spacings, which spares a loop over the pulses.
            jumps = np.diff((-1.0) ** (np.arange(1, 2 * self.pulses + 1) // 2), prepend=0, append=0)
            weights = np.correlate(jumps, jumps, "full")[len(jumps) - 1 :]
            lags = np.flatnonzero(weights)
            return lags.astype(float), weights[lags] * np.where(lags, 2, 1)
        edges = np.concatenate([[0.0], self.sequence.pulse_times, [self.sequence.duration]])
        jumps = np.diff((-1.0) ** np.arange(len(edges) - 1), prepend=0, append=0)
        found = [(np.zeros(1), np.array([jumps @ jumps]))]
        for k in range(1, len(edges)):
            found.append(_tally(edges[k:] - edges[:-k], 2 * jumps[k:] * jumps[:-k]))
        return _tally(*map(np.concatenate, zip(*found, strict=True)))


@lru_cache(maxsize=1024)
def _cpmg_pattern(pulses: int) -> Pattern:
    return Pattern(cpmg(pulses, 1.0))


def _tally(lags: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    distinct, place = np.unique(lags.round(8), return_inverse=True)
    return distinct, np.bincount(place, weights).astype(float)


@dataclass(frozen=True, eq=False)
class Data:
    """Points in order of trace, then of half spacing.

    Attributes:
        owner: The trace of each point.
        times: Half spacings, s.
        pulses: The pulse count of each point.
        signal: Scaled so that it is roughly the coherence L.
        error: One standard deviation of `signal`, up to a factor for each trace.
        background: The coherence of known spins that are not of the isotope looked for.
        correction: What real pulses add to the coherence of all spins.
    """

    patterns: tuple[Pattern, ...]
    owner: IntArray
    times: FloatArray
    pulses: IntArray
    signal: FloatArray
    error: FloatArray
    background: FloatArray
    correction: FloatArray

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

    @cached_property
    def groups(self) -> tuple[tuple[Pattern, slice | IntArray], ...]:
        """The points that share one sequence: a whole trace, or one count of a sweep of counts."""
        found: list[tuple[Pattern, slice | IntArray]] = []
        for _, pattern, part in self.traces():
            if not pattern.swept:
                found.append((pattern, part))
                continue
            for count in np.unique(self.pulses[part]).tolist():
                points = part.start + np.flatnonzero(self.pulses[part] == count)
                found.append((_cpmg_pattern(count), points))
        return tuple(found)

    def played(self, trace: int, part: slice) -> tuple[int, Packed, IntArray]:
        """What the kernels need to know of the sequence at some points of one trace."""
        pattern = self.patterns[trace]
        return pattern.pulses, pattern.packed, self.pulses[part if pattern.swept else slice(0)]

    def replayed(self, sequences: list[Sequence]) -> "Data":
        """As if these sequences had been played. Sweeps of the pulse count stay as they are."""
        pairs = zip(self.patterns, sequences, strict=True)
        patterns = tuple(old if old.swept else Pattern(new) for old, new in pairs)
        pulses = self.pulses.copy()
        for pattern, part in zip(patterns, self.parts, strict=True):
            if not pattern.swept:
                pulses[part] = pattern.pulses
        return replace(self, patterns=patterns, pulses=pulses)

    def spread(self, values: FloatArray) -> FloatArray:
        """One value for each point, from one for each trace."""
        return np.repeat(values, self.counts)

    @cached_property
    def swept(self) -> Mask:
        """Which points belong to a sweep of the pulse count."""
        return np.array([pattern.swept for pattern in self.patterns])[self.owner]

    @cached_property
    def lengths(self) -> FloatArray:
        """The length of each point's sequence, in half spacings."""
        each = np.array([p.sequence.duration / p.pulses for p in self.patterns])
        return self.pulses * self.spread(each)

    @cached_property
    def durations(self) -> FloatArray:
        """The length of each point's sequence in s, whose inverse is its resolution."""
        return self.times * self.lengths

    @cached_property
    def longest(self) -> float:
        """The greatest of `durations`."""
        return float(self.durations.max())

    @cached_property
    def most_pulses(self) -> int:
        """The greatest pulse count among the points."""
        return int(self.pulses.max())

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
        names = ("owner", "times", "pulses", "signal", "error", "background", "correction")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})


def point_noise(values: FloatArray) -> float:
    """σ of white noise on `values`, from the steps between points where they are quietest."""
    squares = np.diff(values) ** 2
    runs = len(squares) // _RUN
    if runs < 4:
        return float(np.sqrt(np.median(squares) / _MEDIAN_STEP)) if len(squares) else 0.0
    means = np.sort(squares[: _RUN * runs].reshape(runs, _RUN).mean(axis=1))
    return float(np.sqrt(means[runs // 4] / _QUARTILE_RUN))
