"""What a gate or a wait does to each spin and to the control, as far as phase tracking needs."""

import math
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from spinfilter.evolve.engines.control import pulse_parts
from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.quaternions import about_z, multiply, z_turns
from spinfilter.evolve.outcomes.surroundings import Surroundings
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Rotation
from spinfilter.model.goal import Goal
from spinfilter.model.grid import Grid, Train
from spinfilter.model.sequence import Sequence

# Enough states of the surroundings to rank waits, and to fix the control's phase to about 1°.
_SHOTS = 96


@dataclass(frozen=True, eq=False)
class Effect:
    """A train on the grid, and what it does.

    Attributes:
        pairs: U± of every spin, shaped (spin, starting level, 4).
        control: The control's own rotation in each shot, as quaternions.
        turns: The z rotation of every spin, rad.
        control_phase: That of the control, rad.
        rotations: What it does to its targets.
        fidelity: Of those rotations, with nothing else counted.
    """

    train: Train
    pairs: FloatArray
    control: FloatArray
    turns: FloatArray
    control_phase: float
    rotations: tuple[Rotation, ...]
    fidelity: float


class Calibrator:
    """Finds the effects of trains on one register, with one device and pulse."""

    def __init__(self, surroundings: Surroundings, grid: Grid) -> None:
        self.surroundings, self.grid, self.register = surroundings, grid, surroundings.register
        shots = surroundings.shots([], _SHOTS)
        self._detunings, self._averaged = shots.detunings, shots.averaged
        self.control_turn = cache(lambda sequence: mean_turn(self.control(sequence)))
        self._flip = np.array([0.0, 1.0, 0.0, 0.0])
        if grid.pulse:
            self._flip = pulse_parts(grid.pulse, shots.detunings, shots.amplitudes)[0]

    def effect(self, train: Train, asked: tuple[Rotation, ...] = ()) -> Effect:
        """The effect of a train, with the axes and phases of the `asked` rotations found anew."""
        pairs, control = self.surroundings.pairs(train), self.control(train.sequence)
        turns, coherences = z_turns(pairs), self.surroundings.coherences(pairs)
        rotations, matches, states = [], np.ones(2), 2
        for wanted in asked:
            index = self.register.index(wanted.target)
            goal = Goal(wanted.target, wanted.angle, conditional=wanted.conditional)
            rotations.append(found := goal.matched(pairs[index]))
            size = int(self.register.dimensions[index])
            match = overlap(goal.ideal(found.axis, found.nuclear_phase), pairs[index], size)
            turns[index], coherences[index] = found.nuclear_phase, match.prod()
            matches, states = matches * match, states * size
        # A negative coherence is a turn of the control by π.
        phase = mean_turn(control) + math.pi * (np.count_nonzero(coherences < 0) % 2)
        fidelity = float(Overlaps(matches @ matches, 2 * matches.prod(), states).fidelity)
        return Effect(train, pairs, control, turns, phase, tuple(rotations), fidelity)

    def control(self, sequence: Sequence) -> FloatArray:
        """The rotation of the control without its nuclei in each shot, shaped (shot, 4)."""
        # With the phases turned into z rotations between them, all pulses are alike.
        kicks = np.diff(sequence.pulse_phases, prepend=0.0, append=0.0)
        angles = 2 * np.pi * np.outer(sequence.waits, self._detunings) - kicks[:, None]
        # What an imbalance makes of the outer spins' detuning is in their own coherences.
        angles[0] -= 2 * np.pi * sequence.imbalance * self._averaged
        first, *later = about_z(angles)
        return reduce(lambda total, z: multiply(z, multiply(self._flip, total)), later, first)


def mean_turn(control: FloatArray) -> float:
    """The rotation about z that is nearest to the control's in all shots, rad."""
    return float(z_turns(control))
