"""Changes to the list of spins, and the rule by which one is accepted.

Each change is followed by a refit of the spins near it. It stands if χ² falls by more than the
price of the spins that it adds, with χ² discounted where the residual is more than white noise.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.sensing.spins.chart import Box, Chart
from spinfilter.sensing.spins.refine import excess, refine_last
from spinfilter.sensing.spins.scan import Level, scan
from spinfilter.sensing.spins.state import State

NO_SPINS = np.empty((0, 2))

# In χ². Noise alone gains about 15 at the best of some thousands of candidates.
PRICE = 16.0

Move = tuple[list[int], FloatArray]


def price(spins: FloatArray) -> float:
    """−2·ln of a prior in which, as for dipoles on a lattice, strong couplings are rare."""
    return float(np.sum(PRICE + 6 * np.log1p(np.hypot(*spins.T) / 2e4)))


def advantage(old: State, new: State) -> float:
    """By how much `new` is the better model, in χ². It is negative if `old` is."""
    better = new if new.misfit < old.misfit else old
    discount = max(1.0, excess(better, new.residual - old.residual))
    # A line that drift or jitter has broadened looks like two close spins. So while more than
    # noise is left, such a pair costs extra.
    extra = 2 * PRICE * np.clip(better.roughness - 1.1, 0, 2) * (_twins(new) - _twins(old))
    return float((old.misfit - new.misfit) / discount - price(new.spins) + price(old.spins) - extra)


def _twins(state: State) -> int:
    """How many spins lie within the line of the one below them."""
    frequencies = np.abs(Chart(state.larmor, state.setup.levels).coordinates(state.spins)[0])
    return int(np.sum(np.diff(np.sort(frequencies)) < 0.7 / state.data.longest))


def attempt(state: State, move: Move, *, margin: float = 0.0, company: int = 2) -> State:
    """`state` after `move` and a refit, which stops once it cannot come within `margin`."""
    old, new = move
    near = neighbours(state, np.concatenate([state.spins[old], new]), company, but=old)
    trial = state.exchanged(old, new)
    places = [place - sum(gone < place for gone in old) for place in near]
    order = [place for place in range(len(trial.spins)) if place not in places] + places
    trial = replace(trial, spins=trial.spins[order])
    saved = price(state.spins[old]) - price(new) + margin
    goal = state.misfit + (3 * saved if saved > 0 else saved)
    return refine_last(trial, len(new) + len(near), goal=goal)


def linewidths(state: State, spins: FloatArray) -> FloatArray:
    """How far in mean frequency each spin's dips reach at the longest half spacings, Hz."""
    tilts = Chart(state.larmor, state.setup.levels).tilt(spins)
    return np.asarray(1 / state.data.longest + tilts / (8 * state.data.times.max()))


def neighbours(state: State, spins: FloatArray, count: int, *, but: list[int]) -> list[int]:
    """The places of up to `count` free spins whose dips overlap those of `spins`, nearest first."""
    chart = Chart(state.larmor, state.setup.levels)
    theirs, ours = (np.abs(chart.coordinates(group)[0]) for group in (state.spins, spins))
    widths = linewidths(state, state.spins)[:, None] + linewidths(state, spins)
    apart = (np.abs(theirs[:, None] - ours) / widths).min(axis=1)
    apart[but] = apart[: state.setup.held] = np.inf
    return [int(place) for place in np.argsort(apart, kind="stable")[:count] if apart[place] < 3]


def merges(state: State, place: int) -> Iterator[Move]:
    """One spin in place of this one and its neighbour."""
    chart = Chart(state.larmor, state.setup.levels)
    for other in neighbours(state, state.spins[[place]], 1, but=[place]):
        pair = state.spins[[place, other]]
        power = pair[:, 1] ** 2 + 1e-9
        frequency = np.average(chart.coordinates(pair)[0], weights=power)
        merged = np.array([[np.average(pair[:, 0], weights=power), np.sqrt(power.sum())]])
        yield [place, other], _tuned(chart, merged, frequency)


