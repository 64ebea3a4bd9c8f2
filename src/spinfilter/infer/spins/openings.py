"""Growing a population of centres side by side, where taking the best spin each time fails.

The signals of strong spins overlap everywhere, so a false one can explain more than any true one
does alone. Shallow dips fix only contrast·a_perp², and a bath or a delay can take a spin's place.
Such mistakes are made on the first few points, and later ones cannot undo them. So the population
opens with every reading of the signal's scale, and all compete on the one evidence.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from spinfilter.infer.spins.data import Data, serial_correlation
from spinfilter.infer.spins.drive import added_size, converged, corrected
from spinfilter.infer.spins.evidence import cost, lead
from spinfilter.infer.spins.moves import attempt, has_sidebands
from spinfilter.infer.spins.pulsed import grown_exactly, revised
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.rounds import candidates, prune, sharpened
from spinfilter.infer.spins.scan import Subset, nested_subsets
from spinfilter.infer.spins.search import finish, first_state, grow, improved, levelled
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

_POINTS = 800  # The population is grown on no more, unless the first stage has more.
_LEAST_POINTS = 50  # On fewer, it would find spins that fit the noise.
_CLEARLY = 6.0  # The lead on those points for which a member is carried on to the rest.
_WIDTH, _TRIES, _DEPTH = 5, 60, 6  # Members kept, spins tried on them all, and spins added to each.
_FINISHED = 3  # Members that are completed with everything free.
_EFFORT = 0.3  # The share of the usual budget that looks for strong spins.
_MANY_PULSES = 128  # From here on their dips are narrow, and the first search has looked for them.
_ALIKE = 0.03  # Models whose difference has less than this share of χ² are the same.
_SAME_SCALE = 1.3  # Contrasts within this factor lead to the same spins.
_MOST_DECAY, _MOST_BATH = 2.0, 0.2  # While the spins are being found.

# When one line of descent is not enough.
_UNEXPLAINED = 1.4  # In `State.variance_ratio`.
_SMALL_FAULT = 0.01  # Of the signal's variance.
_SURPRISING = 2.5  # Standard deviations that chance seldom gives.
_BROAD = 0.15  # Rad. A spin whose axis tilts more has wings that reach the other spins' dips.
_SLIGHT = 0.5  # Of a large noise. Pulses that add less can wait until the spins are found.
_LONG_DELAY = 0.02  # As a share of the typical half spacing.


def search(
    problem: Problem, setup: Setup, parts: list[Data], done: Callable[[], None] = lambda: None
) -> list[State]:
    """Hypotheses for the last of `parts`, the best first. `done` is called after each part."""
    known = problem.known
    best = finish(grow(first_state(setup, parts[0], known), parts, known, done))
    size = max(1, sum(len(part.times) <= _POINTS for part in parts))
    head, rest = parts[size - 1], parts[size:]
    others = _others(problem, best, setup, head) if _may_be_astray(best) else []
    if not (others or setup.drive):
        return [best]
    ours = refine(prune(corrected(best.on(head)))).reweighted() if rest else best
    if setup.drive:
        others += [_freed(one, setup) for one in revised(min([ours, *others], key=cost))]
    others.sort(key=lambda one: -lead(ours, one))
    if rest:
        others = [grow(one, rest, known) for one in others[:1] if lead(ours, one) > _CLEARLY]
    if others and lead(best, others[0]) > 1:
        best, others[0] = finish(others[0]), best
    return [best, *others]


def _others(problem: Problem, first: State, setup: Setup, data: Data) -> list[State]:
    """Hypotheses that owe nothing to the first line of descent."""
    if len(data.times) < _LEAST_POINTS:
        return []
    if setup.drive and setup.prior.is_noisy and added_size(first) < _SLIGHT:
        plain = _others(problem, first, replace(setup, drive=None), data)
        return [converged(one.driven(setup.drive), 3) for one in plain]
    bare = (evaluate(one, data, one.start, problem.known) for one in _openings(problem, setup))
    starts = [levelled(corrected(start)).reweighted() for start in bare]
    found = [_freed(grown_exactly(starts[0]), setup)] if setup.drive else []
    if all(map(is_far_off, found)):
        found += [_freed(one, setup) for one in _population(starts)]
    return found


def in_doubt(state: State) -> bool:
    """Whether more than noise is left, or the parameters are implausible."""
    # In standard deviations: by how much neighbouring points miss the model on the same side.
    alike = state.residual[1:] @ state.residual[:-1] / len(state.times) ** 0.5
    # Dips that are narrower than the steps look like noise, but for being all on one side.
    lopsided = abs(np.sum(state.residual**3)) / (15 * len(state.times)) ** 0.5
    poor = state.variance_ratio > _UNEXPLAINED or max(alike, lopsided) > _SURPRISING
    return bool(poor or _is_implausible(state))


def is_far_off(state: State) -> bool:
    """Whether the doubt is more than a small fault beside a signal that is otherwise explained."""
    left = state.share_left * max(1 - 1 / state.variance_ratio, serial_correlation(state.residual))
    return (in_doubt(state) and left > _SMALL_FAULT) or _is_implausible(state)


def _is_implausible(state: State) -> bool:
    pulled = np.abs(state.pulls[[LARMOR, SHIFT, LOG_WIDTH]]).max() > _SURPRISING
    return bool(pulled or state.at_scale_bound)


def _may_be_astray(state: State) -> bool:
    """Whether quite another centre may fit as well. This only decides where time is spent."""
    tilts = state.chart.tilt(state.spins[state.setup.held :])
    overlapping = has_sidebands(state) and len(tilts) > 1 and tilts.max() > _BROAD
    hidden = state.setup.prior.is_noisy and tilts.max(initial=0) > _BROAD
    # Over few resonances, a delay can move dips to where other spins would put them.
    late = state.setup.doubt_delay and abs(state.values[DELAY]) > _LONG_DELAY * state.times.mean()
    echo = state.setup.revivals and state.values[STRENGTH]
    return bool(is_far_off(state) or not len(tilts) or overlapping or hidden or late or echo)


def _openings(problem: Problem, setup: Setup) -> Iterator[Setup]:
    """With dips down or up, at each usual contrast, and with an echo's bath as classical noise."""
    setup = _restrained(setup)
    offsets, contrasts = setup.places(OFFSET), setup.places(CONTRAST)
    yield setup
    if setup.revivals:
        yield replace(setup, revivals=False)
    if (raw := np.array([not scale.stated for scale in problem.scales])).any():
        flipped = setup
        for places, level in ((offsets, 0.5), (contrasts, -1.0)):
            means = np.where(raw, level, setup.start[places])
            flipped = flipped.changed(places, mean=means).starting(places, means)
        yield flipped
    tried = [setup.start[contrasts]] if raw.any() else []
    for usual in np.array([scale.likely_contrasts for scale in problem.scales]).T:
        if all(np.abs(np.log(usual / np.abs(old))).max() > np.log(_SAME_SCALE) for old in tried):
            tried.append(usual)
            held = setup.changed(offsets, lowest=-np.inf).fixed(contrasts, usual)
            yield held.starting(offsets, 1 - usual)


