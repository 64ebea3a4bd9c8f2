"""The fitted values of a noise spectrum, with their errors."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spinfilter.infer.noise.problem import Problem
from spinfilter.infer.noise.terms import LINE, TABLE, Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.display import Rows
from spinfilter.model.units import Kind, format_quantity

_LOOSE = 0.4  # Past this relative error in the decay, a value is too skewed for one error bar.

_UNITS: dict[str, Kind] = {"correlation_time": "time", "field": "field"}


class NoiseParameter(NamedTuple):
    """A fitted value with one standard deviation, in SI.

    Attributes:
        term, kind: The place of its spectrum in `NoiseFit.spectra`, and that spectrum's kind.
        name: As in a register file. A line also has a "field", at which its centre is the
            isotope's Larmor frequency.
        error: Infinite if the traces say nothing about the value.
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


def _standard_errors(problem: Problem, terms: list[Term]) -> FloatArray:
    """Standard deviations of each term's strength and shape, with all the others free."""
    if not terms:
        return np.empty(0)
    jacobian = problem.jacobian(terms)
    norms = np.linalg.norm(jacobian, axis=0) + 1e-100
    _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    spread = np.linalg.norm(directions / np.maximum(singular, 1e-12)[:, None], axis=0)
    return np.asarray(spread / norms)


def parameters_of(
    problem: Problem, terms: list[Term], widening: float, gamma: float
) -> tuple[NoiseParameter, ...]:
    """Each term's values in SI. `gamma` turns the centre of a line into a field."""
    errors = _standard_errors(problem, terms) * widening
    found, spreads = [], iter(errors.tolist())
    others = sum(term.kind != TABLE for term in terms)
    for index, term in enumerate(terms):
        bounds = problem.band.bounds(term.kind)
        margins = [
            min(x - low, high - x) for x, (low, high) in zip(term.shape, bounds, strict=True)
        ]
        frequency = term.rows[1] if term.rows else None
        listed = zip(term.values.items(), term.slopes, [math.inf, *margins], strict=True)
        for (name, value), slope, margin in listed:
            spread = next(spreads)
            error = slope * spread if spread < 1e3 or term.rows else math.inf
            # The decay goes with the square of an rms or a width.
            loose = error * (2 if name in ("rms", "width") else 1) > _LOOSE * value
            determined = not (
                loose or margin < min(spread, 0.05) or _saturated(problem, terms, term)
            )
            place = min(index, others)
            found.append(
                NoiseParameter(place, term.kind, name, value, error, determined, frequency)
            )
        if term.kind == LINE:
            centre = found[-2]
            value, error = centre.value / gamma, centre.error / gamma
            found.append(centre._replace(name="field", value=value, error=error))
    return tuple(found)


def _saturated(problem: Problem, terms: list[Term], term: Term) -> bool:
    """Whether a term could be a hundred times stronger, as where no coherence is left to lose."""
    stronger = replace(term, strength=term.strength + math.log(99))
    held, raised = (problem.solution(t).chi_squared for t in (terms, [*terms, stronger]))
    return raised < held + 3**2 * max(held / problem.size, 1)


def parameter_rows(parameters: Iterable[NoiseParameter], isotope: str = "the isotope") -> Rows:
    """Each one's term, name, value and error, as a row of a table."""
    rows = []
    for parameter in parameters:
        name = f"field for {isotope}" if parameter.name == "field" else parameter.name
        if parameter.frequency is not None:
            name = f"level at {format_quantity(parameter.frequency, 'frequency', 3)}"
        rows.append([f"{parameter.term + 1} {parameter.kind}", name, *_value_and_error(parameter)])
    return ["term", "parameter", "value", "error"], rows


def _value_and_error(parameter: NoiseParameter) -> list[str]:
    def shown(value: float, digits: int) -> str:
        if parameter.name == "exponent":
            return f"{value:.{digits}g}"
        if parameter.name == "level":
            return f"{value:.{max(digits, 3)}g} Hz²/Hz"
        return format_quantity(value, _UNITS.get(parameter.name, "frequency"), digits)

    if not parameter.determined:
        known = parameter.frequency is not None
        return [shown(parameter.value, 2), shown(parameter.error, 2) if known else "not determined"]
    digits = 2 + int(math.log10(parameter.value / max(parameter.error, 1e-7 * parameter.value)))
    return [shown(parameter.value, max(digits, 3)), shown(parameter.error, 2)]
