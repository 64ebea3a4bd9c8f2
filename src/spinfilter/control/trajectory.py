"""A target's rotation as its gate plays."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spinfilter.control.evaluate import scene_of
from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.terms.term import Playback
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Gate
from spinfilter.model.register import Register
from spinfilter.model.sequence import from_times, lags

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


def trajectory(register: Register, name: str, gate: Gate) -> Trajectory:
    """The rotation after every few pairs of pulses, taken where the echo closes."""
    sequence, scene = gate.sequence, replace(scene_of(register, gate), pulse=None)
    nucleus = scene.nominal(register.index(name))
    pulse_times, waits = sequence.pulse_times, sequence.waits
    lag = lags(sequence)
    counts = np.arange(2, sequence.pulses, 2 * (1 + sequence.pulses // (2 * _MOST_POINTS)))
    ends = pulse_times[counts - 1] + np.clip(-lag[counts - 1], 0, waits[counts])
    stops = [(n, end) for n, end in zip(counts, ends, strict=True) if end > 0]
    parts = [*(from_times(pulse_times[:n], end) for n, end in stops), sequence]
    evolved = (scene.evolve(nucleus, Playback(part, gate.rf))[0, 0] for part in parts)
    pairs = np.array([np.eye(4)[[0, 0]], *evolved])
    return Trajectory(
        np.array([0.0, *(part.duration for part in parts)]),
        np.arccos(np.clip(overlap(pairs[:, 0], pairs[:, 1]), -1, 1)),
        2 * np.arcsin(np.minimum(np.hypot(pairs[..., 1], pairs[..., 2]), 1)).mean(axis=-1),
    )
