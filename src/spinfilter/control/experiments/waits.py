"""Decoupled waits: short echo trains in which the nuclei precess through a wanted angle.

Each further turn of the nucleus gives another wait with the same angle but another spacing. Of
these, the one is taken that least disturbs the control and the other spins.
"""

import math
from collections.abc import Iterator

import numpy as np

from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.quaternions import complex_parts, flip_probability, multiply, z_turns
from spinfilter.evolve.outcomes.actions import Calibrator, Effect, mean_turn
from spinfilter.model.arrays import FloatArray
from spinfilter.model.devices import ticks_to_cover
from spinfilter.model.errors import InputError
from spinfilter.model.grid import Train
from spinfilter.model.phases import XY4, XY8
from spinfilter.model.sequence import Block, Sequence

_PATTERNS = (np.zeros(2), XY4, XY8)
# The turns that are tried for each pattern. Two nuclei need many more to meet their angles at once.
_TURNS, _TURNS_FOR_SEVERAL, _KEPT_FOR_SEVERAL = 14, 200, 8
# The shortest half spacing of instantaneous pulses, s.
_SHORTEST = 10e-9
# A nucleus slower than this, in Hz, would need a wait longer than any control stays coherent.
_SLOWEST = 100.0
# The cost of a second of waiting. It only breaks ties.
_HASTE = 1.0
# A wait between repeated gates is judged over trains of up to this many.
_HORIZON = 8


def decoupled_wait(
    calibrator: Calibrator, angles: dict[int, float], between: Effect | None = None
) -> Effect:
    """The best wait that turns each spin of `angles` about z by its angle, in rad.

    Args:
        between: A gate that alternates with the wait, so that the errors of both can add up.
    """
    waits = [calibrator.effect(train) for train in _candidates(calibrator, angles)]
    costs = [_cost(calibrator, wait, angles, between) for wait in waits]
    # Rounded, so that machines whose last digits differ choose the same wait.
    return waits[int(np.argmin(np.round(costs, 9)))]


def misses(turns: FloatArray, angles: dict[int, float]) -> FloatArray:
    """By how much these z rotations of all spins miss each of the wanted angles, rad."""
    return np.array([math.remainder(turns[i] - angle, math.tau) for i, angle in angles.items()])


def _candidates(calibrator: Calibrator, angles: dict[int, float]) -> Iterator[Train]:
    grid, register = calibrator.grid, calibrator.register
    # This leaves room for a pulse of up to 3π/2 at either end.
    least = math.ceil(1.25 * grid.width()) + grid.gap + 1
    least = max(least, ticks_to_cover(_SHORTEST, grid.device.grid))
    rates = math.tau * register.vectors[:, :, 1].mean(axis=1) * grid.device.grid
    for phases in (p for p in _PATTERNS if all(map(grid.device.has_phase, p))):
        shortest = 2 * len(phases) * least
        if not angles:
            totals = shortest * np.linspace(1, 2, _TURNS)
            yield from (_echoes(total, phases, calibrator) for total in totals)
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
            pairs = calibrator.surroundings.pairs(_echoes(total, phases, calibrator))
            better = total - misses(z_turns(pairs), angles)[0] / rates[index]
            yield _echoes(max(better, shortest), phases, calibrator)


def _echoes(ticks: float, phases: FloatArray, calibrator: Calibrator) -> Train:
    """Echoes τ – π – τ that last about this long together, with τ as even as the grid allows."""
    halves = np.diff(np.rint(np.linspace(0, round(ticks / 2), len(phases) + 1)))
    waits = np.convolve(halves, [1, 1]) * calibrator.grid.device.grid
    return Train(Sequence((Block(tuple(waits)),), tuple(phases)))


def _cost(
    calibrator: Calibrator, wait: Effect, angles: dict[int, float], gate: Effect | None
) -> float:
    """About the signal that the wait loses."""
    around = calibrator.surroundings
    losses = 1 - around.coherences(wait.pairs) + flip_probability(wait.pairs).sum(axis=-1)
    cost = around.decay(wait.train) + _HASTE * wait.train.sequence.duration
    cost += (misses(wait.turns, angles) ** 2).sum() / 2
    if gate is None:
        return float(cost + losses.sum() + _control_loss(wait.control, wait.control_phase))

    # A target must turn by the gate's own angle each time. What the wait adds to that would pass
    # for an error of the gate.
    turned = [calibrator.register.index(r.target) for r in gate.rotations if r.conditional]
    angle = np.arccos(np.clip(overlap(*gate.pairs[turned].swapaxes(0, 1)), -1, 1))
    pairs, control, worst = gate.pairs, gate.control, 0.0
    for count in range(2, _HORIZON + 1):
        pairs = multiply(gate.pairs, multiply(wait.pairs, pairs))
        control = multiply(gate.control, multiply(wait.control, control))
        errors = 1 - abs(around.coherences(pairs))
        errors[turned] = abs(overlap(*pairs[turned].swapaxes(0, 1)) - np.cos(count * angle))
        phase = count * mean_turn(gate.control) + (count - 1) * mean_turn(wait.control)
        worst = max(worst, errors.sum() + _control_loss(control, phase))
    return float(_HORIZON * (cost + losses.sum()) + worst)


def _control_loss(control: FloatArray, phase: float) -> float:
    """The coherence that pulse errors cost a control whose tracked phase is `phase`."""
    return float(1 - (complex_parts(control)[0] ** 2 * np.exp(-1j * phase)).real.mean())
