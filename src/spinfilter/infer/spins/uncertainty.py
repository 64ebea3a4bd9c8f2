"""How well a fit's parameters are known, also where the slopes at the minimum understate it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spinfilter.infer.posterior.evidence import laplace
from spinfilter.infer.posterior.parameters import Mask
from spinfilter.infer.spins.drive import as_if_instantaneous, converged, correction_slopes
from spinfilter.infer.spins.refine import covariances, normal_equations, refine
from spinfilter.infer.spins.setup import CONTRAST, LARMOR, LOG_WIDTH, SHIFT
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray

# A contrast that is less certain than this fraction is also tried at this multiple of itself.
_FIRM, _OTHER_CONTRAST = 0.08, 1.6
_MOST_SHARES = 1.0, 0.4  # Past these, the bath adds no more to the errors of a_par and a_perp.


class Uncertainty(NamedTuple):
    """Standard deviations of `State.values`, and of the free spins' couplings, shaped (spin, 2).

    Attributes:
        correlations: For each spin: of the Larmor frequency with a_par and with a_perp, and of
            these two.
        crowded: Whether most of the error of its a_perp is the bath's.
    """

    values: FloatArray
    spins: FloatArray
    correlations: FloatArray
    crowded: Mask


def uncertainty(state: State, spread: FloatArray) -> Uncertainty:
    """At a minimum, from the larger of the two `covariances`, and from what else may move it.

    Args:
        spread: Rows of independent shifts, of the Larmor frequency and the free spins' couplings.
    """
    size, free = len(state.values), state.spins[state.setup.held :]
    spread = np.vstack([spread, _through_held(state)])
    shifts, added = np.zeros((len(spread), size + free.size)), None
    if (drive := state.setup.drive) and not drive.guessed:
        added = correction_slopes(state, guessed=False) * state.gain
    else:
        state = as_if_instantaneous(state)
    shifts[:, LARMOR], shifts[:, size:] = spread[:, 0], spread[:, 1:]
    white, found = np.array(covariances(state, added)) + shifts.T @ shifts
    every = np.sqrt(np.maximum(abs(white.diagonal()), abs(found.diagonal())))
    hidden = np.array([_through_bath(state, spin) for spin in free]).reshape(-1, 2)
    own = np.maximum(every[size:].reshape(-1, 2), _through_contrast(state, every[:size]))
    spins = np.hypot(own, hidden)
    # What is added to the slopes' errors is correlated with nothing.
    scale = (
        every
        / np.append(every[:size] + 1e-300, spins)
        / np.sqrt((white + found).diagonal() + 1e-300)
    )
    matrix, a_par = (white + found) * scale * scale[:, None], np.arange(size, len(scale), 2)
    pairs = (LARMOR, a_par), (LARMOR, a_par + 1), (a_par, a_par + 1)
    correlations = np.stack([matrix[pair] for pair in pairs], axis=1)
    return Uncertainty(every[:size], spins, correlations, hidden[:, 1] > own[:, 1])


def resolution(state: State, spin: FloatArray) -> float:
    """One over the typical duration of the points at which a spin shows, Hz."""
    power = state.power(spin[None])
    return float(power.sum() / (power @ state.data.durations))


def _through_held(state: State) -> FloatArray:
    """The shifts that follow if a held spin is off by one of its stated errors."""
    size, errors = len(state.values), state.setup.held_errors.ravel()
    if not errors.any():
        return np.empty((0, 1 + state.spins.size - errors.size))
    matrix, held = normal_equations(state, whole=True, first=0)[0], size + np.arange(errors.size)
    rest = np.delete(matrix, held, axis=1)
    shifts = -errors[:, None] * rest[held] @ laplace(np.delete(rest, held, 0), state.parameters)[0]
    return np.column_stack([shifts[:, LARMOR], shifts[:, size:]])


def bath_share(state: State, spin: FloatArray) -> float:
    """The bath's a_perp² that a spin's line does not resolve, over the spin's own.

    Dipolar couplings have long tails, so for this purpose the bath is taken as a Lorentzian.
    """
    frequency, within = abs(state.chart.coordinates(spin)[0]), resolution(state, spin)
    apart, width = frequency - state.larmor - state.values[SHIFT], np.exp(state.values[LOG_WIDTH])
    edges = np.arctan((apart + np.array([-0.5, 0.5]) * within) / width)
    return float(state.bath_coupling**2 * np.ptp(edges) / np.pi / (spin[1] ** 2 + 1e-9))


def _through_bath(state: State, spin: FloatArray) -> FloatArray:
    """How far that share could move its couplings.

    However large it is, dipolar couplings differ so widely that one nucleus mostly leads a line.
    """
    sizes = np.array([resolution(state, spin), abs(spin[1])])
    return np.asarray(0.5 * np.minimum(bath_share(state, spin), _MOST_SHARES) * sizes)


def _through_contrast(state: State, errors: FloatArray) -> FloatArray:
    """The couplings' uncertainties as refits at other contrasts show them.

    Shallow dips fix only contrast·a_perp². That valley is curved, so slopes understate its length.
    """
    setup, places = state.setup, state.setup.places(CONTRAST)
    found = np.zeros_like(state.spins[setup.held :])
    if not found.size or (errors[places] < _FIRM * abs(state.values[places])).any():
        return found
    for factor in (_OTHER_CONTRAST, 1 / _OTHER_CONTRAST):
        contrasts = np.minimum(factor * state.values[places], state.parameters.highest[places])
        other = refine(state.under(setup.fixed(places, contrasts)), steps=30, tolerance=0.1)
        if setup.drive and not setup.drive.guessed:
            other = replace(converged(other), weight=state.weight)
        sigmas = max(other.misfit - state.misfit, 1.0) ** 0.5
        found = np.maximum(found, abs(abs(other.spins) - abs(state.spins))[setup.held :] / sigmas)
    return found
