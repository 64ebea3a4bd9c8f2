"""The real pulses that best explain some points, for spins that are roughly known."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from spinfilter.infer.peaks import maxima
from spinfilter.infer.spins.drive import (
    added_by,
    bath_harmonics,
    beside,
    converged,
    corrected,
    leading,
    width_range,
)
from spinfilter.infer.spins.search import score
from spinfilter.infer.spins.setup import STRENGTH, Drive
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray
from spinfilter.model.isotopes import NITROGEN
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register, Spin

_WIDTHS = 1e-9 * np.array([25, 45, 70, 100, 140, 200, 280])
_MOST_DETUNING = 3.3e6  # Hz, past the splitting of ¹⁵N.
_DETUNING_STEPS = 8e4, 2e5  # Hz: the finest that is affordable, and the coarsest.
# Width and detuning trade off, so the grid's best may lie in the wrong valley. This many are
# refitted with the strongest spin, and the best of those with the strongest two.
_REFITTED = 6, 2
_FREE = 8  # Spins whose couplings follow the pulses on the grid.


def with_best_pulses(state: State, others: Register, phases: str | None) -> State:
    """Under the best of a grid of widths, detunings and patterns, in a rough model."""
    grid = sorted(_minima(state, others, phases), key=lambda pair: pair[0])
    tries = [state.driven(drive) for _, drive in grid]
    for count, kept in enumerate(_REFITTED, 1):
        tries = [_for_leading(trial, count) for trial in tries[:kept]]
        tries = sorted((converged(trial, 5, guessed=True) for trial in tries), key=score)
    return min(tries[0], corrected(_opposite(tries[0])), key=score)


def _for_leading(state: State, count: int) -> State:
    drive = state.real_pulses
    # Each nucleus more makes the evolution several times as costly.
    return state.driven(drive._replace(leading=1 if drive.others.spins else count))


def _opposite(state: State) -> State:
    """The detuning's sign matters little, and under XY8 and XY16 not at all."""
    drive = state.real_pulses
    pulse = replace(drive.pulse, detuning=-drive.pulse.detuning)
    return state.driven(drive._replace(pulse=pulse)) if drive.phases == "xy4" else state


def _minima(state: State, others: Register, phases: str | None) -> Iterator[tuple[float, Drive]]:
    """χ² and pulses: with one detuning, as ¹⁵N gives, and on resonance with an unpolarised ¹⁴N."""
    # The detuning turns the control between pulses, and so sets each dip's depth.
    step = float(np.clip(1 / (8 * np.median(state.times)), *_DETUNING_STEPS))
    splitting = NITROGEN["14N"].a_par
    detunings = np.append(np.arange(0, _MOST_DETUNING, step), [-splitting, splitting])
    own = replace(others, spins=(Spin("N", splitting, 0.0, isotope="14N"),))
    spin = state.spins[leading(state)[:1]]
    basis, widths = _refitted(state), _WIDTHS[width_range(state)[1] > _WIDTHS].tolist()
    for width, pattern in product(widths, [phases] if phases else ["xy8", "xy16", "xy4"]):
        drive = Drive(Pulse(width), pattern, others, leading=1)
        models = state.product + added_by(state, drive, spin, detunings) * beside(state, spin)
        if state.shared[STRENGTH]:
            models += state.product * bath_harmonics(state, drive, detunings)
        misfits = _misfits(state, basis, np.vstack([models[:-2], models[[0, -2, -1]].mean(axis=0)]))
        for at in maxima(-misfits[:-1], ends=True):
            # At no detuning, the slope by it vanishes.
            detuning = float(max(detunings[at], step / 4))
            yield misfits[at], drive._replace(pulse=Pulse(width, detuning=detuning))
        if not others.spins and others.control != "1/2":
            yield misfits[-1], drive._replace(others=own)


def _refitted(state: State) -> FloatArray:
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
