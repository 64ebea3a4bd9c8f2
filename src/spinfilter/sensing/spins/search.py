"""Finding the spins: from short sequences to long ones, adding and pruning at each stage.

Short sequences have broad dips, which a coarse grid finds. Each stage leaves the couplings known
well enough for the next to start within its own narrower dips.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.sensing.spins.data import Data
from spinfilter.sensing.spins.moves import PRICE, advantage, price
from spinfilter.sensing.spins.refine import refine, refine_last
from spinfilter.sensing.spins.rounds import POOR, improve, prune, try_known
from spinfilter.sensing.spins.scan import nested_subsets
from spinfilter.sensing.spins.state import (
    COMMON,
    CONTRAST,
    DELAY,
    OFFSET,
    STRENGTH,
    Setup,
    State,
    evaluate,
)

_RESTARTS = 3  # Each costs a whole stage, and later ones seldom help.
_QUICK_COUPLING = 6e5  # Hz. Stronger spins are too rare to decide between readings of the data.
_LONGEST_DELAY = 0.15  # In Larmor periods. More would move a dip to the next order's place.


def stages(data: Data) -> list[Data]:
    """Growing parts of `data`, ending with all of it."""
    return [subset.data for subset in reversed(nested_subsets(data))]


def search(setup: Setup, parts: list[Data], known: FloatArray, done: Callable[[], None]) -> State:
    """The best model found for the last of `parts`. `done` is called after each, and once more."""
    state, restarts = _first_state(setup, parts[0], known), _RESTARTS
    for data in parts:
        state = try_known(_with_best_delay(_extended(state, data)), known[setup.held :])
        state = improve(state, rounds=4, effort=1)
        # Several strong spins at once can lead the first choices astray, and few points can
        # hardly tell. So while the fit is poor, start afresh on the points of this stage.
        if restarts and data is not parts[0] and state.variance_ratio > POOR:
            restarts -= 1
            fresh = improve(_first_state(setup, data, known), rounds=5, effort=1, outer=True)
            state = min(state, fresh, key=score)
        done()
    if not len(state.spins):
        # Faint dips hardly show which way they point.
        state = min(state, quick_search(_with_flipped_contrast(setup), parts[-1]), key=score)
    state = _with_best_delay(improve(_with_best_delay(state), rounds=6, effort=8, outer=True))
    state = refine(prune(state), steps=30, tolerance=0.02).reweighted()
    done()
    return state


def quick_search(setup: Setup, data: Data) -> State:
    """A quick and less thorough `search`."""
    parts = stages(data)[::-2][::-1]
    setup = replace(setup, max_coupling=min(setup.max_coupling, _QUICK_COUPLING))
    state = _first_state(setup, parts[0], np.empty((0, 2)))
    for part in parts:
        state = improve(_with_best_delay(_extended(state, part)), rounds=3, effort=0.3)
    return state


def score(state: State) -> float:
    """−2·ln(likelihood·prior) with the noise refitted, which compares unrelated models."""
    return float(-2 * np.log(state.reweighted().weight).sum() + price(state.spins))


def _with_flipped_contrast(setup: Setup) -> Setup:
    """With the opposite sign of contrast in every trace that does not state its scale."""
    expected = setup.expected.copy()
    unknown = setup.prior_width[COMMON + OFFSET :: 4] >= 1
    expected[COMMON:].reshape(-1, 4)[unknown, :2] = 2.0, -1.0
    return replace(setup, expected=expected)


def _first_state(setup: Setup, data: Data, known: FloatArray) -> State:
    """The best of a thin bath, a thick one and none, with the field as given."""
    bare = evaluate(setup, data, setup.expected, known).reweighted()
    tries = []
    for depth in (0.3, 3.0):
        shared = bare.shared.copy()
        shared[STRENGTH] = min(depth / (bare.line[0].max() + 1e-300), setup.prior_width[STRENGTH])
        tries.append(refine_last(replace(bare, shared=shared), 0))
    best = min(tries, key=lambda state: state.misfit)
    # A bath that the data do not show would let the contrast drift to zero, and blind the scan.
    shared = bare.shared.copy()
    for trace, _, part in data.traces():
        level = np.average(bare.residual[part] / bare.weight[part], weights=bare.weight[part] ** 2)
        shared[COMMON + 4 * trace + OFFSET] += level
    bare = replace(bare, shared=shared)
    return (best if best.misfit < bare.misfit - PRICE else bare).reweighted()


def _extended(state: State, data: Data) -> State:
    """`state` refitted to more points."""
    if data is state.data:
        return state.reweighted()
    if not len(state.spins) and not state.shared[STRENGTH]:
        return _first_state(state.setup, data, state.spins)
    grown = evaluate(state.setup, data, state.shared, state.spins)
    shared = grown.shared.copy()
    for trace, _, part in data.traces():
        if not state.data.counts[trace] and np.ptp(grown.coherence[part]) > 0.3:
            # The spins found so far settle a new trace's scale, and its sign.
            slope, offset = np.polyfit(grown.coherence[part], data.signal[part], 1)
            shared[COMMON:].reshape(-1, 4)[trace, [OFFSET, CONTRAST]] = offset, slope
    grown = replace(grown, shared=np.clip(shared, state.setup.lowest, state.setup.highest))
    return refine(grown.reweighted()).reweighted()


def _with_best_delay(state: State) -> State:
    """With the delay free if the data clearly need one, and held at zero if not."""
    if not state.setup.doubt_delay:
        return state
    lowest, highest, shared = np.array([state.setup.lowest, state.setup.highest, state.shared])
    free = lowest[DELAY] < highest[DELAY]
    highest[DELAY] = 0.0 if free else _LONGEST_DELAY / state.larmor
    lowest[DELAY], shared[DELAY] = -highest[DELAY], 0.0
    setup = replace(state.setup, lowest=lowest, highest=highest)
    other = refine(evaluate(setup, state.data, shared, state.spins, state.weight), steps=6)
    held, moved = (other, state) if free else (state, other)
    return moved if advantage(held, moved) > PRICE else held
