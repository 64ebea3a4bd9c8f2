"""A noise spectrum from coherence traces, through the filter that predicts with it."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, SpinfilterWarning, require_choice, require_count
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.measurement import Quantity, Trace
from spinfilter.model.noise import GaussianLineNoise, NoiseSpectrum
from spinfilter.model.register import Register
from spinfilter.sensing.noise.checks import misfit, prepared, rivals, undetermined
from spinfilter.sensing.noise.problem import Problem
from spinfilter.sensing.noise.search import MAX_TERMS, Search
from spinfilter.sensing.noise.terms import KINDS, LINE, TABLE, Term, spectra_of

MAX_POINTS = 50_000
_LOOSE = 0.4  # Past this relative error in the decay, a value is too skewed for one error bar.
_SAME_LINE = 0.05  # Lines this close, as a fraction, are taken for the same nuclei.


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


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The result of `fit_noise`.

    Attributes:
        spectra: The terms, which add. `Noise(control=spectra)` goes into a register.
        traces: As fitted, with estimated error bars where there were none.
        models: The fitted signal of each trace, at its half spacings.
        rms: The residual of each trace, in the units of its signal.
        reduced_chi_squared: χ² for each degree of freedom; near 1 for a good fit.
        band: The range of 1/(4·half_spacing) in Hz. Below it the spectrum is an extrapolation,
            and above it only the filter's weaker peaks reach.
    """

    spectra: tuple[NoiseSpectrum, ...]
    parameters: tuple[NoiseParameter, ...]
    traces: tuple[Trace, ...]
    models: tuple[FloatArray, ...]
    rms: tuple[float, ...]
    reduced_chi_squared: float
    band: tuple[float, float]
    warnings: tuple[str, ...]

    def applied_to(self, register: Register) -> Register:
        """A copy of the register, with these spectra in place of its noise on the control."""
        gammas = {spin.gyromagnetic_ratio for spin in register.spins}
        gammas |= {ISOTOPES[register.bath.isotope].gamma} if register.bath else set()
        if any(
            math.isclose(spectrum.centre, abs(gamma * register.field), rel_tol=_SAME_LINE)
            for spectrum in self.spectra
            for gamma in gammas
            if isinstance(spectrum, GaussianLineNoise)
        ):
            warnings.warn(
                "A fitted line lies at the Larmor frequency of the register's own nuclei. If it"
                " comes from the listed spins or the [bath], they now count twice: remove one.",
                SpinfilterWarning,
                stacklevel=2,
            )
        return replace(register, noise=replace(register.noise, control=self.spectra))


def fit_noise(
    traces: Iterable[Trace],
    *,
    kinds: Iterable[str] | None = None,
    signal: Quantity | None = None,
    isotope: str = "13C",
) -> NoiseFit:
    """Fit L = exp(−2π²·∫S(f)·|χ(f)|²df) to CPMG traces, with no starting values.

    The noise is taken to be Gaussian, and the pulses to be instantaneous. If χ² shows that the
    error bars are too small, the uncertainties are widened to match.

    Args:
        traces: Each with its `pulses`. Several pulse counts are what tells the kinds apart.
        kinds: The terms of S, from "white", "ornstein-uhlenbeck", "1/f", "gaussian-line" and
            "table". By default, the simplest sum of the first four that the traces call for.
        signal: "coherence", "probability" for (1 + L)/2, or "raw" to fit each trace's offset and
            contrast. By default each trace's own `quantity`, or else coherence.
        isotope: The nucleus for which the centre of a line is turned into a field.
    """
    require_choice("isotope", isotope, ISOTOPES)
    wanted = _checked_kinds(kinds)
    given = tuple(traces)
    points = sum(trace.signal.size for trace in given)
    require_count("the number of points", points, least=5, most=MAX_POINTS)
    ready, doubts = prepared(given, signal)
    problem = Problem(ready)
    search = Search(problem)
    best = search.automatic() if wanted is None else search.given(wanted)
    terms = sorted(best.terms, key=lambda term: (KINDS.index(term.kind), term.rows, -term.strength))
    freedom = points - problem.free_levels - best.size
    if freedom < 1:
        raise InputError(f"{points} points are too few for {points - freedom} parameters")

    reduced = best.chi_squared / freedom
    stated = all(trace.error is not None for trace in given)
    errors = _errors(problem, terms) * math.sqrt(max(reduced, 1.0 if stated else 1e-12))
    parameters = _parameters(problem, terms, errors, abs(ISOTOPES[isotope].gamma))
    residuals = problem.residuals(problem.decay(terms))
    if not terms:
        doubts.append("The traces show no decay that noise would explain.")
    doubts += misfit(problem, residuals, freedom, stated=stated)
    doubts += undetermined([(p.kind, p.name) for p in parameters if not p.determined])
    doubts += rivals(best, search.tried, any_kinds=wanted is None)
    differences = [(residuals * problem.error)[part] for part in problem.parts]
    return NoiseFit(
        spectra_of(terms),
        parameters,
        problem.traces,
        tuple(t.signal - d for t, d in zip(problem.traces, differences, strict=True)),
        tuple(float(np.sqrt(np.mean(d**2))) for d in differences),
        reduced,
        (float(problem.band.low), float(problem.band.high)),
        tuple(doubts),
    )


def _checked_kinds(kinds: Iterable[str] | None) -> list[str] | None:
    if kinds is None:
        return None
    listed = [kinds] if isinstance(kinds, str) else list(kinds)
    for kind in listed:
        require_choice("kind of noise", kind, KINDS)
    require_count("the number of terms", len(listed), most=2 * MAX_TERMS)
    if listed.count(TABLE) > 1:
        raise InputError("a sum can hold only one table")
    return listed


def _errors(problem: Problem, terms: list[Term]) -> FloatArray:
    """Standard deviations of each term's strength and shape, with all the others free."""
    if not terms:
        return np.empty(0)
    jacobian = problem.jacobian(terms)
    norms = np.linalg.norm(jacobian, axis=0) + 1e-100
    _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    spread = np.linalg.norm(directions / np.maximum(singular, 1e-12)[:, None], axis=0)
    return np.asarray(spread / norms)


def _parameters(
    problem: Problem, terms: list[Term], errors: FloatArray, gamma: float
) -> tuple[NoiseParameter, ...]:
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
