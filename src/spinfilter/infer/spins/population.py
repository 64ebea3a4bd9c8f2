"""From the hypotheses about a centre to each spin's probability, verdict and errors.

A hypothesis is the best one with some spins replaced. Two that replace the same spin exclude each
other, and the rest are independent, so that a few dozen stand for all their combinations.
"""

import math
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from spinfilter.infer.posterior.evidence import contested
from spinfilter.infer.spins import alternatives
from spinfilter.infer.spins.alternatives import Hypothesis, Verdict
from spinfilter.infer.spins.bath import centred, loosened
from spinfilter.infer.spins.drive import as_if_instantaneous, converged
from spinfilter.infer.spins.evidence import Weighed, lead, weighed
from spinfilter.infer.spins.prior import twins
from spinfilter.infer.spins.refine import covariances, refine
from spinfilter.infer.spins.scan import nested_subsets
from spinfilter.infer.spins.setup import CONTRAST, LARMOR
from spinfilter.infer.spins.sources import NitrogenSource
from spinfilter.infer.spins.state import State
from spinfilter.infer.spins.uncertainty import Uncertainty, resolution, uncertainty
from spinfilter.model.arrays import FloatArray
from spinfilter.threads import parallel_map

CONFIDENT = 0.95
# In ln, how far an a_perp that is right to 30 % may lie above the true one, and below it.
_SAME, _BELOW = math.log(1.3), -math.log(0.7)
_DECISIVE, _CHANGES = 3.0, 3  # The lead by which a hypothesis becomes the best, and how often.
_WORTH_PULSES = -8.0  # Odds of about 2 %.
_DOUBTS: tuple[Verdict, ...] = (
    "harmonic", "bath", "faint", "duplicate", "misfit", "alias", "nitrogen", "isotope", "pair",
    "loose",
)  # fmt: skip
_PROBES = np.array([-4, -2, -1, 1, 2, 4])  # a_par, in units of the bath's edge.


class Change(NamedTuple):
    """A hypothesis as it differs from the best.

    Attributes:
        lost: The places among the free spins of those that it lacks.
        twinned: Those that it has too, but as twins. That casts no doubt on them, only on gates.
        added: The spins that only it has, after those twins.
        shifts: Of the Larmor frequency, and then of the free spins' couplings.
    """

    hypothesis: Hypothesis
    lost: frozenset[int]
    twinned: frozenset[int]
    added: FloatArray
    shifts: FloatArray
    probability: float = 0.0

    @property
    def replaced(self) -> list[int]:
        """The twinned spins, and then the lost ones."""
        return sorted(self.twinned) + sorted(self.lost)


class Population(NamedTuple):
    """The best hypothesis, the others, and what follows for each free spin.

    Attributes:
        faintest: The a_perp below which a spin would have gone unseen, Hz.
    """

    best: State
    changes: list[Change]
    errors: Uncertainty
    probabilities: FloatArray
    verdicts: list[Verdict]
    faintest: float

    def failed(self) -> "Population":
        """With no faith in any spin, because the experiment was not as it is described."""
        verdicts: list[Verdict] = ["misfit"] * len(self.verdicts)
        return self._replace(verdicts=verdicts, probabilities=0 * self.probabilities)


def population(state: State, others: list[State], harmonics: FloatArray) -> Population:
    """Around `state`, with `others` from the search. `harmonics` are spins that lie on some."""
    faintest = _faintest(state)
    prior = state.setup.prior.having_seen(state.spins, faintest)

    def learned(one: State) -> State:
        return as_if_instantaneous(replace(one, setup=replace(one.setup, prior=prior)))

    # Under real pulses, all are compared with the correction held as it is.
    best = first = weighed(refine(learned(state)) if state.setup.drive else learned(state))
    others = list(map(learned, others))
    for left in reversed(range(_CHANGES)):
        found = _hypotheses(best, others, harmonics, faintest)
        # The rivals were weighed as the search went, so only the list of spins may still change.
        # A spin that the search would not list stays an alternative, unless it is a twin or is
        # what the bath stood for.
        own = (h for h in found if h.state and _same_rivals(h.state, state))
        own = (h for h in own if h.verdict != "alias" or len(h.spins) <= len(best.state.spins))
        top = max(own, key=lambda each: each.lead, default=None)
        if not (left and top and top.state and top.lead > _DECISIVE):
            break
        others.append(best.state)
        best = weighed(refine(top.state, steps=30, tolerance=0.02))
    start = replace(state, setup=best.state.setup) if best is first else best.state
    exact = converged(centred(loosened(replace(start, data=state.data))))
    changes = _changes(best.state, found)
    if (drive := state.setup.drive) and not drive.guessed:
        changes = [_under_pulses(each, best.state, exact) for each in changes]
    return _judged(exact, _with_shares(changes), faintest)


