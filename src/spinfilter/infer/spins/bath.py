"""The bath and a weak spin near the Larmor frequency, each of which can pass for the other.

Which it is matters beyond that spin: a bath fixes the field, and with it every a_par.
"""

from dataclasses import replace

import numpy as np

from spinfilter.infer.spins.evidence import STRONG, lead
from spinfilter.infer.spins.moves import NO_SPINS
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.setup import LARMOR, LOG_WIDTH, SHIFT, STRENGTH
from spinfilter.infer.spins.sources import LineSource
from spinfilter.infer.spins.state import State

_SIGMAS = 3  # Of the given field, within which a spin may be the bath.
_SHALLOW = 0.15  # Rad. A spin whose axis tilts more is like no bath.
_UNLIKE = 600.0  # A rise in χ² that no refit makes up for.
_FAR = 1.5  # Standard deviations.
_SATURATED = 2.0  # −ln L.
_AS_GOOD = STRONG / 2  # In χ².


def as_bath(state: State, place: int) -> State | None:
    """Refitted with a spin handed to the bath, or None if it lies too far away for that."""
    setup, spin, values = state.setup, state.spins[place], state.values.copy()
    frequency, resolution = state.frequencies[place], 1 / state.data.longest
    own, slack = (spin[1] * setup.line_scales[0]) ** 2, _SIGMAS * setup.parameters.width[LARMOR]
    if values[STRENGTH] > own:
        apart, reach = frequency - state.larmor - values[SHIFT], 2 * np.exp(values[LOG_WIDTH])
    else:
        apart, reach = frequency - setup.parameters.mean[LARMOR], slack
    if abs(apart) > reach + 2 * resolution or state.chart.tilt(spin) > _SHALLOW:
        return None
    # A line of noise gives exp(L − 1), which only a shallow dip resembles.
    factor = state.factor(spin[None])
    change = state.modulation * (1 - np.exp(factor - 1) / factor)
    if change @ change > _UNLIKE:
        return None
    # The field moves to the joint line.
    joint = state.larmor + (frequency - state.larmor) * own / (own + values[STRENGTH])
    larmor = np.clip(
        joint, setup.parameters.mean[LARMOR] - slack, setup.parameters.mean[LARMOR] + slack
    )
    values[SHIFT], values[STRENGTH] = 0.0, values[STRENGTH] + own
    # A bath that may lie anywhere would be no different from the spin.
    tied = setup.changed(SHIFT, width=np.exp(values[LOG_WIDTH]) / 2)
    rest = replace(state.exchanged([place], NO_SPINS), values=values).at_larmor(float(larmor))
    return refine(rest.under(tied), goal=state.misfit + 4 * STRONG)


def settled(state: State) -> State:
    """With the bath and the spins near it each taken for what they most likely are."""
    for place in reversed(range(state.setup.held, len(state.spins))):
        other = as_bath(state, place)
        if other and lead(state, other) > 0 and other.misfit < state.misfit + _AS_GOOD:
            state = other
    return single if (single := as_spin(state)) and lead(state, single) > 0 else state


def loosened(state: State) -> State:
    """With the prior on the bath's centre that suits its strength and the data's resolution.

    A bath may be a few unresolved spins, so it must not set the field more closely than they lie.
    That is for the errors alone. Among hypotheses, such a bath would be a spin at no price.
    """
    unresolved = min(state.bath_coupling / 2, 1 / state.data.longest)
    slack = max(np.exp(state.values[LOG_WIDTH]) / 2, unresolved)
    if not state.values[STRENGTH] or slack <= state.parameters.width[SHIFT]:
        return state
    return refine(replace(state, setup=state.setup.changed(SHIFT, width=slack)))


def at_given_field(state: State) -> State | None:
    """The hypothesis that a faint bath or a rare line, which sets the field, is something else.

    A few unresolved spins can lie anywhere near the bath.
    """
    setup, values = state.setup, state.values.copy()
    # Dips that level out at L = 0 take many nuclei, whose mean is the Larmor frequency.
    firm = values[STRENGTH] * state.line[0].max() > _SATURATED and state.pulls[LOG_WIDTH] < _FAR
    if firm or not (values[STRENGTH] or setup.sources):
        return None
    given, loose = state.parameters.mean[LARMOR], 2 * setup.prior.core
    free = setup.changed(SHIFT, width=loose)
    values[SHIFT] = values[SHIFT] + state.larmor - given
    for source, own in zip(setup.sources, setup.source_places, strict=True):
        if isinstance(source, LineSource) and source.is_rare:
            values[own.start + 1] *= state.larmor / given
            free = free.changed(own.start + 1, width=source.ratio * loose / given)
    return refine(replace(state, values=values).at_larmor(given).under(free))


def as_spin(state: State) -> State | None:
    """Refitted with one spin in place of the bath."""
    if state.chart.symmetric or not 0 < state.bath_coupling < _SHALLOW * state.larmor:
        return None
    values, tilt = state.values.copy(), state.bath_coupling / state.larmor
    spin = state.chart.couplings(state.larmor + values[SHIFT], tilt)
    values[[SHIFT, STRENGTH]] = 0.0
    trial = replace(state, values=values).exchanged([], spin[None])
    bathless = state.setup.changed(STRENGTH, highest=0.0)
    bare = refine(trial.under(bathless), goal=state.misfit + STRONG)
    return replace(bare, setup=state.setup)


def centred(state: State) -> State:
    """With the bath at the Larmor frequency, if a register needs that and the data allow it.

    Field, a_par and the bath's shift trade off, but a register has no place for the shift.
    """
    other = state.under(state.setup.fixed(SHIFT, 0.0))
    if other.misfit < 2 * state.misfit:
        return state
    other = refine(other, steps=30, tolerance=0.02).under(state.setup)
    return other if other.misfit < state.misfit + _AS_GOOD else state
