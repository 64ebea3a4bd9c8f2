"""Guessing the real pulses from their false harmonics, when the fit was told nothing of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spinfilter.model.register import Register
from spinfilter.sensing.spins.data import Mask
from spinfilter.sensing.spins.drive import converged, leading, without_harmonics
from spinfilter.sensing.spins.harmonics import left_on_harmonics, suspected
from spinfilter.sensing.spins.moves import NO_SPINS
from spinfilter.sensing.spins.pulse_match import PulseMatch
from spinfilter.sensing.spins.refine import refine
from spinfilter.sensing.spins.restarts import in_doubt
from spinfilter.sensing.spins.rounds import POOR, prune
from spinfilter.sensing.spins.search import finish, lead, score
from spinfilter.sensing.spins.setup import Drive, Setup
from spinfilter.sensing.spins.state import State

_PRICE = 30.0  # In χ², for a width, a detuning and a pattern chosen from some hundreds.
_SHARE = 0.4  # Only the leading spins' harmonics are tried at first, so they may do only part.
_POINTS = 600  # Of the shortest spacings, where the pulses fill most of the time.
_AFFORDABLE = 30_000  # Points times spins. More take minutes, which only the user may ask for.
_MANY_PULSES = 24  # Three cycles of XY8. With fewer, false dips are too faint to spoil a fit.
_POLISHES = 2


def with_guessed_pulses(
    state: State, others: Register, phases: str | None, search: Callable[[Setup], State]
) -> tuple[State, bool]:
    """The model with the real pulses that explain its false harmonics, if any clearly do.

    The second result is whether false harmonics are ruled out, since no pulses would make them.

    Args:
        search: Finds spins afresh.
    """
    doubted, short = suspected(state), _shortest(state)
    if state.setup.drive or not short.any() or len(short) * len(state.spins) > _AFFORDABLE:
        return state, False
    seen = bool(doubted) or left_on_harmonics(state)
    if not (seen or (in_doubt(state) and state.data.most_pulses >= _MANY_PULSES)):
        return state, False
    base = state.exchanged(doubted, NO_SPINS)
    opening = _opening(base)
    drive, match = PulseMatch(opening).best(others, phases), PulseMatch(opening, 2)
    # What is wanted of the pulses is most of what the spins that they replace did. With no sign of
    # false harmonics, it is most of what is unexplained.
    ours = np.sum((state.residual / state.weight)[short] ** 2 * opening.weight**2)
    wanted = match.misfit(None) - ours / (1 if seen else max(state.variance_ratio, 1))
    if match.misfit(None) - match.misfit(drive) < max(_PRICE, _SHARE * wanted):
        return state, seen and phases is None and state.variance_ratio < POOR
    trial = _polished(finish(_polished(without_harmonics(_driven(base, drive)))))
    if in_doubt(trial):
        trial = min(trial, _polished(search(replace(state.setup, drive=drive))), key=score)
    if in_doubt(trial) and lead(state, trial) > _PRICE:
        # The first guess rested on spins that instantaneous pulses had distorted.
        second = PulseMatch(trial.on(trial.data.take(short))).best(others, phases)
        trial = min(trial, _polished(search(replace(state.setup, drive=second))), key=score)
    return trial if lead(state, trial) > _PRICE else state, False


def _shortest(state: State) -> Mask:
    """The points to guess from. Each count of a sweep is a sequence of its own, and too costly."""
    swept = np.array([pattern.swept for pattern in state.data.patterns])[state.data.owner]
    longest = np.sort(state.times[~swept])[:_POINTS].max(initial=0)
    return np.asarray(~swept & (state.times <= longest))


def _opening(state: State) -> State:
    """On the points to guess from, without spins that may imitate the pulses' own dips."""
    lesser = (state.spins != leading(state)[:1]).any(axis=1)
    strong = np.flatnonzero(lesser & (abs(state.spins[:, 0]) > state.larmor / 2))
    fewer = state.exchanged(strong[strong >= state.setup.held].tolist(), NO_SPINS)
    return refine(fewer.on(state.data.take(_shortest(state))))


def _driven(state: State, drive: Drive) -> State:
    return replace(state, setup=replace(state.setup, drive=drive))


def _polished(state: State) -> State:
    """With pulses and spins refitted in turn."""
    for _ in range(_POLISHES):
        if (drive := state.setup.drive) is None:
            break
        match = PulseMatch(state.on(state.data.take(_shortest(state))), 3)
        other = converged(_driven(state, match.polished(drive)))
        if lead(state, other) < 1:
            break
        state = converged(prune(other))
    return state
