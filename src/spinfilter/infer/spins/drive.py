"""Real pulses in a fit.

They cost hundreds of times more than instantaneous ones, and the spins' signals no longer multiply.
So the search goes on with instantaneous pulses, beside a fixed correction: what real pulses add
for the spins found so far. It is renewed until it stops changing.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from spinfilter.evolve.signal import Pattern
from spinfilter.infer.posterior.descent import Equations, descend
from spinfilter.infer.spins.moves import NO_SPINS
from spinfilter.infer.spins.refine import normal_equations, refine, stepped
from spinfilter.infer.spins.rounds import prune
from spinfilter.infer.spins.setup import LARMOR, LOG_WIDTH, STRENGTH, Drive
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.phases import with_phases
from spinfilter.model.pulse import room
from spinfilter.model.sequence import Sequence
from spinfilter.model.setup import SetupInUse
from spinfilter.reduce import reduce

_NUDGE, _SPIN_UNIT = 1e-6, 1e6  # A forward difference, in MHz and in ln(width).
_WIDTHS = 6e-9, 50e-9, 560e-9  # s: the shortest pulse, a usual one, and the longest.


def corrected(state: State, count: int | None = None) -> State:
    """With the correction for the `count` leading spins, which is the drive's own unless given."""
    if (drive := state.setup.drive) is None:
        return state
    count = drive.leading if count is None else count
    spins = state.spins if count is None else state.spins[leading(state)[:count]]
    added = added_by(state, drive, spins) * beside(state, spins)
    state = replace(state, data=replace(state.data, correction=added))
    if not state.values[STRENGTH]:
        return state
    # A bath of nuclei has false harmonics too, but a line of noise may not. The data decide.
    extra = state.product * bath_harmonics(state, drive)
    slope = extra * state.gain
    share = np.clip(slope @ state.residual / (slope @ slope + 1e-9), 0, 1)
    return replace(state, data=replace(state.data, correction=added + share * extra))


def without_harmonics(state: State, trusted: int = 0) -> State:
    """Without the spins that only imitate the false harmonics of stronger ones.

    Such a spin must go before its own correction is taken, so the strongest are corrected first.

    Args:
        trusted: How many spins the correction already holds.
    """
    count = trusted
    while state.setup.drive and count < len(state.spins):
        count = max(1, 2 * count)
        state = prune(refine(corrected(state, count))).reweighted()
    return state


def converged(state: State, steps: int = 8) -> State:
    """Refitted with the correction following every step, and with the pulses too if guessed."""
    if state.setup.drive is None:
        return state
    guessed = state.setup.drive.guessed

    def equations(old: State) -> Equations:
        added = correction_slopes(old, guessed=guessed) * old.gain
        return normal_equations(old, whole=True, added=added)

    def move(old: State, step: FloatArray) -> State:
        if guessed:
            old, step = old.driven(_changed(old, old.real_pulses, step[-2:])), step[:-2]
        return corrected(stepped(old, step))

    start = corrected(state).reweighted()
    return descend(start, equations, move, steps=steps, tolerance=1.0).reweighted()


def correction_slopes(state: State, *, guessed: bool) -> FloatArray:
    """By `values`, the free spins' couplings, and if `guessed` the pulses' width and detuning.

    Slopes need not be exact, so each takes only the spins that matter most to it.
    """
    drive, held = state.real_pulses, state.setup.held
    rows = np.zeros((len(state.values) + state.spins[held:].size + 2 * guessed, len(state.times)))
    # Each nucleus more makes the evolution several times as costly.
    size, order = min(drive.leading or 2, 1 if drive.others.spins else 2), leading(state)
    order = order[: drive.leading]

    def slopes(spins: FloatArray, moves: list[tuple[State, Drive, FloatArray]]) -> FloatArray:
        added = np.array([added_by(*at) for at in [(state, drive, spins), *moves]])
        return np.asarray((added[1:] - added[0]) * beside(state, spins) / _NUDGE)

    detuners = order[np.argsort(-np.abs(state.spins[order, 0]), kind="stable")]
    for place in order[order >= held]:
        spins = state.spins[[place, *detuners[detuners != place]][:size]]
        nudges = _NUDGE * _SPIN_UNIT * np.eye(spins.size)[:2].reshape(2, -1, 2)
        at = len(state.values) + 2 * (place - held)
        rows[at : at + 2] = slopes(spins, [(state, drive, spins + x) for x in nudges]) / _SPIN_UNIT
    spins, values = state.spins[order[:size]], state.values.copy()
    values[LARMOR] += _NUDGE * _SPIN_UNIT
    moves = [(state, _changed(state, drive, x), spins) for x in _NUDGE * np.eye(2)[: 2 * guessed]]
    found = slopes(spins, [(replace(state, values=values), drive, spins), *moves])
    rows[LARMOR], rows[len(rows) - len(moves) :] = found[0] / _SPIN_UNIT, found[1:]
    return rows


