"""The propagators of a program's steps, for many shots at once.

They are shaped (shot, state, state), with the control's level as the slowest index of a state.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import lru_cache, reduce

import numpy as np

from spinfilter.evolve.engines.driven import evolve_driven
from spinfilter.evolve.engines.exact import spin_matrices
from spinfilter.evolve.engines.joint import JointSystem, Samples, Timeline
from spinfilter.evolve.outcomes.actions import Calibrator
from spinfilter.evolve.outcomes.surroundings import Surroundings
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.grid import Grid, Train
from spinfilter.model.program import Microwave, Program, RfSegment, Wait

Unitary = Wait | Microwave | Program

# Gates and waits recur from point to point, and this many are remembered.
_REMEMBERED = 32
# A pulse is cut into parts in which no nucleus turns by more than this, in rad. The rotation of a
# gate is then right to 0.03 %.
_PART_ANGLE = 0.1
# Shots that are evolved together, for 16 nuclear states and for the fewest.
_FEWEST_SHOTS, _MOST_SHOTS = 48, 192
# 1 and −i times the Pauli matrices, of which a quaternion gives the coefficients.
_UNITS = np.array([np.eye(2), *(-2j * spin_matrices(2))])
# A fit goes through the same programs many times.
_train_of = lru_cache(256)(Train.of)


class Propagators(ABC):
    """Of the control and some nuclei.

    Attributes:
        inner: Those nuclei's places in the register.
        states: How many states they have.
        averaged: In each shot, the detuning whose dephasing is counted elsewhere, Hz.
    """

    def __init__(self, inner: list[int], states: int, averaged: FloatArray) -> None:
        self.inner, self.states, self.averaged = inner, states, averaged
        self._remembered = lru_cache(_REMEMBERED)(self._step)

    def of(self, steps: tuple[Unitary, ...]) -> ComplexArray:
        """The propagator of steps that follow one another."""
        return reduce(lambda total, later: later @ total, map(self._remembered, steps))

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

    def __init__(self, surroundings: Surroundings, grid: Grid, inner: list[int]) -> None:
        register, self._grid = surroundings.register, grid
        self._system = JointSystem(register.only(register.names[index] for index in inner))
        count = _FEWEST_SHOTS * (16 / self._system.states) ** 2
        shots = surroundings.shots(inner, int(np.clip(count, _FEWEST_SHOTS, _MOST_SHOTS)))
        vectors = register.vectors[inner, None] + shots.shifts[..., None, None] * [0, 1]
        coils = surroundings.coils[inner, None].repeat(len(shots.detunings), axis=1)
        self._samples = Samples(vectors, coils, shots.detunings, shots.amplitudes, np.empty(0))
        self._fastest = float(np.linalg.norm(vectors, axis=-1).max(initial=0))
        super().__init__(inner, self._system.states, shots.averaged)

    def _pulse(self, step: Microwave) -> ComplexArray:
        return self._evolve(np.zeros(1), np.array([step.phase]), step.angle, 0.0)

    def _train(self, train: Train) -> ComplexArray:
        sequence, rf = train
        times, phases = sequence.pulse_times, sequence.pulse_phases
        return self._evolve(times, phases, math.pi, sequence.duration, rf)

    def _evolve(
        self,
        times: FloatArray,
        phases: FloatArray,
        angle: float,
        duration: float,
        rf: tuple[RfSegment, ...] = (),
    ) -> ComplexArray:
        grid, samples, size = self._grid, self._samples, 2 * self.states
        width, (before, after) = grid.seconds(grid.width(angle)), grid.reach(angle)
        times = times + grid.seconds((after - before) / 2)
        pulse = replace(grid.pulse, width=width) if grid.pulse else None
        timeline = Timeline(times, phases, np.full(len(times), angle), duration, rf, pulse)
        waits = np.diff(times, prepend=0.0, append=duration)
        samples = samples._replace(drifts=math.tau * np.outer(waits, samples.detunings))
        starts = np.eye(size, dtype=complex).reshape(2, -1, size, 1).repeat(len(self.averaged), -1)
        parts = 1 + int(math.tau * self._fastest * width / _PART_ANGLE)
        ends = self._system.evolve(starts, samples, timeline, parts=parts)
        return np.ascontiguousarray(ends.reshape(size, size, -1).transpose(2, 0, 1))


class TargetPropagators(Propagators):
    """One spin 1/2 under pulses that never fail, with other couplings in each shot.

    It is the quick model with which a fit tries thousands of registers at once.
    """

    def __init__(
        self, calibrator: Calibrator, index: int, vectors: FloatArray, coils: FloatArray
    ) -> None:
        self._calibrator, self._vectors, self._coils = calibrator, vectors, coils
        super().__init__([index], 2, np.zeros(len(vectors)))

    def _pulse(self, step: Microwave) -> ComplexArray:
        cosine, sine = math.cos(step.angle / 2), math.sin(step.angle / 2)
        turn = [cosine, sine * math.cos(step.phase), sine * math.sin(step.phase), 0]
        return np.asarray(np.kron(np.tensordot(turn, _UNITS, 1), np.eye(2))[None], dtype=complex)

    def _train(self, train: Train) -> ComplexArray:
        pairs = evolve_driven(self._vectors, self._coils, *train, self._calibrator.grid.pulse)
        blocks = np.tensordot(pairs, _UNITS, 1)
        phase = self._calibrator.control_turn(train.sequence)
        out = np.zeros((len(blocks), 4, 4), dtype=complex)
        out[:, :2, :2], out[:, 2:, 2:] = blocks[:, 0], np.exp(1j * phase) * blocks[:, 1]
        return out