def _under_pulses(change: Change, quick: State, exact: State) -> Change:
    """With its own correction for the real pulses, if it is likely enough to matter."""
    hypothesis = change.hypothesis
    if not (hypothesis.state and change.lost and hypothesis.lead > _WORTH_PULSES):
        return change
    own = converged(replace(hypothesis.state, data=exact.data))
    gained = lead(exact, own) - lead(quick, hypothesis.state)
    return change._replace(hypothesis=hypothesis._replace(lead=hypothesis.lead + gained))


def _same_rivals(one: State, other: State) -> bool:
    return one.setup.sources == other.setup.sources and one.setup.drive is other.setup.drive


def _doubt(best: State, other: State) -> Verdict:
    """What to call a hypothesis of the search."""
    if new := [source for source in other.setup.sources if source not in best.setup.sources]:
        return "nitrogen" if isinstance(new[0], NitrogenSource) else "isotope"
    return "harmonic" if other.setup.drive and not best.setup.drive else "alias"


def _hypotheses(
    best: Weighed, others: list[State], harmonics: FloatArray, faintest: float
) -> list[Hypothesis]:
    state, subsets = best.state, nested_subsets(best.state.data)

    def around(place: int) -> list[Hypothesis]:
        harmonic = (_apart(state, state.spins[[place]], harmonics, 0.0) < 1).any()
        own = alternatives.to_spin(best, subsets, place, harmonic=bool(harmonic))
        return [*own, *alternatives.imitated(best, place, faintest)]

    # Of two twins, the second stands for either.
    places = {*range(state.setup.held, len(state.spins))} - {one for _, one in twins(state.spins)}
    found = list(chain(*parallel_map(around, sorted(places))))
    found += [h for one in others for h in alternatives.weigh(best, _doubt(state, one), [one])]
    return [*found, *alternatives.to_all(best, subsets)]


def _faintest(state: State) -> float:
    """A faint spin's signal grows as a_perp², so one probe at each a_par tells."""
    prior, found = state.setup.prior, []
    places = state.setup.places(CONTRAST)
    # Only the contrast that the data prove counts, so noise alone rules out no spin.
    doubt = np.sqrt(covariances(state)[0].diagonal()[places]) / (abs(state.values[places]) + 1e-30)
    modulation = state.modulation * state.data.spread(np.maximum(1 - 2 * doubt, 0))
    across = 0.1 * state.larmor / state.data.most_pulses
    for a_par in _PROBES * prior.core:
        probe = np.array([[a_par, across]])
        power = np.sum((modulation * (1 - state.factor(probe))) ** 2)
        found.append(across * (prior.price(probe) / (power + 1e-30)) ** 0.25)
    return min(float(np.median(found)), state.setup.max_coupling)


def _apart(state: State, ours: FloatArray, theirs: FloatArray, moved: float) -> FloatArray:
    """For each two spins, a distance that is under 1 if they are the same.

    Args:
        moved: How far the Larmor frequency differs, which a_par makes up for.
    """
    if state.chart.symmetric:
        ours, theirs = np.abs(ours), np.abs(theirs)
    # At a fixed precession frequency, a change in a_perp also moves a_par.
    slack = 2 * (np.array([resolution(state, spin) for spin in ours]) + abs(moved))
    slack += _SAME * np.abs(ours[:, 1]) * np.minimum(np.abs(ours[:, 1]) / state.larmor, 1)
    along = np.abs(ours[:, :1] - theirs[:, 0]) / slack[:, None]
    across = np.log((np.abs(ours[:, 1:]) + 1e-9) / (np.abs(theirs[:, 1]) + 1e-9))
    return np.asarray(np.maximum(along, np.abs(across) / _SAME))


