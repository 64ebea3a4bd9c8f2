"""Weighing the own nitrogen, and other isotopes, against the spins that would make their dips."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spinfilter.infer.spins.evidence import lead, weighed
from spinfilter.infer.spins.openings import in_doubt
from spinfilter.infer.spins.refine import covariances, refine
from spinfilter.infer.spins.rounds import POOR
from spinfilter.infer.spins.screen import HOPELESS, matching_values, ranked_trials, substantial
from spinfilter.infer.spins.setup import STRENGTH, Setup
from spinfilter.infer.spins.sources import NitrogenSource, Source
from spinfilter.infer.spins.state import State, evaluate
from spinfilter.model.arrays import FloatArray

_MOST_SOURCES = 3
_MANY_PULSES = 48  # From here on, the nitrogen's fringes can cover the whole sweep.
_ONE_DIP = 1.5
_LIKE_NITROGEN = 2e6  # Hz. A spin so strong can imitate the whole signal of a tilted nitrogen.
_MUCH_LEFT = 0.2  # Of the signal's variance.

Search = Callable[[Setup], State]


class Contender(NamedTuple):
    """A source of one hypothesis, with its parameters and their standard deviations."""

    source: Source
    values: FloatArray
    errors: FloatArray
    larmor: float


def with_sources(state: State, possible: list[Source], search: Search) -> list[State]:
    """Hypotheses with and without the `possible` sources, the best first.

    Args:
        search: Finds spins afresh, which a source that was missing may have led astray.
    """
    if state.values[STRENGTH] and all(pattern.is_echo for pattern in state.data.patterns):
        # An echo has no resolution, so any line can mend the shape of the bath's revivals.
        possible = [source for source in possible if isinstance(source, NitrogenSource)]
    fresh = _with_nitrogen_first(state, possible, search) if _may_hide_nitrogen(state) else None
    if fresh is None or not _beats(fresh, state) or _is_untested(state, fresh):
        return [*_one_by_one(state, possible, search), *filter(None, [fresh])]
    found = _one_by_one(fresh, possible, search)
    if not (_has_lone_dip(state) or _has_lone_dip(found[0])):
        return [*found, state]
    # With the help of a spin or a delay, the nitrogen can take another source's one dip.
    other = _one_by_one(state, possible, search)
    return other + found if _beats(other[0], found[0]) else found + other


def _is_untested(state: State, trial: State) -> bool:
    """Whether the last source only takes a spin's one dip, which cannot say how strong it is.

    A register could not hold it then, so the spin is listed and the source stays a rival.
    """
    _, values, errors, _ = contenders(trial)[-1]
    return bool(2 * errors[0] > values[0] and len(trial.spins) < len(state.spins))


def _beats(new: State, old: State) -> bool:
    return weighed(new).lead_over(weighed(old)) > 0


def _one_by_one(state: State, possible: list[Source], search: Search) -> list[State]:
    others: list[State] = []
    for _ in range(_MOST_SOURCES):
        possible = [source for source in possible if not _present(source, state)]
        ranked = [trial for gain, trial in ranked_trials(state, possible) if gain > -HOPELESS]
        if not ranked:
            break
        trial, others = _searched_again(ranked[0], search), others + ranked[1:]
        # The new search may have done better by luck, and not need the source at all.
        plain = refine(trial.under(state.setup)).reweighted()
        state = plain if lead(state, plain) > 1 else state
        if not _beats(trial, state) or _is_untested(state, trial):
            return [state, trial, *others]
        state, others = _without_replaced(trial), [state, *others]
    return [state, *others]


def _without_replaced(state: State) -> State:
    """Without the earlier sources that only stood in for the last one."""
    for place in reversed(range(len(state.setup.sources) - 1)):
        values = np.delete(state.values, state.setup.source_places[place])
        setup = state.setup.without_source(place)
        trial = refine(evaluate(setup, state.data, values, state.spins, state.weight)).reweighted()
        state = trial if _beats(trial, state) else state
    return state


def _may_hide_nitrogen(state: State) -> bool:
    """Whether the fit is so poor, or its spins so free, that the residual may not show one."""
    if _has_lone_dip(state) or (np.hypot(*state.spins.T) > _LIKE_NITROGEN).any():
        return True
    if state.variance_ratio > POOR and state.data.most_pulses >= _MANY_PULSES:
        return True
    return state.share_left > _MUCH_LEFT and in_doubt(state)


def _has_lone_dip(state: State) -> bool:
    """Whether a strong spin rests on a single dip."""
    strong = np.flatnonzero(np.hypot(*state.spins.T) > state.larmor / 2)
    return any(state.resonances(int(place)) < _ONE_DIP for place in strong)


def _present(source: Source, state: State) -> bool:
    """Whether the model has this source already. A centre has only one nitrogen."""
    nitrogens = [s for s in (source, *state.setup.sources) if isinstance(s, NitrogenSource)]
    return source in state.setup.sources or source in nitrogens[:-1]


def _with_nitrogen_first(state: State, possible: list[Source], search: Search) -> State | None:
    """The result of a new search beside the nitrogen, if the data themselves show one."""
    nitrogens = [source for source in possible if isinstance(source, NitrogenSource)]
    matches = [(*match, s) for s in nitrogens if (match := matching_values(state, s))]
    if not matches:
        return None
    _, values, source = max(matches, key=lambda match: match[0])
    fresh = search(state.setup.with_source(source, values))
    return fresh if substantial(fresh) else None


def _searched_again(trial: State, search: Search) -> State:
    own = trial.setup.source_places[-1]
    fresh = search(trial.setup.starting(own, trial.values[own]))
    return fresh if lead(trial, fresh) > 0 and substantial(fresh) else trial


def contenders(state: State) -> list[Contender]:
    """The sources of a hypothesis."""
    if not state.setup.sources:
        return []
    errors = np.sqrt(np.abs([matrix.diagonal() for matrix in covariances(state)]).max(axis=0))
    pairs = zip(state.setup.sources, state.setup.source_places, strict=True)
    return [Contender(one, state.values[own], errors[own], state.larmor) for one, own in pairs]