def swaps(state: State, place: int) -> Iterator[Move]:
    """This spin and its neighbour at each other's frequency."""
    chart = Chart(state.larmor, state.setup.levels)
    for other in neighbours(state, state.spins[[place]], 1, but=[place]):
        pair = state.spins[[place, other]]
        yield [place, other], _tuned(chart, pair[::-1], chart.coordinates(pair)[0])


def mirrors(state: State, place: int) -> Iterator[Move]:
    """The spin with the opposite mean frequency, which differs only on the flanks of its dips."""
    chart = Chart(state.larmor, state.setup.levels)
    frequency, angle = chart.coordinates(state.spins[[place]])
    mirror = chart.couplings(-frequency, angle)
    if not chart.symmetric and np.hypot(*mirror[0]) < state.setup.reach:
        yield [place], mirror


def splits(state: State, place: int) -> Iterator[Move]:
    """Two spins in place of this one, with the same sum of a_perp squared."""
    chart, spin = Chart(state.larmor, state.setup.levels), state.spins[place]
    frequency, width = chart.coordinates(spin)[0], linewidths(state, spin)
    for shares, shifts in (
        ((0.72, 0.69), (-0.25, 0.25)),
        ((0.87, 0.5), (-0.15, 0.45)),
        ((0.87, 0.5), (0.15, -0.45)),
    ):
        pair = spin * np.stack([np.ones(2), shares], axis=1)
        if chart.symmetric:
            pair[:, 0] += np.array(shifts) / state.data.times.max() / 4
        yield [place], _tuned(chart, pair, frequency + width * np.array(shifts))


def rivals(state: State, levels: list[Level], place: int, *, aliases: bool) -> Iterator[Move]:
    """Other single spins that would explain this one's dips."""
    chart, spin = Chart(state.larmor, state.setup.levels), state.spins[place]
    frequency, angle = map(float, chart.coordinates(spin))
    width, steps = 2 * float(linewidths(state, spin)), chart.steps(state.data)
    most = np.pi / 2 if chart.symmetric else min(np.pi / 2, 2 * angle + 6 * steps[1])
    boxes = [Box(frequency - width, frequency + width, 0.0, most)]
    if not chart.symmetric:
        # The same frequency with the angle half a turn of the nucleus away, or more.
        cuts = [0.0, max(angle - steps[1], 0.0), min(angle + steps[1], most), most]
        boxes = [boxes[0]._replace(least=a, most=b) for a, b in pairwise(cuts) if b > a]
    if aliases:
        boxes += [Box(f - width, f + width, 0.0, most) for f in _aliases(state, frequency)]
    without = state.exchanged([place], NO_SPINS)
    peaks = [peak for box in boxes for peak in scan(without, levels, box, budget=2e6, count=1)]
    worth = without.misfit - state.misfit
    for peak in sorted(peaks, reverse=True)[:3]:
        moved = abs(peak.frequency - frequency) > steps[0] or abs(peak.angle - angle) > steps[1]
        if moved and peak.gain > 0.4 * worth:
            yield [place], chart.couplings(peak.frequency, peak.angle)[None]


def _aliases(state: State, frequency: float) -> list[float]:
    """Frequencies that share dips with this one: by order, by harmonic, or through sampling."""
    data = state.data
    found = [3 * frequency, frequency / 3]
    if data.times.min() > 0.5 * data.times.max():
        found += [frequency + k / (2 * float(data.times.mean())) for k in (-2, -1, 1, 2)]
    for step in np.unique(data.steps.round(12)):
        found += [sign * frequency + k / (2 * step) for sign in (1, -1) for k in (-2, -1, 1, 2)]
    return [f for f in found if abs(f - state.larmor) < state.setup.reach / 2]


def _tuned(chart: Chart, spins: FloatArray, frequency: FloatArray | float) -> FloatArray:
    """`spins` moved to a mean frequency, where a_par is what sets it."""
    return spins if chart.symmetric else chart.couplings(frequency, chart.coordinates(spins)[1])
