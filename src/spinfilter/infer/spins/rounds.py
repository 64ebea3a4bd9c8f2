"""One round of the search: add the peaks of a scan, prune what is not needed, try rivals."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from spinfilter.infer.spins import moves
from spinfilter.infer.spins.chart import OUTER, Box
from spinfilter.infer.spins.evidence import STRONG, discount, lead
from spinfilter.infer.spins.moves import NO_SPINS, Move, attempt
from spinfilter.infer.spins.refine import refine, standard_errors
from spinfilter.infer.spins.scan import Subset, gain_from, nested_subsets, scan
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray

MAX_SPINS = 100
# The `State.variance_ratio` above which much is still unexplained, and that at which the search
# has plainly gone astray.
POOR, LOST = 2.0, 6.0
# How far a known spin's mean frequency may be from where the user put it, Hz.
_KNOWN_WITHIN = 1500.0
# Budgets of scans, which follow how crowded with spins each region is.
_CROWDED_BUDGET, _LARMOR_BUDGET, _OUTER_BUDGET = 3e7, 2e7, 1e7
_ENOUGH_POINTS = 400  # Their χ² pays for several strong spins.
_MEDIAN_SQUARE = 0.455  # Of a standard normal variable.


def improve(state: State, *, rounds: int, effort: float, outer: bool = False) -> State:
    """Add, prune and replace spins until little is gained.

    Args:
        effort: Scales the first round's budget for strong couplings.
        outer: Whether that round also looks for the strongest.
    """
    subsets = nested_subsets(state.data)
    for _ in range(rounds):
        start = state = sharpened(state)
        state, outer = _add(state, subsets, effort, outer=outer), False
        if state is not start:
            state = refine(state)
        state = _try_rivals(prune(_try_fields(state, subsets)), subsets)
        if state is start:
            return state.reweighted()
        state = refine(state)
        gain, refit = lead(start, state), state.misfit
        state = state.reweighted()
        if gain < STRONG / 4:
            break
        # Far from the Larmor frequency, another look pays only if the residual has changed much.
        effort = min(effort, 1.0) * (start.misfit - refit > 0.1 * start.misfit)
    return state


def sharpened(state: State) -> State:
    """Weights that follow the residual leave χ² at the number of points, whatever they hold.

    So with few points, not even a clear dip would pay for a spin. These move towards the noise.
    """
    factor = min(state.variance_ratio, _ENOUGH_POINTS / len(state.times))
    return replace(state, weight=state.weight * factor**0.5) if factor > POOR else state


def try_known(state: State, known: FloatArray) -> State:
    """Try known spins that the model lacks, since an earlier stage may not have shown them."""
    subsets = nested_subsets(state.data) if len(known) else []
    for spin in known:
        frequency, angle = map(float, state.chart.coordinates(spin))
        angles = 0.7 * angle, min(1.3 * angle + 1e-3, np.pi / 2)
        box = Box(frequency - _KNOWN_WITHIN, frequency + _KNOWN_WITHIN, *angles)
        peaks = scan(state, subsets, box, budget=moves.RIVAL_BUDGET, count=1)
        starts = [spin, *(state.chart.couplings(peak.frequency, peak.angle) for peak in peaks)]
        useful = [
            start[None] for start in starts if gain_from(state, state.factor(start[None])) > 0
        ]
        state = _best(state, (([], start) for start in useful))
    return state


def candidates(
    state: State,
    subsets: list[Subset],
    effort: float,
    *,
    outer: bool = False,
    more: int = 0,
    picky: bool = True,
) -> list[tuple[float, FloatArray]]:
    """The spins worth trying, the likeliest first, each after the gain that the scan gave it.

    Args:
        more: Further peaks to take from each region of strong couplings.
        picky: Whether to leave out those whose gain is small.
    """
    boxes = state.chart.regions(min(state.setup.max_coupling, OUTER))
    peaks = []
    for box in state.chart.regions(state.setup.max_coupling) if outer else boxes:
        if box == boxes[0]:
            peaks += scan(state, subsets, box, budget=_CROWDED_BUDGET, count=24)
        elif box.low <= state.larmor <= box.high:
            peaks += scan(state, subsets, box, budget=_LARMOR_BUDGET, count=8 + more)
        elif effort:
            budget = _OUTER_BUDGET * (effort if box in boxes else min(effort, 2))
            peaks += scan(state, subsets, box, budget=budget, count=3 + int(effort) + more)
    # While much is unexplained, the lesser peaks are mostly echoes of the best one.
    least = (0.3 if state.variance_ratio > POOR else 0.03) * max((p.gain for p in peaks), default=0)
    found = [(p.gain, state.chart.couplings(p.frequency, p.angle)[None]) for p in peaks]
    price = state.setup.prior.price
    if picky:
        found = [(gain, spin) for gain, spin in found if gain >= max(0.5 * price(spin), least)]
    # The factor lets the price decide between near aliases, whatever the luck of the grid.
    return sorted(found, key=lambda pair: -pair[0] / price(pair[1]) ** 0.5)


def _add(state: State, subsets: list[Subset], effort: float, *, outer: bool) -> State:
    """Try the peaks of a scan in turn, each against what those before it left."""
    for gain, spin in candidates(state, subsets, effort, outer=outer):
        if len(state.spins) >= MAX_SPINS:
            break
        if gain_from(state, state.factor(spin)) < 0.5 * max(state.setup.prior.price(spin), gain):
            continue
        trial = attempt(state, ([], spin))
        if lead(state, trial) > 0:
            state = trial
    return state


def prune(state: State) -> State:
    """Drop or merge the spins that are not worth their price, the faintest first."""
    free = state.spins[state.setup.held :]
    # A faint spin's signal grows as a_perp², so this is about what χ² would lose without it.
    worth = (free[:, 1] / standard_errors(state)[:, 1]) ** 2 / 4
    for order in np.argsort(worth, kind="stable"):
        place = _find(state, free[order])
        if place is None:
            continue
        spin = state.spins[[place]]
        change = state.modulation * (1 - 1 / state.factor(spin))
        doubt = discount(state, change)
        if min(worth[order], change @ change) < 4 * doubt * state.setup.prior.price(spin):
            state = _best(state, chain([([place], NO_SPINS)], moves.merges(state, place)))
    return state


def _try_fields(state: State, subsets: list[Subset]) -> State:
    """Try other fields for the spin that tilts most, unless its dips are fitted to the noise."""
    if len(tilts := np.sin(state.chart.tilt(state.spins[state.setup.held :]))):
        place = state.setup.held + int(tilts.argmax())
        if _misfit_in_dips(state, place) > STRONG:
            trials = (refine(one, steps=6) for one in moves.other_field(state, subsets, place))
            return next((trial for trial in trials if lead(state, trial) > STRONG), state)
    return state


def _try_rivals(state: State, subsets: list[Subset]) -> State:
    """Try other explanations for each spin whose dips are not yet fitted to the noise."""
    for spin in state.spins[state.setup.held :]:
        place = _find(state, spin)
        if place is None:
            continue
        if np.hypot(*spin) > state.larmor:
            twins = chain(moves.mirrors(state, place), moves.exact_aliases(state, place))
            state = _best(state, twins)
            place = _find(state, spin)
            if place is not None and moves.has_sidebands(state):
                state = _best(state, moves.rivals(state, subsets, place, aliases=False))
                place = _find(state, spin)
        if place is not None and _misfit_in_dips(state, place) > STRONG:
            tries = chain(
                moves.mirrors(state, place),
                moves.rivals(state, subsets, place, aliases=False),
                moves.merges(state, place),
                moves.swaps(state, place),
                moves.splits(state, place) if len(state.spins) < MAX_SPINS else (),
            )
            state = _best(state, tries)
    return state


def _misfit_in_dips(state: State, place: int) -> float:
    """χ² beyond the noise in the dips of one spin."""
    inside = state.factor(state.spins[[place]]) < 0.85
    squares = state.residual**2
    flaw = 0.0
    for _, _, part in state.data.traces():
        ours = squares[part][inside[part]]
        flaw += ours.sum() - len(ours) * min(1.0, np.median(squares[part]) / _MEDIAN_SQUARE)
    return float(flaw - np.sqrt(2 * inside.sum()))


def _best(state: State, tries: Iterable[Move]) -> State:
    """The best outcome of some moves, or `state` if none is clearly better."""
    best, most = state, 1.0
    for move in tries:
        trial = attempt(state, move)
        if (gain := lead(state, trial)) > most:
            best, most = trial, gain
    return best


def _find(state: State, spin: FloatArray) -> int | None:
    """Where a free spin stands now, after moves have reordered the list and nudged it."""
    free = state.spins[state.setup.held :]
    apart = np.abs(free - spin) @ [1.0, 0.1]
    if not len(free) or apart.min() > 2 * moves.linewidths(state, spin):
        return None
    return state.setup.held + int(apart.argmin())
