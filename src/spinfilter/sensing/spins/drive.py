"""Real pulses in a fit.

They cost hundreds of times more than instantaneous ones, and the spins' signals no longer multiply.
So the search goes on with instantaneous pulses, beside a fixed correction: what real pulses add
for the spins found so far. It is renewed until it stops changing.
"""

from dataclasses import replace

import numpy as np

from spinfilter.dynamics.exact import sweep_vectors
from spinfilter.dynamics.finite import pulsed_coherence
from spinfilter.model.arrays import FloatArray
from spinfilter.model.phases import with_phases
from spinfilter.model.pulse import room
from spinfilter.model.register import dress, lab_vectors
from spinfilter.sensing.spins.moves import NO_SPINS, price
from spinfilter.sensing.spins.refine import refine
from spinfilter.sensing.spins.rounds import prune
from spinfilter.sensing.spins.setup import LOG_WIDTH, STRENGTH, Drive
from spinfilter.sensing.spins.state import State

# Four nuclei of spin 1/2 are evolved together. A fifth would take ten times as long.
_EXACT_STATES = 16


def corrected(state: State, spins: FloatArray | None = None) -> State:
    """With the correction for `spins`, which are all of them unless given."""
    if (drive := state.setup.drive) is None:
        return state
    real, ideal = real_and_ideal(state, drive, state.spins if spins is None else spins)
    state = replace(state, data=replace(state.data, correction=real - ideal))
    if not state.shared[STRENGTH]:
        return state
    # A bath of nuclei has false harmonics too, but a line of noise may not. The data decide.
    extra = state.product * bath_harmonics(state, drive)
    slope = extra * state.gain
    share = np.clip(slope @ state.residual / (slope @ slope + 1e-9), 0, 1)
    return replace(state, data=replace(state.data, correction=real - ideal + share * extra))


def without_harmonics(state: State, trusted: int = 0) -> State:
    """Without the spins that only imitate the false harmonics of stronger ones.

    Such a spin must go before its own correction is taken, so the strongest are corrected first.

    Args:
        trusted: How many spins the correction already holds.
    """
    count = trusted
    while state.setup.drive and count < len(state.spins):
        count = max(1, 2 * count)
        state = prune(refine(corrected(state, leading(state)[:count]))).reweighted()
    return state


def converged(state: State, renewals: int = 8) -> State:
    """Refitted until the correction is that of its own spins."""
    if state.setup.drive is None:
        return state
    state = corrected(state).reweighted()
    for _ in range(renewals):
        refits = refine(as_if_instantaneous(state)), refine(state)
        tries = (corrected(replace(refit, setup=state.setup, data=state.data)) for refit in refits)
        best = next((trial for trial in tries if trial.misfit < state.misfit - 1), None)
        if best is None:
            break
        state = best.reweighted()
    return state


def as_if_instantaneous(state: State) -> State:
    """With the correction taken off the data instead.

    Left in the model, it would seem to fix the contrast, though it too grows with a_perp.
    """
    if state.setup.drive is None:
        return state
    signal = state.data.signal - state.data.correction * state.gain / state.weight
    return replace(state, data=replace(state.data, signal=signal, correction=0 * signal))


def leading(state: State) -> FloatArray:
    """The spins, in falling order of their signal's power over their price."""
    worth = [state.power(spin[None]).sum() / price(spin[None]) for spin in state.spins]
    return state.spins[np.argsort(np.negative(worth), kind="stable")]


def real_and_ideal(state: State, drive: Drive, spins: FloatArray) -> FloatArray:
    """L of `spins` and the drive's other nuclei, with real and with instantaneous pulses.

    The two are the same at points where the pulses would overlap.
    """
    ours = dress(lab_vectors(state.larmor, *spins.T, levels=state.setup.levels))
    vectors = np.concatenate([ours, drive.others.vectors])
    sizes = np.append(np.full(len(spins), state.setup.dimension), drive.others.dimensions)
    found = np.empty((2, len(state.times)))
    for pattern, points in state.data.groups:
        sequence, times = with_phases(pattern.sequence, drive.phases), state.times[points]
        found[:, points] = real = sweep_vectors(vectors, sizes, sequence, times)
        fits = times * room(sequence) >= drive.pulse.width
        real[fits] = pulsed_coherence(
            vectors, sizes, sequence, drive.pulse, scale=times[fits], most_states=_EXACT_STATES
        )
        found[0, points] = real
    return found


def bath_harmonics(state: State, drive: Drive, nodes: int = 5) -> FloatArray:
    """What real pulses add to the bath's L, taken as that of one nucleus anywhere in its line."""
    places, weights = np.polynomial.hermite_e.hermegauss(nodes)
    bare, total = real_and_ideal(state, drive, NO_SPINS)[0], np.zeros(len(state.times))
    for place, weight in zip(places, weights / weights.sum(), strict=True):
        a_par = 2 * np.exp(state.shared[LOG_WIDTH]) * place
        spin = np.array([[a_par, state.bath_coupling]])
        total += weight * (real_and_ideal(state, drive, spin)[0] - bare * state.factor(spin))
    return total