def _change(state: State, hypothesis: Hypothesis) -> Change:
    held, moved = state.setup.held, hypothesis.larmor - state.larmor
    ours, theirs = state.spins[held:], hypothesis.spins[held:]
    same = (ours[:, None] == theirs).all(axis=-1)
    apart, open_ = np.where(same, 0.0, np.inf), ~same.any(axis=1)
    apart[open_] = _apart(state, ours[open_], theirs, moved)
    # A spin that is lost still follows the field, so that its frequency stays as sure as it is.
    there = state.at_larmor(hypothesis.larmor).spins[held:]
    lost, added, rows = set(range(len(ours))), set(range(len(theirs))), dict[int, int]()
    for row, column in sorted(np.argwhere(apart < 1).tolist(), key=lambda at: apart[*at]):
        if row in lost and column in added:
            lost.remove(row)
            added.remove(column)
            rows[column] = row
            alike = np.copysign(theirs[column], ours[row])
            there[row] = alike if state.chart.symmetric else [theirs[column, 0], alike[1]]
    shifts = np.append(moved, there - ours)
    pairs = (pair for pair in twins(theirs) if rows.keys() >= {*pair})
    tied = [at for a, b in pairs if (ours[rows[a]] != ours[rows[b]]).any() for at in (a, b)]
    twinned = frozenset(rows[column] for column in tied)
    return Change(hypothesis, frozenset(lost), twinned, theirs[tied + sorted(added)], shifts)


def _changes(state: State, found: list[Hypothesis]) -> list[Change]:
    """The distinct hypotheses, the likeliest first."""
    kept: list[Change] = []

    def is_known(new: Change) -> bool:
        if new.hypothesis.verdict == "pair" and not new.hypothesis.state:
            return False
        alike = (
            old
            for old in kept
            if old.replaced == new.replaced
            and len(old.added) == len(new.added)
            and len(twins(old.added)) == len(twins(new.added))
        )
        if not (new.lost or len(new.added)):
            # Of those that come back to the same spins, only that of another field is new.
            return new.hypothesis.state is not None
        moved = new.shifts[0]
        return any((_apart(state, new.added, old.added, moved) < 1).any(1).all() for old in alike)

    likely = (each for each in found if each.lead > -alternatives.TRAILING)
    for hypothesis in sorted(likely, key=lambda each: -each.lead):
        if not is_known(new := _change(state, hypothesis)):
            kept.append(new)
    return kept


def _with_shares(kept: list[Change]) -> list[Change]:
    odds = np.array([each.hypothesis.odds for each in kept])
    shares = odds / (1 + contested((each.replaced for each in kept), odds))
    return [each._replace(probability=share) for each, share in zip(kept, shares, strict=True)]


def _judged(state: State, changes: list[Change], faintest: float) -> Population:
    free = state.spins[state.setup.held :]
    shares = np.array([each.probability for each in changes])
    shifts = np.reshape([each.shifts for each in changes], (len(changes), 1 + free.size))
    # The errors are about the listed values, so the mean of the shifts counts beside their scatter.
    scatter = np.sqrt(shares * (1 - shares))[:, None] * shifts
    errors = uncertainty(state, np.vstack([scatter, shares @ shifts]))
    probabilities, verdicts = np.zeros(len(free)), list[Verdict]()
    for row, (spin, (along, across)) in enumerate(zip(free, errors.spins, strict=True)):
        against = [each for each in changes if row in each.lost]
        doubts = dict.fromkeys(_DOUBTS, 0.0)
        for each in against:
            doubts[each.hypothesis.verdict] += each.hypothesis.odds
        room = _SAME * np.hypot(*spin) + 4 * errors.values[LARMOR]
        placed = math.erf(room / along / 2**0.5)
        right = placed * within(1.0, across / abs(spin[1]))
        doubts["bath" if errors.crowded[row] else "loose"] += 1 / max(right, 1e-9) - 1
        probabilities[row] = right * max(1 - sum(each.probability for each in against), 0.0)
        for each in (each for each in against if each.hypothesis.verdict == "pair"):
            # The stronger of the two may well be near enough.
            share = abs(each.added[:, 1]).max(initial=1e-9) / abs(spin[1])
            probabilities[row] += each.probability * placed * within(share, across / abs(spin[1]))
        # The gravest doubt that is enough on its own, or else the largest.
        gravest = max(_DOUBTS, key=lambda doubt: min(doubts[doubt], 1 / CONFIDENT - 1))
        verdicts.append("confident" if probabilities[row] >= CONFIDENT else gravest)
    return Population(state, changes, errors, probabilities, verdicts, faintest)


def within(share: float, error: float) -> float:
    """The chance that an a_perp is right to 30 %, if the true one is about this share of it."""
    sides = _SAME + math.log(share), _BELOW - math.log(share)
    return sum(math.erf(side / error / 2**0.5) for side in sides) / 2
