"""A quick look for the dips of a source, which proposes the few models worth refitting."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from spinfilter.infer.spins.chart import Box
from spinfilter.infer.spins.evidence import SOURCE_VOLUME, STRONG, lead
from spinfilter.infer.spins.moves import NO_SPINS, RIVAL_BUDGET
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.rounds import POOR, prune
from spinfilter.infer.spins.scan import Subset, gain_from, nested_subsets, scan
from spinfilter.infer.spins.setup import LARMOR
from spinfilter.infer.spins.sources import LineSource, NitrogenSource, Source
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray
from spinfilter.threads import parallel_map

_FEW_SPINS = 4  # So few may all be imitations, through a delay or at other orders.
_BROAD = "15N", "1H", "19F"  # Their dips can be too broad or fringed for a weak probe to find.
_SIGMAS = 4  # How far from its expected frequency a source is looked for.
HOPELESS = 25.0  # One that loses by more before a new search cannot win after it.
_OVERLAP = 0.3  # The cosine between two signals above which they share their dips.
# Before a refit, a source must make up for this share of the spins that it would replace.
_PROMISING = 0.25

# The look for the nitrogen before any spin.
_OPENING_POINTS = 1024  # Of the shortest sequences, whose fringes are the broadest.
_HEADS = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])  # Rough values match only the first of them.
_SPREADS = np.linspace(-2, 2, 9)
_KEPT, _ZOOMS = 4, 5
_SIGNIFICANT = 60.0  # Points times the squared correlation. The best of the grid gets 20 by chance.


def _overlapping(state: State, dips: FloatArray) -> list[int]:
    """The places of the free spins that share these dips."""
    # Less their means, or any two broad signals would be alike.
    theirs = (dips - dips.mean()) * state.weight
    found = []
    for place in range(state.setup.held, len(state.spins)):
        factor = state.factor(state.spins[[place]])
        ours = (factor.mean() - factor) * state.weight
        if ours @ theirs > _OVERLAP * np.linalg.norm(ours) * np.linalg.norm(theirs):
            found.append(place)
    return found


def ranked_trials(state: State, possible: list[Source]) -> list[tuple[float, State]]:
    """The best model with each source that shows any promise, after its lead over `state`."""
    subsets, starts = nested_subsets(state.data), [state]
    if state.setup.doubt_delay and state.setup.has_delay and len(state.spins) <= _FEW_SPINS:
        # A delay may have been fitted only to make spins imitate the source.
        starts.append(state.under(state.setup.with_delay(0.0)))

    def best(source: Source) -> list[tuple[float, State]]:
        trials = [(lead(state, t), t) for start in starts for t in _trials(start, subsets, source)]
        return sorted(trials, key=lambda pair: -pair[0])[:1]

    return sorted((p for ps in parallel_map(best, possible) for p in ps), key=lambda p: -p[0])


def _trials(state: State, subsets: list[Subset], source: Source) -> Iterator[State]:
    """The source in place of the spins that share its dips, at its most promising frequencies."""
    hopes = []
    for frequency, probe in _dips_in_reach(state, subsets, source):
        shared = _overlapping(state, 1 - probe)
        without = state.exchanged(shared, NO_SPINS)
        needed = _PROMISING * (without.misfit - state.misfit) + source.rarity + SOURCE_VOLUME
        if (spare := gain_from(without, probe) - needed) > 0:
            hopes.append(
                (spare, frequency, needed, without, state.setup.prior.price(state.spins[shared]))
            )
    for _, frequency, needed, without, saved in sorted(hopes, key=lambda hope: -hope[0])[:2]:
        starts = list(_tuned(state, source, frequency))
        gains = [gain_from(without, state.source_factor(source, values)) for values in starts]
        if max(gains, default=0) > needed:
            setup = state.setup.with_source(source, starts[int(np.argmax(gains))])
            goal = state.misfit + (saved + HOPELESS) * state.variance_ratio
            trial = refine(without.under(setup), steps=20, goal=goal)
            if trial.misfit < 2 * goal and substantial(trial := refine(prune(trial.reweighted()))):
                yield trial.reweighted()


def substantial(trial: State) -> bool:
    """Whether the last source matters. In a poor fit, where anything helps, it must do most."""
    setup = trial.setup
    factor = trial.source_factor(setup.sources[-1], trial.values[setup.source_places[-1]])
    change = trial.modulation * (1 - 1 / (factor + 1e-30))
    least = STRONG if trial.variance_ratio < POOR else 2 * trial.misfit
    return float(change @ change) > least


def _tolerance(state: State, source: Source) -> float:
    """The relative change of its frequencies that a source may have."""
    setup = state.setup
    field = setup.parameters.width[LARMOR] * (1 + abs(state.pulls[LARMOR]) / _SIGMAS) / state.larmor
    return float(min(_SIGMAS * np.hypot(source.spread, field * source.follows_field), 0.3))


def _dips_in_reach(
    state: State, subsets: list[Subset], source: Source
) -> Iterator[tuple[float, FloatArray]]:
    """Frequencies that the source could have and the data show, each with the L of a probe spin."""
    starts = source.starts(1.0, state.larmor, state.data)
    rows = [source.frequencies(values, state.larmor) for values in starts[:: 1 + len(starts) // 12]]
    tolerance, seen = _tolerance(state, source), list[float]()
    free = list(range(state.setup.held, len(state.spins)))
    if source.isotope in _BROAD:
        opening = state.exchanged(free, NO_SPINS).on(subsets[-1].data)
        best = max(
            starts, key=lambda values: gain_from(opening, opening.source_factor(source, values))
        )
        for frequency in source.frequencies(best, state.larmor).tolist():
            yield frequency, state.source_factor(source, best)
    if isinstance(source, LineSource):
        # A line fades with the order, unlike a probe. And a spin at a third of it takes some dips.
        factors = [state.source_factor(source, values) for values in starts]
        without = state.exchanged(_overlapping(state, 1 - factors[1]), NO_SPINS)
        yield float(rows[0][0]), max(factors, key=lambda factor: gain_from(without, factor))
    for column in np.array([row for row in rows if len(row)]).T:
        box = Box(column.min() * (1 - tolerance), column.max() * (1 + tolerance), 0.0, 0.5)
        inside = [j for j in free if box.low < state.frequencies[j] < box.high]
        for removed in (inside, free) if len(inside) < len(free) <= _FEW_SPINS else (inside,):
            probed = _probing(state.exchanged(removed, NO_SPINS), (box.low + box.high) / 2)
            for peak in scan(probed, subsets, box, budget=RIVAL_BUDGET, count=2):
                new = all(abs(peak.frequency - f) * state.data.longest > 1 for f in seen)
                if new and peak.gain > (source.rarity + SOURCE_VOLUME) / 2:
                    seen.append(peak.frequency)
                    spin = probed.chart.couplings(peak.frequency, peak.angle)
                    yield peak.frequency, probed.factor(spin[None])


def _probing(state: State, larmor: float) -> State:
    """The same model and residual, in which new spins would have another Larmor frequency."""
    values = state.values.copy()
    values[LARMOR] = larmor
    return replace(state, values=values, setup=replace(state.setup, levels=(0.0, 1.0), dimension=2))


def _tuned(state: State, source: Source, frequency: float) -> Iterator[FloatArray]:
    """The source's starting values that can be stretched to dip at `frequency`."""
    for index, values in enumerate(source.starts(1.0, state.larmor, state.data)):
        stretch = 1.0
        for _ in range(2):
            own = source.frequencies(values, state.larmor)
            stretch *= min(frequency / own, key=lambda ratio: abs(ratio - 1), default=np.inf)
            # The steps between starts move the frequencies too.
            if abs(stretch - 1) > 2 * _tolerance(state, source):
                break
            values = source.starts(stretch, state.larmor, state.data)[index]
        else:
            yield values


