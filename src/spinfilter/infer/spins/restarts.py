"""Searching again where a fit may have settled on a wrong scale, field, delay or bath.

Shallow dips fix only the product of the contrast and a_perp², and a bath can take a spin's place
if the field gives way. Both mistakes are made on the first few points, and later ones cannot undo
them. So each new start holds the contrast and the field until its spins have been found.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from spinfilter.infer.spins.data import Data
from spinfilter.infer.spins.drive import converged, corrected
from spinfilter.infer.spins.moves import NO_SPINS, PRICE, attempt, has_sidebands
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.rounds import LOST, POOR, candidates, improve, prune, sharpened
from spinfilter.infer.spins.scan import Subset, nested_subsets
from spinfilter.infer.spins.search import finish, first_state, grow, improved, lead, levelled, score
from spinfilter.infer.spins.setup import (
    CONTRAST,
    DECAY,
    DELAY,
    LARMOR,
    LOG_WIDTH,
    OFFSET,
    SHIFT,
    STRENGTH,
    Setup,
)
from spinfilter.infer.spins.start import Problem
from spinfilter.infer.spins.state import State, evaluate
from spinfilter.model.arrays import FloatArray

_FEW_POINTS = 400
_BROAD = 0.15  # Rad. A spin whose axis tilts more has wings that reach the other spins' dips.
_LEAST_POINTS = 50  # On fewer, a wide search would find spins that fit the noise.
_POINTS = 800  # New starts are compared on no more, unless the first stage has more.
_STRONG, _EFFORT = 1e5, 0.1  # Hz, and the share of the usual budget that looks for such spins.
_UNEXPLAINED = 1.4  # The `State.variance_ratio` that is worth another search.
_SURPRISING = 2.5  # Standard deviations that chance seldom gives.
_CLEARLY = 6.0  # The lead in χ² for which a new start is followed.
_FIELD_SLACK = 0.003  # Of a held field, so that the dips at long spacings can still be met.
_LONG_DELAY = 0.02  # As a share of the typical half spacing.
_SAME_SCALE = 1.3  # Contrasts within this factor lead to the same spins.

# The wide search.
_WIDTH, _TRIES, _DEPTH = 5, 60, 6  # Lists kept, spins tried on them all, and spins added to each.
_WIDE_EFFORT = 0.3  # The share of the usual budget that looks for strong spins.
_FINISHED = 3  # Lists that are completed with everything free.
_ALIKE = 0.03  # Models whose difference has less than this share of χ² are the same.
_MOST_DECAY, _MOST_BATH = 2.0, 0.2


def best_search(
    problem: Problem, setup: Setup, parts: list[Data], done: Callable[[], None] = lambda: None
) -> State:
    """The best model found for the last of `parts`. `done` is called after each."""
    known = problem.known
    state = finish(grow(first_state(setup, parts[0], known), parts, known, done))
    size = max(1, sum(len(part.times) <= _POINTS for part in parts))
    head, rest = parts[:size], parts[size:]

    def better(state: State, other: State) -> State:
        ours = refine(prune(state.on(head[-1]))).reweighted() if rest else state
        if lead(ours, other) < (_CLEARLY if rest else 1):
            return state
        other = finish(grow(other, rest, known))
        return other if lead(state, other) > 1 else state

    def again(state: State, held: Setup, free: Setup) -> State:
        # Strong spins are costly to find and hardly depend on the scale, so these are offered.
        strong = state.spins[setup.held :][np.hypot(*state.spins[setup.held :].T) > _STRONG]
        thorough = setup.drive or not len(state.spins) or state.variance_ratio > LOST
        offered, start = np.concatenate([known, strong]), first_state(held, head[0], known)
        other = grow(start, head, offered, effort=1 if thorough else _EFFORT)
        free = free.with_delay(other.setup.highest[DELAY]) if free.doubt_delay else free
        return better(state, refine(other.under(free)).reweighted())

    if setup.doubt_delay and abs(state.shared[DELAY]) > _LONG_DELAY * np.median(state.data.times):
        # Over few resonances, a delay can move dips to where other spins would put them.
        state = again(state, replace(setup, doubt_delay=False), setup)
    if setup.revivals and state.shared[STRENGTH]:
        classical = replace(setup, revivals=False)
        other = again(state, classical, classical)
        if lead(state, other) > _CLEARLY:
            state, setup = other, classical
    # Faint or few dips hardly show which way they point.
    unsure = not len(state.spins) or (in_doubt(state) and len(state.times) < _FEW_POINTS)
    flipped = _flipped(problem, setup)
    if unsure and flipped is not None:
        state = again(state, flipped, flipped)
    if _worth_a_wide_search(state):
        setups = [setup] if flipped is None else [setup, flipped]
        starts = [corrected(evaluate(one, head[-1], one.start, known)) for one in setups]
        state = better(state, wide_search(starts))
    for contrasts in _contrasts(problem):
        lost = state.variance_ratio > LOST
        suspect = lost or setup.drive or _surprising(state) or _unusual(problem, state)
        if not (suspect and in_doubt(state)):
            break
        state = again(state, _held(setup, contrasts), setup)
        if state.variance_ratio > LOST and state.shared[STRENGTH]:
            # A thick bath can swallow several strong spins, and hides them from the scans.
            state = again(state, _held(setup, contrasts, bath=False), setup)
    return state if len(known) else _unless_chance(state, setup)


def with_any_scale(state: State) -> tuple[State, bool]:
    """The fit without its bounds on offsets and contrasts if it needs that, and whether it does."""
    if not _at_bound(state):
        return state, False
    setup = state.setup.changed(state.setup.places(OFFSET), lowest=-np.inf)
    free = refine(state.under(setup.changed(setup.places(CONTRAST), highest=np.inf)), steps=30)
    free = improve(free.reweighted(), rounds=2, effort=0)
    return (free, True) if lead(state, free) > PRICE else (state, False)


def _unless_chance(state: State, setup: Setup) -> State:
    """A lone spin in what looks like noise pays twice, as it also picks each trace's contrast."""
    if len(state.spins) != 1:
        return state
    bare = first_state(setup, state.data, NO_SPINS)
    if bare.shared[STRENGTH] or in_doubt(bare):
        return state
    bare = refine(bare).reweighted()
    return state if lead(bare, state) > PRICE else bare


