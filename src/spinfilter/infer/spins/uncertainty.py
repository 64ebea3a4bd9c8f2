"""How well a fit's parameters are known, also where the slopes at the minimum understate it."""

from typing import NamedTuple

import numpy as np

from spinfilter.infer.spins.bath import at_given_field
from spinfilter.infer.spins.refine import covariances, refine
from spinfilter.infer.spins.setup import CONTRAST, LARMOR
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray

# A contrast that is less certain than this fraction is also tried at this multiple of itself.
_FIRM, _OTHER_CONTRAST = 0.08, 1.6


class Uncertainty(NamedTuple):
    """Standard deviations of `State.shared`, and of the free spins' couplings, shaped (spin, 2).

    Attributes:
        covariance: Of both, in that order. Only its correlations are used.
        correlated: The part of `spins` to which those correlations apply.
    """

    shared: FloatArray
    spins: FloatArray
    covariance: FloatArray
    correlated: FloatArray

    @property
    def correlations(self) -> FloatArray:
        """For each spin: of the Larmor frequency with a_par and with a_perp, and of these two."""
        size = len(self.shared)
        shares = np.append(np.ones(size), self.correlated / self.spins)
        scale = shares / np.sqrt(self.covariance.diagonal())
        matrix, a_par = self.covariance * scale * scale[:, None], np.arange(size, len(scale), 2)
        pairs = (LARMOR, a_par), (LARMOR, a_par + 1), (a_par, a_par + 1)
        return np.stack([matrix[pair] for pair in pairs], axis=1)


def uncertainty(state: State) -> Uncertainty:
    """At a minimum, from the larger of the two `covariances` and from refits further away."""
    white, found = np.array(covariances(state)) + _through_field(state)
    every = np.sqrt(np.maximum(abs(white.diagonal()), abs(found.diagonal())))
    shared, correlated = every[: len(state.shared)], every[len(state.shared) :].reshape(-1, 2)
    spins = np.maximum(correlated, _through_contrast(state, shared))
    return Uncertainty(shared, spins, white + found, correlated)


def _through_field(state: State) -> FloatArray | float:
    """A covariance that puts the given field at two standard deviations, if it may yet be right."""
    if (other := at_given_field(state)) is None:
        return 0.0
    change = np.append(other.shared - state.shared, (other.spins - state.spins)[state.setup.held :])
    return np.outer(change, change) / 4


def _through_contrast(state: State, shared_errors: FloatArray) -> FloatArray:
    """The couplings' uncertainties as refits at other contrasts show them.

    Shallow dips fix only contrast·a_perp². That valley is curved, so slopes understate its length.
    """
    setup, places = state.setup, state.setup.places(CONTRAST)
    errors = np.zeros_like(state.spins[setup.held :])
    if not errors.size or (shared_errors[places] < _FIRM * abs(state.shared[places])).any():
        return errors
    for factor in (_OTHER_CONTRAST, 1 / _OTHER_CONTRAST):
        contrasts = np.minimum(factor * state.shared[places], setup.highest[places])
        other = refine(state.under(setup.pinned(places, contrasts)), steps=30, tolerance=0.1)
        sigmas = max(other.misfit - state.misfit, 1.0) ** 0.5
        errors = np.maximum(errors, abs(abs(other.spins) - abs(state.spins))[setup.held :] / sigmas)
    return errors
