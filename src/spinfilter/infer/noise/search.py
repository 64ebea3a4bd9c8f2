"""A weighted population of hypotheses, grown with no starting values.

The best so far proposes its neighbours: with a term dropped, changed for another kind, moved to an
alias or added, and on another scale. All that are tried stay, as the rivals of the last best.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from spinfilter.infer.noise import starts
from spinfilter.infer.noise import terms as kinds
from spinfilter.infer.noise.levels import DIFFERENCE, FREE
from spinfilter.infer.noise.problem import ROUGH, Hypothesis, Problem
from spinfilter.infer.noise.terms import DECAYS, FLAWS, GAUSSIAN, LINES, SMOOTH, Term, Terms
from spinfilter.infer.posterior.evidence import weights

MAX_TERMS = 4
_LINE_STARTS = 3  # So many of the lines that a scan ranks first are refined.
_IN_REACH = 25.0  # A rough fit that costs this much more than the best seldom catches up.
_POOR = 1.5  # A widening of the error bars that chance does not give.

Filter = Callable[[Hypothesis], bool]


class Population:
    """The hypotheses about a problem that have been tried, each at its best, and the best first."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.band = problem, problem.band
        self.members: list[Hypothesis] = []

    def best(self, among: Filter = bool) -> Hypothesis:
        """The most probable of some."""
        return next(filter(among, self.members))

    def weighted(self, among: Filter = bool) -> list[tuple[float, Hypothesis]]:
        """Some hypotheses, each with its probability if one of them is true."""
        chosen = list(filter(among, self.members))
        shares = weights([fit.cost for fit in chosen]).tolist() if chosen else []
        return list(zip(shares, chosen, strict=True))

    def probability(self, claim: Filter) -> float:
        """That of all the hypotheses for which the claim holds."""
        return sum(share for share, fit in self.weighted() if claim(fit))

    def match(self, line: Term, terms: Terms) -> Term:
        """The term that the widths and the sweep cannot tell from a line; else one of no kind."""
        for other in sorted(terms, key=lambda other: abs(other.centre - line.centre))[:1]:
            blur = min(0.5 / self.band.longest + max(line.width, other.width), line.centre / 4)
            if abs(line.centre - other.centre) < blur:
                return other
        return Term("")

    def _twin(self, terms: Terms, scale: str) -> Hypothesis | None:
        """The member that is the same hypothesis."""
        outline, lines = sorted(term.kind for term in terms), [t for t in terms if t.centre]
        alike = (h for h in self.members if h.scale == scale and sorted(h.kinds) == outline)
        same = (h for h in alike if all(self.match(t, h.terms).kind == t.kind for t in lines))
        return next(same, None)

    def offer(self, terms: Terms, scale: str) -> Hypothesis:
        """Refine a start as far as it shows promise. Keep it, or its twin if that is better."""
        fit = self.problem.refine(terms, scale, ROUGH)
        if not self.members or fit.cost < self.best().cost + _IN_REACH:
            fit = self.problem.refine(fit.terms, scale)
        if (twin := self._twin(fit.terms, scale)) and twin.cost < fit.cost:
            return twin
        others = (member for member in self.members if member is not twin)
        self.members = sorted([*others, fit], key=lambda member: member.cost)
        return fit

    def _extend(self, terms: Terms, scale: str, shapes: list[Term]) -> None:
        """Offer `terms` with the best of the shapes, unless that is known or has too few points."""
        grown = (*terms, shapes[len(shapes) // 2])
        if self.problem.freedom(grown, scale) > 1 and not self._twin(grown, scale):
            self.offer(starts.best(self.problem, scale, terms, shapes), scale)

    def extend(self, terms: Terms, scale: str, more: Iterable[str]) -> None:
        """The same for each of some kinds that `terms` lack. A spectrum may have two knees."""
        present = {term.kind for term in terms} - {kinds.KNEE}
        for kind in more:
            if not present & set(DECAYS if kind in DECAYS else [kind]):
                self._extend(terms, scale, starts.shapes(self.band, kind))

    def seed(self, scales: list[str]) -> None:
        """The rivals of any spectrum: nothing, a plain decay, its revivals, and an oscillation."""
        for scale in scales:
            self.offer((), scale)
            self.extend((), scale, [kinds.PLAIN])
        problem, plain = self.problem, self.best()
        if plain.chi_squared > problem.size + _IN_REACH:
            self.extend((), FREE, [kinds.PLAIN])
            for start in starts.revivals(problem, "raw", starts.periods(problem, plain)):
                self.offer(start, "raw")
        frequency, phase = starts.strongest_wave(problem.times, problem.signal)
        # The contrast may have either sign, which turns the phase by π.
        wave = {"frequency": math.log(frequency), "phase": math.remainder(phase, math.pi)}
        self._extend((), FREE, [self.band.usual(kinds.OSCILLATION, **wave)])

    def search(self, scales: list[str]) -> None:
        """Find the likeliest hypotheses of any kinds, on any of the scales."""
        # Free levels can turn a dip upside down, so a known floor leads the way.
        if DIFFERENCE in scales:
            self._grow(lambda fit: fit.scale == DIFFERENCE, SMOOTH, [DIFFERENCE])
        self._grow(lambda fit: fit.scale != FREE, (*SMOOTH, *DECAYS, *FLAWS), scales)
        # Another scale, or the lack of a line, can be weighed only if it had the same chance.
        rivals: list[Filter] = [partial(lambda s, fit: fit.scale == s, scale) for scale in scales]
        rivals.append(lambda fit: not fit.lines)
        for own in rivals:
            if 0 < self.best(own).cost - self.best().cost < _IN_REACH:
                self._grow(own, (*SMOOTH, *DECAYS))

    def _grow(self, among: Filter, more: tuple[str, ...], scales: Iterable[str] = ()) -> None:
        """Try the neighbours of the best of some until it stays. With `scales`, new lines too."""
        for _ in range(4 * MAX_TERMS):
            fit = self.best(among)
            # While several lines fit poorly, as for single nuclei, finer moves only waste time.
            if not (is_crowded := len(fit.lines) > 1 and fit.widening > _POOR):
                self._vary(fit, more)
            for scale in scales if fit.terms and not is_crowded and self.best(among) is fit else ():
                self._extend(fit.terms[:-1], scale, [fit.terms[-1]])
                # Fixed levels may need a decay to reach the baseline.
                if fit.lines == fit.terms and (twin := self._twin(fit.terms, scale)):
                    self.extend(twin.terms, scale, [kinds.WHITE])
            # A new term comes last, so that it is not what mends a wrong one.
            if self.best(among) is fit and len(fit.terms) < MAX_TERMS:
                self.extend(fit.terms, fit.scale, more[:1] if is_crowded else more)
                lines = self._lines(fit, GAUSSIAN) if scales else {}
                # A start that gains less than two standard deviations is chance.
                floor = max((2 * fit.widening) ** 2, max(lines.values(), default=0) / 4)
                for start in (start for start, gain in lines.items() if gain > floor):
                    self._extend(start[:-1], fit.scale, [start[-1]])
            if self.best(among) is fit:
                return

    def _vary(self, fit: Hypothesis, more: tuple[str, ...] = ()) -> None:
        """Try a hypothesis with each term dropped or changed; a smooth one for any of `more`."""
        for term in fit.terms:
            if not self._twin(rest := fit.without(term), fit.scale):
                self.offer(rest, fit.scale)
            aliases = starts.aliases(self.problem, term) if term.narrow else []
            # A wrong shape can mimic the right one at a higher order, so both change at once too.
            lines = [t for t in (term, *aliases[:1]) if 0 < t.centre <= term.centre]
            for shapes in [starts.reshaped(self.band, t, kind) for t in lines for kind in LINES]:
                self._extend(rest, fit.scale, shapes)
            for alias in aliases:
                self._extend(rest, fit.scale, [alias])
            if not term.narrow:
                self.extend(rest, fit.scale, [kind for kind in more if kind not in FLAWS])

    def _lines(self, fit: Hypothesis, kind: str) -> dict[Terms, float]:
        """Starts with one more line, and what each gains in χ² at once."""
        problem, rank = self.problem, partial(starts.ranked, self.problem, fit.scale, fit.terms)
        held = problem.squares(problem.coherence(fit.terms), fit.scale).sum()
        sharp = [starts.line(self.band, kind, centre) for centre in starts.centres(problem, fit)]
        found: dict[Terms, float] = {}
        for shapes, most in ((starts.shapes(self.band, kind), 1), (sharp, 1 + _LINE_STARTS)):
            for start, cost in rank(shapes).items():
                earlier = tuple(other[-1] for other in list(found)[1:])
                if len(found) < most and not self.match(start[-1], earlier).kind:
                    found[start] = held - cost
        return found

    def spectrum(self, scale: str) -> Hypothesis:
        """The best that a register can hold, with just the lines of the best of all."""
        best = self.best()
        start = tuple(term for term in best.terms if term.kind in kinds.KINDS)
        for shapes in [
            starts.reshaped(self.band, t, GAUSSIAN) for t in best.lines if t not in start
        ]:
            start = starts.best(self.problem, scale, start, shapes)
        if set(best.kinds) & set(DECAYS):
            start = starts.best(self.problem, scale, start, starts.shapes(self.band, kinds.KNEE))
        first = self._twin(start, scale) or self.offer(start, scale)

        def suits(fit: Hypothesis, allowed: Iterable[str] = kinds.KINDS) -> bool:
            placed = [self.match(line, fit.terms).kind for line in best.lines]
            same = all(placed) and len(fit.lines) == len(placed) and fit.scale == scale
            return same and set(fit.kinds) <= set(allowed)

        # One power law can pass for a knee on a white floor, and no single step leads there.
        for more in (SMOOTH, (kinds.WHITE, kinds.KNEE)):
            if any(map(own := partial(suits, allowed={*more, *LINES}), self.members)):
                self._grow(own, more)
        if len(self.best().lines) != len(best.lines):
            return self.spectrum(scale)
        return next(filter(suits, self.members), first)

    def given(self, wanted: list[str], scale: str) -> Hypothesis:
        """The best sum of exactly these kinds."""
        best = self.offer((), scale)
        for kind in sorted(wanted, key=lambda kind: kind in LINES):
            best = self._with(best, kind)
        # An early term will have stood in for the later ones, so each is sought again.
        for term in (term for term in best.terms if len(wanted) > 1 and not term.rows):
            self._with(replace(best, terms=best.without(term)), term.kind)
        return self.best(lambda fit: (fit.scale, fit.kinds) == (scale, best.kinds))

    def _with(self, fit: Hypothesis, kind: str) -> Hypothesis:
        """The best with one more term of a kind."""
        band, first = self.band, partial(starts.best, self.problem, fit.scale, fit.terms)
        found = [first(starts.shapes(band, kinds.WHITE if kind == kinds.TABLE else kind))]
        if kind == kinds.TABLE:
            found = [(*fit.terms, *(row.at(found[0][-1].values[0]) for row in band.table()))]
        elif kind == kinds.TONE:
            # A tone has many false minima, and a line leads to its centre.
            lines = self._with(fit, GAUSSIAN).lines
            found += [first(starts.reshaped(band, line, kind)) for line in lines]
        elif kind in LINES:
            found = list(self._lines(fit, kind))
        return min((self.offer(start, fit.scale) for start in found), key=lambda fit: fit.cost)
