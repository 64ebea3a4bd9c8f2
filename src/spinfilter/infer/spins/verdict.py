"""Which spins to trust: each must beat every other explanation of its dips."""

from collections.abc import Iterable
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from spinfilter.infer.spins import moves
from spinfilter.infer.spins.bath import as_bath
from spinfilter.infer.spins.moves import NO_SPINS, Move, advantage, attempt
from spinfilter.infer.spins.refine import excess
from spinfilter.infer.spins.rivals import Contender
from spinfilter.infer.spins.rounds import LOST
from spinfilter.infer.spins.scan import Subset, nested_subsets
from spinfilter.infer.spins.screen import overlapping
from spinfilter.infer.spins.setup import LARMOR, LOG_WIDTH, SHIFT
from spinfilter.infer.spins.sources import NitrogenSource
from spinfilter.infer.spins.state import State
from spinfilter.infer.spins.uncertainty import Uncertainty, uncertainty
from spinfilter.model.arrays import FloatArray
from spinfilter.threads import parallel_map

Verdict = Literal[
    "confident", "held", "faint", "bath", "alias", "duplicate", "pair", "misfit", "loose",
    "nitrogen", "isotope", "harmonic",
]  # fmt: skip
# These say that something else makes the dips, so that there may be no spin at all.
EXPLAINED = "nitrogen", "isotope", "harmonic"

# The lead in χ², beyond the price of a spin, that a confident one has over each alternative.
_LEADS: dict[Verdict, float] = {
    "faint": 15.0,
    "bath": 15.0,
    "duplicate": 12.0,
    "alias": 7.0,
    "pair": 8.0,
}
# An alternative that changes a_perp by less than this fraction is the same spin.
_SAME = 0.15
# The most that the bath may add to the power of a spin's signal.
_MOST_BATH = 0.2
# From a residual of this many times the noise, a confident spin needs this many dips, and faults
# of the model may add this share to the power of its signal.
_DEMANDS = (0.0, 0.0, 0.1), (1.2, 1.5, 0.1), (1.5, 3.5, 0.1), (2.2, 5.0, 0.04)
# Two dips are enough for a spin whose signal has this many times the power of all that is left.
_DOMINANT = 20.0
# Few sites have a_perp under this share of a_par, but any stray dip fits such a spin. So it needs
# this many dips.
_NEEDLE = 0.1, 3.5
_ON_DIP = 0.5  # The L below which a spin shapes a sweep of the pulse count.
# The largest uncertainty of a confident coupling, as a fraction of it.
_MOST_ERROR = 0.15
# Where many spins were found within this distance in mean frequency, more are hidden. Hz.
_CROWD = 1e3
# The half width of the bath's core in mean frequency, and the most a_perp that a cluster in it adds
# up to, in a natural diamond. Hz.
_CORE, _CLUSTER = 1.5e3, 3e4
# The cosine between a spin's signal and a rival's above which the spin may only mend the rival's.
_SHARED_DIPS = 0.5


class Judged(NamedTuple):
    """The uncertainties, and each free spin's verdict."""

    errors: Uncertainty
    verdicts: list[Verdict]

    def failed(self) -> "Judged":
        """With no spin confident, because the model as a whole is in doubt."""
        return self._replace(verdicts=[v if v in EXPLAINED else "misfit" for v in self.verdicts])


def judge(state: State, contenders: list[Contender], harmonics: list[int]) -> Judged:
    """Uncertainties and verdicts at a minimum. `harmonics` are places of suspected spins."""
    errors, held, subsets = uncertainty(state), state.setup.held, nested_subsets(state.data)
    free = state.spins[held:]

    def examined(row: int) -> tuple[Verdict, FloatArray]:
        return _examine(state, subsets, held + row, errors.spins[row, 1])

    tried = list(parallel_map(examined, range(len(free))))
    shifts = np.array([shift for _, shift in tried]).reshape(-1, 2)
    errors = errors._replace(spins=np.hypot(errors.spins, shifts))
    loose = errors.spins[:, 1] > _MOST_ERROR * np.abs(free[:, 1])
    loose |= errors.spins[:, 0] > _MOST_ERROR * np.hypot(*free.T) + 2 * errors.shared[LARMOR]
    verdicts: list[Verdict] = [
        "loose" if wide and verdict == "confident" else verdict
        for (verdict, _), wide in zip(tried, loose, strict=True)
    ]
    for place in harmonics:
        verdicts[place - held] = "harmonic"
    for rival in contenders:
        name: Verdict = "nitrogen" if isinstance(rival.source, NitrogenSource) else "isotope"
        for place in overlapping(state, rival.dips, _SHARED_DIPS):
            if rival.won or verdicts[place - held] != "alias":
                verdicts[place - held] = name
    return Judged(errors, verdicts)


