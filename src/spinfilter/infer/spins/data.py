"""All traces as one row of points, each with the sequence that was played for it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spinfilter.evolve.signal import Pattern, Points
from spinfilter.infer.posterior.parameters import Mask
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.measurement import Trace
from spinfilter.model.sequence import Sequence

# Fewer points than this do not settle a trace's offset and contrast.
_LEAST_SHARE = 40
_RUN = 20  # Neighbouring points that are judged together to be quiet or not.
_MEDIAN_STEP, _QUARTILE_RUN = 0.91, 1.45  # Of squared steps and of their runs, for noise of σ = 1.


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
        noisiest: For each trace, the scatter that its counts or error bars can account for.
    """

    patterns: tuple[Pattern, ...]
    owner: IntArray
    times: FloatArray
    pulses: IntArray
    signal: FloatArray
    error: FloatArray
    background: FloatArray
    correction: FloatArray
    noisiest: FloatArray

    @cached_property
    def parts(self) -> tuple[slice, ...]:
        """Where each trace's points are. A trace may have none."""
        bounds = np.searchsorted(self.owner, np.arange(len(self.patterns) + 1)).tolist()
        return tuple(map(slice, bounds[:-1], bounds[1:]))

    @cached_property
    def counts(self) -> IntArray:
        """The number of points in each trace."""
        return np.array([part.stop - part.start for part in self.parts])

    @cached_property
    def usual_errors(self) -> FloatArray:
        """The mean of each trace's `error`."""
        return np.array([self.error[p].mean() if p.stop > p.start else 1.0 for p in self.parts])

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
                found.append((pattern.with_count(count), points))
        return tuple(found)

    def played(self, trace: int, part: slice, times: FloatArray) -> Points:
        """Some points of one trace, at these half spacings."""
        return self.patterns[trace].at(times, self.pulses[part])

    def line_decay(
        self, centre: float, width: float, times: FloatArray, *, revivals: bool = False
    ) -> FloatArray:
        """The three rows of `Pattern.line_decay` at every point."""
        rows = np.empty((3, len(times)))
        for pattern, points in self.groups:
            rows[:, points] = pattern.line_decay(centre, width, times[points], revivals=revivals)
        return rows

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


def trace_order(trace: Trace) -> IntArray:
    """A trace sorts the repeats of a point by their signal, which would hide their noise."""
    chance = np.random.default_rng(0).random(len(trace.signal))
    swept = [each for each in (trace.pulse_counts, trace.rf_frequency) if each is not None]
    return np.lexsort((chance, *swept, trace.half_spacing))


def trace_noise(trace: Trace, model: FloatArray | float = 0.0) -> float:
    """The `point_noise` of a trace's signal, less any model of it."""
    return point_noise((trace.signal - model)[trace_order(trace)])


def serial_correlation(residual: FloatArray) -> float:
    """From −1 to 1, how far neighbouring points miss a model on the same side."""
    return float(residual[1:] @ residual[:-1] / (residual @ residual + 1e-300))


def point_noise(values: FloatArray) -> float:
    """σ of white noise on `values`, from the steps between points where they are quietest."""
    squares = np.diff(values) ** 2
    runs = len(squares) // _RUN
    if runs < 4:
        return float(np.sqrt(np.median(squares) / _MEDIAN_STEP)) if len(squares) else 0.0
    means = np.sort(squares[: _RUN * runs].reshape(runs, _RUN).mean(axis=1))
    return float(np.sqrt(means[runs // 4] / _QUARTILE_RUN))
