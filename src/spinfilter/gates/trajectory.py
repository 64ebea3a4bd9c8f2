"""A target's rotation as its gate plays."""

from typing import NamedTuple

import numpy as np

from spinfilter.dynamics.exact import evolve_vectors, overlap
from spinfilter.model.arrays import FloatArray
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence, from_times

_MOST_POINTS = 200


class Trajectory(NamedTuple):
    """Angles in rad at `times` in s.

    Attributes:
        conditional: Half the angle of U₊†U₋, which for an ideal conditional gate is its angle.
        tilt: How far the nucleus has turned from z, averaged over the control's two levels.
    """

    times: FloatArray
    conditional: FloatArray
    tilt: FloatArray


def trajectory(register: Register, name: str, sequence: Sequence) -> Trajectory:
    """The rotation after every few pairs of pulses, taken where the echo closes."""
    vectors = register.vectors[register.index(name)]
    pulse_times, waits = sequence.pulse_times, sequence.waits
    lag = np.cumsum(waits * (-1.0) ** np.arange(len(waits)))
    counts = np.arange(2, sequence.pulses, 2 * (1 + sequence.pulses // (2 * _MOST_POINTS)))
    ends = pulse_times[counts - 1] + np.clip(-lag[counts - 1], 0, waits[counts])
    stops = [(n, end) for n, end in zip(counts, ends, strict=True) if end > 0]
    parts = [*(from_times(pulse_times[:n], end) for n, end in stops), sequence]
    pairs = np.array([np.eye(4)[[0, 0]], *(evolve_vectors(vectors, part) for part in parts)])
    return Trajectory(
        np.array([0.0, *(part.duration for part in parts)]),
        np.arccos(np.clip(overlap(pairs[:, 0], pairs[:, 1]), -1, 1)),
        2 * np.arcsin(np.minimum(np.hypot(pairs[..., 1], pairs[..., 2]), 1)).mean(axis=-1),
    )
