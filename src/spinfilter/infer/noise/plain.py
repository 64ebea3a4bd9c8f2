"""The plain decay as a rival explanation: of a signal's levels, and of a line in the spectrum."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from spinfilter.infer.noise.checks import allowed_misfit, exceeds_coherence, stays_low
from spinfilter.infer.noise.envelope import Envelope, EnvelopeProblem
from spinfilter.infer.noise.problem import EVIDENCE, Problem, Solution
from spinfilter.infer.noise.search import Search
from spinfilter.infer.noise.terms import LINE, SAME_NUCLEI, Term
from spinfilter.model.measurement import Quantity, Trace

_OFF_LEVEL = 0.1  # A start or a floor this far from 1 or 0 is not that of a coherence.


def recognise(traces: Sequence[Trace]) -> Quantity:
    """What traces that do not say so hold: coherence, unless their levels show otherwise."""
    if any(map(exceeds_coherence, traces)):
        return "raw"
    problems = [EnvelopeProblem(trace, "raw") for trace in traces]
    pairs = [(problem, problem.best()) for problem in problems]
    # Only a trace that has this form says anything about its levels, unless none comes near 1.
    if not all(map(stays_low, traces)):
        pairs = [
            (p, fit)
            for p, fit in pairs
            if p.reduced(fit) < 2 * allowed_misfit(p.problem.size, stated=False)
        ]
    levels = [p.problem.levels(0, np.exp(-p.decay(fit.values))) for p, fit in pairs]
    if not any(
        floor > _OFF_LEVEL or abs(floor + swing - 1) > _OFF_LEVEL for floor, swing in levels
    ):
        return "coherence"
    told = [problem.trace for problem, _ in pairs]
    scale = max(float(np.mean([problem.reduced(fit) for problem, fit in pairs])), 1)
    free = sum(fit.chi_squared + fit.size for _, fit in pairs) + 2 * EVIDENCE * scale

    def fits_as(quantity: Quantity) -> bool:
        fits = [EnvelopeProblem(trace, quantity).best() for trace in told]
        return sum(fit.chi_squared + fit.size for fit in fits) < free

    if fits_as("coherence"):
        return "coherence"
    # Real noise bends a decay in ways that a raised floor can imitate, and so does a line. Only
    # revivals or a further trace can show the line, though.
    lines = len(traces) > 1 or "cycles" in pairs[0][1].values
    whole = Problem([replace(trace, quantity="coherence") for trace in traces])
    rival = Search(whole, lines=lines).automatic()
    if lines and proven_lines(whole, rival) is not None:
        rival = Search(whole, lines=False).automatic()
    misfits = whole.residuals(whole.decay(rival.terms)) ** 2
    parts = (part for trace, part in zip(traces, whole.parts, strict=True) if trace in told)
    if sum(misfits[part].sum() for part in parts) + rival.size < free:
        return "coherence"
    halfway = abs(np.median([floor for floor, _ in levels]) - 0.5) < _OFF_LEVEL / 2
    return "probability" if halfway and fits_as("probability") else "raw"


def proven_lines(problem: Problem, best: Solution) -> list[Term] | None:
    """The lines to keep if a plain decay fits as well as the others; None if `best` stands."""
    lines = [term for term in best.terms if term.kind == LINE]
    scale = max(best.chi_squared / problem.size, 1)

    def as_good(fits: Iterable[Envelope]) -> bool:
        # A parameter lowers χ² by 1 on average, even if it explains nothing.
        held = best.chi_squared / scale + best.size + problem.free_levels
        totals = accumulate(fit.chi_squared / scale + fit.size for fit in fits)
        return all(total < held + 2 * EVIDENCE for total in totals)

    # The revivals of a bath are seldom quite Gaussian. Further lines would mend that, or an alias.
    centres = [line.values["centre"] for line in lines]
    fits = [EnvelopeProblem(trace, "raw").best(centres) for trace in problem.traces]
    pairs = zip(problem.traces, fits, strict=True)
    seen = [_line_of(problem, trace, fit) for trace, fit in pairs if "cycles" in fit.values]
    if seen and all(_same(line, seen[0]) for line in seen) and as_good(fits):
        matching = [line for line in lines if _same(line, seen[0])]
        return None if len(matching) == len(lines) == 1 else (matching or seen)[:1]

    kept = list(lines)
    for line in lines:
        known = problem.decay([other for other in kept if other is not line])
        parts = zip(problem.traces, problem.parts, strict=True)
        rivals = [EnvelopeProblem(trace, "raw", known[part]) for trace, part in parts]
        if as_good(rival.flawed(rival.plain()) for rival in rivals):
            kept.remove(line)
    return None if kept == lines else kept


def _line_of(problem: Problem, trace: Trace, fit: Envelope) -> Term:
    """A sharp line that collapses the trace about as its revivals do."""
    centre = fit.values["cycles"] / trace.half_spacing[-1]
    line = Term(LINE, shape=(math.log(centre), math.log(problem.band.resolution / 30)))
    deepest = Problem([trace]).unit_decay(line).max()
    return replace(line, strength=fit.values["depth"] - math.log(deepest))


def _same(line: Term, other: Term) -> bool:
    return math.isclose(line.values["centre"], other.values["centre"], rel_tol=SAME_NUCLEI)
