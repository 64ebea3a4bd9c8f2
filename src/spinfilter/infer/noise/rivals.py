"""Warnings on the reported spectrum: its misfit, and its rivals with their probabilities."""

import math
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from spinfilter.infer.noise.levels import DIFFERENCE, FREE, quantity_of
from spinfilter.infer.noise.problem import Hypothesis, Problem
from spinfilter.infer.noise.search import Population
from spinfilter.infer.noise.terms import KINDS, LINES, OSCILLATION, SMOOTH, TONE, Term
from spinfilter.model.units import format_quantity

NOTABLE = 0.05  # A rival that is less probable is past two standard deviations.
_SURE_SCALE = 0.99  # A wrong scale makes every strength wrong, so it must be surer than that.
_WIDTHS = np.geomspace(1e-12, 100, 10_000)  # The errors that a logarithm can have.
_MEANINGS = {"probability": "the probability (1 + L)/2", "raw": "raw fluorescence"}
_MEANINGS |= {"coherence": "the coherence L"}


def percent(chance: float) -> str:
    """A probability, which no model knows to be 0 or 1."""
    return {0: "under 1 %", 100: "over 99 %"}.get(whole := round(100 * chance), f"{whole} %")


def spread_about(value: float, rivals: list[tuple[float, Hypothesis, Term]], at: int = 0) -> float:
    """The error of `value`: once and twice it hold 68 and 95 % of a parameter, over the rivals."""
    each = [(p, NormalDist(t.values[at], h.covariances[t][at, at] ** 0.5)) for p, h, t in rivals]

    def within(width: float) -> float:
        return sum(p * (law.cdf(value + width) - law.cdf(value - width)) for p, law in each)

    once, twice = (_WIDTHS[bisect(_WIDTHS[:-1], share, key=within)] for share in (0.6827, 0.9545))
    return float(max(once, twice / 2))


def scale_doubts(population: Population, fit: Hypothesis) -> tuple[bool, list[str]]:
    """Whether it is sure what the signal is, and what to say of that."""
    taken, rivals = quantity_of(fit.scale), population.weighted(lambda h: h.scale != FREE)
    chances = {key: sum(p for p, h in rivals if quantity_of(h.scale) == key) for key in _MEANINGS}
    if chances[taken] < _SURE_SCALE:
        listed = " or ".join(f"{text} ({percent(chances[key])})" for key, text in _MEANINGS.items())
        return False, [
            f"The traces cannot tell what the signal is. It may be {listed}. T2 was fitted with a"
            f" free offset and contrast. The spectrum holds only for {_MEANINGS[taken]}, so its"
            " strength is not determined. Give `signal` to settle it."
        ]
    if fit.scale == DIFFERENCE:
        return True, [
            "The signal was taken as a difference of opposite readouts, which is zero when no"
            " coherence is left. If it is not, give `signal=raw`: the noise may be much stronger."
        ]
    if taken == "coherence" or all(trace.quantity for trace in population.problem.traces):
        return True, []
    reason = f"The signal does not run from 1 to 0, so it was taken as {_MEANINGS[taken]}."
    return True, [f"{reason} Give `signal` to confirm or change that."]


def oscillation(population: Population, least: float) -> str:
    """Why the traces may be no decay, if that is more probable than `least`."""
    if (chance := population.probability(lambda fit: OSCILLATION in fit.kinds)) < least:
        return ""
    like = "as a Rabi or Ramsey scan does, or one nucleus as pulses are added"
    return f"the signal swings about a middle level (probability {percent(chance)}), {like}"


def alternatives(population: Population, fit: Hypothesis, *, given: bool) -> Iterator[str]:
    """The probable rivals. Kinds that were `given` are doubted only if they lose."""
    if not np.ptp(population.problem.pulses):
        yield "With one pulse count, different spectra can give the same trace."
    if reason := oscillation(population, NOTABLE):
        yield f"This may be no coherence decay: {reason}."
    for line in fit.lines:
        yield from _line_rivals(population, fit, line, 0.5 if given else NOTABLE)
    if (count := sum(line.kind != TONE for line in fit.lines)) > 1:
        others = "The others may be single nuclei or another isotope, or only mend its shape."
        yield f"At most one of the {count} lines gives the field. {others}"
    spectra = population.weighted(lambda h: h.scale == fit.scale and set(h.kinds) <= set(KINDS))
    for share, rival in [] if given else spectra:
        # More parameters for the same χ² are the same spectrum, as fast noise is white noise.
        gain = (fit.chi_squared - rival.chi_squared) / fit.widening**2
        lacks = set(SMOOTH) & set(Counter(fit.kinds) - Counter(rival.kinds))
        if share > NOTABLE and lacks and (rival.freedom >= fit.freedom or gain > 2**2):
            yield (
                f"{' + '.join(rival.kinds) or 'No noise'} (probability {percent(share)}) fits about"
                " as well, so do not trust the spectrum outside the band that the traces probe."
            )
            break


def _line_rivals(
    population: Population, fit: Hypothesis, line: Term, least: float
) -> Iterator[str]:
    shapes, moved = defaultdict[str, float](float), []
    for share, rival in population.weighted():
        others = [other for other in rival.lines if not population.match(other, fit.terms).kind]
        if (kind := population.match(line, rival.terms).kind) or not others:
            shapes[kind] += share
        else:
            moved.append((share, format_quantity(others[0].centre, "frequency", 4)))
    name = f"The {line.kind} at {format_quantity(line.centre, 'frequency', 4)}"
    if (chance := shapes[""]) > NOTABLE:
        yield f"{name} may be absent ({percent(chance)}): the traces do not show that line clearly."
    if (chance := sum(share for share, _ in moved)) > NOTABLE:
        yield f"{name} may lie elsewhere ({percent(chance)}), as at {moved[0][1]}. Check its field."
    for kind in (kind for kind in LINES if kind != line.kind and shapes[kind] > least):
        yield f"{name} may be a {kind} ({percent(shapes[kind])}). The error of its rms covers that."


def allowed_misfit(freedom: int, *, stated: bool) -> float:
    """The largest reduced χ² of a good fit. Estimated error bars are themselves uncertain."""
    return 1.1 + 3 * math.sqrt(2 / freedom) if stated else 1.2 + 8 * math.sqrt(2 / freedom)


def misfit(problem: Problem, fit: Hypothesis) -> Iterator[str]:
    """Warnings for residuals larger than chance and the error bars allow, or for stray points."""
    if not fit.terms:
        yield "The traces show no decay that noise would explain."
    if (reduced := fit.chi_squared / fit.freedom) > allowed_misfit(
        fit.freedom, stated=problem.stated
    ):
        bars = "the error bars" if problem.stated else "the scatter of the points"
        yield (
            f"The fit is poor: the residuals are {math.sqrt(reduced):.2f} times {bars}. The"
            " uncertainties are widened to match, but do not cover a wrong model. Check half"
            " against whole spacing, the pulse counts and `signal`. No spectrum describes single"
            " nuclei; `fit` finds those."
        )
    if strays := [format_quantity(t, "time", 4) for t in problem.half_spacing[~fit.kept]]:
        places = " and ".join(strays)
        yield f"Stray points are left out, at half spacings of {places}. A dip needs finer steps."