def _worth_a_wide_search(state: State) -> bool:
    """Whether the signals of strong spins, found or not, may overlap so that others would fit."""
    tilts = state.chart.tilt(state.spins[state.setup.held :])
    if len(state.times) < _LEAST_POINTS:
        return False
    if not in_doubt(state):
        return bool(has_sidebands(state) and len(tilts) > 1 and tilts.max() > _BROAD)
    broad = tilts.max(initial=0) > _BROAD or state.bath_coupling > _BROAD * state.larmor
    return bool(broad or state.setup.drive or state.variance_ratio > 2 * POOR or not len(tilts))


def _at_bound(state: State) -> bool:
    offsets, contrasts = (state.setup.places(which) for which in (OFFSET, CONTRAST))
    low = state.shared[offsets] <= state.setup.lowest[offsets]
    return bool((low | (state.shared[contrasts] >= state.setup.highest[contrasts])).any())


def _alike(first: FloatArray, second: FloatArray) -> bool:
    return bool(np.abs(np.log(first / second)).max() < np.log(_SAME_SCALE))


def _unusual(problem: Problem, state: State) -> bool:
    """Whether the contrasts are those neither of a probability nor of a coherence."""
    fitted = np.abs(state.shared[state.setup.places(CONTRAST)]) + 1e-9
    usual = np.array([scale.likely_contrasts for scale in problem.scales]).T[[0, -1]]
    return not any(_alike(fitted, contrasts) for contrasts in usual)


def _surprising(state: State) -> bool:
    return bool(
        np.abs(state.pulls[[LARMOR, SHIFT, LOG_WIDTH]]).max() > _SURPRISING or _at_bound(state)
    )


def in_doubt(state: State) -> bool:
    """Whether more than noise is left, or the parameters are implausible."""
    # In standard deviations: by how much neighbouring points miss the model on the same side.
    alike = state.residual[1:] @ state.residual[:-1] / len(state.times) ** 0.5
    # Dips that are narrower than the steps look like noise, but for being all on one side.
    lopsided = abs(np.sum(state.residual**3)) / (15 * len(state.times)) ** 0.5
    poor = state.variance_ratio > _UNEXPLAINED or max(alike, lopsided) > _SURPRISING
    return bool(poor or _surprising(state))


def _contrasts(problem: Problem) -> Iterator[FloatArray]:
    """Each trace's contrast if its signal is a probability, of a usual depth, or a coherence."""
    tried: list[FloatArray] = []
    for contrasts in np.array([scale.likely_contrasts for scale in problem.scales]).T:
        if not any(_alike(contrasts, old) for old in tried):
            tried.append(contrasts)
            yield contrasts


def _held(setup: Setup, contrasts: FloatArray, *, bath: bool = True) -> Setup:
    low, high = setup.start[LARMOR] * (1 + _FIELD_SLACK * np.array([-1, 1]))
    setup = setup.changed(LARMOR, lowest=low, highest=high).pinned(SHIFT, 0.0)
    setup = setup.changed(setup.places(OFFSET), start=1 - contrasts, lowest=-np.inf)
    places = setup.places(CONTRAST)
    setup = setup.pinned(places, contrasts).changed(places, start=contrasts)
    return setup if bath else setup.changed(STRENGTH, highest=0.0)


def _flipped(problem: Problem, setup: Setup) -> Setup | None:
    """With the opposite sign of contrast in every trace that does not state its scale."""
    raw = np.array([not scale.stated for scale in problem.scales])
    expected, start = setup.expected.copy(), setup.start.copy()
    for values in (expected, start):
        values[setup.places(OFFSET)][raw], values[setup.places(CONTRAST)][raw] = 0.5, -1.0
    return replace(setup, expected=expected, start=start) if raw.any() else None


def wide_search(starts: list[State]) -> State:
    """The best of several models that are grown side by side. `starts` share their points.

    It keeps several lists of spins alive, where taking the best spin each time fails. The signals
    of strong spins overlap everywhere, above all at low fields or with few pulses. A false spin can
    then explain more than any true one does alone, and no later step removes it.
    """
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
    return min((improved(state, rounds=3, effort=_WIDE_EFFORT) for state in freed), key=score)


def _restrained(setup: Setup) -> Setup:
    """Without the freedom by which a decay, a delay or a broad bath stands in for missing spins."""
    held, larmor, slack = [SHIFT, LOG_WIDTH, DELAY], setup.start[LARMOR], setup.prior_width[LARMOR]
    strongest = min(setup.highest[STRENGTH], _MOST_BATH * setup.prior_width[STRENGTH])
    setup = setup.pinned(held, setup.start[held]).changed(STRENGTH, highest=strongest)
    setup = setup.changed(LARMOR, lowest=larmor - slack, highest=larmor + slack)
    return setup.changed(setup.places(DECAY), highest=_MOST_DECAY)


def _branches(state: State, subsets: list[Subset], count: int) -> list[State]:
    state = sharpened(state)
    spins = [spin for _, spin in candidates(state, subsets, _WIDE_EFFORT, more=count // 4)[:count]]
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
