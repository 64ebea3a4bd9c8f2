"""The bath and a weak spin near the Larmor frequency, each of which can pass for the other.

Which it is matters beyond that spin: a bath fixes the field, and with it every a_par.
"""

from dataclasses import replace

import numpy as np

from spinfilter.infer.spins.moves import NO_SPINS, PRICE, advantage, attempt
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.setup import LARMOR, LOG_WIDTH, SHIFT, STRENGTH
from spinfilter.infer.spins.sources import LineSource
from spinfilter.infer.spins.state import State

_SIGMAS = 3  # Of the given field, within which a spin may be the bath.
_SHALLOW = 0.15  # Rad. A spin whose axis tilts more is like no bath.
_UNLIKE = 600.0  # A rise in χ² that no refit makes up for.
_FAR = 1.5  # Standard deviations.
_SATURATED = 2.0  # −ln L.
_AS_GOOD = PRICE / 2  # In χ².


def as_bath(state: State, place: int) -> State | None:
    """Refitted with a spin handed to the bath, or None if it lies too far away for that."""
    setup, spin, shared = state.setup, state.spins[place], state.shared.copy()
    frequency, resolution = state.frequencies[place], 1 / state.data.longest
    own, slack = (spin[1] * setup.line_scales[0]) ** 2, _SIGMAS * setup.prior_width[LARMOR]
    if shared[STRENGTH] > own:
        apart, reach = frequency - state.larmor - shared[SHIFT], 2 * np.exp(shared[LOG_WIDTH])
    else:
        apart, reach = frequency - setup.expected[LARMOR], slack
    if abs(apart) > reach + 2 * resolution or state.chart.tilt(spin) > _SHALLOW:
        return None
    # A line of noise gives exp(L − 1), which only a shallow dip resembles.
    factor = state.factor(spin[None])
    change = state.modulation * (1 - np.exp(factor - 1) / factor)
    if change @ change > _UNLIKE:
        return None
    # The field moves to the joint line.
    joint = state.larmor + (frequency - state.larmor) * own / (own + shared[STRENGTH])
    larmor = np.clip(joint, setup.expected[LARMOR] - slack, setup.expected[LARMOR] + slack)
    shared[SHIFT], shared[STRENGTH] = 0.0, shared[STRENGTH] + own
    # A bath that may lie anywhere would be no different from the spin.
    tied = setup.changed(SHIFT, prior_width=np.exp(shared[LOG_WIDTH]) / 2)
    rest = _at_larmor(replace(state.exchanged([place], NO_SPINS), shared=shared), larmor)
    return refine(rest.under(tied), goal=state.misfit + 4 * PRICE)


def settled(state: State) -> State:
    """With the bath and the spins near it each taken for what they most likely are."""
    for place in reversed(range(state.setup.held, len(state.spins))):
        other = as_bath(state, place)
        if (
            other is not None
            and advantage(state, other) > 0
            and other.misfit < state.misfit + _AS_GOOD
        ):
            state = other
    return _loosened(state) if state.shared[STRENGTH] else state


def _loosened(state: State) -> State:
    """A bath may be a few unresolved spins, whose mean is not the Larmor frequency.

    So it must not set the field more closely than they could lie. If it then is a narrow line
    beside the Larmor frequency, it is one spin.
    """
    setup, coupling = state.setup, state.bath_coupling
    resolution, moved = 1 / state.data.longest, abs(state.larmor - setup.expected[LARMOR])
    single = _as_spin(state)
    # One spin's a_par is seldom over four times its a_perp, and shifts its line by half of that.
    lone = single is not None and single.misfit < state.misfit + _AS_GOOD
    unresolved = coupling if lone else min(coupling / 2, max(resolution, moved))
    width = np.exp(state.shared[LOG_WIDTH])
    if (slack := max(width / 2, unresolved)) <= setup.prior_width[SHIFT]:
        return state
    state = refine(replace(state, setup=setup.changed(SHIFT, prior_width=slack)))
    if abs(state.shared[SHIFT]) < max(width, resolution / 4):
        return state
    single = _as_spin(state)
    if single is None or single.misfit > state.misfit + _AS_GOOD:
        return state
    # A bath costs nothing, so it may be too faint to pay for a spin.
    without = attempt(single, ([len(single.spins) - 1], NO_SPINS))
    return single if advantage(without, single) > 0 else state


def at_given_field(state: State) -> State | None:
    """Refitted at the given field, if only a faint bath, a line or real pulses have moved it far.

    The first two may be a spin, and all may be mending something else.
    """
    setup, shared = state.setup, state.shared.copy()
    # Dips that level out at L = 0 take many nuclei, whose mean is the Larmor frequency.
    firm = shared[STRENGTH] * state.line[0].max() > _SATURATED and state.pulls[LOG_WIDTH] < _FAR
    if firm or abs(state.pulls[LARMOR]) < _FAR:
        return None
    given = setup.expected[LARMOR]
    free = setup.pinned(LARMOR, given).changed(SHIFT, prior_width=state.larmor)
    shared[SHIFT] = shared[SHIFT] + state.larmor - given
    for source, own in zip(setup.sources, setup.source_places, strict=True):
        if isinstance(source, LineSource) and source.is_rare:
            shared[own.start + 1] *= state.larmor / given
            free = free.changed(own.start + 1, prior_width=source.ratio)
    other = refine(_at_larmor(replace(state, shared=shared), given).under(free))
    # The pulses' correction is not renewed in this refit, so it favours the field it was taken at.
    return other if setup.drive or other.misfit < state.misfit + _AS_GOOD else None


def _at_larmor(state: State, larmor: float) -> State:
    """In another field, with the free spins' dips where they were. It is yet to be evaluated."""
    shared, spins, held = state.shared.copy(), state.spins.copy(), state.setup.held
    shared[LARMOR], frequencies = larmor, state.chart.coordinates(spins)[0]
    spins[held:] = replace(state.chart, larmor=larmor).at_frequency(spins, frequencies)[held:]
    return replace(state, shared=shared, spins=spins)


def _as_spin(state: State) -> State | None:
    """Refitted with one spin in place of the bath."""
    if state.chart.symmetric:
        return None
    shared, tilt = state.shared.copy(), min(state.bath_coupling / state.larmor, 1.0)
    spin = state.chart.couplings(state.larmor + shared[SHIFT], tilt)
    shared[[SHIFT, STRENGTH]] = 0.0
    trial = replace(state, shared=shared).exchanged([], spin[None])
    bathless = state.setup.changed(STRENGTH, highest=0.0)
    bare = refine(trial.under(bathless), goal=state.misfit + _AS_GOOD)
    return replace(bare, setup=state.setup)


def centred(state: State) -> State:
    """With the bath at the Larmor frequency, if a register needs that and the data allow it.

    Field, a_par and the bath's shift trade off, but a register has no place for the shift.
    """
    other = state.under(state.setup.pinned(SHIFT, 0.0))
    if other.misfit < 2 * state.misfit:
        return state
    other = refine(other, steps=30, tolerance=0.02).under(state.setup)
    return other if other.misfit < state.misfit + _AS_GOOD else state
