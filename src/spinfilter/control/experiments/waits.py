"""Decoupled waits: short echo trains in which the nuclei precess through a wanted angle.

Each further turn of the nucleus gives another wait with the same angle but another spacing. Of
these, the one is taken that least disturbs the control and the other spins. A strongly coupled
nucleus is tipped by any even train, so between repeated gates each echo is tuned.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from spinfilter.evolve.outcomes import Action, Calibrator
from spinfilter.model.arrays import FloatArray
from spinfilter.model.devices import ticks_to_cover
from spinfilter.model.errors import InputError
from spinfilter.model.grid import Grid
from spinfilter.model.phases import XY4, XY8
from spinfilter.model.sequence import Block, Sequence, half_spacings
from spinfilter.model.train import Train

_PATTERNS = (np.zeros(2), XY4, XY8)
# The turns that are tried for each pattern. Two nuclei need many more to meet their angles at once.
_TURNS, _TURNS_FOR_SEVERAL, _KEPT_FOR_SEVERAL = 14, 200, 8
# The shortest half spacing of instantaneous pulses, s.
_SHORTEST = 10e-9
# A nucleus slower than this, in Hz, would need a wait longer than any control stays coherent.
_SLOWEST = 100.0
# The cost of a second of waiting. It only breaks ties.
_HASTE = 1.0
# Waits between repeats are tuned if they would move the targets' signal by more than this, and
# that is most of what they cost.
_MOST_SLIP = 0.005
# Up to so many are then tuned, for so many steps, with this pull back to the even spacing.
_TUNED, _STEPS, _ANCHOR = 4, 20, 0.002
# A wait that loses less than this is left even.
_GENTLE = 1e-4
# A long wait tries this many numbers of trains, up to the most.
_COUNTS, _MOST_TRAINS = 40, 128


def decoupled_wait(
    calibrator: Calibrator,
    grid: Grid,
    angles: dict[int, float],
    between: Action | None = None,
    *,
    gentle: bool = False,
) -> Action:
    """The best wait that turns each spin of `angles` about z by its angle, in rad.

    Args:
        between: A gate that alternates with the wait, so that the errors of both can add up.
        gentle: Tune each echo to tip no spin at all, which takes a tenth of a second.
    """

    def cost(wait: Action) -> float:
        extra = _HASTE * wait.train.sequence.duration + (misses(wait.turns, angles) ** 2).sum() / 2
        # Rounded, so that machines whose last digits differ choose the same wait.
        return round(calibrator.loss(wait, extra, between), 9)

    best, *others = sorted(map(calibrator.action, _candidates(calibrator, grid, angles)), key=cost)
    longest = max(wait.train.sequence.pulses for wait in (best, *others))
    starts = [wait.train for wait in (best, *others) if wait.train.sequence.pulses == longest]
    for start in starts[:_TUNED]:
        if between and calibrator.slips(best, between).max() > max(_MOST_SLIP, cost(best) / 2):
            best = min(best, calibrator.action(_tuned(calibrator, grid, angles, start)), key=cost)
        if gentle and calibrator.loss(best, 0.0) > _GENTLE:
            tuned = _tuned(calibrator, grid, angles, start, gentle=True)
            best = min(best, calibrator.action(tuned), key=cost)
    return best


def long_wait(calibrator: Calibrator, grid: Grid, duration: float) -> tuple[Action, int]:
    """The echo train, and how often to play it, that fill a time with the least disturbance.

    A time that is too short for two echoes is lengthened.
    """
    ticks, least = grid.ticks(duration), _least_ticks(grid)
    patterns = [p for p in _PATTERNS if all(map(grid.device.has_phase, p))]
    phases = next((p for p in reversed(patterns) if 2 * len(p) * least <= ticks), patterns[0])
    most = min(max(ticks // (2 * len(phases) * least), 1), _MOST_TRAINS)
    options = []
    for count in np.unique(np.geomspace(1, most, _COUNTS).round()).astype(int).tolist():
        unit = _echoes(max(ticks / count, 2 * len(phases) * least), phases, grid)
        waits, repeated = unit.sequence.blocks[0].waits, unit.sequence.phases
        whole = calibrator.action(Train(Sequence((Block(waits, count),), repeated)))
        options.append((round(calibrator.loss(whole, 0.0), 6), count, unit))
    _, count, unit = min(options, key=lambda option: option[:2])
    return calibrator.action(unit), count


def misses(turns: FloatArray, angles: dict[int, float]) -> FloatArray:
    """By how much these z rotations of all spins miss each of the wanted angles, rad."""
    return np.array([math.remainder(turns[i] - angle, math.tau) for i, angle in angles.items()])


def _candidates(calibrator: Calibrator, grid: Grid, angles: dict[int, float]) -> Iterator[Train]:
    register, least = calibrator.register, _least_ticks(grid)
    rates = math.tau * register.vectors[:, :, 1].mean(axis=1) * grid.device.grid
    for phases in (p for p in _PATTERNS if all(map(grid.device.has_phase, p))):
        shortest = 2 * len(phases) * least
        if not angles:
            totals = shortest * np.linspace(1, 2, _TURNS)
            yield from (_echoes(total, phases, grid) for total in totals)
            continue
        (index, angle), several = next(iter(angles.items())), len(angles) > 1
        if rates[index] < math.tau * _SLOWEST * grid.device.grid:
            name = register.spins[index].name
            raise InputError(f"{name} hardly precesses, so no wait can set the axis of its gate")
        turns = np.arange(_TURNS_FOR_SEVERAL if several else _TURNS)
        ahead = (angle - rates[index] * shortest) % math.tau
        totals = shortest + (ahead + math.tau * turns) / rates[index]
        if several:
            order = np.argsort([(misses(rates * t, angles) ** 2).sum() for t in totals])
            totals = totals[order[:_KEPT_FOR_SEVERAL]]
        for total in totals:
            # The nucleus turns at its mean frequency only to first order in its coupling.
            reached = calibrator.turns(_echoes(total, phases, grid))
            better = total - misses(reached, angles)[0] / rates[index]
            yield _echoes(max(better, shortest), phases, grid)


def _echoes(ticks: float, phases: FloatArray, grid: Grid) -> Train:
    """Echoes τ – π – τ that last about this long together, with τ as even as the grid allows."""
    halves = np.diff(np.rint(np.linspace(0, round(ticks / 2), len(phases) + 1)))
    return _train(halves, phases, grid)


def _tuned(
    calibrator: Calibrator,
    grid: Grid,
    angles: dict[int, float],
    even: Train,
    *,
    gentle: bool = False,
) -> Train:
    """`even` with each echo's τ its own, so that the spins of `angles` turn about z alone."""
    from scipy.optimize import least_squares  # Slow to import, and seldom needed.

    phases, least = even.sequence.pulse_phases, _least_ticks(grid)
    start = np.maximum(half_spacings(even.sequence)[:-1] / grid.device.grid, least + 2)

    def misfit(halves: FloatArray) -> FloatArray:
        near = _ANCHOR * (halves - start) / start
        train = _train(halves, phases, grid)
        parts = [calibrator.misfit(train, angles), near] if angles else [near]
        return np.concatenate([*parts, calibrator.tips(train) if gentle else []], axis=None)

    found = least_squares(misfit, start, bounds=(least + 1, np.inf), max_nfev=_STEPS)
    steps = np.array(list(product((-1, 0, 1), repeat=len(start)))) + np.rint(found.x) - found.x
    best = steps[np.argmin(np.linalg.norm(found.fun + steps @ found.jac.T, axis=1))]
    return _train(np.rint(found.x + best), phases, grid)


def _least_ticks(grid: Grid) -> int:
    """The shortest τ, which leaves room for a pulse of up to 3π/2 at either end."""
    least = math.ceil(1.25 * grid.width()) + grid.clearance + 1
    return max(least, ticks_to_cover(_SHORTEST, grid.device.grid))


def _train(halves: FloatArray, phases: FloatArray, grid: Grid) -> Train:
    waits = np.convolve(halves, [1, 1]) * grid.device.grid
    return Train(Sequence((Block(tuple(waits)),), phases.tolist()))
