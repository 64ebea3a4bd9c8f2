"""What pulses of finite width do to a gate."""

import math
from collections.abc import Iterable

import numpy as np

from spinfilter.dynamics.exact import evolve_vectors
from spinfilter.dynamics.finite import pulsed_propagators
from spinfilter.dynamics.quaternions import adjoint, multiply
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Rotation
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.physics.goal import Goal


def nuclear_pairs(vectors: FloatArray, sequence: Sequence, pulse: Pulse | None) -> FloatArray:
    """U± as quaternions, shaped (..., 2, 4), on the paths where every pulse flips the control."""
    ideal = evolve_vectors(vectors, sequence)
    if pulse is None:
        return ideal
    joint = pulsed_propagators(vectors, sequence, pulse).reshape(*vectors.shape[:-2], 2, 2, 2, 2)
    u = np.stack([joint[..., (s + sequence.pulses) % 2, :, s, :] for s in (0, 1)], axis=-3)
    a, b, c, d = u[..., 0, 0], u[..., 0, 1], u[..., 1, 0], u[..., 1, 1]
    parts = np.stack([a + d, 1j * (b + c), c - b, 1j * (a - d)], axis=-1)
    # Each block is a rotation times a phase of the control, which the ideal result pins down.
    phase = np.angle((parts * ideal).sum(axis=-1, keepdims=True))
    pairs = (parts * np.exp(-1j * phase)).real
    return np.asarray(pairs / np.maximum(np.linalg.norm(pairs, axis=-1, keepdims=True), 1e-300))


def width_offsets(vectors: FloatArray, sequence: Sequence, pulse: Pulse) -> FloatArray:
    """The small rotations which, played first, turn instantaneous pulses' U± into real ones'."""
    ideal = evolve_vectors(vectors, sequence)
    return multiply(adjoint(ideal), nuclear_pairs(vectors, sequence, pulse))


def calibrate(
    register: Register, sequence: Sequence, goals: Iterable[Goal], pulse: Pulse | None
) -> tuple[Rotation, ...]:
    """The goals with their free axes and phases set to what `sequence` does."""
    return tuple(
        goal.matched(nuclear_pairs(register.vectors[register.index(goal.target)], sequence, pulse))
        for goal in goals
    )


def pattern_phase(sequence: Sequence) -> float:
    """The phase that ideal pulses with these phases give the second level over the first."""
    phases = sequence.pulse_phases
    return 2 * (math.fsum(phases[1::2]) - math.fsum(phases[::2]))