def _changed(state: State, drive: Drive, step: FloatArray) -> Drive:
    """With the width changed by a factor of exp(step[0]), and the detuning by step[1] MHz."""
    width = np.clip(drive.pulse.width * np.exp(min(step[0], 1)), *width_range(state))
    detuning = drive.pulse.detuning + 1e6 * step[1]
    return drive._replace(pulse=replace(drive.pulse, width=float(width), detuning=float(detuning)))


def width_range(state: State) -> tuple[float, float]:
    """Pulses fit between their centres, unless the sweep starts from nothing."""
    least = 2 * float(state.times.min())
    return _WIDTHS[0], min(least if least > _WIDTHS[1] else np.inf, _WIDTHS[2])


def as_if_instantaneous(state: State) -> State:
    """With the correction taken off the data instead.

    Left in the model, it would seem to fix the contrast, though it too grows with a_perp.
    """
    if state.setup.drive is None:
        return state
    signal = state.data.signal - state.data.correction * state.gain / state.weight
    return replace(state, data=replace(state.data, signal=signal, correction=0 * signal))


def added_size(state: State) -> float:
    """The rms of what the real pulses add to the model, in standard deviations."""
    return float(np.sqrt(np.mean((state.data.correction * state.gain) ** 2)))


def leading(state: State) -> IntArray:
    """The spins' places, in falling order of their signal's power over their price."""
    worth = [
        state.power(spin[None]).sum() / state.setup.prior.price(spin[None]) for spin in state.spins
    ]
    return np.argsort(np.negative(worth), kind="stable")


def beside(state: State, spins: FloatArray) -> FloatArray:
    """L of all fitted spins but `spins`."""
    return state.product / (state.data.background * state.factor(spins) + 1e-300)


def added_by(
    state: State, drive: Drive, spins: FloatArray, detunings: FloatArray | None = None
) -> FloatArray:
    """What real pulses add to L of `spins` and the drive's other nuclei, where they have room.

    With further `detunings`, which suit a few nuclei only, the result has a row for each.
    """
    others = reduce(drive.others, SetupInUse(drive.pulse))
    found = np.zeros(len(state.times) if detunings is None else (len(detunings), len(state.times)))
    for sequence, places in _with_room(state, drive):
        times = state.times[places]
        found[..., places] = state.species.pulse_change(spins, others, sequence, times, detunings)
    return found


def played_by(state: State, lists: FloatArray) -> FloatArray:
    """L under the real pulses for each of many short lists of spins. Spreads are left out."""
    drive, found = state.real_pulses, np.ones((len(lists), len(state.times)))
    others = reduce(drive.others, SetupInUse(drive.pulse))
    for sequence, places in _with_room(state, drive):
        found[:, places] = state.species.pulsed(lists, others, sequence, state.times[places])
    return found


def _with_room(state: State, drive: Drive) -> Iterator[tuple[Sequence, IntArray]]:
    """Each sequence with its phases, and its points at which the pulses do not overlap."""
    for pattern, points in state.data.groups:
        sequence, places = _phased(pattern, drive.phases), np.arange(len(state.times))[points]
        if len(places := places[state.times[places] * room(sequence) >= drive.pulse.width]):
            yield sequence, places


@lru_cache(maxsize=256)
def _phased(pattern: Pattern, phases: str) -> Sequence:
    own = pattern.sequence
    return own if any(own.phases) else with_phases(own, phases)


def bath_harmonics(state: State, drive: Drive, detunings: FloatArray | None = None) -> FloatArray:
    """What real pulses add to the bath's L, taken as that of one nucleus anywhere in its line."""
    places, weights = np.polynomial.hermite_e.hermegauss(5 if drive.leading is None else 1)
    bare = added_by(state, drive, NO_SPINS, detunings)
    total = np.zeros_like(bare)
    for place, weight in zip(places, weights / weights.sum(), strict=True):
        spin = np.array([[2 * np.exp(state.values[LOG_WIDTH]) * place, state.bath_coupling]])
        total += weight * (added_by(state, drive, spin, detunings) - bare * state.factor(spin))
    return total
