"""The traces as one list of points, and the fit and the evidence of one hypothesis about them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np

from spinfilter.filters.closed_forms import cpmg_weak_integral
from spinfilter.filters.noise import noise_decay, tone_coherence
from spinfilter.infer.noise import levels
from spinfilter.infer.noise.terms import DECAYS, KINDS, ODDS, REVIVALS, TONE, Band, Term, Terms
from spinfilter.infer.posterior.evidence import Mode, noise_cost
from spinfilter.infer.posterior.parameters import Mask, Parameters
from spinfilter.model.arrays import FloatArray
from spinfilter.model.measurement import Trace
from spinfilter.model.sequence import cpmg

# A descent ends after so many steps, or when one gains less than this in χ².
ROUGH, FINE, FINAL = (6, 0.5), (30, 0.05), (40, 1e-4)
_STRAY = 1e-3  # The chance that a point is a glitch, which may lie anywhere in the signal's range.
_MOST_STRAYS = 2  # More points than this that are far off are a feature.
_LEAST_SCATTER = 0.2  # A trace's own bends can raise the scatter of neighbours fivefold.


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Terms at their best values, on one scale of the signal.

    Attributes:
        cost: −2·ln of its prior odds times its evidence.
        chi_squared, freedom: Of the points that are `kept`, which are all but the strays.
        widening: The factor on the error bars that suits it.
        covariances: Of each term's values.
    """

    terms: Terms
    scale: str
    cost: float
    chi_squared: float
    freedom: int
    widening: float
    kept: Mask
    covariances: dict[Term, FloatArray]

    @property
    def lines(self) -> Terms:
        """The terms that have a centre."""
        return tuple(term for term in self.terms if term.centre)

    @property
    def kinds(self) -> list[str]:
        """Those of its terms."""
        return [term.kind for term in self.terms]

    def without(self, term: Term) -> Terms:
        """Its other terms."""
        return tuple(other for other in self.terms if other is not term)


