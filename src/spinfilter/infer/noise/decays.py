"""T₂ and its exponent for each trace."""

import math
from dataclasses import dataclass, replace

from spinfilter.infer.noise import starts
from spinfilter.infer.noise.problem import FINAL, Hypothesis, Problem
from spinfilter.infer.noise.rivals import NOTABLE, allowed_misfit, percent, spread_about
from spinfilter.infer.noise.search import Population
from spinfilter.infer.noise.terms import DECAYS, FLAWS, LOSS, PLAIN, SLIP, TONE, Terms
from spinfilter.model.measurement import Trace
from spinfilter.model.units import format_quantity

_SMALL_DROP = 0.05  # A loss at the start that moves the 1/e time by no more than usual errors.
_EXTRAPOLATION = 3  # No T₂ is given beyond so many times the longest duration.
_FALLEN = 1.5  # Beyond so many, it comes with a warning. So does a raw trace of fewer T₂.
_LOOSE_EXPONENT = 0.35  # An error in its logarithm that is mostly the prior's.


@dataclass(frozen=True)
class Decay:
    """One trace as offset + contrast·exp(−(t/t2)^exponent), for the whole duration t.

    If the trace collapses and revives, this is the envelope of the revivals. Errors are one
    standard deviation. What the trace does not determine is None.

    Attributes:
        t2, t2_error: The time at which it falls to 1/e, s. With two rates it has no exponent.
        revival_frequency: The nuclear frequency that times the revivals, Hz; None if it has none.
        reduced_chi_squared: Near 1 if the trace has this form.
    """

    t2: float | None
    t2_error: float | None
    exponent: float | None
    exponent_error: float | None
    offset: float | None
    contrast: float | None
    revival_frequency: float | None
    reduced_chi_squared: float


def fit_decay(trace: Trace, whole: Problem, lines: Terms) -> tuple[Decay, list[str]]:
    """The decay of a trace apart from the dips of the `lines` of a whole fit, and its warnings."""
    population = _envelopes(trace, whole, lines)
    # A plain decay stands while it is a notable rival. The error of its T₂ covers the others.
    plain = (h for p, h in population.weighted() if p > NOTABLE and PLAIN in h.kinds)
    problem = population.problem
    fit = problem.refine(next(plain, population.best()).terms, "raw", FINAL)
    term, revival = fit.terms[0], next((line.centre for line in fit.lines), None)
    offset, contrast = problem.model(fit)[1][0].tolist()
    contrast *= math.exp(-sum(each.values[0] for each in fit.terms if each.kind == LOSS))
    decay = Decay(None, None, None, None, offset, contrast, revival, fit.chi_squared / fit.freedom)
    t2, power = problem.band.typical * math.exp(-term.values[0]), math.exp(term.values[1])
    if t2 > _EXTRAPOLATION * problem.band.longest or not (spread := _t2_spread(population, fit)):
        return replace(decay, offset=None, contrast=None) if trace.quantity == "raw" else decay, []
    if term.kind == PLAIN and (error := math.sqrt(fit.covariances[term][1, 1])) < _LOOSE_EXPONENT:
        decay = replace(decay, exponent=power, exponent_error=power * error)
    doubts = [f"{trace.label} {doubt}" for doubt in _doubts(population, fit, t2)]
    return replace(decay, t2=t2, t2_error=t2 * spread), doubts


def _envelopes(trace: Trace, whole: Problem, lines: Terms) -> Population:
    """The hypotheses on one trace, with the lines' dips or without. Each starts with a decay."""
    options = [Population(Problem([trace], stated=whole.stated))]
    for start in starts.revivals(options[0].problem, "raw", [line.centre for line in lines]):
        options[0].offer(start, "raw")
    # Under one or two pulses a line's width is what makes the revivals fade, so it is part of T₂.
    if dips := [t for t in lines if t.kind == TONE or (t.narrow and trace.pulses not in (1, 2))]:
        options.append(dipped := Population(Problem([trace], stated=whole.stated)))
        dipped.problem.known = Problem([trace], stated=True, band=whole.band).coherence((*dips,))
    for each in options:
        each.offer(starts.best(each.problem, "raw", (), starts.shapes(each.band, PLAIN)), "raw")
    population = min(options, key=lambda option: option.best().cost)
    first = population.best().terms
    population.extend(first[1:], "raw", DECAYS)
    # Imperfect pulses cost some coherence before any time has passed, which free levels absorb.
    population.extend(first, "raw", [SLIP] if trace.quantity == "raw" else FLAWS)
    return population


def _t2_spread(population: Population, fit: Hypothesis) -> float | None:
    """The error of ln T₂ over all forms of decay, or None if twice or half would do as well.

    The curvature at the minimum misleads where a trace stops short of its floor, so the trace is
    also fitted with T₂ held to either side.
    """
    problem, (term, *rest), best = population.problem, fit.terms, fit.terms[0].values[0]

    def misfit(move: float) -> float:
        held = problem.refine((term.at(best + move), *rest), "raw", hold=True) if move else fit
        residuals = (problem.signal - problem.model(held)[0]) / (fit.widening * problem.error)
        return float(residuals**2 @ fit.kept)

    def rise(step: float) -> float:
        return min(misfit(-step), misfit(step)) - misfit(0)

    # Free levels let a steep step fit any one stray point.
    if fit.freedom < 2 or problem.refine((), "raw").cost < fit.cost or rise(math.log(2)) < 2**2:
        return None
    step = min(2 * math.sqrt(fit.covariances[term][0, 0]), math.log(2))
    forms = [(share, rival, rival.terms[0]) for share, rival in population.weighted()]
    return max(spread_about(best, forms), step / math.sqrt(max(rise(step), 1)))


def _doubts(population: Population, fit: Hypothesis, t2: float) -> list[str]:
    """What to say of a trace whose T₂ is not that of a plain decay, seen to its end."""
    problem, longest, doubts = population.problem, population.band.longest, []
    if PLAIN not in fit.kinds:
        chance = percent(population.probability(lambda rival: PLAIN not in rival.kinds))
        doubts.append(f"decays at two rates (probability {chance}); T2 is the time to fall to 1/e.")
    drop = 1 - math.exp(-sum(abs(term.values[0]) for term in fit.terms if term.kind in FLAWS))
    if drop > _SMALL_DROP:
        doubts.append(
            f"is off by {percent(drop)} at its very start, which T2 leaves out. If that is a quick"
            " decay and no fault of the pulses, it falls to 1/e sooner."
        )
    if fit.chi_squared / fit.freedom > allowed_misfit(problem.size, stated=problem.stated) + 1:
        doubts.append("does not follow a plain decay, so its T2 is only a guide.")
    elif t2 > _FALLEN * longest:
        end = format_quantity(longest, "time", 3)
        doubts.append(f"ends at {end}, well before T2, which is extrapolated.")
    elif problem.traces[0].quantity == "raw" and longest < _FALLEN * t2:
        doubts.append(
            "ends before its floor is sure, so T2 may be longer than its error suggests. Measure"
            " to twice T2."
        )
    return doubts
