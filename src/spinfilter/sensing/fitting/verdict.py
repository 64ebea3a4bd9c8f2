"""Which spins to trust: each must beat every other explanation of its dips."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.sensing.fitting import moves
from spinfilter.sensing.fitting.moves import NO_SPINS, Move, advantage, attempt
from spinfilter.sensing.fitting.refine import covariances
from spinfilter.sensing.fitting.scan import Level, ladder
from spinfilter.sensing.fitting.state import State

Verdict = Literal["confident", "held", "faint", "bath", "alias", "duplicate", "pair", "misfit"]

# The lead in χ², beyond the price of a spin, that a confident one has over each alternative.
_LEAD = 15.0
_LEAD_OVER_ALIAS = 7.0


class Judged(NamedTuple):
    """The uncertainties of `State.shared`, then the uncertainties and verdict of each free spin."""

    shared_errors: FloatArray
    errors: FloatArray
    verdicts: list[Verdict]


def judge(state: State) -> Judged:
    """Uncertainties and verdicts at a minimum."""
    white, found = (np.abs(matrix.diagonal()) for matrix in covariances(state))
    every, size = np.sqrt(np.maximum(white, found)), len(state.shared)
    errors, levels = every[size:].reshape(-1, 2), ladder(state.data)
    places = range(state.setup.held, len(state.spins))
    verdicts = [_verdict(state, levels, *pair) for pair in zip(places, errors, strict=True)]
    return Judged(every[:size], errors, verdicts)


def _verdict(state: State, levels: list[Level], place: int, errors: FloatArray) -> Verdict:
    if _lead(state, [([place], NO_SPINS)]) < _LEAD:
        return "faint"
    if _lead(state, moves.merges(state, place)) < _LEAD:
        return "duplicate"
    return "confident"


def _lead(state: State, tries: Iterable[Move]) -> float:
    """How much better `state` is than the best outcome of some moves."""
    trials = (attempt(state, move, margin=_LEAD, company=3) for move in tries)
    return min((advantage(trial, state) for trial in trials), default=np.inf)
