"""The fitted values of a noise spectrum, with their errors."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spinfilter.infer.noise.problem import Hypothesis
from spinfilter.infer.noise.rivals import spread_about
from spinfilter.infer.noise.search import Population
from spinfilter.infer.noise.terms import KNEE, LINES, POWER_LAW, TABLE, TONE, Term

_LOOSE = 0.4  # Past this relative error in the decay, a value is too skewed for one error bar.
_AT_BOUND = 0.05  # A value this near to the end of its range may have been stopped there.
_HINTS = {
    (KNEE, "correlation_time"): "they fix only rms²/correlation_time if it is long,"
    " or rms²·correlation_time if it is short",
    (POWER_LAW, "level"): "it is the density at 1 Hz, far below what they probe",
    (TABLE, "level"): "some rows hold less noise than they resolve",
} | {(k, "width"): "the line may be narrower than the longest sequence resolves" for k in LINES}


class NoiseParameter(NamedTuple):
    """A fitted value with one standard deviation, in SI.

    Attributes:
        term, kind: The place of its spectrum in `NoiseFit.spectra`, and that spectrum's kind.
        name: As in a register file. A line also has a "field", at which its centre is the
            isotope's Larmor frequency. A tone has the "amplitude" of its field, in T.
        determined: False if the value could be far from this one.
        frequency: For a level of a table, the frequency of its row.
    """

    term: int
    kind: str
    name: str
    value: float
    error: float
    determined: bool
    frequency: float | None = None


def parameters_of(
    population: Population, fit: Hypothesis, gamma: float, response: float
) -> Iterator[NoiseParameter]:
    """Each term's values in SI. `gamma` and `response` are the isotope's and the control's Hz/T."""
    problem, band, others = population.problem, population.band, sum(not t.rows for t in fit.terms)
    for index, term in enumerate(fit.terms):
        # Where no coherence is left to lose, a term could be a hundred times stronger.
        factors = problem.factor(term, term.values[0] + np.log([[1], [100]]))
        squares = problem.squares(factors * problem.coherence(fit.without(term)), fit.scale)
        is_saturated, own = (squares[1] - squares[0]) @ fit.kept < (3 * fit.widening) ** 2, []
        errors, priors = _errors(population, fit, term), list(band.priors(term.kind).values())
        for at, (name, value) in enumerate(band.stated(term).items()):
            margin = min(term.values[at] - priors[at].lowest, priors[at].highest - term.values[at])
            # The decay goes with the square of an rms or a width.
            loose = errors[at] * (2 if name in ("rms", "width") else 1) > _LOOSE * value
            sure = not (loose or is_saturated or margin < min(errors[at] / value, _AT_BOUND))
            place, row = min(index, others), term.rows[1] if term.rows else None
            own.append(NoiseParameter(place, term.kind, name, value, errors[at], sure, row))
        yield from own
        if term.centre:
            tone = own[0], "amplitude", math.sqrt(2) / response
            given, name, size = tone if term.kind == TONE else (own[1], "field", 1 / gamma)
            yield given._replace(name=name, value=given.value * size, error=given.error * size)


def _errors(population: Population, fit: Hypothesis, term: Term) -> list[float]:
    """Of a term's stated values. A line's rms and centre cover all hypotheses with that line."""
    nudged = term.values + 1e-6 * np.eye(len(term.values) + 1, len(term.values), -1)
    stated = [list(population.band.stated(term._replace(values=(*x,))).values()) for x in nudged]
    slopes = np.subtract(stated[1:], stated[0]) / 1e-6
    errors = np.sqrt((slopes.T @ fit.covariances[term] @ slopes).diagonal())
    sharing = population.weighted(
        lambda h: h.scale == fit.scale and population.match(term, h.terms).kind in LINES
    )
    lines = [(share, rival, population.match(term, rival.terms)) for share, rival in sharing]
    for at in (0, 1) if lines else ():
        errors[at] = max(errors[at], slopes[at, at] * spread_about(term.values[at], lines, at))
    return [float(error) for error in errors]


def undetermined(parameters: tuple[NoiseParameter, ...]) -> Iterator[str]:
    """A warning for each kind of term with parameters that the traces leave open."""
    loose = [p for p in parameters if not p.determined and p.name not in ("field", "amplitude")]
    for kind in dict.fromkeys(p.kind for p in loose):
        names = list(dict.fromkeys(p.name for p in loose if p.kind == kind))
        hint = next((f": {_HINTS[kind, n]}" for n in names if (kind, n) in _HINTS), "")
        listed = "every level" if kind == TABLE else f"the {' or '.join(names)}"
        yield f"The traces do not determine {listed} of the {kind} noise{hint}."
