"""Independent nuclei under radio frequency, and during pulses of finite width.

`vectors` are precession vectors in Hz, shaped (..., control level, x or z). `coils` are shaped
(..., control level, 3): the drive's field in the same frame, relative to that on the isotope for
which the segments' `rabi` is stated. Rotations are quaternions along the last axis.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spinfilter.evolve.method import require_affordable
from spinfilter.kernels.driven import evolve_intervals
from spinfilter.kernels.jit import as_input
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import Sequence
from spinfilter.model.train import Train
from spinfilter.reduce.envelope import lateness, piece_areas, window

# Kicks in one period of the fastest beat. The Bloch-Siegert shift is then right to 0.3 %.
_STEPS_A_CYCLE = 32
# A pulse changes a rotation by a per cent or so, and this many pieces get that right to 1 %.
_PULSE_PIECES, _MOST_PIECES = 16, 64
# One step of one nucleus among many, ns, and the most bytes of one answer.
_NUCLEUS_COST, _MOST_BYTES = 4, 4e9


def evolve_driven(
    vectors: FloatArray, coils: FloatArray, train: Train, pulse: Pulse | None = None
) -> FloatArray:
    """U₊ and U₋, shaped (..., starting level, 4), if every pulse flips the control.

    During a real pulse the nuclei feel the control's mean level, which is exact to first order in
    the hyperfine coupling over the pulse's Rabi frequency.
    """
    timeline = timeline_of(train.sequence, pulse)
    return np.asarray(
        evolve_timeline(vectors, coils, *timeline, train.rf, early=lateness(pulse))[0]
    )


def timeline_of(
    sequence: Sequence, pulse: Pulse | None
) -> tuple[FloatArray, FloatArray, NDArray[np.bool_]]:
    """The `edges`, `signs` and `wanted` that give the end of a sequence."""
    levels = np.ones(1) if pulse is None else np.append(1, _levels_in_pulse(pulse))
    start, length = window(pulse) if pulse else (0.0, 0.0)
    offsets = start + np.linspace(0, length, len(levels))
    edges = np.concatenate([[0], np.add.outer(sequence.pulse_times, offsets).ravel()])
    signs = np.outer((-1.0) ** np.arange(sequence.pulses + 1), levels).ravel()[: len(edges)]
    return np.append(edges, sequence.duration), signs, np.arange(len(edges)) == len(edges) - 1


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
    early: float = 0.0,
    restart: bool = False,
) -> FloatArray:
    """The rotation so far after each wanted interval, shaped (interval, ..., starting level, 4).

    Args:
        edges: The intervals' bounds, s. Where there is no radio frequency they may run backwards.
        signs: s_z in each interval for a control that starts in its first level. The field is the
            mean of the two levels' plus this times half their difference.
        wanted: For each interval, whether its result is returned.
        early: How early the radio frequency's carrier comes, s.
        restart: Give each result from the one before it, and not from the start.
    """
    flat, drive = vectors.reshape(-1, 2, 2), np.broadcast_to(coils, (*vectors.shape[:-1], 3))
    spins = np.zeros((10, len(flat), 2))
    spins[:2], spins[2:4] = _mean_and_half(flat)
    speeds = 0.0, 0.0
    if rf and len(flat):
        spins[4:7], spins[7:] = _mean_and_half(drive.reshape(-1, 2, 3))
        speeds = abs(flat).sum(axis=-1).max(), np.linalg.norm(drive, axis=-1).max()
    given = tables(edges, signs, wanted, rf, early, speeds, 2 * len(flat))
    shape = int(given[0][:, 3].max(initial=-1)) + 1, 4, 2 * len(flat)
    if (size := 8 * math.prod(shape)) > _MOST_BYTES:
        raise InputError(
            f"following every nucleus through every pulse would take {size / 1e9:,.0f} GB, past the"
            f" limit of {_MOST_BYTES / 1e9:g}; use fewer pulses or spins"
        )
    out = np.empty(shape)
    evolve_intervals(spins.reshape(10, -1), *given, restart, out)
    return out.swapaxes(1, 2).reshape(len(out), *vectors.shape[:-1], 4)


def tables(
    edges: FloatArray,
    signs: ArrayLike,
    wanted: ArrayLike,
    rf: tuple[RfSegment, ...],
    early: float,
    speeds: tuple[float, float],
    lanes: int,
) -> tuple[FloatArray, FloatArray, float]:
    """The kernels' intervals, segments and step.

    Args:
        speeds: The highest frequency of any lane in Hz, and the strongest coil.
    """
    intervals = np.empty((len(edges) - 1, 4))
    intervals[:, 0], intervals[:, 1], intervals[:, 2] = edges[:-1], edges[1:], signs
    chosen = np.broadcast_to(wanted, len(intervals))
    intervals[:, 3] = np.where(chosen, np.cumsum(chosen) - 1, -1)
    rows = [(s.start, s.start + s.duration, s.frequency, s.rabi, s.phase, s.rise) for s in rf]
    segments, step = as_input(rows).reshape(-1, 6), 1.0
    if rf:
        segments[:, 4] += 2 * np.pi * early * segments[:, 2]
        fastest = speeds[0] + 2 * speeds[1] * segments[:, 3].max()
        step = 1 / (_STEPS_A_CYCLE * (fastest + segments[:, 2].max()))
        require_affordable(5 * (lanes + 8) * _stepped(rf) / step)
    return intervals, segments, float(step)


def driven_cost(vectors: FloatArray, count: int, train: Train, pulse: Pulse | None) -> float:
    """Rough time of `evolve_driven` for this many nuclei like `vectors`, ns."""
    fastest = abs(vectors).sum(axis=-1).max() + max((s.frequency for s in train.rf), default=0)
    pieces = train.sequence.pulses * (_PULSE_PIECES if pulse else 1)
    return float(_NUCLEUS_COST * count * (pieces + _stepped(train.rf) * _STEPS_A_CYCLE * fastest))


def _stepped(rf: tuple[RfSegment, ...]) -> float:
    """The time that is followed kick by kick, s. On a flat top, one period stands for all."""
    return sum(min(s.duration, 2 * s.rise + 3 / s.frequency) for s in rf)


def _mean_and_half(fields: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The levels' mean and half their difference, shaped (component, nucleus, starting level)."""
    first, second = fields.transpose(1, 2, 0)[..., None]
    return (first + second) / 2, (first - second) * [0.5, -0.5]


@lru_cache(maxsize=16)
def _levels_in_pulse(pulse: Pulse) -> FloatArray:
    """The mean of s_z in each piece of a π pulse that takes it from +1 to −1."""
    pieces = min(round(_PULSE_PIECES * window(pulse)[1] / pulse.width), _MOST_PIECES)
    areas = piece_areas(pulse, 32 * pieces)
    angles = np.pi * abs(np.cumsum(areas) - areas / 2)
    return np.asarray(np.cos(angles).reshape(pieces, -1).mean(axis=1))
