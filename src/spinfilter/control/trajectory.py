"""A target's rotation as its gate plays."""

from typing import NamedTuple

import numpy as np

from spinfilter.control.evaluate import question
from spinfilter.evolve.gate import Targets
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Gate
from spinfilter.model.register import Register
from spinfilter.model.sequence import from_times, lags
from spinfilter.model.train import Train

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
    sequence = gate.sequence
    pulse_times, waits = sequence.pulse_times, sequence.waits
    lag = lags(sequence)
    counts = np.arange(2, sequence.pulses, 2 * (1 + sequence.pulses // (2 * _MOST_POINTS)))
    ends = pulse_times[counts - 1] + np.clip(-lag[counts - 1], 0, waits[counts])
    stops = [(n, end) for n, end in zip(counts, ends, strict=True) if end > 0]
    parts = [*(from_times(pulse_times[:n], end) for n, end in stops), sequence]
    system, train, goals, _ = question(register, gate)
    targets = Targets(system.without("pulse"), train, goals)
    turns = targets.turns(name, [Train(part, gate.rf) for part in parts])
    return Trajectory(*(np.append(0.0, each) for each in ([p.duration for p in parts], *turns)))
