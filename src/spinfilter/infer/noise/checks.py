"""What a noise fit checks in the traces before it starts, and in its result afterwards."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spinfilter.infer.noise.problem import EVIDENCE, Problem, Solution
from spinfilter.infer.noise.terms import LINE, LORENTZIAN, POWER_LAW, SAME_NUCLEI, TABLE
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, located, require_count
from spinfilter.model.measurement import Quantity, Trace
from spinfilter.model.units import format_quantity

MAX_PULSES = 10_000
_SURE = 5  # Error bars that chance does not reach in 50,000 points.
_NEAR_ONE = 0.7  # Pulse errors seldom cost a coherence more.
_MEDIAN_TO_SIGMA = 1.4826  # A Gaussian's standard deviation over its median absolute value.

_HINTS = {
    (LORENTZIAN, "correlation_time"): "they fix only rms²/correlation_time if it is long,"
    " or rms²·correlation_time if it is short",
    (POWER_LAW, "level"): "it is the density at 1 Hz, far below what they probe",
    (LINE, "width"): "the line may be narrower than the longest sequence resolves",
    (TABLE, "level"): "some rows hold less noise than they resolve",
}


def with_errors(trace: Trace) -> Trace:
    """The trace with error bars, once it is sure that it can be fitted."""
    with located(trace.label):
        if (counts := trace.counts) is None:
            raise InputError("the number of π pulses is not known")
        require_count("pulses", int(counts.max()), most=MAX_PULSES)
        if not 1e-9 <= (longest := trace.half_spacing[-1]) <= 10:
            raise InputError(f"the longest half spacing is {longest:g} s; check the unit")
        ready = replace(trace, error=_scatter(trace) if trace.error is None else trace.error)
        if trace.quantity not in (None, "raw") and exceeds_coherence(ready):
            raise InputError(
                f"reaches {np.abs(trace.signal).max():.4g}, so it is not a {trace.quantity};"
                " give `signal=raw` to fit its offset and contrast"
            )
    return ready


def exceeds_coherence(trace: Trace) -> bool:
    """Whether a trace with error bars is too large to be a coherence or a probability."""
    extreme = (np.abs(trace.signal) - _SURE * np.asarray(trace.error)).max()
    return bool(extreme > 1.1 or np.median(trace.signal) > 1.5)


def stays_low(trace: Trace) -> bool:
    """Whether a trace never comes near 1, so that it may be no coherence."""
    return bool(trace.signal.max() < _NEAR_ONE)


def levels_in_doubt(traces: Sequence[Trace]) -> bool:
    """Whether traces with error bars show too little of the range from 1 to 0 to prove it."""
    return all(map(_stays_high, traces)) or all(map(stays_low, traces))


def _stays_high(trace: Trace) -> bool:
    """Whether a trace with error bars never falls below 1/2, so that it may be no coherence."""
    return bool((trace.signal + 4 * np.asarray(trace.error) > 0.5).all())


def assumed(unstated: Sequence[Trace], quantity: Quantity) -> list[str]:
    """A warning on what traces that do not state their quantity were taken for."""
    if quantity != "coherence":
        taken = "raw fluorescence, with its own offset and contrast"
        return [
            "The signal does not run from 1 to 0, so it was taken as"
            f" {taken if quantity == 'raw' else 'the probability (1 + L)/2'}. Give `signal` to"
            " confirm or change that."
        ]
    if levels_in_doubt(unstated):
        sign = "never falls below 1/2, so it may be the probability (1 + L)/2 or"
        if all(map(stays_low, unstated)):
            sign = "never comes near 1, so it may be"
        return [
            f"The traces cannot tell what the signal is. It {sign} raw fluorescence. T2 was fitted"
            " with a free offset and contrast. The spectrum holds only if the signal is the"
            " coherence L, so its strength is not determined. Give `signal=coherence`,"
            " `signal=probability` or `signal=raw`."
        ]
    return []


def _scatter(trace: Trace) -> FloatArray:
    """Error bars from the scatter of neighbouring points, which a smooth decay hardly enters."""
    if trace.signal.size < 5:
        raise InputError("has no error bars, and too few points to estimate them")
    # Repeats are sorted by signal, which would hide their scatter.
    mixed = np.random.default_rng(0).random(trace.signal.size)
    bends = np.diff(trace.signal[np.lexsort([mixed, trace.duration])], 2)
    sigma = _MEDIAN_TO_SIGMA * float(np.median(np.abs(bends))) / math.sqrt(6)
    return np.full(trace.signal.size, max(sigma, 1e-3 * (float(np.abs(trace.signal).max()) or 1)))


def allowed_misfit(freedom: int, *, stated: bool) -> float:
    """The largest reduced χ² of a good fit. Estimated error bars are themselves uncertain."""
    return 1.1 + 3 * math.sqrt(2 / freedom) if stated else 1.2 + 8 * math.sqrt(2 / freedom)


def misfit(problem: Problem, residuals: FloatArray, freedom: int, *, stated: bool) -> list[str]:
    """A warning if the residuals are larger than chance and the error bars allow."""
    reduced = float(residuals @ residuals) / freedom
    if reduced <= allowed_misfit(freedom, stated=stated):
        return []
    bars = "the error bars" if stated else "the scatter of the points"
    advice = (
        "Check half against whole spacing, the pulse counts and `signal`. Single nuclei do not act"
        " as Gaussian noise; `fit` finds those."
    )
    if (problem.signal + _SURE * problem.error < 0).any() and not problem.free_levels:
        advice = "The coherence falls below zero, which takes single nuclei; `fit` finds those."
    return [
        f"The fit is poor: the residuals are {math.sqrt(reduced):.2f} times {bars}. The"
        f" uncertainties are widened to match, but do not cover a wrong model. {advice}"
    ]


def undetermined(parameters: list[tuple[str, str]]) -> list[str]:
    """A warning for each kind of term with parameters that the traces leave open."""
    found = []
    for kind in dict.fromkeys(kind for kind, _ in parameters):
        names = list(dict.fromkeys(n for k, n in parameters if k == kind and n != "field"))
        hint = next((f": {_HINTS[kind, n]}" for n in names if (kind, n) in _HINTS), "")
        listed = "every level" if kind == TABLE else f"the {' or '.join(names)}"
        found.append(f"The traces do not determine {listed} of the {kind} noise{hint}.")
    return found


def rivals(best: Solution, tried: list[Solution], *, any_kinds: bool) -> list[str]:
    """A warning if a different spectrum fits about as well."""
    kinds, centres = _outline(best)
    for rival in sorted(tried, key=lambda fit: fit.score):
        if rival.score > best.score + EVIDENCE:
            continue
        # More parameters for the same χ² are the same spectrum, as fast noise is white noise.
        if rival.size > best.size and rival.chi_squared > best.chi_squared - 2**2:
            continue
        other_kinds, other_centres = _outline(rival)
        if other_kinds == kinds:
            for centre, other in zip(centres, other_centres, strict=True):
                if not math.isclose(centre, other, rel_tol=SAME_NUCLEI):
                    first, second = (format_quantity(f, "frequency", 4) for f in (centre, other))
                    return [
                        f"The line at {first} fits about as well at {second}. Measure more of its"
                        " dips, or use finer steps, to tell the two apart."
                    ]
        elif any_kinds and Counter(kinds) - Counter(other_kinds):
            return [
                f"{' + '.join(other_kinds)} fits about as well as {' + '.join(kinds)}, so do not"
                " trust the spectrum outside the frequencies that the traces probe."
            ]
    return []


def _outline(fit: Solution) -> tuple[list[str], list[float]]:
    centres = sorted(term.values["centre"] for term in fit.terms if term.kind == LINE)
    return sorted(term.kind for term in fit.terms), centres
