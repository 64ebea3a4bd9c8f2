"""What a gate or a wait does to each spin and to the control, as far as phase tracking needs."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import accumulate

import numpy as np

from spinfilter.evolve.engines.control import over_gains, whole_pulse
from spinfilter.evolve.engines.exact import half_angles, overlap
from spinfilter.evolve.engines.levels import qubit_turns
from spinfilter.evolve.engines.quaternions import (
    about_z,
    complex_parts,
    flip_probability,
    multiply,
    z_turns,
)
from spinfilter.evolve.outcomes.surroundings import Surroundings
from spinfilter.evolve.resonances import line_splittings
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Rotation
from spinfilter.model.goal import Goal
from spinfilter.model.train import Train
from spinfilter.reduce import System
from spinfilter.reduce.envelope import lateness, mixed

# Enough states of the surroundings to rank waits, and to fix the control's phase to about 1°.
_SHOTS = 96
# A wait between repeated gates is judged over trains of up to this many.
HORIZON = 8


@dataclass(frozen=True, eq=False)
class Action:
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
    """Finds the actions of trains on a system in which gates turn these targets.

    Attributes:
        lateness: How much later than light a pulse reaches the centre, s.
    """

    def __init__(self, system: System, targets: list[int]) -> None:
        system.check()
        self.system, self.register = system, system.register
        self.lateness = lateness(system.pulse)
        self._around = Surroundings(system, targets)
        shots = self._around.shots([], _SHOTS)
        self._detunings, self._averaged = shots.detunings, shots.averaged
        self.control_turn = cache(lambda sequence: mean_turn(self._control(Train(sequence))))
        self._amplitudes, self._flip = shots.amplitudes, lru_cache(maxsize=16)(self._flipped)

    def action(self, train: Train, asked: tuple[Rotation, ...] = ()) -> Action:
        """The action of a train, with the axes and phases of the `asked` rotations found anew."""
        pairs, control, nuclei = self._around.pairs(train), self._control(train), self.system.nuclei
        turns, coherences = z_turns(pairs), self._around.coherences(pairs, train)
        rotations, matches, states, phase = [], np.ones(2), 2, mean_turn(control)
        # Radio frequency shifts an idle qubit's line through the nucleus's other states too.
        for index in nuclei.matrices.keys() & self._around.targets if train.rf else ():
            turns[index] = z_turns(self._within_qubit(index, train)[0])
        for wanted in asked:
            index = self.register.index(wanted.target)
            goal = Goal(wanted.target, wanted.angle, conditional=wanted.conditional)
            if index in nuclei.matrices:
                pairs[index], gained = self._within_qubit(index, train)
                phase += gained
            rotations.append(found := goal.matched(pairs[index]))
            size = nuclei.qubit_size(index)
            match = overlap(goal.ideal(found.axis, found.nuclear_phase), pairs[index], size)
            turns[index], coherences[index] = found.nuclear_phase, match.prod()
            matches, states = matches * match, states * size
        # A negative coherence is a turn of the control by π.
        phase += math.pi * (np.count_nonzero(coherences < 0) % 2)
        fidelity = float(Overlaps(matches @ matches, 2 * matches.prod(), states).fidelity)
        return Action(train, pairs, control, turns, phase, tuple(rotations), fidelity)

    def turns(self, train: Train) -> FloatArray:
        """Only the z rotation of every spin, rad."""
        return z_turns(self._around.pairs(train))

    def misfit(self, train: Train, angles: dict[int, float]) -> FloatArray:
        """By how much spins miss these turns about z, as vectors in rad, shaped (spin, 2, 3)."""
        undone = about_z(-np.array([*angles.values()]))[:, None]
        left = multiply(undone, self._around.pairs(train)[[*angles]])
        return np.asarray(2 * left[..., 1:] * np.sign(left[..., :1]))

    def tips(self, train: Train) -> FloatArray:
        """How far a train turns every spin about x and y, and the control in each shot, rad."""
        control = self._control(train)
        left = multiply(about_z(np.array(-mean_turn(control))), control)
        shots = left[:, 1:] * np.sign(left[:, :1]) * math.sqrt(2 / len(left))
        return 2 * np.append(self._around.pairs(train)[..., 1:3], shots)

    def drift(self, train: Train) -> float:
        """Only the part of the control's phase that radio frequency gives it, rad."""
        return float(self.system.net_drift(train))

    def reset_turns(self, level: int | None) -> FloatArray:
        """The mean z rotation of every spin by the time that a reset from this level takes, rad."""
        readout, splittings = self.system.setup.readout, line_splittings(self.system.nuclei.vectors)
        second = 1 / (1 + 2j * np.pi * splittings * (readout.reset_time if readout else 0.0))
        share = 0.5 if level is None else level
        return np.asarray(np.angle(1 - share + share * second))

    def loss(self, wait: Action, extra: float, gate: Action | None = None) -> float:
        """About the signal that a wait loses, with `extra`, alone or between repeats of a gate."""
        around = self._around
        losses = 1 - around.coherences(wait.pairs, wait.train)
        losses += flip_probability(wait.pairs).sum(axis=-1)
        relaxed = self.system.exchange.leaving * wait.train.sequence.duration
        own = around.decay(wait.train) + relaxed + extra + losses.sum()
        if gate is None:
            return float(own + _control_loss(wait.control, wait.control_phase))

        turned, slips, worst = self._turned(gate), self.slips(wait, gate), 0.0
        repeated = _repeated(gate.pairs, wait.pairs), _repeated(gate.control, wait.control)
        for count, (pairs, control, slip) in enumerate(zip(*repeated, slips, strict=True), 2):
            errors = np.delete(1 - abs(around.coherences(pairs)), turned)
            phase = count * mean_turn(gate.control) + (count - 1) * mean_turn(wait.control)
            worst = max(worst, errors.sum() + slip + _control_loss(control, phase))
        return float(HORIZON * own + worst)

    def slips(self, wait: Action, gate: Action) -> FloatArray:
        """How far the targets' signal lies from the gate's own cos(n·angle), from two gates on.

        What the wait adds to that would pass for an error of the gate.
        """
        turned = self._turned(gate)
        angle = half_angles(gate.pairs[turned])
        pairs = _repeated(gate.pairs[turned], wait.pairs[turned])
        wanted = np.cos(np.outer(np.arange(2, HORIZON + 1), angle))
        return np.asarray(abs(overlap(*np.moveaxis(pairs, 2, 0)) - wanted).sum(axis=1))

    def _within_qubit(self, index: int, train: Train) -> tuple[FloatArray, float]:
        """U± of a spin that has further states, and the phase that it gives the control."""
        nuclei, coils = self.system.nuclei, self._around.coils[[index]]
        given = nuclei.vectors[[index]], coils, train, self.system.pulse
        (pair,), gained = qubit_turns(nuclei.matrices[index], *given)
        return pair, gained

    def _turned(self, gate: Action) -> list[int]:
        return [self.register.index(r.target) for r in gate.rotations if r.conditional]

    def _control(self, train: Train) -> FloatArray:
        """The rotation of the control without its nuclei in each shot, shaped (shot, 4)."""
        # With the phases turned into z rotations between them, all pulses are alike.
        sequence = train.sequence
        gains, phases = mixed(self.system.pulse, sequence.pulse_phases)
        kicks = np.diff(phases, prepend=0.0, append=0.0) - self.system.drifts(train)
        angles = 2 * np.pi * np.outer(sequence.waits, self._detunings) - kicks[:, None]
        # What an imbalance makes of the outer spins' detuning is in their own coherences.
        angles[0] -= 2 * np.pi * sequence.imbalance * self._averaged
        (total, *later), flip = about_z(angles), over_gains(self._flip, gains)
        for gain, wait in zip(gains.tolist(), later, strict=True):
            total = multiply(wait, multiply(flip(gain), total))
        return np.asarray(total)

    def _flipped(self, gain: float) -> FloatArray:
        if (pulse := self.system.pulse) is None:
            return np.array([0.0, 1.0, 0.0, 0.0])
        return whole_pulse(pulse, self._detunings, gain * self._amplitudes)


def mean_turn(control: FloatArray) -> float:
    """The rotation about z that is nearest to the control's in all shots, rad."""
    return float(z_turns(control))


def _repeated(gate: FloatArray, wait: FloatArray) -> FloatArray:
    """The rotations after each gate from the second on, with the wait between them."""
    units = [multiply(gate, wait)] * (HORIZON - 1)
    return np.array([*accumulate(units, lambda done, unit: multiply(unit, done), initial=gate)][1:])


def _control_loss(control: FloatArray, phase: float) -> float:
    """The coherence that pulse errors cost a control whose tracked phase is `phase`."""
    return float(1 - (complex_parts(control)[0] ** 2 * np.exp(-1j * phase)).real.mean())
