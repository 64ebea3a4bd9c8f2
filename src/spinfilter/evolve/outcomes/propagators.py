"""The propagators of a program's steps, for many shots at once.

They are shaped (shot, state, state), with the control's level as the slowest index of a state.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import lru_cache

import numpy as np

from spinfilter.evolve.engines.driven import evolve_driven
from spinfilter.evolve.engines.joint import JointSystem, Samples
from spinfilter.evolve.outcomes.actions import Calibrator
from spinfilter.evolve.outcomes.prefixes import Products, Unitary
from spinfilter.evolve.outcomes.surroundings import Surroundings
from spinfilter.evolve.resonances import shifted_vectors
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.devices import resolve_device
from spinfilter.model.grid import Grid
from spinfilter.model.program import Microwave, Program
from spinfilter.model.train import Flat, Train
from spinfilter.reduce import System
from spinfilter.reduce.operators import spin_matrices

# A pulse is cut into parts in which no nucleus turns by more than this, in rad. The rotation of a
# gate is then right to 0.03 %.
_PART_ANGLE = 0.1
# Shots that are evolved together, for 16 nuclear states and for the fewest.
_FEWEST_SHOTS, _MOST_SHOTS = 48, 192
# 1 and −i times the Pauli matrices, of which a quaternion gives the coefficients.
_UNITS = np.array([np.eye(2), *(-2j * spin_matrices(2))])
# A fit goes through the same programs many times.
_train_of = lru_cache(256)(Train.of)


def lone_pulse(step: Microwave) -> Flat:
    """One pulse, between backward waits that cancel its length."""
    return Flat(np.zeros(1), np.array([step.angle]), np.array([step.phase]), 0.0)


def evolve_played(
    system: System,
    joint: JointSystem,
    starts: ComplexArray,
    samples: Samples,
    flat: Flat,
    targets: int,
) -> ComplexArray:
    """`JointSystem.evolve`, with pulses of one angle as wide and as late as the device plays them.

    Args:
        targets: How many of the first nuclei gates turn.
    """
    grid = Grid(system.setup.device or resolve_device("ideal"), system.pulse)
    angle = float(flat.angles.max(initial=0))
    width, (before, after) = grid.seconds(grid.width(angle)), grid.reach(angle)
    late, drifts = grid.seconds((after - before) / 2), samples.drifts.copy()
    drifts[0] += math.tau * late * samples.detunings
    drifts[-1] -= math.tau * late * samples.detunings
    pulse = replace(grid.pulse, width=width) if grid.pulse and width else None
    given = samples._replace(drifts=drifts), flat._replace(times=flat.times + late), pulse
    return joint.evolve(starts, *given, parts=joint.parts(pulse, _PART_ANGLE, targets))


class Propagators(ABC):
    """Of the control and some nuclei.

    Attributes:
        inner: Those nuclei's places in the register.
        states: How many states they have.
        averaged: In each shot, the detuning whose dephasing is counted elsewhere, Hz.
        of: Gives the propagator of steps that follow one another.
    """

    def __init__(self, inner: list[int], states: int, averaged: FloatArray) -> None:
        self.inner, self.states, self.averaged = inner, states, averaged
        self.of = Products[ComplexArray](self._step, np.matmul)

    def _step(self, step: Unitary) -> ComplexArray:
        if isinstance(step, Microwave):
            return self._pulse(step)
        program = step if isinstance(step, Program) else Program((step,))
        if parts := tuple(part for part in program.steps if isinstance(part, Program)):
            return np.linalg.matrix_power(self.of(parts), program.repeats)
        return self._train(_train_of(program))

    @abstractmethod
    def _pulse(self, step: Microwave) -> ComplexArray:
        """One pulse, between backward waits that cancel its length."""

    @abstractmethod
    def _train(self, train: Train) -> ComplexArray:
        """An even number of π pulses."""


class JointPropagators(Propagators):
    """A few coupled nuclei under real pulses, in sampled surroundings."""

    def __init__(self, surroundings: Surroundings, inner: list[int]) -> None:
        self._whole = system = surroundings.system
        self._system = JointSystem(system.only(inner))
        count = _FEWEST_SHOTS * (16 / self._system.states) ** 2
        shots = surroundings.shots(inner, int(np.clip(count, _FEWEST_SHOTS, _MOST_SHOTS)))
        vectors = system.nuclei.vectors[inner, None] + shots.shifts[..., None, None] * [0, 1]
        coils = surroundings.coils[inner, None].repeat(len(shots.detunings), axis=1)
        self._samples = Samples(vectors, coils, shots.detunings, shots.amplitudes, np.empty(0))
        self._targets = len(surroundings.targets)
        super().__init__(inner, self._system.states, shots.averaged)

    def _pulse(self, step: Microwave) -> ComplexArray:
        return self._evolve(lone_pulse(step))

    def _train(self, train: Train) -> ComplexArray:
        return self._evolve(train.flat, self._whole.drifts(train)[:, None])

    def _evolve(self, flat: Flat, drifts: FloatArray | float = 0.0) -> ComplexArray:
        samples, size = self._samples, 2 * self.states
        waits = np.diff(flat.times, prepend=0.0, append=flat.duration)
        samples = samples._replace(drifts=math.tau * np.outer(waits, samples.detunings) + drifts)
        starts = np.eye(size, dtype=complex).reshape(2, -1, size, 1).repeat(len(self.averaged), -1)
        ends = evolve_played(self._whole, self._system, starts, samples, flat, self._targets)
        return np.ascontiguousarray(ends.reshape(size, size, -1).transpose(2, 0, 1))


class TargetPropagators(Propagators):
    """One spin 1/2 under pulses that never fail, with other couplings in each shot.

    It is the quick model with which a fit tries thousands of registers at once.

    Args:
        trials: Rows of the shifts of the field, a_par and a_perp, and a factor on the RF.
    """

    def __init__(self, calibrator: Calibrator, index: int, trials: FloatArray) -> None:
        self._calibrator, self._system, self._amplitudes = (
            calibrator,
            calibrator.system,
            trials[:, 3],
        )
        self._vectors = shifted_vectors(self._system, index, trials[:, :3])
        self._coils = np.multiply.outer(self._amplitudes, self._system.stated_coils(index))
        super().__init__([index], 2, np.zeros(len(trials)))

    def _pulse(self, step: Microwave) -> ComplexArray:
        cosine, sine = math.cos(step.angle / 2), math.sin(step.angle / 2)
        turn = [cosine, sine * math.cos(step.phase), sine * math.sin(step.phase), 0]
        return np.asarray(np.kron(np.tensordot(turn, _UNITS, 1), np.eye(2))[None], dtype=complex)

    def _train(self, train: Train) -> ComplexArray:
        pairs = evolve_driven(self._vectors, self._coils, train, self._system.pulse)
        blocks = np.tensordot(pairs, _UNITS, 1)
        phase = self._calibrator.control_turn(train.sequence)
        turn = np.exp(1j * (phase + self._system.net_drift(train, self._amplitudes)))
        out = np.zeros((len(blocks), 4, 4), dtype=complex)
        out[:, :2, :2], out[:, 2:, 2:] = blocks[:, 0], turn[:, None, None] * blocks[:, 1]
        return out