class Problem:
    """Traces whose `counts` and `error` are set.

    Args:
        stated: Whether the error bars are known, and so are never narrowed.
        band: That of a larger problem, whose terms then hold here too.
    """

    def __init__(self, traces: Sequence[Trace], *, stated: bool, band: Band | None = None) -> None:
        self.traces, self.stated, self._least = traces, stated, 1.0 if stated else _LEAST_SCATTER
        self._sizes = [trace.signal.size for trace in traces]
        self.starts = np.cumsum([0, *self._sizes[:-1]])
        self.half_spacing, self.signal, self.error, self.pulses = (
            np.concatenate([getattr(trace, key) for trace in traces])
            for key in ("half_spacing", "signal", "error", "counts")
        )
        self.size, self.times = self.signal.size, 2 * self.pulses * self.half_spacing
        self.known: FloatArray = np.ones(self.size)  # L from causes that are not fitted.
        ranges = 1 / (4 * self.half_spacing[self.times > 0]), self.times[self.times > 0]
        ends = [(x.min(), np.exp(np.log(x).mean()), x.max()) for x in ranges]
        fixed = np.log(np.repeat([trace.pulses or 1 for trace in traces], self._sizes))
        self._more_pulses = np.exp(fixed - fixed.mean())
        self.band = band or Band._make([*np.ravel(ends).tolist(), bool(np.ptp(fixed))])
        counts = np.unique(self.pulses).tolist()
        self._groups = [(cpmg(n, 1e-6), np.flatnonzero(self.pulses == n)) for n in counts]
        self.level_priors = cache(lambda s: np.array([levels.level_prior(t, s) for t in traces]))
        self.unit_decay = lru_cache(maxsize=128)(self._integrate)
        self._factor = lru_cache(maxsize=32)(lambda t: self.factor(t, np.array(t.values[0])))

    def thinned(self, points: int) -> "Problem":
        """About `points` of the points, at the same share of each trace."""
        # Even steps could fall between all the dips of a comb.
        generator, traces = np.random.default_rng(0), []
        for trace, size in zip(self.traces, self._sizes, strict=True):
            count = min(max(size * points // self.size, 20), size)
            traces.append(trace.subset(generator.choice(size, count, replace=False)))
        return Problem(traces, stated=self.stated, band=self.band) if self.size > points else self

    def _integrate(self, term: Term) -> FloatArray:
        """−ln L for a strength of 0. Only a change of shape costs this integral."""
        if term.kind == REVIVALS:
            turns, pulses = term.centre * self.half_spacing, int(self.pulses[0])
            chi = cpmg_weak_integral(turns, pulses=pulses, half_spacing=1.0)
            tone = np.abs(chi * np.pi * turns / max(pulses, 2))
            # Once the nuclei of a bath have lost step with one another, an echo's sin⁴ is sin²/2.
            in_step = np.exp(-((self.times / math.exp(term.values[2])) ** 2))
            return np.asarray(in_step * tone**2 + (1 - in_step) * tone / 2)
        decay, (spectrum, power) = np.empty(self.size), self.band.unit(term)
        gaussian = getattr(spectrum, "gaussian", spectrum)
        for sequence, at in self._groups:
            decay[at] = noise_decay(sequence, gaussian, scale=self.half_spacing[at] / 1e-6)
        return power * decay

    def factor(self, term: Term, strength: FloatArray) -> FloatArray:
        """L under one term's shape, for strengths shaped (..., 1)."""
        if term.kind not in (*KINDS, REVIVALS):
            power = term.values[-1] if self.band.several and term.kind in DECAYS else 0
            return term.form(strength, self.times / self._more_pulses**power, self.band.typical)
        decay = np.exp(strength) * self.unit_decay(term.at(0.0))
        return tone_coherence(decay) if term.kind == TONE else np.exp(-decay)

    def coherence(self, terms: Terms) -> FloatArray:
        """L at each point."""
        return math.prod(map(self._factor, terms), start=self.known)

    def levelled(self, rows: FloatArray, scale: str, weights: FloatArray) -> tuple[FloatArray, ...]:
        """The signal for coherences shaped (..., point), at each trace's best offset and contrast.

        Those follow, and then their pulls and curvature, by which they are integrated out exactly.
        """
        prior, weighted = self.level_priors(scale), rows * weights
        found, root = prior[..., :1], prior[..., 1:]
        pulls, curvature = np.zeros((*rows.shape[:-1], 1)), np.eye(2)
        if root.any():
            sums = np.empty((*rows.shape[:-1], len(prior), 6))
            first = (weights, weighted, weights * self.signal)
            for at, each in enumerate((*first, weighted, weighted * rows, weighted * self.signal)):
                sums[..., at] = np.add.reduceat(each, self.starts, axis=-1)
            normal = root.swapaxes(1, 2) @ sums.reshape(*sums.shape[:-1], 2, 3)
            curvature = curvature + normal[..., :2] @ root
            pulls = np.linalg.solve(curvature, normal[..., 2:] - normal[..., :2] @ found)
            found, pulls = found + root @ pulls, pulls.reshape(*rows.shape[:-1], -1)
        offset, contrast = (np.repeat(found[..., at, 0], self._sizes, axis=-1) for at in (0, 1))
        return offset + contrast * rows, found[..., 0], pulls, curvature

    def model(self, fit: Hypothesis) -> tuple[FloatArray, ...]:
        """The same for a hypothesis."""
        weights = fit.kept / (fit.widening * self.error) ** 2
        return self.levelled(self.coherence(fit.terms), fit.scale, weights)

    def squares(self, rows: FloatArray, scale: str) -> FloatArray:
        """Each point's part of χ², for coherences shaped (..., point)."""
        weights = self.error**-2
        return np.asarray((self.signal - self.levelled(rows, scale, weights)[0]) ** 2 * weights)

    def freedom(self, terms: Terms, scale: str) -> int:
        """The number of points less that of the parameters."""
        free_levels = int(self.level_priors(scale)[..., 1:].any(axis=1).sum())
        return int(self.size - free_levels - sum(len(term.values) for term in terms))

    def refine(
        self, terms: Terms, scale: str, effort: tuple[int, float] = FINE, *, hold: bool = False
    ) -> Hypothesis:
        """The nearest best fit, with its evidence. `hold` keeps the first term's strength."""
        order = (*DECAYS, *KINDS, *ODDS)
        terms = tuple(sorted(terms, key=lambda t: (order.index(t.kind), t.rows, t.centre)))
        each = enumerate(self.band.priors(term.kind) for term in terms)
        priors = {f"{at} {name}": prior for at, own in each for name, prior in own.items()}
        values = np.array([value for term in terms for value in term.values])
        parameters = Parameters.of(priors).fixed(0, values[0]) if hold else Parameters.of(priors)
        # A line of high order turns the filter's phase many thousand times faster.
        nudges = np.array([1e-8 if name.endswith("centre") else 1e-5 for name in priors])
        kept, freedom = np.ones(self.size, dtype=bool), max(self.freedom(terms, scale), 1)
        chi_squared = float(self.squares(self.coherence(terms), scale).sum())
        # The scale of the noise and the strays depend on the fit, and the fit on them.
        for _ in range(3):
            widening, count = max(math.sqrt(chi_squared / freedom), self._least), kept.sum()
            weights = kept / (widening * self.error) ** 2
            mode = Mode(partial(self._residuals, terms, scale, weights), parameters, values, nudges)
            mode = mode.refined(*effort) if terms else mode
            values, terms = mode.values, _unpacked(terms, mode.values)
            model, _, pulls, curvature = self.levelled(self.coherence(terms), scale, weights)
            kept, chi_squared, cost = self._likelihood(((self.signal - model) / self.error) ** 2)
            change = max(math.sqrt(chi_squared / freedom), self._least) / widening
            if kept.sum() == count and abs(change - 1) < 0.03 + effort[1]:
                break
        cost += pulls @ pulls + np.log(np.linalg.det(curvature)).sum()
        cost -= 2 * math.log(levels.ODDS[scale] * math.prod(map(self.band.odds, terms)))
        cost += mode.gaussian.occam + (parameters.pulls(values) ** 2).sum() if terms else 0
        covariances, at = {}, 0
        for term in terms:
            own = slice(at, at := at + len(term.values))
            covariances[term] = mode.gaussian.covariance[own, own]
        freedom = max(freedom - int((~kept).sum()), 1)
        return Hypothesis(terms, scale, cost, chi_squared, freedom, widening, kept, covariances)

    def _residuals(
        self, terms: Terms, scale: str, weights: FloatArray, trials: FloatArray
    ) -> FloatArray:
        rows = np.array([self.coherence(_unpacked(terms, values)) for values in trials])
        model, _, pulls, _ = self.levelled(rows, scale, weights)
        return np.concatenate([(self.signal - model) * np.sqrt(weights), pulls], axis=1)

    def _likelihood(self, squares: FloatArray) -> tuple[Mask, float, float]:
        """The points that are likeliest to be sound, their χ², and −2·ln of the likelihood."""
        # Among few points, a stray cannot be told from a wrong model.
        worst = np.argsort(-squares)[: min(_MOST_STRAYS, self.size // 20)]
        room = 1 + np.ptp(self.signal) / (math.sqrt(math.tau) * self.error[worst])
        gains, prices = (np.append(0, x).cumsum() for x in (squares[worst], np.log(room / _STRAY)))
        points = self.size - np.arange(gains.size)
        costs = noise_cost(squares.sum() - gains, points, self._least) + 2 * prices
        kept = np.ones(self.size, dtype=bool)
        kept[worst[: costs.argmin()]] = False
        return kept, float(squares @ kept), float(costs.min())


def _unpacked(terms: Terms, values: FloatArray) -> Terms:
    each = iter(values.tolist())
    return tuple(Term(t.kind, tuple([next(each) for _ in t.values]), t.rows) for t in terms)