def _restrained(setup: Setup) -> Setup:
    """Without the freedom by which a decay, a delay or a broad bath stands in for missing spins."""
    given, held = setup.parameters, [SHIFT, LOG_WIDTH, DELAY]
    larmor, slack = setup.start[LARMOR], given.width[LARMOR]
    strongest = min(given.highest[STRENGTH], _MOST_BATH * given.width[STRENGTH])
    setup = setup.fixed(held, setup.start[held]).changed(STRENGTH, highest=strongest)
    setup = setup.changed(LARMOR, lowest=larmor - slack, highest=larmor + slack)
    return setup.changed(setup.places(DECAY), highest=_MOST_DECAY)


def _population(starts: list[State]) -> list[State]:
    """The best few that grow from `starts`."""
    subsets = nested_subsets(starts[0].data)
    front, seen = starts, list(starts)
    for _ in range(_DEPTH):
        front = [new for old in front for new in _branches(old, subsets, _TRIES // len(front))]
        if starts[0].setup.drive:
            # A true spin can lose under instantaneous pulses, and win once real ones are counted.
            front = [converged(state, 3) for state in _distinct(front, 2 * _WIDTH)]
        front = [corrected(refine(one, steps=4)).reweighted() for one in _distinct(front, _WIDTH)]
        if not front or min(map(cost, front)) > min(map(cost, seen)):
            break
        seen += front
    return _distinct(seen, _FINISHED)


def _freed(state: State, setup: Setup) -> State:
    """Completed within the bounds of `setup`."""
    bounds = {"lowest": setup.parameters.lowest, "highest": setup.parameters.highest}
    free = state.under(state.setup.changed(slice(None), **bounds))
    return improved(converged(refine(free).reweighted()), rounds=3, effort=_effort(state))


def _effort(state: State) -> float:
    return _EFFORT if state.data.most_pulses < _MANY_PULSES else 0.0


def _branches(state: State, subsets: list[Subset], count: int) -> list[State]:
    state = sharpened(state)
    spins = [
        spin for _, spin in candidates(state, subsets, _effort(state), more=count // 4)[:count]
    ]
    return [attempt(state, ([], spin)).reweighted() for spin in spins]


def _distinct(states: list[State], count: int) -> list[State]:
    """The best `count` that differ from each other."""
    kept: list[State] = []
    for state in sorted(states, key=cost):
        changes = (state.residual - old.residual * state.weight / old.weight for old in kept)
        if all(change @ change > _ALIKE * state.misfit for change in changes):
            kept.append(state)
        if len(kept) == count:
            break
    return kept
