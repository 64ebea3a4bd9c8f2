"""Finding the terms of a noise spectrum with no starting values.

Terms are added one at a time, each from a scan of its shapes. Then each is taken out and sought
again, because an early term will have stood in for the later ones.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from spinfilter.infer.noise.problem import EVIDENCE, Problem, Solution
from spinfilter.infer.noise.terms import KINDS, LINE, LORENTZIAN, POWER_LAW, TABLE, WHITE, Term
from spinfilter.infer.peaks import runs
from spinfilter.model.arrays import FloatArray

MAX_TERMS = 4

_SCAN_POINTS = 1000  # Enough to rank starting values; only the best see all points.
_DIPS = 3  # Lines are sought under this many of the deepest dips,
_LOW_ORDERS, _HIGH_ORDERS = 16, 6  # at every low order and at the likeliest high ones,
_ORDERS = 1000  # up to this one.
_LINE_STARTS = 3  # So many of those lines are refined.
_SAME_LINE = 0.005  # Centres within this fraction lead to the same fit.
_TIE = 2.0  # A difference in χ² or in score that chance gives one parameter.


class Search:
    """One search. `tried` holds every fit that it refined on all points.

    Args:
        lines: Whether the automatic search may add lines.
    """

    def __init__(self, problem: Problem, *, lines: bool = True) -> None:
        self.problem, self.lines = problem, lines
        self.sample = problem.thinned(_SCAN_POINTS)
        self.tried: list[Solution] = []
        self._unit_decay = cache(self.sample.unit_decay)

    def given(self, kinds: list[str]) -> Solution:
        """The best sum of exactly these kinds."""
        best, left = self.problem.solution([]), list(kinds)
        while left:
            options = {kind: self._add(best.terms, kind) for kind in dict.fromkeys(left)}
            kind = min(options, key=lambda kind: options[kind].chi_squared)
            best = options[kind]
            left.remove(kind)
        for kind in kinds if len(kinds) > 1 else ():
            if kind not in (TABLE, WHITE):
                out = next(term for term in best.terms if term.kind == kind)
                best = _better(best, self._add([t for t in best.terms if t is not out], kind))
        return best

    def automatic(self, start: Sequence[Term] = ()) -> Solution:
        """The simplest sum that the traces call for."""
        best = self.problem.refine(list(start))
        for _ in range(2 * MAX_TERMS):
            if len(best.terms) == MAX_TERMS:
                break
            grown = self._add_any(best.terms)
            if grown.score > best.score - EVIDENCE:
                break
            best = self._revise(grown)
        # One power law can pass for a knee on a white floor, and no single step leads there.
        rest = [term for term in best.terms if term.kind not in (POWER_LAW, WHITE)]
        if any(term.kind == POWER_LAW for term in best.terms):
            best = _better(best, self._add(self._add(rest, LORENTZIAN).terms, WHITE))
        return best

    def _revise(self, best: Solution) -> Solution:
        """Drop each earlier term, or replace a smooth one, if that is better."""
        for _ in best.terms[1:]:
            # A term that is kept goes to the end, so the first is always the next in turn.
            first, *others = best.terms
            best = best._replace(terms=[*others, first])
            without = self.problem.refine(others)
            if without.score < best.score + EVIDENCE:
                best = without
            elif not first.narrow and (self.lines or first.kind != LINE):
                best = _better(best, self._add_any(others))
        return best

    def _add(self, terms: list[Term], kind: str) -> Solution:
        """The best fit of `terms` and one more of the kind."""
        return self._polish([self.sample.refine(s, rough=True) for s in self._starts(terms, kind)])

    def _add_any(self, terms: list[Term]) -> Solution:
        """The same for any kind. Dropping those that show no promise saves most of the time."""
        sample, present = self.sample, {term.kind for term in terms} - {LORENTZIAN}
        smooth = [kind for kind in (WHITE, LORENTZIAN, POWER_LAW) if kind not in present]
        before = sample.refine(terms, rough=True).chi_squared
        starts = [s for kind in smooth for s in self._starts(terms, kind)]
        lines = self._starts(terms, LINE) if self.lines else []
        held = sample.solution(terms).chi_squared
        gains = [held - sample.solution(line).chi_squared for line in lines]
        floor = max(2 * _TIE, max(gains, default=0) / 4)
        starts += [s for s, gain in zip(lines, gains, strict=True) if gain > floor]
        rough = [sample.refine(start, rough=True) for start in starts]
        rough = [fit for fit in rough if fit.chi_squared < before - _TIE * fit.terms[-1].size]
        return self._polish(rough) if rough else self.problem.solution(terms)

    def _starts(self, terms: list[Term], kind: str) -> list[list[Term]]:
        if kind == TABLE:
            flat = self._scan(terms, [Term(WHITE)])[0][-1].strength
            return [[*terms, *(replace(row, strength=flat) for row in self.problem.band.table())]]
        smooth = self._scan(terms, self.problem.band.shapes(kind))[:1]
        if kind != LINE:
            return smooth
        return _distinct(self._scan(terms, self._lines_at_dips(terms)))[:_LINE_STARTS] + smooth

    def _polish(self, rough: list[Solution]) -> Solution:
        """The best of fits to the sample, once those that come close are refined on all points."""
        least = min(fit.score for fit in rough)
        close = _distinct([fit.terms for fit in rough if fit.score < least + 3 * EVIDENCE])
        fits = [self.problem.refine(start) for start in close]
        self.tried += fits
        # Among equals the plainer kind wins, and the lower line, of which the others are aliases.
        least = min(fit.score for fit in fits)
        equals = (fit for fit in fits if fit.score <= least + _TIE)
        return min(equals, key=lambda fit: (KINDS.index(fit.terms[-1].kind), fit.terms[-1].shape))

    def _scan(self, terms: list[Term], shapes: list[Term]) -> list[list[Term]]:
        """`terms` with each shape at its best strength, best first.

        The terms so far are also tried at half strength, since they may stand in for the new one.
        """
        present, found = self.sample.decay(terms), []
        for shape in shapes:
            unit = self._unit_decay(shape)
            peak = max(float(unit.max()), 1e-100)
            spread = peak / max(float(np.quantile(unit, 0.2)), 1e-6 * peak)
            # From a faint dip at the strongest point to a loss of L nearly everywhere.
            strengths = np.geomspace(0.01, 3 * spread, 8 + 2 * int(math.log10(spread))) / peak
            shares = np.array([1.0, 0.5] if terms else [1.0])
            decays = shares[:, None, None] * present + strengths[:, None] * unit
            costs = self.sample.chi_squared(decays)
            share, strength = np.unravel_index(costs.argmin(), costs.shape)
            start = [replace(t, strength=t.strength + math.log(shares[share])) for t in terms]
            own = min(math.log(strengths[strength]), shape.strongest)
            start.append(replace(shape, strength=own))
            found.append((float(costs.min()), start))
        return [start for _, start in sorted(found, key=lambda pair: pair[0])]

    def _lines_at_dips(self, terms: list[Term]) -> list[Term]:
        """Narrow lines that the filter's peak of each order would meet at the deepest dips."""
        problem, lines = self.problem, []
        residuals = problem.residuals(problem.decay(terms))
        dips = [dip for part in problem.parts for dip in _dips(problem, part, residuals)]
        chosen: list[float] = []
        for _, time, width in sorted(dips, reverse=True):
            if len(chosen) < _DIPS and all(abs(time - other) > width / 2 for other in chosen):
                chosen.append(time)
                for centre in _centres(self.sample, terms, time):
                    shape = math.log(centre), math.log(problem.band.resolution / 30)
                    if shape[0] < problem.band.bounds(LINE)[0][1]:
                        lines.append(Term(LINE, shape=shape))
        return lines


