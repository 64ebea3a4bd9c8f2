"""Independent nuclei under radio frequency, and during pulses of finite width.

`vectors` are precession vectors in Hz, shaped (..., control level, x or z). `coils` are shaped
(..., 3): the drive's field in the same frame, relative to that on the isotope for which the
segments' `rabi` is stated. Rotations are quaternions along the last axis.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.method import require_affordable
from spinfilter.kernels.driven import evolve_intervals
from spinfilter.kernels.jit import as_input
from spinfilter.model.arrays import FloatArray
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import Pulse
from spinfilter.model.train import Train
from spinfilter.reduce.envelope import piece_areas

# Kicks in one period of the fastest beat. The Bloch-Siegert shift is then right to 0.3 %.
_STEPS_A_CYCLE = 32
# A pulse changes a rotation by a per cent or so, and this many pieces get that right to 1 %.
_PULSE_PIECES = 16


def evolve_driven(
    vectors: FloatArray, coils: FloatArray, train: Train, pulse: Pulse | None = None
) -> FloatArray:
    """U₊ and U₋, shaped (..., starting level, 4), if every pulse flips the control.

    During a real pulse the nuclei feel the control's mean level, which is exact to first order in
    the hyperfine coupling over the pulse's Rabi frequency.
    """
    sequence, rf = train
    levels = np.ones(1) if pulse is None else np.append(1, _levels_in_pulse(pulse.shape))
    offsets = np.linspace(-0.5, 0.5, len(levels)) * (pulse.width if pulse else 0.0)
    edges = np.concatenate([[0], np.add.outer(sequence.pulse_times, offsets).ravel()])
    signs = np.outer((-1.0) ** np.arange(sequence.pulses + 1), levels).ravel()[: len(edges)]
    last = np.arange(len(edges)) == len(edges) - 1
    edges = np.append(edges, sequence.duration)
    return np.asarray(evolve_timeline(vectors, coils, edges, signs, last, rf)[0])


def evolution_at_pulses(vectors: FloatArray, coils: FloatArray, train: Train) -> FloatArray:
    """U± so far at each instantaneous pulse and at the end, shaped (pulse + 1, ..., 2, 4)."""
    sequence, rf = train
    edges = np.concatenate([[0], sequence.pulse_times, [sequence.duration]])
    return evolve_timeline(vectors, coils, edges, (-1.0) ** np.arange(len(edges) - 1), True, rf)


def evolve_timeline(
    vectors: FloatArray,
    coils: FloatArray,
    edges: FloatArray,
    signs: ArrayLike,
    wanted: ArrayLike,
    rf: tuple[RfSegment, ...] = (),
    *,
    restart: bool = False,
) -> FloatArray:
    """The rotation so far after each wanted interval, shaped (interval, ..., starting level, 4).

    Args:
        edges: The intervals' bounds, s. Where there is no radio frequency they may run backwards.
        signs: s_z in each interval for a control that starts in its first level. The field is the
            mean of the two levels' plus this times half their difference.
        wanted: For each interval, whether its result is returned.
        restart: Give each result from the one before it, and not from the start.
    """
    flat = vectors.reshape(-1, 2, 2)
    drive = np.broadcast_to(coils, (*vectors.shape[:-2], 3)).reshape(-1, 3)
    strength = np.sqrt((drive**2).sum(axis=1, keepdims=True))
    mean, half = (flat[:, 0] + flat[:, 1]) / 2, (flat[:, 0] - flat[:, 1]) / 2
    spins = np.hstack([mean, half, strength, drive / np.maximum(strength, 1e-300)]).repeat(
        2, axis=0
    )
    spins[1::2, 2:4] *= -1

    intervals = np.empty((len(edges) - 1, 4))
    intervals[:, 0], intervals[:, 1], intervals[:, 2] = edges[:-1], edges[1:], signs
    chosen = np.broadcast_to(wanted, len(intervals))
    intervals[:, 3] = np.where(chosen, np.cumsum(chosen) - 1, -1)
    rows = [(s.start, s.start + s.duration, s.frequency, s.rabi, s.phase, s.rise) for s in rf]
    segments, step = as_input(rows).reshape(-1, 6), 1.0
    if rf and len(flat):
        fastest = abs(flat).sum(axis=-1).max() + 2 * strength.max() * segments[:, 3].max()
        step = 1 / (_STEPS_A_CYCLE * (fastest + segments[:, 2].max()))
        stepped = sum(min(s.duration, 2 * s.rise + 3 / s.frequency) for s in rf)
        require_affordable(5 * (len(spins) + 8) * stepped / step)
    out = np.empty((int(chosen.sum()), 4, len(spins)))
    evolve_intervals(as_input(spins.T), intervals, segments, step, restart, out)
    return out.swapaxes(1, 2).reshape(len(out), *vectors.shape[:-1], 4)


@cache
def _levels_in_pulse(shape: str) -> FloatArray:
    """The mean of s_z in each piece of a π pulse that takes it from +1 to −1."""
    areas = piece_areas(shape, 32 * _PULSE_PIECES)
    angles = np.pi * (np.cumsum(areas) - areas / 2)
    return np.asarray(np.cos(angles).reshape(_PULSE_PIECES, -1).mean(axis=1))
