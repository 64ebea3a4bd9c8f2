"""Finding the spins: from short sequences to long ones, adding and pruning at each stage.

Short sequences have broad dips, which a coarse grid finds. Each stage leaves the couplings known
well enough for the next to start within its own narrower dips.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from spinfilter.infer.peaks import maxima
from spinfilter.infer.spins.bath import settled
from spinfilter.infer.spins.data import Data
from spinfilter.infer.spins.drive import converged, corrected, without_harmonics
from spinfilter.infer.spins.evidence import STRONG, cost, lead
from spinfilter.infer.spins.moves import NO_SPINS, splits
from spinfilter.infer.spins.refine import refine, refine_last
from spinfilter.infer.spins.rounds import POOR, improve, prune, try_known
from spinfilter.infer.spins.scan import nested_subsets
from spinfilter.infer.spins.setup import CONTRAST, DECAY, OFFSET, STRENGTH, Setup, place_of
from spinfilter.infer.spins.state import State, evaluate
from spinfilter.model.arrays import FloatArray

_RESTARTS = 3  # Each costs a whole stage, and later ones seldom help.
_QUICK_COUPLING = 6e5  # Hz. Stronger spins are too rare to decide between readings of the data.
_LONGEST_DELAY = 0.15  # In Larmor periods. More would move a dip to the next order's place.

# The grid on which a sweep of the pulse count is met.
_FACTORS = np.geomspace(1 / 4, 4, 57)  # Of every a_perp.
_SHIFTS = np.arange(-6, 7) / 4  # Of the resonant spin's frequency, over the longest duration.
_REFITTED = 3


def stages(data: Data) -> list[Data]:
    """Growing parts of `data`, ending with all of it."""
    return [subset.data for subset in reversed(nested_subsets(data))]


def grow(
    state: State, parts: list[Data], known: FloatArray, done: Callable[[], None] = lambda: None
) -> State:
    """`state` carried through each of `parts` in turn. `done` is called after each."""
    restarts, first = _RESTARTS, state.data
    for data in parts:
        state = try_known(_with_best_delay(_extended(state, data)), known[state.setup.held :])
        state = improved(_with_counts_met(state), rounds=4, effort=1)
        # Several strong spins at once can lead the first choices astray, and few points can
        # hardly tell. So while the fit is poor, start afresh on the points of this stage.
        if restarts and len(data.times) > len(first.times) and state.variance_ratio > POOR:
            restarts -= 1
            fresh = improved(first_state(state.setup, data, known), rounds=5, effort=1, outer=True)
            state = min(state, _with_counts_met(fresh), key=cost)
        done()
    return state


def finish(state: State) -> State:
    """After a last and wider look for spins, with everything refitted closely."""
    state = _with_best_delay(improved(_with_best_delay(state), rounds=6, effort=8, outer=True))
    return converged(refine(settled(prune(state)), steps=30, tolerance=0.02)).reweighted()


def improved(state: State, *, rounds: int, effort: float, outer: bool = False) -> State:
    """`improve`. With real pulses it takes turns with their correction."""
    if state.setup.drive is None:
        return improve(state, rounds=rounds, effort=effort, outer=outer)
    for _ in range(rounds):
        start = state
        state = improve(state, rounds=1, effort=effort, outer=outer)
        state, effort, outer = without_harmonics(state, len(start.spins)), min(effort, 1), False
        state = converged(state, 3)
        if cost(state) > cost(start) - STRONG:
            return min(state, start, key=cost)
    return state


def quick_search(setup: Setup, data: Data) -> State:
    """A quick and less thorough search, with instantaneous pulses."""
    parts = stages(data)[::-2][::-1]
    setup = replace(setup, max_coupling=min(setup.max_coupling, _QUICK_COUPLING), drive=None)
    state = first_state(setup, parts[0], NO_SPINS)
    for part in parts:
        state = improve(_with_best_delay(_extended(state, part)), rounds=3, effort=0.3)
    return state


def first_state(setup: Setup, data: Data, known: FloatArray) -> State:
    """The best of a thin bath, a thick one and none, with the field as given."""
    bare = corrected(evaluate(setup, data, setup.start, known)).reweighted()
    tries, most = [], min(setup.parameters.width[STRENGTH], setup.parameters.highest[STRENGTH])
    for depth in (0.3, 3.0):
        values = bare.values.copy()
        values[STRENGTH] = min(depth / (bare.line[0].max() + 1e-300), most)
        tries.append(refine_last(replace(bare, values=values), 0))
    best = min(tries, key=lambda state: state.misfit)
    # A bath that the data do not show would let the contrast drift to zero, and blind the scan.
    bare = levelled(bare)
    return (best if best.misfit < bare.misfit - STRONG else bare).reweighted()


def levelled(state: State) -> State:
    """With only the offsets refitted."""
    values = state.values.copy()
    for trace, _, part in state.data.traces():
        weight = state.weight[part]
        values[place_of(trace, OFFSET)] += state.residual[part] @ weight / (weight @ weight)
    return replace(state, values=state.parameters.inside(values))


def _extended(state: State, data: Data) -> State:
    """`state` refitted to more points."""
    if len(data.times) == len(state.times):
        return state.reweighted()
    if not len(state.spins) and not state.values[STRENGTH]:
        return first_state(state.setup, data, state.spins)
    grown = corrected(state.on(data))
    values = grown.values.copy()
    for trace, _, part in data.traces():
        if not state.data.counts[trace] and np.ptp(grown.coherence[part]) > 0.3:
            # The spins found so far settle a new trace's scale, and its sign.
            slope, offset = np.polyfit(grown.coherence[part], data.signal[part], 1)
            values[[place_of(trace, OFFSET), place_of(trace, CONTRAST)]] = offset, slope
    grown = replace(grown, values=state.parameters.inside(values))
    return refine(grown.reweighted()).reweighted()


def _with_counts_met(state: State) -> State:
    return min([state, *map(corrected, count_trials(state))], key=cost)


def _with_best_delay(state: State) -> State:
    """With the delay free if the data clearly need one, and held at zero if not."""
    if not state.setup.doubt_delay:
        return state
    free = state.setup.has_delay
    setup = state.setup.with_delay(0.0 if free else _LONGEST_DELAY / state.larmor)
    other = refine(state.under(setup), steps=6)
    held, moved = (other, state) if free else (state, other)
    if not free and lead(held, moved) > 0:
        # The gain may be that of the refit, and none of it the delay's.
        held = min(refine(held), refine(moved.under(held.setup)), key=lambda one: one.misfit)
    return moved if lead(held, moved) > 0 else held


def count_trials(state: State) -> Iterator[State]:
    """Refits from the best points of a grid, if a sweep of the count is fitted poorly.

    Shallow dips fix only contrast·a_perp². The count's oscillation settles a_perp, but a refit that
    starts half a period away flattens it instead. So other values of a_perp are tried on a grid.
    """
    swept = np.array([pattern.swept for pattern in state.data.patterns])
    if len(state.spins) == state.setup.held or not (state.unexplained[swept] > POOR).any():
        return
    part = state.on(state.data.take(state.data.swept))
    grid = _count_grid(part)
    misfits = np.array([_count_misfits(part, *row) for row in zip(_FACTORS, grid, strict=True)])
    best = misfits.min(axis=1)
    for row in sorted(maxima(-best, ends=True), key=best.__getitem__)[:_REFITTED]:
        values = state.values.copy()
        values[STRENGTH] *= _FACTORS[row] ** 2
        values[state.setup.places(DECAY)] = 0.0
        trial = evaluate(state.setup, state.data, values, grid[row, misfits[row].argmin()])
        yield refine(rescaled(trial).reweighted()).reweighted()
    # Two spins that share a line oscillate as no single one does.
    values = state.values.copy()
    values[state.setup.places(DECAY)] = 0.0
    for move in splits(state, _resonant(part), distance=0.1):
        trial = replace(state.exchanged(*move), values=values).under(state.setup)
        yield refine(rescaled(trial).reweighted()).reweighted()


def _resonant(part: State) -> int:
    """The place of the free spin that is nearest to its resonance in sweeps of the count."""
    turns, held = 2 * np.outer(part.frequencies, part.times), part.setup.held
    nearness = part.chart.tilt(part.spins) / (1 + np.cos(2 * np.pi * turns).min(axis=1) + 1e-3)
    return held + int(nearness[held:].argmax())


def _count_grid(part: State) -> FloatArray:
    """Couplings shaped (factor, shift, spin, 2). Only the spin nearest to resonance is shifted."""
    held, (frequencies, angles) = part.setup.held, part.chart.coordinates(part.spins)
    resonant = np.arange(len(part.spins)) == _resonant(part)
    frequencies = frequencies + np.outer(_SHIFTS / part.data.longest, resonant)
    scaled = np.minimum(_FACTORS[:, None, None] * angles, np.pi / 2)
    grid = part.chart.couplings(*np.broadcast_arrays(frequencies, scaled))
    grid[:, :, :held] = part.spins[:held]
    return grid


def _count_misfits(part: State, factor: float, lists: FloatArray) -> FloatArray:
    """For each list of spins, the share of the sweeps' variance that it leaves, at any scale."""
    bath = np.exp(-(factor**2) * part.values[STRENGTH] * part.line[0])
    models = part.data.background * bath * np.array([part.factor(spins) for spins in lists])
    left = np.zeros(len(lists))
    for _, _, points in part.data.traces():
        model = models[:, points] - models[:, points].mean(axis=1, keepdims=True)
        signal = part.data.signal[points] - part.data.signal[points].mean()
        left += 1 - (model @ signal) ** 2 / (np.sum(model**2, axis=1) * (signal @ signal) + 1e-30)
    return left


def rescaled(state: State) -> State:
    """With each trace's offset and contrast from a straight line."""
    values = state.values.copy()
    for trace, _, points in state.data.traces():
        columns = np.column_stack([np.ones(state.data.counts[trace]), state.coherence[points]])
        line = np.linalg.lstsq(columns, state.data.signal[points], rcond=None)[0]
        values[[place_of(trace, OFFSET), place_of(trace, CONTRAST)]] = line
    return replace(state, values=values).under(state.setup)