def matching_values(state: State, source: NitrogenSource) -> tuple[float, FloatArray] | None:
    """How well the source alone matches the longest trace, and its values, if it clearly does.

    This looks for the own nitrogen in the data themselves, before any spin. Under many pulses its
    fringes cover the whole sweep. A search that lacks it then ends in a model so wrong that its
    residual no longer shows the nitrogen.
    """
    data = state.data
    own = np.flatnonzero(data.owner == data.counts.argmax())[:_OPENING_POINTS]
    data = data.take(np.isin(np.arange(len(data.times)), own))
    signal, sizes = data.signal - data.signal.mean(), np.ceil(_HEADS * len(own)).astype(int)
    larmor = float(state.parameters.mean[LARMOR])
    starts = np.array(source.starts(1.0, larmor, data))

    def values(place: tuple[float, float]) -> FloatArray:
        return np.append(np.exp(place[0]), starts[0, 1:] * (1 + source.spread * place[1]))

    def match(place: tuple[float, float]) -> float:
        dips = 1 - source.coherence(values(place), larmor, data, data.times)
        terms = [dips, signal, dips**2, signal**2, dips * signal]
        x, y, xx, yy, xy = np.cumsum(terms, axis=1)[:, sizes - 1] / sizes
        return float(np.max(sizes * (xy - x * y) ** 2 / ((xx - x * x) * (yy - y * y) + 1e-12)))

    # The axes of 14N hardly tilt, so it has few fringes, and it is the costlier to evolve.
    tilts = np.log(starts[:: 3 if source.isotope == "14N" else 1, 0])
    found = {place: match(place) for place in product(tilts, _SPREADS)}
    steps = np.array([tilts[1] - tilts[0], _SPREADS[1] - _SPREADS[0]])
    for _ in range(_ZOOMS):
        steps /= 2
        for best in sorted(found, key=found.__getitem__)[-_KEPT:]:
            near = product(*(best + steps * np.arange(-2, 3)[:, None]).T)
            found |= {place: match(place) for place in near if place not in found}
    best = max(found, key=found.__getitem__)
    return (found[best], values(best)) if found[best] > _SIGNIFICANT else None
