"""The hypotheses around the best one, each with its odds against it."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Literal, NamedTuple

import numpy as np

from spinfilter.infer.spins import moves
from spinfilter.infer.spins.bath import as_bath, as_spin, at_given_field
from spinfilter.infer.spins.evidence import Weighed, discount, lead, weighed
from spinfilter.infer.spins.moves import NO_SPINS, Move, attempt
from spinfilter.infer.spins.prior import twins
from spinfilter.infer.spins.refine import local_basis, refine
from spinfilter.infer.spins.rounds import POOR, candidates
from spinfilter.infer.spins.scan import Subset
from spinfilter.infer.spins.state import State
from spinfilter.infer.spins.uncertainty import bath_share
from spinfilter.model.arrays import FloatArray

Verdict = Literal[
    "confident", "held", "faint", "bath", "alias", "duplicate", "pair", "misfit", "loose",
    "nitrogen", "isotope", "harmonic",
]  # fmt: skip

# With typical volumes, a hypothesis that trails by more cannot matter with its true ones.
TRAILING = 30.0
_MOST_LEAD = 200.0  # Past this, odds are as good as infinite.
_SMALL = 30_000  # Points times spins, up to which a hypothesis is refitted in all its parameters.
# Between two aliases only half the prior's preference counts, but it is cut by no more than this.
_PICKY = 4.0
_BIRTHS = 6  # Further spins to try.
_OTHER_LINE = 2.0  # −2·ln of how often the line that sets the field is not the bath's.

# The grid of two spins in place of one. Their a_perp are the cosine and the sine of an angle, and
# their distance is counted in linewidths. In the first cell, neither is within 30 % of the one.
_ANGLES = np.radians([45, 39.7, 30, 20, 10])
_DISTANCES = np.array([0, 0.06, 0.15, 0.3, 0.5, 0.8, 1.2])

# The span of a crowd, over the bath's edge. And the chance, for each spin in it and for a bath as
# strong as the spin itself, that one nucleus of that bath rivals the spin.
_CROWD, _LUMPS = 0.1, 0.3

# The chance of a stray dip in a given place of an otherwise perfect trace. And how many numbers
# say what it looks like, which a spin predicts: its depth, and less surely its width.
_STRAY, _DIP_SHAPE = 3e-3, 1.5
_ANY_DIP = 0.25  # Any dip matches another to within this share of its power.
_ALIKE_DIPS = 30  # So many dips count as one, where a fit explains none of the signal.

# From how often a spin was false in first rounds of 1 to 12 min on simulated centres, where the
# faintest a_perp reached this share of the Larmor frequency.
_IMITATING, _BROADEST = 8.0, 0.4


class Hypothesis(NamedTuple):
    """A centre other than the best.

    Attributes:
        verdict: What to call the doubt that it casts on a spin.
        lead: 2·ln of its odds against the best.
        state: Its fit, if it has one that could take the best one's place.
    """

    verdict: Verdict
    lead: float
    spins: FloatArray
    larmor: float
    state: State | None = None

    @property
    def odds(self) -> float:
        """Against the best."""
        return math.exp(min(self.lead, _MOST_LEAD) / 2)


def weigh(best: Weighed, verdict: Verdict, trials: Iterable[State | None]) -> Iterator[Hypothesis]:
    """Those of the trials that may matter."""
    for trial in trials:
        if trial is not None and lead(best.state, trial) > -TRAILING:
            if len(trial.times) * len(trial.spins) < _SMALL:
                trial = refine(trial, steps=4)
            other = weighed(trial)
            leading = other.lead_over(best)
            if verdict == "alias" and len(trial.spins) == len(best.state.spins):
                # Which alias a lab meets depends on why it picked the centre.
                leading += np.clip((other.prior - best.prior) / 2, -_PICKY, _PICKY)
            yield Hypothesis(verdict, leading, trial.spins, trial.larmor, other.state)


def to_all(best: Weighed, subsets: list[Subset]) -> Iterator[Hypothesis]:
    """One more spin, a spin in place of the bath, and another field."""
    state = best.state
    births = [spin for _, spin in candidates(state, subsets, effort=0)[:_BIRTHS]]
    # One within a listed spin's line is among that spin's pairs.
    near = _DISTANCES[-1] / 2
    births = [one for one in births if not moves.neighbours(state, one, 1, but=[], within=near)]
    trials = (attempt(state, ([], spin), margin=TRAILING) for spin in births)
    yield from (each._replace(state=None) for each in weigh(best, "faint", trials))
    yield from weigh(best, "bath", [as_spin(state)])
    for each in weigh(best, "bath", [at_given_field(state)]):
        yield each._replace(lead=each.lead - _OTHER_LINE, state=None)


def to_spin(
    best: Weighed, subsets: list[Subset], place: int, *, harmonic: bool
) -> list[Hypothesis]:
    """All else that could make one spin's dips. They may lie on another's false `harmonic`."""
    state = best.state
    proposals: dict[Verdict, Iterable[Move]] = {
        "faint": [([place], NO_SPINS)],
        "duplicate": moves.merges(state, place),
        "pair": moves.as_twins(state, place),
        "alias": chain(
            moves.mirrors(state, place),
            moves.exact_aliases(state, place),
            moves.swaps(state, place),
            moves.rivals(state, subsets, place, aliases=True),
        ),
    }
    is_twin = any(place in pair for pair in twins(state.spins))
    found = [] if is_twin else list(_pairs(state, place))
    if (merged := as_bath(state, place)) and lead(state, merged) > -2 * TRAILING:
        found += weigh(best, "bath", [merged])
    for verdict, tries in proposals.items():
        trials = (attempt(state, move, margin=TRAILING / 2, company=3) for move in tries)
        found += weigh(best, verdict, trials)
    return [*found, _strays(best, place, harmonic=harmonic)]


def imitated(best: Weighed, place: int, faintest: float) -> Iterator[Hypothesis]:
    """No such spin, but nuclei that are each too faint to list and together look like it.

    No search can try all their combinations, and noisy data show no fault where one is missed. It
    is the likelier, the broader the dips that may hide, and the more narrowly the spin has won.

    Args:
        faintest: The a_perp below which a spin would have gone unseen, Hz.
    """
    state = best.state
    if state.setup.prior.is_noisy:
        without = refine(state.exchanged([place], NO_SPINS), steps=6)
        price = max(best.prices[place - state.setup.held], 1.0)
        margin = max((without.misfit - state.misfit) / price, 1.0)
        odds = (_IMITATING * min(faintest / state.larmor, _BROADEST) / margin) ** 2
        yield Hypothesis(
            "alias", 2 * math.log(odds), np.delete(state.spins, place, 0), state.larmor
        )


def _pairs(state: State, place: int) -> Iterator[Hypothesis]:
    """Two spins in place of one, for each ratio of their a_perp.

    Their evidence is flat until the data resolve them, so it is summed over a grid.
    """
    spin, prior = state.spins[place], state.setup.prior
    own, others = state.factor(spin[None]), np.delete(state.spins, place, axis=0)
    basis = local_basis(state, [place, *moves.neighbours(state, spin[None], 2, but=[place])])
    residual = state.residual - state.residual @ basis @ basis.T
    edges = np.concatenate([-_DISTANCES[:0:-1], _DISTANCES])
    for high, low in pairwise(_ANGLES):
        pairs = moves.pairs(state, place, (high + low) / 2, edges)
        middles = (pairs[1:] + pairs[:-1]) / 2
        changes = state.modulation * (np.array([state.factor(p) for p in middles]) / own - 1)
        changes -= changes @ basis @ basis.T
        gains = 2 * changes @ residual - (changes**2).sum(axis=1)
        gains /= discount(state, changes[gains.argmax()])
        # The centre of the two and their joint a_perp have the same volume as the one spin.
        areas = abs(spin[1]) * (high - low) * np.abs(np.diff(pairs[:, 0, 0] - pairs[:, 1, 0]))
        first, second = prior.density(middles).T
        second = second + prior.hidden(middles[:, 1]) * bool(state.bath_coupling)
        priors = areas * first * second / prior.density(spin)
        leads = gains / 2 + np.log(priors + 1e-300)
        spins = np.concatenate([others, middles[leads.argmax()]])
        if high == _ANGLES[0]:
            leads = np.append(leads, np.log(_cluster_odds(state, place) + 1e-300))
        yield Hypothesis("pair", 2 * float(np.logaddexp.reduce(leads)), spins, state.larmor)


def _cluster_odds(state: State, place: int) -> float:
    """That a line is several nuclei. Where many spins were found, more of the bath is in lumps."""
    apart = np.abs(np.delete(state.frequencies, place) - state.frequencies[place])
    crowd = np.sum(apart < _CROWD * state.setup.prior.core)
    return float(_LUMPS * crowd * bath_share(state, state.spins[place]))


def _strays(best: Weighed, place: int, *, harmonic: bool) -> Hypothesis:
    """No spin, but faults of the experiment that happen to lie where its dips are.

    They are the likelier, the more faults there are elsewhere and the worse its own dips fit.
    """
    state, data = best.state, best.state.data
    power = state.power(state.spins[[place]])
    # A weak spin's dip has the fringes of any stray line. A tilted one's signal holds many dips.
    frequency = state.frequencies[place] + 1e-9
    fringes = np.ceil(data.pulses * state.chart.tilt(state.spins[place]) / 4 + 1e-9)
    each = fringes * np.ceil(state.larmor / (2 * frequency))
    places = np.rint((2 * frequency * state.times - 0.5) * each) * ~data.swept
    dips = np.unique(places * len(data.patterns) + data.owner, return_inverse=True)[1]
    sizes, squares = np.bincount(dips, power), np.bincount(dips, power**2)
    beyond = state.residual**2 - data.spread(1 / state.unexplained)
    misses = np.maximum(np.bincount(dips, power * beyond) / squares, 0) + 1 / sizes
    chance = _STRAY + state.faults / len(power) * power.sum() / (power @ power)
    # A false harmonic has its place, and the count is swept where something is known to dip.
    placed = -2 * np.log(min(chance, 1.0)) * (not harmonic) * (np.bincount(dips, data.swept) == 0)
    # A faint dip is cheaper to leave as noise.
    costs = np.minimum(placed - _DIP_SHAPE * np.log(np.minimum(misses / _ANY_DIP, 1.0)), sizes)
    left = max(power @ data.spread(state.unexplained) / power.sum(), 1.0)
    verdict: Verdict = "harmonic" if harmonic else "misfit" if left > POOR else "alias"
    # What a poor fit lacks is no more random than the spin, so its dips do not count one by one.
    alike = min(left, 1 + _ALIKE_DIPS * state.share_left)
    leading = best.prices[place - state.setup.held] - costs.sum() / alike
    return Hypothesis(verdict, float(leading), np.delete(state.spins, place, 0), state.larmor)
