"""A noise spectrum from coherence traces, through the filter that predicts with it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from spinfilter.files.arguments import RegisterLike, register_of
from spinfilter.files.trace_arguments import ReadingOptions, TracesLike, traces_of
from spinfilter.filters.noise import pulse_exponent
from spinfilter.infer.noise import rivals
from spinfilter.infer.noise.decays import Decay, fit_decay
from spinfilter.infer.noise.levels import quantity_of, scales, with_errors
from spinfilter.infer.noise.parameters import NoiseParameter, Sample, parameters_of, undetermined
from spinfilter.infer.noise.problem import FINAL, Hypothesis, Problem
from spinfilter.infer.noise.search import MAX_TERMS, Population
from spinfilter.infer.noise.terms import KINDS, LINES, SAME_NUCLEI, TABLE
from spinfilter.infer.posterior.evidence import counting_error, is_counted
from spinfilter.model.arrays import FloatArray
from spinfilter.model.display import summarised
from spinfilter.model.errors import InputError, choose, first_few, require_count, warn_user
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.measurement import Quantity, Trace
from spinfilter.model.noise import GaussianLineNoise, LorentzianLineNoise, NoiseSpectrum
from spinfilter.model.register import Register

MAX_POINTS = 50_000
_SEARCHED, _LEADERS = 1200, 12  # Points enough to rank hypotheses, of which so many then see all.
_PLACES = ("centre", "field")  # Where a line lies does not depend on the scale of the signal.


@summarised(
    "traces spectra reduced_chi_squared b_rms depth",
    parameters="kind name frequency:frequency value error determined",
    decays="t2:time t2_error:time exponent exponent_error",
)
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
        decays: T₂ and its exponent for each trace, from a fit of that trace alone.
        t2_scaling: γ of T₂ ∝ N^γ and its error; None unless T₂ is known for two pulse counts.
        b_rms, b_rms_error: The rms field of the line or tone along the centre's axis, T. The error
            covers its rival shapes. None if no line is found, or its strength is not determined.
        depth, depth_error: Of the centre below the surface, m. None without a `density`, or
            without a line that nuclei could give.
    """

    spectra: tuple[NoiseSpectrum, ...]
    parameters: tuple[NoiseParameter, ...]
    traces: tuple[Trace, ...]
    models: tuple[FloatArray, ...]
    rms: tuple[float, ...]
    reduced_chi_squared: float
    band: tuple[float, float]
    warnings: tuple[str, ...]
    decays: tuple[Decay, ...] = ()
    t2_scaling: tuple[float, float] | None = None
    b_rms: float | None = None
    b_rms_error: float | None = None
    depth: float | None = None
    depth_error: float | None = None

    def applied_to(self, register: RegisterLike) -> Register:
        """A copy of the register, with these spectra in place of its noise on the control."""
        register = register_of(register)
        gammas = {spin.gyromagnetic_ratio for spin in register.spins}
        gammas |= {ISOTOPES[register.bath.isotope].gamma} if register.bath else set()
        if any(
            math.isclose(spectrum.centre, abs(gamma * register.field), rel_tol=SAME_NUCLEI)
            for spectrum in self.spectra
            for gamma in gammas
            if isinstance(spectrum, GaussianLineNoise | LorentzianLineNoise)
        ):
            warn_user(
                "A fitted line lies at the Larmor frequency of the register's own nuclei. If it"
                " comes from the listed spins or the [bath], they now count twice: remove one."
            )
        if (electron := register.electron) and (electron.t1 or electron.t2):
            warn_user(
                "The fitted noise holds all of the traces' decay, so what the electron's t1 or t2"
                " gave them now counts twice. Remove t2, and t1 too if it is near the traces' T2."
            )
        return replace(register, noise=replace(register.noise, control=self.spectra))


