"""Proposals to change the list of spins. Each is followed by a refit of the spins near it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinfilter.infer.spins.chart import Box
from spinfilter.infer.spins.prior import twins
from spinfilter.infer.spins.refine import refine_last
from spinfilter.infer.spins.scan import Subset, gain_from, nested_subsets, scan
from spinfilter.infer.spins.setup import LARMOR
from spinfilter.infer.spins.state import State, evaluate
from spinfilter.model.arrays import FloatArray

NO_SPINS = np.empty((0, 2))

_RARER = 20  # An alias with this many times the coupling is too rare to raise a doubt.
_ALIKE = 0.3  # Signals that differ by less than this share of their power may be refitted to agree.
_FEW_PULSES = 8  # Up to here, a strong spin has no separate dips.
RIVAL_BUDGET = 2e6  # For a scan around one spin, of which a fit makes hundreds.
_SPLITS = (0.76, 1), (0.52, 1), (0.52, -1)  # Angles as for `pairs`, and the second spin's side.
_TWINS_SEEM = 0.6  # Noise does not part the a_perp of twins by more than this share.
_FIELD_STEP, _FIELDS = 0.3, 60  # Over the duration, for a spin that tilts fully; and the most.

Move = tuple[list[int], FloatArray]


def attempt(state: State, move: Move, *, margin: float = 0.0, company: int = 2) -> State:
    """`state` after `move` and a refit, which stops once it cannot come within `margin`."""
    old, new = move
    near = neighbours(state, np.concatenate([state.spins[old], new]), company, but=old)
    # Twins move together.
    near += [j for pair in twins(state.spins) if {*pair} & {*near} for j in {*pair} - {*near, *old}]
    trial = state.exchanged(old, new)
    places = [place - sum(gone < place for gone in old) for place in near]
    order = [place for place in range(len(trial.spins)) if place not in places] + places
    trial = replace(trial, spins=trial.spins[order])
    saved = state.setup.prior.price(state.spins[old]) - state.setup.prior.price(new) + margin
    goal = state.misfit + (3 * saved if saved > 0 else saved)
    return refine_last(trial, len(new) + len(near), goal=goal)


def linewidths(state: State, spins: FloatArray) -> FloatArray:
    """How far in mean frequency each spin's dips reach at the longest half spacings, Hz."""
    tilts = state.chart.tilt(spins)
    return np.asarray(1 / state.data.longest + tilts / (8 * state.data.times.max()))


def neighbours(
    state: State, spins: FloatArray, count: int, *, but: list[int], within: float = 3.0
) -> list[int]:
    """The places of up to `count` free spins `within` so many joint linewidths, nearest first."""
    theirs, ours = state.frequencies, np.abs(state.chart.coordinates(spins)[0])
    widths = linewidths(state, state.spins)[:, None] + linewidths(state, spins)
    apart = (np.abs(theirs[:, None] - ours) / widths).min(axis=1)
    apart[but] = apart[: state.setup.held] = np.inf
    return [
        int(place) for place in np.argsort(apart, kind="stable")[:count] if apart[place] < within
    ]


def merges(state: State, place: int) -> Iterator[Move]:
    """One spin in place of this one and its neighbour."""
    for other in neighbours(state, state.spins[[place]], 1, but=[place]):
        pair = state.spins[[place, other]]
        power = pair[:, 1] ** 2 + 1e-9
        frequency = np.average(state.chart.coordinates(pair)[0], weights=power)
        merged = np.array([[np.average(pair[:, 0], weights=power), np.sqrt(power.sum())]])
        yield [place, other], state.chart.at_frequency(merged, frequency)


def swaps(state: State, place: int) -> Iterator[Move]:
    """This spin and its neighbour at each other's frequency."""
    for other in neighbours(state, state.spins[[place]], 1, but=[place]):
        pair = state.spins[[place, other]]
        frequencies = state.chart.coordinates(pair)[0]
        yield [place, other], state.chart.at_frequency(pair[::-1], frequencies)


def mirrors(state: State, place: int) -> Iterator[Move]:
    """The spin with the opposite mean frequency, which differs only on the flanks of its dips."""
    frequency, angle = state.chart.coordinates(state.spins[[place]])
    mirror = state.chart.couplings(-frequency, angle)
    if not state.chart.symmetric and np.hypot(*mirror[0]) < state.setup.max_coupling:
        yield [place], mirror


def exact_aliases(state: State, place: int) -> Iterator[Move]:
    """The likeliest few spins whose signal is the same as this one's at every point.

    On a grid of steps Δ, a precession frequency counts only up to multiples of 1/Δ and its sign.
    An echo does not show the sign even between the points. Two pulses hardly tell it from its sum
    with the Larmor frequency, taken in the opposite sense.
    """
    chart, data, spin = state.chart, state.data, state.spins[place]
    if chart.symmetric:
        return
    frequency, angle = chart.coordinates(spin)
    precession = 2 * frequency - state.larmor
    shifts = [np.array([0.0, state.larmor] if has_sidebands(state) else [0.0])]
    for step in np.unique(data.steps[np.isfinite(data.steps)].round(13)):
        shifts.append((np.rint(abs(precession) * step) + np.arange(-1, 2)) / step)
    moved = np.add.outer([precession, -precession], np.outer([1, -1], np.concatenate(shifts)))
    found = chart.couplings((np.unique(moved.round(3)) + state.larmor) / 2, angle)
    sizes, own = np.hypot(*found.T), state.factor(spin[None])
    apart = np.abs(found - spin).max(axis=1) > linewidths(state, spin)
    for index in np.argsort(sizes, kind="stable"):
        if apart[index] and sizes[index] < min(state.setup.max_coupling, _RARER * np.hypot(*spin)):
            change = state.factor(found[[index]]) - own
            if change @ change < _ALIKE * np.sum((1 - own) ** 2):
                yield [place], found[[index]]


