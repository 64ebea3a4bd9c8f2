"""Starting values for one more term, from scans of its shapes."""

import math

import numpy as np

from spinfilter.infer.noise import terms as kinds
from spinfilter.infer.noise.problem import Hypothesis, Problem
from spinfilter.infer.noise.terms import PLAIN, REVIVALS, TONE, Band, Term, Terms
from spinfilter.infer.peaks import runs
from spinfilter.model.arrays import FloatArray

_DIPS = 3  # Lines are sought under this many of the deepest dips,
_LOW_ORDERS, _HIGH_ORDERS = 16, 6  # at every low order and at the likeliest high ones,
_ORDERS = 1000  # up to this one.
_REVIVAL_PULSES = 8  # More pulses make narrow dips, and no collapses.


def ranked(problem: Problem, scale: str, terms: Terms, shapes: list[Term]) -> dict[Terms, float]:
    """`terms` with each shape at its best strength, and their χ², best first.

    The terms so far are also tried at half strength, since they may stand in for the new one.
    """
    halved = tuple(t if t.kind in kinds.FLAWS else t.at(t.values[0] - math.log(2)) for t in terms)
    rests, found = list(dict.fromkeys((terms, halved))), []
    present = np.array([[problem.coherence(rest)] for rest in rests])
    for shape in shapes:
        strengths = _strengths(problem, shape)
        costs = problem.squares(present * problem.factor(shape, strengths[:, None]), scale).sum(-1)
        rest, at = divmod(int(costs.argmin()), strengths.size)
        found.append((float(costs.min()), (*rests[rest], shape.at(strengths[at]))))
    return {start: cost for cost, start in sorted(found)}


def best(problem: Problem, scale: str, terms: Terms, shapes: list[Term]) -> Terms:
    """The first of those."""
    return next(iter(ranked(problem, scale, terms, shapes)))


