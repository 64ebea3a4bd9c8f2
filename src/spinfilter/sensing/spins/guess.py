"""Guessing the real pulses from their false harmonics, when the fit was told nothing of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register, Spin
from spinfilter.physics.nitrogen import NITROGEN
from spinfilter.sensing.spins.data import Mask
from spinfilter.sensing.spins.drive import (
    bath_harmonics,
    converged,
    leading,
    real_and_ideal,
)
from spinfilter.sensing.spins.harmonics import left_on_harmonics, suspected
from spinfilter.sensing.spins.moves import NO_SPINS
from spinfilter.sensing.spins.refine import refine
from spinfilter.sensing.spins.rounds import POOR, prune
from spinfilter.sensing.spins.search import lead
from spinfilter.sensing.spins.setup import STRENGTH, Drive, Setup
from spinfilter.sensing.spins.state import State

_PRICE = 30.0  # In χ², for a width, a detuning and a pattern chosen from some hundreds.
_WIDTHS = 1e-9 * np.array([25, 50, 90, 160, 280])
_DETUNINGS = 1e6 * np.arange(0, 3.3, 0.25)  # Up to the splitting of ¹⁵N.
_SHARE = 0.4  # Only the leading spin's harmonics are tried at first, so they may do only part.
_POLISHED = 3  # Width and detuning trade off, so the grid's best may lie in the wrong valley.
_POINTS = 600  # Of the shortest spacings, where the pulses fill most of the time.
_AFFORDABLE = 30_000  # Points times spins. More take minutes, which only the user may ask for.


def with_guessed_pulses(
    state: State, others: Register, phases: str | None, search: Callable[[Setup], State]
) -> tuple[State, bool]:
    """The model with the real pulses that explain its false harmonics, if any clearly do.

    The second result is whether false harmonics are ruled out, since no pulses would make them.

    Args:
        search: Finds spins afresh.
    """
    doubted, short = suspected(state), _shortest(state)
    if state.setup.drive or not short.any() or len(short) * len(state.spins) > _AFFORDABLE:
        return state, False
    if not (doubted or left_on_harmonics(state)):
        return state, False
    base = state.exchanged(doubted, NO_SPINS)
    # Strong spins, but for the leading one, may imitate dips that the pulses make on their own.
    lesser = (base.spins != leading(base)[:1]).any(axis=1)
    strong = np.flatnonzero(lesser & (abs(base.spins[:, 0]) > base.larmor / 2))
    dropped = strong[strong >= base.setup.held].tolist()
    opening = refine(base.exchanged(dropped, NO_SPINS).on(state.data.take(short)))
    misfit = partial(_misfit, opening)
    best = sorted(_drives(opening, others, phases), key=misfit)[:_POLISHED]
    drive = min((_polished(opening, drive) for drive in best), key=misfit)
    # What is wanted of the pulses is most of what the spins that they replace did.
    ours = np.sum((state.residual / state.weight)[short] ** 2 * opening.weight**2)
    if misfit(None) - misfit(drive) < max(_PRICE, _SHARE * (misfit(None) - ours)):
        return state, phases is None and state.variance_ratio < POOR
    trial = search(replace(state.setup, drive=drive))
    drive = _polished(trial.on(trial.data.take(short)), drive)
    polished = converged(replace(trial, setup=replace(trial.setup, drive=drive)))
    trial = converged(prune(polished)) if lead(trial, polished) > 0 else trial
    return trial if lead(state, trial) > _PRICE else state, False


def _shortest(state: State) -> Mask:
    """The points to guess from. Each count of a sweep is a sequence of its own, and too costly."""
    swept = np.array([pattern.swept for pattern in state.data.patterns])[state.data.owner]
    longest = np.sort(state.times[~swept])[:_POINTS].max(initial=0)
    return np.asarray(~swept & (state.times <= longest))


def _widest(state: State) -> float:
    """Pulses fit between their centres, unless the sweep starts from nothing."""
    least = 2 * float(state.times.min())
    return min(least if least > _WIDTHS[1] else np.inf, 2 * _WIDTHS[-1])


def _drives(state: State, others: Register, phases: str | None) -> list[Drive]:
    """Pulses with one detuning, as ¹⁵N gives, and on resonance with an unpolarised ¹⁴N."""
    widths = _WIDTHS[_widest(state) > _WIDTHS].tolist()
    patterns = [phases] if phases else ["xy8", "xy16", "xy4"]
    found = [
        Drive(Pulse(width, detuning=detuning), pattern, others)
        for width, detuning, pattern in product(widths, _DETUNINGS.tolist(), patterns)
    ]
    if not others.spins and others.control != "1/2":
        nitrogen = replace(others, spins=(Spin("N", NITROGEN["14N"].a_par, 0.0, isotope="14N"),))
        found += [Drive(Pulse(w), pattern, nitrogen) for w, pattern in product(widths, patterns)]
    return found


def _polished(state: State, drive: Drive) -> Drive:
    from scipy.optimize import minimize

    def at(x: FloatArray) -> Drive:
        width = float(np.clip(np.exp(x[0]), _WIDTHS[0] / 4, _widest(state)))
        return drive._replace(pulse=Pulse(width, detuning=1e6 * float(x[1])))

    start = np.array([np.log(drive.pulse.width), drive.pulse.detuning / 1e6])
    simplex = start + np.array([[0, 0], [0.2, 0], [0, 0.1]])
    options = {"initial_simplex": simplex, "maxfev": 40, "xatol": 0.01, "fatol": 1.0}
    best = minimize(  # type: ignore[call-overload]
        lambda x: _misfit(state, at(x)), start, method="Nelder-Mead", options=options
    )
    return at(best.x)


def _misfit(state: State, drive: Drive | None) -> float:
    """χ² with the leading spin's and the bath's false harmonics, after a linear refit."""
    model, spin = state.product, leading(state)[:1]
    if drive:
        real, ideal = real_and_ideal(state, drive, spin)
        model = model + real - ideal
        if state.shared[STRENGTH]:
            model += state.product * bath_harmonics(state, drive, nodes=1)
    # Instantaneous pulses have biased the spin's couplings, so they are refitted too.
    own = state.factor(spin)
    moved = [state.modulation * (state.factor(spin + step) / own - 1) for step in np.eye(2)]
    scales = [
        row * (state.data.owner == trace)
        for trace, _, _ in state.data.traces()
        for row in (state.weight, model * state.gain)
    ]
    basis, wanted = np.array(scales + moved).T, state.data.signal * state.weight
    return float(np.sum((wanted - basis @ np.linalg.lstsq(basis, wanted)[0]) ** 2))