def pairs(state: State, place: int, angle: float, distances: FloatArray) -> FloatArray:
    """Two spins with this one's joint a_perp and mean frequency, shaped (distance, spin, 2).

    Their a_perp go as the cosine and sine of `angle`, and `distances` are in linewidths.
    """
    chart, spin = state.chart, state.spins[place]
    shares = np.array([np.cos(angle), np.sin(angle)])
    shifts = np.outer(distances, shares[::-1] ** 2 * [-1, 1])
    found = np.stack(np.broadcast_arrays(spin[0] + 0 * shifts, abs(spin[1]) * shares), axis=-1)
    if chart.symmetric:
        found[..., 0] += shifts / state.data.times.max() / 4
    return chart.at_frequency(found, chart.coordinates(spin)[0] + linewidths(state, spin) * shifts)


def splits(state: State, place: int, distance: float = 0.6) -> Iterator[Move]:
    """Two spins in place of this one, so many linewidths apart."""
    for angle, side in _SPLITS:
        yield [place], pairs(state, place, angle, np.array([side * distance]))[0]


def as_twins(state: State, place: int) -> Iterator[Move]:
    """Two nuclei on equivalent sites, in place of this spin, or of it and a neighbour like it."""
    spin = state.spins[place]
    yield [place], pairs(state, place, np.pi / 4, np.zeros(1))[0, [0, 0]]
    for other in neighbours(state, spin[None], 2, but=[place]):
        pair = state.spins[[place, other]]
        if 0 < np.ptp(np.abs(pair[:, 1])) < _TWINS_SEEM * abs(spin[1]):
            frequency = state.chart.coordinates(pair)[0].mean()
            mean = np.array([[pair[:, 0].mean(), np.abs(pair[:, 1]).mean()]] * 2)
            yield [place, other], state.chart.at_frequency(mean, frequency)


def rivals(state: State, subsets: list[Subset], place: int, *, aliases: bool) -> Iterator[Move]:
    """Other single spins that would explain this one's dips."""
    chart, spin = state.chart, state.spins[place]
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
    boxes += [Box(f - width, f + width) for f in _sidebands(state, place)]
    without = state.exchanged([place], NO_SPINS)
    peaks = [p for box in boxes for p in scan(without, subsets, box, budget=RIVAL_BUDGET, count=1)]
    worth = gain_from(without, state.factor(spin[None]))
    for peak in sorted(peaks, reverse=True)[:3]:
        moved = abs(peak.frequency - frequency) > steps[0] or abs(peak.angle - angle) > steps[1]
        if moved and peak.gain > 0.4 * worth:
            yield [place], chart.couplings(peak.frequency, peak.angle)[None]


def other_field(state: State, subsets: list[Subset], place: int) -> Iterator[State]:
    """The field in which this spin alone would fit best, if that is clearly another.

    Under many pulses, the fringes of a tilted spin move with the field faster than a refit follows.
    """
    spin, short = state.spins[place], subsets[-1]
    frequency, angle = map(float, state.chart.coordinates(spin))
    step = _FIELD_STEP / (short.data.longest * abs(np.sin(state.chart.tilt(spin))) + 1e-30)
    given, reach = state.parameters.mean[LARMOR], 2 * state.parameters.width[LARMOR]
    if state.chart.symmetric or step > reach:
        return
    without, found = state.exchanged([place], NO_SPINS).on(short.data), []
    turn, own = (
        reach / state.larmor + 4 * state.chart.steps(short.data)[1],
        nested_subsets(short.data),
    )
    angles = max(angle - turn, 0.0), min(angle + turn, np.pi / 2)
    box = Box(frequency - reach, frequency + reach, *angles)
    for larmor in np.linspace(given - reach, given + reach, min(int(2 * reach / step), _FIELDS)):
        peaks = scan(without.at_larmor(larmor), own, box, budget=RIVAL_BUDGET / 4, count=1)
        found += [(peak, larmor) for peak in peaks]
    for peak, larmor in sorted(found, reverse=True)[:2]:
        if abs(larmor - state.larmor) > step:
            moved = state.at_larmor(larmor).exchanged([place], NO_SPINS)
            spins = np.vstack([moved.spins, moved.chart.couplings(peak.frequency, peak.angle)])
            yield evaluate(state.setup, state.data, moved.values, spins, state.weight)


def has_sidebands(state: State) -> bool:
    """Whether few pulses leave each spin's signal a sum of tones, which other spins may share."""
    return state.data.most_pulses <= _FEW_PULSES and not state.chart.symmetric


def _sidebands(state: State, place: int) -> list[float]:
    """Mean frequencies at which the precession differs by multiples of the Larmor frequency."""
    if not has_sidebands(state):
        return []
    larmor, own = state.larmor, float(state.chart.coordinates(state.spins[place])[0])
    found = [f + k * larmor / 2 for f in (own, larmor - own) for k in range(-2, 3)]
    return [f for f in found if f != own and abs(f - larmor) < state.setup.max_coupling / 2]


def _aliases(state: State, frequency: float) -> list[float]:
    """Frequencies that share dips with this one: by order, by harmonic, or through sampling."""
    data = state.data
    found = [3 * frequency, frequency / 3]
    if data.times.min() > 0.5 * data.times.max():
        found += [frequency + k / (2 * float(data.times.mean())) for k in (-2, -1, 1, 2)]
    for step in np.unique(data.steps.round(12)):
        found += [sign * frequency + k / (2 * step) for sign in (1, -1) for k in (-2, -1, 1, 2)]
    return [f for f in found if abs(f - state.larmor) < state.setup.max_coupling / 2]
