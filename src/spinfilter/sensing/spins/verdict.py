"""Which spins to trust: each must beat every other explanation of its dips."""

from collections.abc import Iterable
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from spinfilter.kernels.threads import parallel_map
from spinfilter.model.arrays import FloatArray
from spinfilter.model.noise import line_scales
from spinfilter.sensing.spins import moves
from spinfilter.sensing.spins.moves import NO_SPINS, Move, advantage, attempt
from spinfilter.sensing.spins.refine import covariances, excess
from spinfilter.sensing.spins.scan import Subset, nested_subsets
from spinfilter.sensing.spins.state import LOG_WIDTH, SHIFT, STRENGTH, State

Verdict = Literal[
    "confident", "held", "faint", "bath", "alias", "duplicate", "pair", "misfit", "loose"
]

# The lead in χ², beyond the price of a spin, that a confident one has over each alternative.
_LEADS: dict[Verdict, float] = {"faint": 15.0, "duplicate": 12.0, "alias": 7.0, "pair": 8.0}
# An alternative that changes a_perp by less than this fraction is the same spin.
_SAME = 0.15
# The most that the bath, and the faults of the model, may add to the power of a spin's signal.
_MOST_BATH = 0.2
_MOST_MISFIT = 0.1
# The largest uncertainty of a confident a_perp, as a fraction of it.
_MOST_ERROR = 0.35
# Where many spins were found within this distance in mean frequency, more are hidden. Hz.
_CROWD = 1e3


class Judged(NamedTuple):
    """The uncertainties of `State.shared`, then the uncertainties and verdict of each free spin."""

    shared_errors: FloatArray
    errors: FloatArray
    verdicts: list[Verdict]


def judge(state: State) -> Judged:
    """Uncertainties and verdicts at a minimum."""
    white, found = (np.abs(matrix.diagonal()) for matrix in covariances(state))
    every, size = np.sqrt(np.maximum(white, found)), len(state.shared)
    subsets, places = nested_subsets(state.data), range(state.setup.held, len(state.spins))
    tried = list(parallel_map(lambda place: _examine(state, subsets, place), places))
    shifts = np.array([shift for _, shift in tried]).reshape(-1, 2)
    errors = np.hypot(every[size:].reshape(-1, 2), shifts)
    loose = errors[:, 1] > _MOST_ERROR * np.abs(state.spins[state.setup.held :, 1])
    verdicts: list[Verdict] = [
        "loose" if wide and verdict == "confident" else verdict
        for (verdict, _), wide in zip(tried, loose, strict=True)
    ]
    return Judged(every[:size], errors, verdicts)


def _examine(state: State, subsets: list[Subset], place: int) -> tuple[Verdict, FloatArray]:
    """A spin's verdict, and how far unseen neighbours or a rival model could move its couplings."""
    spin = state.spins[place]
    change = state.modulation * (1 - 1 / state.factor(spin[None]))
    power = change**2 + 1e-100
    resolution = power.sum() / (power @ state.data.durations)
    share = _bath_share(state, spin, resolution)
    shift = 0.5 * min(share, 1.0) * np.array([resolution, abs(spin[1])])
    faults = power @ (state.residual**2 - state.data.spread(1 / state.unexplained))
    if share * np.sum(np.abs(state.frequencies - state.frequencies[place]) < _CROWD) > _MOST_BATH:
        return "bath", shift
    tests: dict[Verdict, Iterable[Move]] = {
        "faint": [([place], NO_SPINS)],
        "duplicate": moves.merges(state, place),
        "alias": chain(
            moves.mirrors(state, place),
            moves.swaps(state, place),
            moves.rivals(state, subsets, place, aliases=True),
        ),
        "pair": moves.splits(state, place),
    }
    # At a fixed precession frequency, a change in a_perp also moves a_par.
    across = _SAME * abs(spin[1]) + 1e-9
    tolerance = np.array([2 * resolution + across * min(1.0, abs(spin[1]) / state.larmor), across])
    # A rival model with fewer spins may still hold this one, unless that is really its twin.
    twinned = (_apart(spin, state) < tolerance * [1, 2]).all(axis=1).sum() > 1
    for verdict, tries in tests.items():
        for move in tries:
            trial = attempt(state, move, margin=_LEADS[verdict], company=3)
            apart = np.concatenate([_apart(spin, trial), [2 * tolerance]])
            moved = apart[(apart / tolerance).max(axis=1).argmin()]
            fewer = len(trial.spins) < len(state.spins)
            lost = (moved > tolerance).any() or (fewer and twinned)
            close = advantage(trial, state) < _LEADS[verdict]
            if lost and close:
                return verdict, shift
            discount = max(1.0, excess(trial, trial.residual - state.residual))
            gain = (state.misfit - trial.misfit) / discount
            # A second spin gains up to 4 by its two parameters alone.
            if gain > 4.0 if verdict == "pair" else close:
                shift = np.maximum(shift, 0.7 * np.minimum(moved, tolerance))
    return "misfit" if faults > _MOST_MISFIT * (power @ power) else "confident", shift


def _bath_share(state: State, spin: FloatArray, resolution: float) -> float:
    """The bath's a_perp² within the resolution of a spin's frequency, over the spin's own.

    Dipolar couplings have long tails, so for this purpose the line is taken as a Lorentzian.
    """
    own = (line_scales(state.setup.levels, (state.setup.dimension - 1) / 2)[0] * spin[1]) ** 2
    frequency = abs(state.chart.coordinates(spin)[0])
    apart, width = frequency - state.larmor - state.shared[SHIFT], np.exp(state.shared[LOG_WIDTH])
    edges = np.arctan((apart + np.array([-0.5, 0.5]) * resolution) / width)
    return float(state.shared[STRENGTH] * np.ptp(edges) / np.pi / (own + 1e-9))


def _apart(spin: FloatArray, state: State) -> FloatArray:
    """How far each spin's couplings are from these, apart from signs that have no effect."""
    signed = [not state.chart.symmetric, False]
    return np.abs(np.where(signed, state.spins - spin, np.abs(state.spins) - np.abs(spin)))