def _examine(
    state: State, subsets: list[Subset], place: int, error: float
) -> tuple[Verdict, FloatArray]:
    """A spin's verdict, and how far unseen neighbours or a rival model could move its couplings."""
    spin = state.spins[place]
    power = state.power(spin[None])
    resolution = power.sum() / (power @ state.data.durations)
    share = _bath_share(state, spin, resolution)
    shift = 0.5 * min(share, 1.0) * np.array([resolution, abs(spin[1])])
    if _is_crowded(state, place, resolution, share) or _passes_for_bath(state, place, resolution):
        return "bath", shift
    if np.isinf(state.data.steps).all():
        # One spacing shows neither the order of a resonance nor on which side of it a spin lies.
        return "alias", shift
    # Within a loose a_perp's own `error`, another value is no alias.
    across = _SAME * abs(spin[1]) + 1e-9
    across = 3 * error if error > across else across
    # At a fixed precession frequency, a change in a_perp also moves a_par.
    tolerance = np.array([2 * resolution + across * min(1.0, abs(spin[1]) / state.larmor), across])
    verdict, moved = _against_other_spins(state, subsets, place, tolerance)
    return verdict or _by_its_dips(state, place, power), np.maximum(shift, moved)


def _against_other_spins(
    state: State, subsets: list[Subset], place: int, tolerance: FloatArray
) -> tuple[Verdict | None, FloatArray]:
    """The first test by which a model without this spin fits as well, and how far others move it.

    Args:
        tolerance: How far the couplings may move for it to be the same spin.
    """
    tests: dict[Verdict, Iterable[Move]] = {
        "faint": [([place], NO_SPINS)],
        "duplicate": moves.merges(state, place),
        "alias": chain(
            moves.mirrors(state, place),
            moves.exact_aliases(state, place),
            moves.swaps(state, place),
            moves.rivals(state, subsets, place, aliases=True),
        ),
        "pair": moves.splits(state, place),
    }
    spin, shift = state.spins[place], np.zeros(2)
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
    return None, shift


def _by_its_dips(state: State, place: int, power: FloatArray) -> Verdict:
    """Where much is unexplained, a few dips may fit some spin by chance. A long series will not."""
    (a_par, a_perp), dips = np.abs(state.spins[place]), state.resonances(place)
    if a_perp < _NEEDLE[0] * a_par and dips < _NEEDLE[1]:
        return "alias"
    if _fails_count_sweep(state, place):
        return "misfit"
    unexplained = (power @ state.data.spread(state.unexplained) / power.sum()) ** 0.5
    _, needed, most = max(row for row in _DEMANDS if unexplained >= row[0])
    if power.sum() > _DOMINANT * state.misfit * (1 - 1 / state.variance_ratio):
        needed = min(needed, 2.0)
    faults = power @ (state.residual**2 - state.data.spread(1 / state.unexplained))
    return "misfit" if faults > most * (power @ power) or dips < needed else "confident"


def _fails_count_sweep(state: State, place: int) -> bool:
    """A sweep of the count on a spin's dip tests its a_perp, however well the other traces fit."""
    failed = state.data.swept & (state.data.spread(state.unexplained) > LOST)
    return bool((state.factor(state.spins[[place]])[failed] < _ON_DIP).any())


def _is_crowded(state: State, place: int, resolution: float, share: float) -> bool:
    """Whether a spin has so much company that its line may be a cluster's."""
    own, power = state.frequencies[place], state.spins[:, 1] ** 2 + 1e-9
    apart = np.abs(state.frequencies - own)
    if share * np.sum(apart < _CROWD) > _MOST_BATH:
        return True
    # Where the bath is thickest, less company is enough.
    others = power[apart < 2 * resolution].sum() / power[place] - 1
    core = abs(own - state.larmor) < _CORE and power[place] < _CLUSTER**2
    return bool(core and not state.chart.symmetric and share + others > _MOST_BATH / 4)


def _passes_for_bath(state: State, place: int, resolution: float) -> bool:
    merged = as_bath(state, place)
    if merged is None or advantage(merged, state) >= _LEADS["bath"]:
        return False
    # Its neighbour may simply have taken its place.
    return not (np.abs(merged.frequencies - state.frequencies[place]) < resolution / 2).any()


def _bath_share(state: State, spin: FloatArray, resolution: float) -> float:
    """The bath's a_perp² within the resolution of a spin's frequency, over the spin's own.

    Dipolar couplings have long tails, so for this purpose the line is taken as a Lorentzian.
    """
    frequency = abs(state.chart.coordinates(spin)[0])
    apart, width = frequency - state.larmor - state.shared[SHIFT], np.exp(state.shared[LOG_WIDTH])
    edges = np.arctan((apart + np.array([-0.5, 0.5]) * resolution) / width)
    return float(state.bath_coupling**2 * np.ptp(edges) / np.pi / (spin[1] ** 2 + 1e-9))


def _apart(spin: FloatArray, state: State) -> FloatArray:
    """How far each spin's couplings are from these, apart from signs that have no effect."""
    signed = [not state.chart.symmetric, False]
    return np.abs(np.where(signed, state.spins - spin, np.abs(state.spins) - np.abs(spin)))
