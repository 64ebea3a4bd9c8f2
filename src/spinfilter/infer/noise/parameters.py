"""The fitted values of a noise spectrum, with their errors, and the depth that a line gives."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spinfilter.infer.noise.problem import Hypothesis
from spinfilter.infer.noise.rivals import percent, spread_about
from spinfilter.infer.noise.search import Population
from spinfilter.infer.noise.terms import KNEE, LINES, POWER_LAW, SAME_NUCLEI, TABLE, TONE, Term
from spinfilter.model.electron import FREE_GAMMA
from spinfilter.model.errors import InputError, choose
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.register import Register
from spinfilter.model.units import format_quantity

_LOOSE = 0.4  # Past this relative error in the decay, a value is too skewed for one error bar.
_AT_BOUND = 0.05  # A value this near to the end of its range may have been stopped there.
_DOUBT = 0.2  # A line that is absent or at another order so often gives no field to rely on.
_DIPOLE = 1e-7 * 6.62607015e-34  # μ₀h/4π, in SI.
_DENSITIES = (1e20, 1e30)  # m⁻³: from under a micromole a litre to past any solid.
_METRES = {"Å": 1e-10, "nm": 1e-9, "um": 1e-6, "µm": 1e-6, "cm": 1e-2, "m": 1.0}
_PER_VOLUME = re.compile(rf"(\d+\.?\d*(?:[eE][+-]?\d+)?)(/?)({'|'.join(_METRES)})(-?)3")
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


class Sample:
    """Nuclei outside the crystal. `response` is |γ·Δm| of the control that senses them, Hz/T."""

    def __init__(
        self, isotope: str, density: float | str | None, register: Register | None
    ) -> None:
        self.isotope = choose("isotope", isotope, ISOTOPES)
        self.gamma, self.spin = abs(ISOTOPES[self.isotope].gamma), ISOTOPES[self.isotope].spin
        self.density = None if density is None else _per_cubic_metre(density)
        self.larmor = None if register is None else self.gamma * abs(register.field)
        first, second = register.levels if register else (0, -1)
        gamma = register.electron.gamma if register and register.electron else FREE_GAMMA
        self.response = abs(gamma * (first - second))

    def sensed(
        self, population: Population, fit: Hypothesis, parameters: tuple[NoiseParameter, ...]
    ) -> tuple[tuple[float, ...], list[str]]:
        """B_rms and then the depth, each with its error, as far as known; and any warnings."""
        lines = {p: t for p in parameters if p.name == "rms" and (t := fit.terms[p.term]).narrow}
        if not lines:
            return (), ["There is no depth: no line was found."] if self.density else []
        off = {p: abs((self.larmor or t.centre) / t.centre - 1) for p, t in lines.items()}
        rms = max(lines, key=lambda p: (off[p] < SAME_NUCLEI, p.kind != TONE, p.value))
        line, field, error = lines[rms], rms.value / self.response, rms.error / self.response
        name, reason = f"the line at {format_quantity(line.centre, 'frequency', 4)}", ""
        tone = population.probability(lambda h: population.match(line, h.terms).kind == TONE)
        absent = population.probability(lambda h: not population.match(line, h.terms).kind)
        known = (field, error) if rms.determined and absent < _DOUBT else ()
        if line.kind == TONE or tone > 0.5:
            reason = f"is better explained as a tone (probability {percent(tone)}) than by nuclei"
        elif not known:
            reason = "has a strength or an order that the traces do not determine"
        elif off[rms] > SAME_NUCLEI:
            reason = f"is not that of {self.isotope} in the register's field"
        if reason or not self.density:
            return known, [f"There is no depth: {name} {reason}."] if self.density else []
        # B² = ρ·(μ₀ħγ/4π)²·5π/(96·d³) for a spin ½, from Pham et al., PRB 93, 045425.
        moment = (_DIPOLE * self.gamma) ** 2 * self.spin * (self.spin + 1) / 0.75
        depth, doubts = math.cbrt(self.density * moment * 5 * math.pi / (96 * field**2)), []
        if len(lines) > 1 and self.larmor is None:
            doubts.append(f"The depth is from {name}. Give `register` to choose by its field.")
        if self.isotope == "13C":
            doubts.append("The depth is for 13C on the surface. For protons give `isotope=1H`.")
        return (field, error, depth, 2 / 3 * depth * error / field), doubts


def _per_cubic_metre(density: float | str) -> float:
    text = str(density).translate(str.maketrans("³⁻−", "3--", " ^*"))
    if (match := _PER_VOLUME.fullmatch(text)) and bool(match[2]) != bool(match[4]):
        number = float(match[1]) / _METRES[match[3]] ** 3
    elif isinstance(density, int | float):
        number = density
    else:
        raise InputError(f"`density` must be written like 60/nm3, not {str(density)[:40]!r}")
    if not _DENSITIES[0] <= number <= _DENSITIES[1]:
        raise InputError(f"`density` is {number:g}/m3, which no sample has; oil has about 60/nm3")
    return number
