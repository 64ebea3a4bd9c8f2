"""Guessing the real pulses from their false harmonics, when the fit was told nothing of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spinfilter.infer.spins.data import Mask
from spinfilter.infer.spins.drive import converged, leading, without_harmonics
from spinfilter.infer.spins.harmonics import left_on_harmonics, minor, suspected
from spinfilter.infer.spins.moves import NO_SPINS
from spinfilter.infer.spins.pulse_match import with_best_pulses
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.restarts import in_doubt
from spinfilter.infer.spins.rounds import POOR, prune
from spinfilter.infer.spins.search import finish, lead, score
from spinfilter.infer.spins.setup import LOG_WIDTH, STRENGTH, Setup
from spinfilter.infer.spins.state import State, evaluate
from spinfilter.model.register import Register

_PRICE = 30.0  # In χ², for a width, a detuning and a pattern chosen from some hundreds.
_PROMISING = 8.0  # A gain in χ² that a rough model of the pulses seldom makes by chance.
_SHARE = 0.4  # Only the leading spins' harmonics are tried at first, so they may do only part.
_POINTS = 600  # Of the shortest spacings, where the pulses fill most of the time.
_AFFORDABLE = 30_000  # Points times spins. More take minutes, which only the user may ask for.
_MANY_PULSES = 24  # Three cycles of XY8. With fewer, false dips are too faint to spoil a fit.
_BROAD = 2.0  # Standard deviations in its width, beyond which a bath may be mending false dips.


class Guess(NamedTuple):
    """The better model, and what else the search for pulses showed.

    Attributes:
        ruled_out: Whether no pulses would make the false harmonics that were suspected.
        rival: A model with real pulses that fits as well, though not by enough to replace `state`.
    """

    state: State
    ruled_out: bool = False
    rival: State | None = None


def with_guessed_pulses(
    state: State, others: Register, phases: str | None, search: Callable[[Setup], State]
) -> Guess:
    """With the real pulses that explain its false harmonics, if any clearly do.

    Args:
        search: Finds spins afresh.
    """
    doubted, short = suspected(state), _shortest(state)
    if state.setup.drive or not short.any() or len(short) * len(state.spins) > _AFFORDABLE:
        return Guess(state)
    seen = bool(doubted) or left_on_harmonics(state)
    if not (seen or (state.data.most_pulses >= _MANY_PULSES and (in_doubt(state) or minor(state)))):
        return Guess(state)
    openings = _openings(state, sorted({*doubted, *minor(state)}))
    matched = min((prune(with_best_pulses(one, others, phases)) for one in openings), key=score)
    # Of whatever is unexplained, the pulses must take a good share.
    plain = openings[0].reweighted()
    wanted = 0 if seen else _SHARE * len(plain.times) * (1 - 1 / max(plain.variance_ratio, 1))
    if score(plain) - score(matched) < max(wanted, _PROMISING):
        return Guess(state, seen and phases is None and state.variance_ratio < POOR)
    drive = matched.real_pulses._replace(leading=None)
    trial = _polished(finish(_polished(without_harmonics(matched.driven(drive).on(state.data)))))
    if in_doubt(trial):
        drive = trial.real_pulses
        trial = min(trial, _polished(search(replace(state.setup, drive=drive))), key=score)
    if in_doubt(trial) and lead(state, trial) > _PRICE:
        # The first guess rested on spins that instantaneous pulses had distorted.
        matched = with_best_pulses(trial.on(trial.data.take(short)), others, phases)
        drive = matched.real_pulses._replace(leading=None)
        trial = min(trial, _polished(search(replace(state.setup, drive=drive))), key=score)
    # The new search may have done better by luck, and not need the pulses at all.
    plain = evaluate(replace(trial.setup, drive=None), state.data, trial.shared, trial.spins)
    plain = refine(plain.reweighted()).reweighted()
    state = finish(plain) if lead(state, plain) > 1 else state
    gain = lead(state, trial)
    return Guess(trial) if gain > _PRICE else Guess(state, rival=trial if gain > 0 else None)


def _shortest(state: State) -> Mask:
    """The points to guess from. Each count of a sweep is a sequence of its own, and too costly."""
    swept = state.data.swept
    longest = np.sort(state.times[~swept])[:_POINTS].max(initial=0)
    return np.asarray(~swept & (state.times <= longest))


def _openings(state: State, doubted: list[int]) -> list[State]:
    """On the points to guess from: as it is, then without what may imitate the pulses' dips.

    Those are the `doubted` spins, a broad bath, and strong spins, of which the leading one is tried
    both ways.
    """
    shared, order = state.shared.copy(), leading(state).tolist()
    if broad := state.pulls[LOG_WIDTH] > _BROAD:
        shared[[LOG_WIDTH, STRENGTH]] = state.setup.start[[LOG_WIDTH, STRENGTH]]
    free = range(state.setup.held, len(state.spins))
    gone = {*doubted, *(j for j in free if abs(state.spins[j, 0]) > state.larmor / 2)}
    removals = dict.fromkeys(tuple(sorted(places)) for places in (gone - {*order[:1]}, gone))
    bare = replace(state, shared=shared)
    fewer = [bare.exchanged(list(places), NO_SPINS) for places in removals if places or broad]
    short = state.data.take(_shortest(state))
    return [refine(one.on(short)) for one in (state, *fewer)]


def _polished(state: State) -> State:
    """With pulses and spins refitted together."""
    return converged(prune(converged(state, guessed=True)), guessed=True)
