"""The one measure by which hypotheses about a centre are compared: 2·ln of their odds.

It is the likelihood with each trace's noise refitted, times the prior, times the share of the
prior's volume that the data leave. A search takes typical volumes, and `weighed` gives Laplace's.

No model is exact. Where the better of two still misses the data, the difference in χ² between them
partly comes from those faults, and is discounted by as much.
"""

from typing import NamedTuple

import numpy as np

from spinfilter.infer.posterior.evidence import laplace
from spinfilter.infer.spins.moves import linewidths
from spinfilter.infer.spins.prior import TWINS_APART
from spinfilter.infer.spins.refine import excess, normal_equations
from spinfilter.infer.spins.setup import STRENGTH
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray

STRONG = 16.0  # A lead that chance does not give the best of some thousands of tries.
_DELAY_RARITY = 6.0  # −2·ln of how often a file's times are off by a constant.
_DELAY_VOLUME, SOURCE_VOLUME = 10.0, 9.0  # What the volume of a delay or a source typically adds.
PULSE_PRICE = 30.0  # For guessed pulses: a width, a detuning and a pattern, among some hundreds.

# A fault that all dips share, as when the field drifts, does not average out over them. This much
# of it may look like any one change, and it is taken as no more than this share of their power.
_COHERENT, _MOST_FAULT = 0.1, 0.02
# The prior is not flat over more than these shares of a spin's whole coupling and of its a_perp.
_CELL = np.array([0.3, 0.4])


def cost(state: State) -> float:
    """−2·ln(likelihood·prior) with typical volumes and no discount, which ranks a search."""
    return state.fit_cost + _prior_cost(state)


def lead(old: State, new: State) -> float:
    """By how much `new` is the likelier, with typical volumes. It is negative if `old` is."""
    return _gain(old, new) + _prior_cost(old) - _prior_cost(new)


def _gain(old: State, new: State) -> float:
    gain = old.fit_cost - new.fit_cost
    better = (new if gain > 0 else old).reweighted()
    change = (new.residual / new.weight - old.residual / old.weight) * better.weight
    return gain / discount(better, change)


def discount(state: State, change: FloatArray) -> float:
    """By what factor the model's faults and its noise together move χ² more than noise alone."""
    dips = np.abs(state.gain - state.modulation)
    share = min(state.faults / (dips @ dips + 1e-300), _MOST_FAULT)
    # The dips that only one of the two hypotheses has are the change itself, and no fault of it.
    along = np.abs(change) @ np.maximum(dips - np.abs(change), 0)
    coherent = _COHERENT * share * along**2 / (change @ change + 1e-300)
    return float(max(1.0, excess(state, change)) + coherent)


def _prior_cost(state: State) -> float:
    setup = state.setup
    volumes = SOURCE_VOLUME * len(setup.sources) + _DELAY_VOLUME * _has_own_delay(state)
    return _rarity(state) + volumes + setup.prior.price(state.spins[setup.held :])


def _rarity(state: State) -> float:
    """The priors of all but the spins, without their volumes."""
    setup, total = state.setup, float(state.pulls @ state.pulls)
    total += sum(source.rarity for source in setup.sources) + _DELAY_RARITY * _has_own_delay(state)
    return total + PULSE_PRICE * bool(setup.drive and setup.drive.guessed)


def _has_own_delay(state: State) -> bool:
    return state.setup.doubt_delay and state.setup.has_delay


class Weighed(NamedTuple):
    """A hypothesis with Laplace's volume.

    Attributes:
        prior: −2·ln(prior·volume).
        prices: Each free spin's share of that.
    """

    state: State
    prior: float
    prices: FloatArray

    def lead_over(self, old: "Weighed") -> float:
        """As `lead`."""
        return _gain(old.state, self.state) + old.prior - self.prior


def weighed(state: State) -> Weighed:
    """`state`, which should be at its best values, with its whole evidence."""
    state, size = state.reweighted(), len(state.values)
    free, matrix = state.spins[state.setup.held :], normal_equations(state, whole=True)[0]
    cells = _CELL * np.column_stack([np.hypot(*free.T), np.abs(free[:, 1])]) + 1.0
    matrix[size:, size:] += np.diag(cells.ravel() ** -2.0)
    matrix[size:, size:] += _overlaps(state, matrix.diagonal()[size:].reshape(-1, 2))
    covariance, occam = laplace(matrix, state.parameters)
    variances, tied = covariance.diagonal()[size:].reshape(-1, 2), covariance.diagonal(1)[size::2]
    densities = state.setup.prior.density(free, np.sqrt(variances))
    areas = 2 * np.pi * np.sqrt(np.maximum(variances.prod(axis=1) - tied**2, 1e-30))
    cell = 2 * np.pi * TWINS_APART**2
    chances = state.setup.prior.chances(free, densities, cell)
    prior = _rarity(state) + occam - 2 * np.log(chances / cell).sum()
    # A centre with few spins may well have as little of a bath.
    wide = state.parameters.width[STRENGTH]
    narrow = np.hypot(
        wide * min(state.setup.prior.share, 1) ** 2, covariance[STRENGTH, STRENGTH] ** 0.5
    )
    prior -= 2 * np.log1p(wide / narrow * np.exp(-((state.values[STRENGTH] / narrow) ** 2) / 2))
    prices = -2 * np.log(state.setup.prior.chances(free, densities * areas, 1.0))
    return Weighed(state, float(prior), prices)


def _overlaps(state: State, precisions: FloatArray) -> FloatArray:
    """What bounds the difference of two spins in one line, which to first order changes nothing.

    In second order it shows once it is the geometric mean of their error and the line's width.
    """
    free = state.spins[state.setup.held :]
    widths = np.column_stack([linewidths(state, free), abs(free[:, 1]) + 1.0])
    near = (abs(free[:, None] - free) < _CELL * widths).all(axis=-1)
    near = near | near.T
    found = np.zeros((free.size, free.size))
    for coupling, stiffness in enumerate((np.sqrt(precisions) / widths).T):
        springs = near * np.minimum.outer(stiffness, stiffness)
        found[coupling::2, coupling::2] = np.diag(springs.sum(axis=1)) - springs
    return found
