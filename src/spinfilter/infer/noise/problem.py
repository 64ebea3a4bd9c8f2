"""The least-squares problem of a noise fit: L = exp(−Σ strength·decay) against the traces."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spinfilter.filters.noise import noise_decay
from spinfilter.infer.noise.terms import LINE, Band, Term
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.measurement import LEVELS, Trace
from spinfilter.model.sequence import Sequence as PulseSequence
from spinfilter.model.sequence import cpmg

EVIDENCE = 6.0  # The fall in the information criterion that counts as strong evidence.
# A refinement ends when a step gains less χ² than the first number, or after the second in steps.
_ROUGH, _FINE = (0.3, 10), (0.02, 50)


class Solution(NamedTuple):
    """Terms, their χ², and their Bayesian information criterion, which is better when lower.

    `size` counts their parameters.
    """

    terms: list[Term]
    chi_squared: float
    score: float
    size: int


class Problem:
    """Traces whose `counts`, `error` and `quantity` are all set, as one list of points."""

    def __init__(self, traces: Sequence[Trace]) -> None:
        self.traces = tuple(traces)
        ends = np.cumsum([0, *(trace.signal.size for trace in traces)])
        self.parts = [slice(start, stop) for start, stop in pairwise(ends)]
        self.half_spacing = np.concatenate([trace.half_spacing for trace in traces])
        self.signal = np.concatenate([trace.signal for trace in traces])
        self.error = np.concatenate([np.asarray(trace.error) for trace in traces])
        self.pulses = np.concatenate([np.asarray(trace.counts) for trace in traces])
        self.size = self.signal.size
        self.free_levels = 2 * sum(trace.quantity == "raw" for trace in traces)
        times = self.half_spacing[self.half_spacing > 0]
        longest = 2 * (self.pulses * self.half_spacing).max()
        self.band = Band(1 / (4 * times.max()), 1 / (4 * times.min()), 1 / longest)
        self._remembered = lru_cache(maxsize=64)(self._integrate)
        self._weights = [self.error[p] ** -2 / (self.error[p] ** -2).sum() for p in self.parts]

    def thinned(self, points: int) -> "Problem":
        """About `points` of the points, at the same share of each trace."""
        if self.size <= points:
            return self
        # Even steps could fall between all the dips of a comb.
        generator, traces = np.random.default_rng(0), []
        for t in self.traces:
            count = max(t.signal.size * points // self.size, min(t.signal.size, 20))
            traces.append(t.subset(generator.choice(t.signal.size, count, replace=False)))
        return Problem(traces)

    def unit_decay(self, term: Term) -> FloatArray:
        """−ln L at each point for the term's shape, with a level or rms of 1."""
        return self._remembered(replace(term, strength=0.0))

    def _integrate(self, term: Term) -> FloatArray:
        decay, spectrum = np.empty(self.size), term.unit_spectrum
        for sequence, chosen, scale in self._sequences:
            decay[chosen] = noise_decay(sequence, spectrum, scale=scale)
        return decay

    @cached_property
    def _sequences(self) -> list[tuple[PulseSequence, IntArray, FloatArray]]:
        """For each pulse count a sequence, the points that have it, and their stretch factors."""
        groups = {n: np.flatnonzero(self.pulses == n) for n in np.unique(self.pulses).tolist()}
        return [(cpmg(n, 1e-6), at, self.half_spacing[at] / 1e-6) for n, at in groups.items()]

    def decay(self, terms: list[Term]) -> FloatArray:
        """−ln L at each point."""
        return sum((math.exp(t.strength) * self.unit_decay(t) for t in terms), np.zeros(self.size))

    def levels(self, index: int, coherence: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Offset and contrast of a trace, shaped (..., 1). Raw signals get the best ones."""
        part, quantity = self.parts[index], self.traces[index].quantity
        if quantity in LEVELS:
            offset, contrast = LEVELS[quantity]
            return np.array([offset]), np.array([contrast])
        weights = self._weights[index]
        mean, level = (coherence @ weights)[..., None], self.signal[part] @ weights
        swing = coherence - mean
        slope = (swing @ (weights * (self.signal[part] - level))) / (swing**2 @ weights + 1e-12)
        return level - slope[..., None] * mean, slope[..., None]

    def residuals(self, decay: FloatArray) -> FloatArray:
        """(data − model)/error for decays shaped (..., point)."""
        model = np.exp(-decay)
        for index, part in enumerate(self.parts):
            offset, contrast = self.levels(index, model[..., part])
            model[..., part] = offset + contrast * model[..., part]
        return np.asarray((self.signal - model) / self.error)

    def chi_squared(self, decay: FloatArray) -> FloatArray:
        """χ² for decays shaped (..., point)."""
        return np.asarray((self.residuals(decay) ** 2).sum(axis=-1))

    def solution(self, terms: list[Term]) -> Solution:
        """The terms with their score. A χ² too large for the error bars is taken to widen them."""
        chi_squared = float(self.chi_squared(self.decay(terms)))
        size = sum(term.size for term in terms)
        # A line can be put in many places, so chance fits it more easily than its count implies.
        count = size + sum(term.kind == LINE for term in terms)
        ratio = chi_squared / self.size
        misfit = self.size * (ratio if ratio < 1 else 1 + math.log(ratio))
        return Solution(terms, chi_squared, misfit + count * math.log(self.size), size)

    def jacobian(self, terms: list[Term]) -> FloatArray:
        """The residuals' derivatives by each term's strength and shape, (point, parameter)."""
        changes = []
        for term in terms:
            unit, strength = self.unit_decay(term), math.exp(term.strength)
            changes.append(strength * unit)
            for index, value in enumerate(term.shape):
                step = 1e-8 if (term.kind, index) == (LINE, 0) else 1e-5
                shape = (*term.shape[:index], value + step, *term.shape[index + 1 :])
                moved = self.unit_decay(replace(term, shape=shape))
                changes.append(strength * (moved - unit) / step)
        decay, change = self.decay(terms), np.array(changes)
        # Each change is scaled so that it moves L by 1e-6 at most, however weak its term is.
        size = np.abs(change * np.exp(-decay)).max(axis=1, keepdims=True) / 1e-6 + 1e-100
        nudge = np.clip(change / size, -1, 1)
        swing = self.residuals(decay + nudge) - self.residuals(decay - nudge)
        return np.asarray(swing * size / 2).T

    def refine(self, terms: list[Term], *, rough: bool = False) -> Solution:
        """The nearest minimum of χ², or a few `rough` steps towards it."""
        from scipy.optimize import least_squares  # Slow to import.

        if not terms:
            return self.solution(terms)
        limits = [b for t in terms for b in [(-100.0, t.strongest), *self.band.bounds(t.kind)]]
        low, high = np.array(limits).T
        start = np.clip([x for term in terms for x in (term.strength, *term.shape)], low, high)
        # A step of 1 moves a line by about its own width, and changes the rest e-fold.
        scale = np.array([size for term in terms for size in self._steps(term)])

        def unpack(moves: FloatArray) -> list[Term]:
            values = iter((start + scale * moves).tolist())
            return [
                replace(t, strength=next(values), shape=tuple(next(values) for _ in t.shape))
                for t in terms
            ]

        def residuals(moves: FloatArray) -> FloatArray:
            return self.residuals(self.decay(unpack(moves)))

        def slopes(moves: FloatArray) -> FloatArray:
            return np.asarray(self.jacobian(unpack(moves)) * scale)

        gain, steps = _ROUGH if rough else _FINE
        best = least_squares(
            residuals,
            np.zeros(start.size),
            slopes,
            bounds=((low - start) / scale - 1e-3, (high - start) / scale + 1e-3),
            ftol=gain / self.size,
            max_nfev=steps,
        )
        return self.solution(unpack(best.x))

    def _steps(self, term: Term) -> list[float]:
        if term.kind != LINE:
            return [1.0] * term.size
        values = term.values
        return [1.0, min((values["width"] + self.band.resolution) / values["centre"], 1), 1.0]