def _strengths(problem: Problem, shape: Term) -> FloatArray:
    if shape.kind not in (*kinds.KINDS, REVIVALS):
        prior = problem.band.priors(shape.kind)["strength"]
        return np.linspace(prior.lowest, prior.highest, 30)
    unit = problem.unit_decay(shape.at(0.0))
    peak = max(float(unit.max()), 1e-10)
    if shape.kind == TONE:
        # Several steps to each swing of the Bessel function, up to its eighth.
        return np.asarray(np.log((np.arange(0.3, 25, 0.3) / 2) ** 2 / peak))
    # From a faint dip at the strongest point to a loss of L nearly everywhere.
    faint = max(float(np.sort(unit)[unit.size // 5]), 1e-6 * peak)
    return np.arange(math.log(0.01 / peak), math.log(5 / faint), 0.8)


def shapes(band: Band, kind: str) -> list[Term]:
    """Shapes to start from, spread over the band. Narrow lines are sought from the dips."""
    steps = 2 + int(5 * math.log10(band.high / band.low))
    if kind in kinds.LINES:
        return [line(band, kind, f, f / 5) for f in np.geomspace(band.low, band.high, steps)]
    if kind == kinds.KNEE:
        times = np.geomspace(0.03 / band.high, 3 / band.low, 5 + steps // 2)
        return [band.usual(kind, time=time) for time in np.log(times)]
    exponents = (0.5, 1.0, 1.5, 2.5) if kind == kinds.POWER_LAW else np.log([1, 2, 3])
    return list(dict.fromkeys(band.usual(kind, exponent=exponent) for exponent in exponents))


def line(band: Band, kind: str, centre: float, width: float = 0.0) -> Term:
    """A line or revivals, by default too sharp for the sweep to resolve."""
    width = min(max(width, 0.03 / band.longest), band.high)
    return band.usual(kind, centre=math.log(centre), width=math.log(width))


def reshaped(band: Band, term: Term, kind: str) -> list[Term]:
    """Shapes of another kind for a line. A strong tone's deepest dips lie beside its centre."""
    if kind != TONE:
        return [line(band, kind, term.centre, term.width * factor) for factor in (0.3, 1, 3)]
    step = min(1 / band.longest + term.width, term.centre / 2) / 8
    return [line(band, kind, term.centre + step * n) for n in range(-8, 9)]


def aliases(problem: Problem, term: Term) -> list[Term]:
    """Lines that meet another peak of the filter where this one has its deepest dip."""
    time = problem.half_spacing[problem.unit_decay(term.at(0.0)).argmax()]
    order = 2 * int(2 * term.centre * time) + 1
    ratios = [other / order for other in sorted({1, order - 2, order + 2} - {-1, order})]
    return [line(problem.band, term.kind, term.centre * r, term.width * r) for r in ratios]


def centres(problem: Problem, fit: Hypothesis) -> list[float]:
    """The frequencies that would give the deepest dips that a fit leaves, or their period."""
    residuals = (problem.signal - problem.model(fit)[0]) / problem.error
    residuals, times, dips = residuals - np.median(residuals), problem.half_spacing, []
    # A raw signal may rise where the coherence falls.
    for depth in (-residuals, residuals) if fit.scale == "raw" else (-residuals,):
        excess = np.maximum(depth - depth.max() / 2, 0)
        for run in runs(excess > 0):
            weight = depth[run].mean() * math.sqrt(min(run.stop - run.start, 5))
            dips.append((weight, float(times[run] @ excess[run] / excess[run].sum())))
    # Past this, the steps of the sweep cannot tell a line from a lower one.
    finest, found = 1 / (4 * np.diff(np.unique(np.append(times, 0))).min()), periods(problem, fit)
    for _, time in sorted((dip for dip in dips if dip[1] > 0), reverse=True)[:_DIPS]:
        low, high = np.split((2 * np.arange(_ORDERS) + 1) / (4 * time), [_LOW_ORDERS])
        high = high[high < finest]
        combs = np.exp(-((2 * problem.pulses * ((2 * high[:, None] * times) % 1 - 0.5)) ** 2))
        match = np.abs(combs @ residuals) / (np.linalg.norm(combs, axis=1) + 1e-9)
        found += [*low, *high[np.argsort(-match)[:_HIGH_ORDERS]]]
    return [f for f in found if math.log(f) < problem.band.priors(TONE)["centre"].highest]


def periods(problem: Problem, fit: Hypothesis) -> list[float]:
    """Frequencies of the revivals that a fit may leave. A harmonic of theirs can be strongest."""
    frequency, _ = strongest_wave(problem.half_spacing, problem.signal - problem.model(fit)[0])
    return [frequency / harmonic for harmonic in (1, 2, 3, 4)]


def strongest_wave(times: FloatArray, values: FloatArray) -> tuple[float, float]:
    """Its frequency and phase. Past half a cycle a point, each is an alias of a lower one."""
    frequencies = np.arange(1, np.clip(times.size / 2, 2, 100), 0.1) / times.max()
    waves = np.exp(-1j * math.tau * np.outer(frequencies, times)) @ (values - values.mean())
    at = np.abs(waves).argmax()
    return float(frequencies[at]), float(np.angle(waves[at]))


def revivals(problem: Problem, scale: str, frequencies: list[float]) -> list[Terms]:
    """Plain decays with revivals at the best of some frequencies, if the traces can have any."""
    band, found = problem.band, dict[Terms, float]()
    given = [line(band, REVIVALS, frequency) for frequency in frequencies]
    given = [term for term in given if term.values[1] > band.priors(REVIVALS)["centre"].lowest]
    if np.ptp(problem.pulses) or problem.pulses[0] > _REVIVAL_PULSES or problem.size < 12:
        return []
    for t2 in (0.2 * band.longest, 0.8 * band.longest):
        plain = band.usual(PLAIN, strength=math.log(band.typical / t2))
        found |= ranked(problem, scale, (plain,), given)
    # A short and a long memory give revivals of different shapes, each with its own minimum.
    first, memories = sorted(found, key=lambda s: found[s])[:1], band.longest * np.array([0.02, 3])
    return [(p, Term(REVIVALS, (*t.values[:2], m))) for p, t in first for m in np.log(memories)]
