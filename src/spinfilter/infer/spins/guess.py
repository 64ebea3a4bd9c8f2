"""Guessing the real pulses from their false harmonics, when the fit was told nothing of them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from spinfilter.infer.peaks import maxima
from spinfilter.infer.posterior.parameters import Mask
from spinfilter.infer.spins.drive import (
    added_by,
    added_size,
    bath_harmonics,
    beside,
    converged,
    corrected,
    leading,
    width_range,
    without_harmonics,
)
from spinfilter.infer.spins.evidence import PULSE_PRICE, cost, lead
from spinfilter.infer.spins.harmonics import left_on_harmonics, minor, suspected
from spinfilter.infer.spins.moves import NO_SPINS
from spinfilter.infer.spins.openings import in_doubt, is_far_off
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.rounds import POOR, prune
from spinfilter.infer.spins.search import finish
from spinfilter.infer.spins.setup import LOG_WIDTH, STRENGTH, Drive, Setup
from spinfilter.infer.spins.state import State, evaluate
from spinfilter.model.arrays import FloatArray
from spinfilter.model.centres import NITROGEN
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register, Spin, may_be_nv

_PROMISING = PULSE_PRICE / 2  # What a rough model of the pulses must gain in χ².
_SHARE = 0.4  # Only the leading spins' harmonics are tried at first, so they may do only part.
_POINTS = 600  # Of the shortest spacings, where the pulses fill most of the time.
_AFFORDABLE = 30_000  # Points times spins. More take minutes, which only the user may ask for.
_MANY_PULSES = 24  # Three cycles of XY8. With fewer, false dips are too faint to spoil a fit.
_BROAD = 2.0  # Standard deviations in its width, beyond which a bath may be mending false dips.

# The grid of pulses.
_WIDTHS = 1e-9 * np.array([25, 45, 70, 100, 140, 200, 280])
_MOST_DETUNING = 3.3e6  # Hz, past the splitting of ¹⁵N.
_DETUNING_STEPS = 8e4, 2e5  # Hz: the finest that is affordable, and the coarsest.
# Width and detuning trade off, so the grid's best may lie in the wrong valley. This many are
# refitted with the strongest spin, and the best of those with the strongest two.
_REFITTED = 6, 2
_FREE = 8  # Spins whose couplings follow the pulses on the grid.


class Guess(NamedTuple):
    """The better model, and what else the search for pulses showed.

    Attributes:
        ruled_out: Whether no pulses would make the false harmonics that were suspected.
        rival: The other of the two hypotheses, with real pulses or without, if both were fitted.
    """

    state: State
    ruled_out: bool = False
    rival: State | None = None


def with_guessed_pulses(
    state: State, others: Register, phases: str | None, search: Callable[[Setup], State]
) -> Guess:
    """With the real pulses that explain its false harmonics, if any clearly do.

    Args:
        search: Finds spins afresh.
    """
    doubted, short = suspected(state), _shortest(state)
    if state.setup.drive or not short.any() or len(short) * len(state.spins) > _AFFORDABLE:
        return Guess(state)
    seen = bool(doubted) or left_on_harmonics(state)
    if not (seen or (state.data.most_pulses >= _MANY_PULSES and (in_doubt(state) or minor(state)))):
        return Guess(state)
    openings = _openings(state, sorted({*doubted, *minor(state)}))
    matched = min((prune(with_best_pulses(one, others, phases)) for one in openings), key=cost)
    # Of whatever is unexplained, the pulses must take a good share.
    plain = openings[0].reweighted()
    wanted = 0 if seen else _SHARE * len(plain.times) * (1 - 1 / max(plain.variance_ratio, 1))
    if cost(plain) - cost(matched) + PULSE_PRICE < max(wanted, _PROMISING):
        return Guess(state, seen and phases is None and state.variance_ratio < POOR)
    drive = matched.real_pulses._replace(leading=None)
    trial = _polished(finish(_polished(without_harmonics(matched.driven(drive).on(state.data)))))
    if is_far_off(trial) and added_size(trial) > 1:
        drive = trial.real_pulses
        trial = min(trial, _polished(search(replace(state.setup, drive=drive))), key=cost)
    if is_far_off(trial) and lead(state, trial) > 0:
        # The first guess rested on spins that instantaneous pulses had distorted.
        matched = with_best_pulses(trial.on(trial.data.take(short)), others, phases)
        drive = matched.real_pulses._replace(leading=None)
        trial = min(trial, _polished(search(replace(state.setup, drive=drive))), key=cost)
    # The new search may have done better by luck, and not need the pulses at all.
    plain = evaluate(replace(trial.setup, drive=None), state.data, trial.values, trial.spins)
    plain = refine(plain.reweighted()).reweighted()
    state = finish(plain) if lead(state, plain) > 1 else state
    return Guess(trial, rival=state) if lead(state, trial) > 0 else Guess(state, rival=trial)


def _shortest(state: State) -> Mask:
    """The points to guess from. Each count of a sweep is a sequence of its own, and too costly."""
    swept = state.data.swept
    longest = np.sort(state.times[~swept])[:_POINTS].max(initial=0)
    return np.asarray(~swept & (state.times <= longest))


def _openings(state: State, doubted: list[int]) -> list[State]:
    """On the points to guess from: as it is, then without what may imitate the pulses' dips.

    Those are the `doubted` spins, a broad bath, and strong spins, of which the leading one is tried
    both ways.
    """
    values, order = state.values.copy(), leading(state).tolist()
    if broad := state.pulls[LOG_WIDTH] > _BROAD:
        values[[LOG_WIDTH, STRENGTH]] = state.setup.start[[LOG_WIDTH, STRENGTH]]
    free = range(state.setup.held, len(state.spins))
    gone = {*doubted, *(j for j in free if abs(state.spins[j, 0]) > state.larmor / 2)}
    removals = dict.fromkeys(tuple(sorted(places)) for places in (gone - {*order[:1]}, gone))
    bare = replace(state, values=values)
    fewer = [bare.exchanged(list(places), NO_SPINS) for places in removals if places or broad]
    short = state.data.take(_shortest(state))
    return [refine(one.on(short)) for one in (state, *fewer)]


def _polished(state: State) -> State:
    """With pulses and spins refitted together."""
    return converged(prune(converged(state)))


def with_best_pulses(state: State, others: Register, phases: str | None) -> State:
    """Under the best of a grid of widths, detunings and patterns, in a rough model."""
    grid = sorted(_grid_minima(state, others, phases), key=lambda pair: pair[0])
    tries = [state.driven(drive) for _, drive in grid]
    for count, kept in enumerate(_REFITTED, 1):
        tries = [_for_leading(trial, count) for trial in tries[:kept]]
        tries = sorted((converged(trial, 5) for trial in tries), key=cost)
    return min(tries[0], corrected(_opposite(tries[0])), key=cost)


def _for_leading(state: State, count: int) -> State:
    drive = state.real_pulses
    # Each nucleus more makes the evolution several times as costly.
    return state.driven(drive._replace(leading=1 if drive.others.spins else count))


def _opposite(state: State) -> State:
    """The detuning's sign matters little, and under XY8 and XY16 not at all."""
    drive = state.real_pulses
    pulse = replace(drive.pulse, detuning=-drive.pulse.detuning)
    return state.driven(drive._replace(pulse=pulse)) if drive.phases == "xy4" else state