def fit_noise(
    traces: TracesLike,
    *,
    kinds: Iterable[str] | None = None,
    signal: Quantity | None = None,
    isotope: str = "13C",
    density: float | str | None = None,
    register: RegisterLike | None = None,
    pulses: int | Iterable[int] | None = None,
    **reading: Unpack[ReadingOptions],
) -> NoiseFit:
    """Fit L = exp(−2π²·∫S(f)·|χ(f)|²df) to CPMG traces, with no starting values.

    Each sum of terms is a hypothesis, weighed by its evidence. The pulses are taken to be
    instantaneous. If χ² shows that the error bars are too small, they are widened to match.

    Args:
        traces: Each with its `pulses`. Several pulse counts are what tells the kinds apart.
            Measured files will do too.
        kinds: The terms of S, from "white", "ornstein-uhlenbeck", "1/f", "gaussian-line",
            "lorentzian-line", "tone" and "table". By default, the likeliest sum without a table.
        signal: "coherence", "probability" for (1 + L)/2, or "raw" to fit each trace's offset and
            contrast. By default each trace's own `quantity`, or else what its levels show.
        isotope: The nucleus for which the centre of a line is turned into a field.
        density: Of those nuclei in a half space on a (100) surface, such as "60/nm3", or in m⁻³.
            It turns their line into the centre's depth.
        register: Gives the field, and the control's Δm and γ. By default those are an NV's 0,-1.
        pulses, reading: The keywords of `load_traces`, which say how to read the files.

    Returns:
        The spectrum with its uncertainties, and the T₂ of each trace.

    Examples:
        >>> import numpy as np, spinfilter as sf
        >>> tau = np.linspace(5e-6, 400e-6, 40)
        >>> echo = sf.Trace(tau, np.exp(-((2 * tau / 300e-6) ** 3)), np.full(40, 0.01), pulses=1)
        >>> (decay,) = sf.fit_noise([echo]).decays
        >>> print(f"{decay.t2:.1e} s, exponent {decay.exponent:.1f}")
        3.0e-04 s, exponent 3.0
    """
    wanted = None if kinds is None else _checked_kinds(kinds)
    sample = Sample(isotope, density, None if register is None else register_of(register))
    given = [replace(t, quantity=signal or t.quantity) for t in traces_of(traces, reading, pulses)]
    for trace in (each for each in given if each.sequence or each.rabi):
        raise InputError(
            f"{trace.label}: the noise is fitted to CPMG alone, with no radio frequency"
        )
    points = sum(trace.signal.size for trace in given)
    require_count("the number of points", points, least=5, most=MAX_POINTS)
    population, fit = _infer(given, wanted, differences=signal is None)
    problem, ready = population.problem, population.problem.traces
    is_sure, doubts = rivals.scale_doubts(population, fit)
    parameters = tuple(parameters_of(population, fit, sample.gamma, sample.response))
    doubts += [*rivals.misfit(problem, fit), *undetermined(parameters)]
    doubts += rivals.alternatives(population, fit, given=wanted is not None)
    levelled = taken = [replace(t, quantity=t.quantity or quantity_of(fit.scale)) for t in ready]
    # Levels that were only guessed must decide neither T₂ nor the strength of the noise.
    if not is_sure:
        levelled = [replace(trace, quantity=trace.quantity or "raw") for trace in ready]
        parameters = tuple(
            p if p.name in _PLACES else p._replace(determined=False) for p in parameters
        )
    sensed, more = sample.sensed(population, fit, parameters)
    decays, each = zip(*(fit_decay(trace, problem, fit.lines) for trace in levelled), strict=True)
    doubts += [*more, *(doubt for own in each for doubt in own)]
    short = [t.label for t, d in zip(levelled, decays, strict=True) if d.contrast is None]
    if short and not sensed:
        doubts.append(
            f"T2 is not determined for {first_few(short, 1)}, since no decay to a floor is seen."
            " Measure until the signal is flat, or scale it between a bright and a dark reference"
            " and give `signal=probability`."
        )
    known = [(t.pulses, d.t2, d.t2_error) for t, d in zip(taken, decays, strict=True)]
    table = np.array([row for row in known if all(row)]).reshape(-1, 3).T
    models = np.split(problem.model(fit)[0], problem.starts[1:])
    return NoiseFit(
        problem.band.spectra(fit.terms),
        parameters,
        tuple(taken),
        tuple(models),
        tuple(math.sqrt(np.mean((t.signal - m) ** 2)) for t, m in zip(taken, models, strict=True)),
        fit.chi_squared / fit.freedom,
        (problem.band.low, problem.band.high),
        tuple(doubts),
        decays,
        pulse_exponent(*table) if len(set(table[0])) > 1 else None,
        *sensed,
    )


def _infer(
    given: list[Trace], wanted: list[str] | None, *, differences: bool
) -> tuple[Population, Hypothesis]:
    """The hypotheses, and the spectrum to report."""
    # Zeros and ones alone may be an ideal coherence.
    counted = [is_counted(trace) and bool(trace.signal.max() > 1) for trace in given]
    ready = list(map(with_errors, given, counted))
    stated = all(t.error is not None or own for t, own in zip(given, counted, strict=True))
    problem, possible = Problem(ready, stated=stated), scales(ready, differences=differences)
    population = Population(problem.thinned(_SEARCHED))
    population.seed(possible)
    # Given kinds still need rivals, to find the scale and the error of a line.
    if wanted is None or len(possible) > 1 or set(wanted) & set(LINES):
        population.search(possible)
    scale = population.best(lambda fit: fit.scale in possible).scale
    if wanted is None and (reason := rivals.oscillation(population, 0.5)):
        raise InputError(f"this is no coherence decay: {reason}; give `kinds` to fit it anyway")
    fit = population.spectrum(scale) if wanted is None else population.given(wanted, scale)
    if (size := problem.size - problem.freedom(fit.terms, scale)) >= problem.size:
        raise InputError(f"{problem.size} points are too few for {size} parameters")
    expected = problem.levelled(problem.coherence(fit.terms), scale, problem.error**-2)[0]
    # A fit tells each trace's noise better than its neighbouring points or its own counts do.
    for at, model in enumerate(np.split(expected, problem.starts[1:])):
        if given[at].error is None:
            error = np.asarray(ready[at].error)
            ratio = np.std((ready[at].signal - model) / error) / fit.widening
            error = error * np.clip(ratio, 0.5, 2) if len(given) > 1 else error
            ready[at] = replace(ready[at], error=counting_error(model) if counted[at] else error)
    if any(counted) or (len(given) > 1 and not stated) or population.problem is not problem:
        leaders = dict.fromkeys([*population.members[:_LEADERS], fit])
        population = Population(Problem(ready, stated=stated))
        for leader in leaders:
            population.offer(leader.terms, leader.scale)
    return population, population.problem.refine(fit.terms, scale, FINAL)


def _checked_kinds(kinds: Iterable[str]) -> list[str]:
    given = [kinds] if isinstance(kinds, str) else kinds
    listed = [choose("kind of noise", kind, KINDS) for kind in given]
    require_count("the number of terms", len(listed), most=2 * MAX_TERMS)
    if listed.count(TABLE) > 1:
        raise InputError("a sum can hold only one table")
    return listed