def _centres(problem: Problem, terms: list[Term], time: float) -> FloatArray:
    """Lines with a dip at `time`: the first orders, and those whose other dips fit best."""
    centres = (2 * np.arange(_ORDERS) + 1) / (4 * time)
    # Past this, the steps of the sweep cannot tell a line from a lower one.
    finest = 1 / (4 * np.diff(np.unique(np.append(problem.half_spacing, 0))).min())
    high = centres[_LOW_ORDERS:][centres[_LOW_ORDERS:] < finest]
    detuning = (2 * high[:, None] * problem.half_spacing) % 1 - 0.5
    combs = np.exp(-((2 * problem.pulses * detuning) ** 2))
    residuals = problem.residuals(problem.decay(terms))
    match = np.abs(combs @ (residuals - np.median(residuals)))
    match /= np.linalg.norm(combs, axis=1) + 1e-9
    return np.append(centres[:_LOW_ORDERS], high[np.argsort(-match)[:_HIGH_ORDERS]])


def _dips(problem: Problem, part: slice, residuals: FloatArray) -> list[tuple[float, float, float]]:
    """Weight, centre and width of each run of points that lie well off the model."""
    times, values = problem.half_spacing[part], residuals[part]
    found = []
    # A raw signal may rise where the coherence falls.
    for sign in (-1, 1) if problem.free_levels else (-1,):
        depth = sign * (values - np.median(values))
        excess = np.maximum(depth - depth.max() / 2, 0)
        for start, stop in ((run.start, run.stop) for run in runs(excess > 0)):
            centre = float(np.average(times[start:stop], weights=excess[start:stop]))
            width = float(times[min(stop, times.size - 1)] - times[max(start - 1, 0)])
            weight = float(depth[start:stop].mean() * math.sqrt(min(stop - start, 5)))
            if centre > 0:
                found.append((weight, centre, width))
    return found


def _distinct(starts: list[list[Term]]) -> list[list[Term]]:
    """`starts` without those whose last term is a line at the place of an earlier one's."""
    kept: list[list[Term]] = []
    for start in starts:
        last = start[-1]
        lines = [other[-1].shape[0] for other in kept if other[-1].kind == LINE]
        if last.kind != LINE or all(abs(last.shape[0] - line) > _SAME_LINE for line in lines):
            kept.append(start)
    return kept


def _better(held: Solution, rival: Solution) -> Solution:
    return rival if rival.score < held.score - _TIE / 2 else held
