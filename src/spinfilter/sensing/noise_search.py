"""Finding the terms of a noise spectrum with no starting values.

Terms are added one at a time, each from a scan of its shapes. Then each is taken out and sought
again, because an early term will have stood in for the later ones.
"""

import math
from dataclasses import replace

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.sensing.noise_problem import Problem, Solution
from spinfilter.sensing.noise_terms import LINE, LORENTZIAN, POWER_LAW, TABLE, WHITE, Term

MAX_TERMS = 4
# The fall in the information criterion that counts as strong evidence.
EVIDENCE = 6.0

_AUTOMATIC = (WHITE, LORENTZIAN, POWER_LAW, LINE)
_SCAN_POINTS = 1000
_DIPS = 3
_ORDERS = 48


class Search:
    """One search. `tried` holds every fit that it refined on all points."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sample = problem.thinned(_SCAN_POINTS)
        self.tried: list[Solution] = []
        self._decays: dict[Term, FloatArray] = {}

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

    def automatic(self) -> Solution:
        """The simplest sum that the traces call for."""
        best = self.problem.solution([])
        for _ in range(2 * MAX_TERMS):
            if len(best.terms) == MAX_TERMS:
                break
            grown = self._add_any(best.terms)
            if grown.score > best.score - EVIDENCE:
                break
            best = self._revise(grown)
        return best

    def _revise(self, best: Solution) -> Solution:
        """Drop or replace each of the earlier terms, if that is better."""
        for _ in best.terms[1:]:
            # A term that is kept goes to the end, so the first is always the next in turn.
            first, *others = best.terms
            best = best._replace(terms=[*others, first])
            without = self.problem.refine(others)
            if without.score < best.score + EVIDENCE:
                best = without
            else:
                best = _better(best, self._add_any(others))
        return best

    def _add_any(self, terms: list[Term]) -> Solution:
        present = {term.kind for term in terms} & {WHITE, POWER_LAW}
        options = [self._add(terms, kind) for kind in _AUTOMATIC if kind not in present]
        least = min(option.score for option in options)
        return next(option for option in options if option.score <= least + 2)

    def _add(self, terms: list[Term], kind: str) -> Solution:
        """The best fit of `terms` and one more of the kind."""
        if kind == TABLE:
            starts = [[*terms, *self._table(terms)]]
        elif kind == LINE:
            broad = self._scan(terms, self.problem.band.shapes(LINE))[:1]
            starts = _distinct(self._scan(terms, self._lines_at_dips(terms)))[:3] + broad
        else:
            starts = self._scan(terms, self.problem.band.shapes(kind))[:1]
        rough = [self.sample.refine(start, steps=12) for start in starts]
        least = min(fit.score for fit in rough)
        close = _distinct([fit.terms for fit in rough if fit.score < least + 3 * EVIDENCE])
        fits = [self.problem.refine(start) for start in close]
        self.tried += fits
        # Of lines that fit alike, the higher ones are aliases of the lowest.
        least = min(fit.score for fit in fits)
        return min((f for f in fits if f.score <= least + 2), key=lambda f: f.terms[-1].shape)

    def _scan(self, terms: list[Term], shapes: list[Term]) -> list[list[Term]]:
        """`terms` with each shape at its best strength, best first.

        The terms so far are also tried at half strength, since they may stand in for the new one.
        """
        present, found = self.sample.decay(terms), []
        for shape in shapes:
            unit = self._decays.get(shape)
            if unit is None:
                unit = self._decays[shape] = self.sample.unit_decay(shape)
            peak = max(float(unit.max()), 1e-100)
            spread = peak / max(float(np.quantile(unit, 0.2)), 1e-6 * peak)
            # From a faint dip at the strongest point to a loss of L nearly everywhere.
            strengths = np.geomspace(0.01, 3 * spread, 8 + 2 * int(math.log10(spread))) / peak
            shares = np.array([1.0, 0.5] if terms else [1.0])
            decays = shares[:, None, None] * present + strengths[:, None] * unit
            costs = (self.sample.residuals(decays) ** 2).sum(axis=-1)
            share, strength = np.unravel_index(costs.argmin(), costs.shape)
            start = [replace(t, strength=t.strength + math.log(shares[share])) for t in terms]
            start.append(
                replace(shape, strength=min(math.log(strengths[strength]), shape.strongest))
            )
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
                for centre in (2 * np.arange(_ORDERS) + 1) / (4 * time):
                    shape = math.log(centre), math.log(problem.band.resolution / 30)
                    if shape[0] < problem.band.bounds(LINE)[0][1]:
                        lines.append(Term(LINE, shape=shape))
        return lines

    def _table(self, terms: list[Term]) -> list[Term]:
        rows = self.problem.band.table()
        flat = self._scan(terms, [Term(WHITE)])[0][-1]
        return [replace(row, strength=flat.strength) for row in rows]


def _dips(problem: Problem, part: slice, residuals: FloatArray) -> list[tuple[float, float, float]]:
    """Weight, centre and width of each run of points that lie well off the model."""
    times, values = problem.half_spacing[part], residuals[part]
    found = []
    # A raw signal may rise where the coherence falls.
    for sign in (-1, 1) if problem.free_levels else (-1,):
        depth = sign * (values - np.median(values))
        excess = np.maximum(depth - depth.max() / 2, 0)
        edges = np.flatnonzero(np.diff(excess > 0, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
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
        if last.kind != LINE or all(abs(last.shape[0] - k[-1].shape[0]) > 0.005 for k in kept):
            kept.append(start)
    return kept


def _better(held: Solution, rival: Solution) -> Solution:
    return rival if rival.score < held.score - 1 else held
