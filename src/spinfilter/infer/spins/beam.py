"""A search that keeps several lists of spins alive, where taking the best spin each time fails.

The signals of strong spins overlap everywhere, above all at low fields or with few pulses. A false
spin can then explain more than any true one does alone, and no later step removes it.
"""

from dataclasses import replace

from spinfilter.infer.spins.drive import converged, corrected
from spinfilter.infer.spins.moves import attempt
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.rounds import candidates, sharpened
from spinfilter.infer.spins.scan import Subset, nested_subsets
from spinfilter.infer.spins.search import improved, levelled, score
from spinfilter.infer.spins.setup import DECAY, DELAY, LARMOR, LOG_WIDTH, SHIFT, STRENGTH, Setup
from spinfilter.infer.spins.state import State

_WIDTH, _TRIES, _DEPTH = 5, 60, 6  # Lists kept, spins tried on them all, and spins added to each.
_EFFORT = 0.3  # The share of the usual budget that looks for strong spins.
_FINISHED = 3  # Lists that are completed with everything free.
_ALIKE = 0.03  # Models whose difference has less than this share of χ² are the same.
_MOST_DECAY, _MOST_BATH = 2.0, 0.2


def wide_search(starts: list[State]) -> State:
    """The best of several models that are grown side by side. `starts` share their points."""
    subsets, setup = nested_subsets(starts[0].data), starts[0].setup
    front = [levelled(start).under(_restrained(start.setup)).reweighted() for start in starts]
    seen = list(front)
    for _ in range(_DEPTH):
        front = [new for old in front for new in _branches(old, subsets, _TRIES // len(front))]
        if setup.drive:
            # A true spin can lose under instantaneous pulses, and win once real ones are counted.
            front = [converged(state, 3) for state in _distinct(front, 2 * _WIDTH)]
        front = _distinct(front, _WIDTH)
        front = [corrected(refine(state, steps=4)).reweighted() for state in front]
        if not front or min(map(score, front)) > min(map(score, seen)):
            break
        seen += front
    freed = [
        state.under(replace(state.setup, lowest=setup.lowest, highest=setup.highest))
        for state in _distinct(seen, _FINISHED)
    ]
    freed = [refine(state).reweighted() for state in freed]
    return min((improved(state, rounds=3, effort=_EFFORT) for state in freed), key=score)


def _restrained(setup: Setup) -> Setup:
    """Without the freedom by which a decay, a delay or a broad bath stands in for missing spins."""
    held, larmor, slack = [SHIFT, LOG_WIDTH, DELAY], setup.start[LARMOR], setup.prior_width[LARMOR]
    strongest = min(setup.highest[STRENGTH], _MOST_BATH * setup.prior_width[STRENGTH])
    setup = setup.pinned(held, setup.start[held]).changed(STRENGTH, highest=strongest)
    setup = setup.changed(LARMOR, lowest=larmor - slack, highest=larmor + slack)
    return setup.changed(setup.places(DECAY), highest=_MOST_DECAY)


def _branches(state: State, subsets: list[Subset], count: int) -> list[State]:
    state = sharpened(state)
    spins = [spin for _, spin in candidates(state, subsets, _EFFORT, more=count // 4)[:count]]
    return [attempt(state, ([], spin)).reweighted() for spin in spins]


def _distinct(states: list[State], count: int) -> list[State]:
    """The best `count` that differ from each other."""
    kept: list[State] = []
    for state in sorted(states, key=score):
        changes = (state.residual - old.residual * state.weight / old.weight for old in kept)
        if all(change @ change > _ALIKE * state.misfit for change in changes):
            kept.append(state)
        if len(kept) == count:
            break
    return kept