def _grid_minima(
    state: State, others: Register, phases: str | None
) -> Iterator[tuple[float, Drive]]:
    """χ² and pulses: with one detuning, as ¹⁵N gives, and on resonance with an unpolarised ¹⁴N."""
    # The detuning turns the control between pulses, and so sets each dip's depth.
    step = float(np.clip(1 / (8 * np.median(state.times)), *_DETUNING_STEPS))
    splitting = NITROGEN["14N"].a_par
    detunings = np.append(np.arange(0, _MOST_DETUNING, step), [-splitting, splitting])
    own = replace(others, spins=(Spin("N", splitting, 0.0, isotope="14N"),))
    spin = state.spins[leading(state)[:1]]
    basis, widths = _refit_basis(state), _WIDTHS[width_range(state)[1] > _WIDTHS].tolist()
    for width, pattern in product(widths, [phases] if phases else ["xy8", "xy16", "xy4"]):
        drive = Drive(Pulse(width), pattern, others, guessed=True, leading=1)
        models = state.product + added_by(state, drive, spin, detunings) * beside(state, spin)
        if state.values[STRENGTH]:
            models += state.product * bath_harmonics(state, drive, detunings)
        misfits = _misfits(state, basis, np.vstack([models[:-2], models[[0, -2, -1]].mean(axis=0)]))
        for at in maxima(-misfits[:-1], ends=True):
            # At no detuning, the slope by it vanishes.
            detuning = float(max(detunings[at], step / 4))
            yield misfits[at], drive._replace(pulse=Pulse(width, detuning=detuning))
        if not others.spins and may_be_nv(others):
            yield misfits[-1], drive._replace(others=own)


def _refit_basis(state: State) -> FloatArray:
    """A basis for the offsets, a decay, and the couplings that instantaneous pulses biased."""
    rows = [state.weight * (state.data.owner == j) for j, _, _ in state.data.traces()]
    rows += [state.modulation * state.data.durations]
    for spin, step in product(state.spins[leading(state)[:_FREE], None], np.eye(2)):
        rows.append(state.modulation * (state.factor(spin + step) / state.factor(spin) - 1))
    return np.asarray(np.linalg.qr(np.array(rows).T)[0])


def _misfits(state: State, basis: FloatArray, models: FloatArray) -> FloatArray:
    """χ² for each row of L, once `basis` and the contrast have been refitted."""
    rows = np.vstack([models * state.gain, state.data.signal * state.weight])
    rows -= (rows @ basis) @ basis.T
    rows, wanted = rows[:-1], rows[-1]
    return np.asarray(wanted @ wanted - (rows @ wanted) ** 2 / (np.sum(rows**2, axis=1) + 1e-9))
