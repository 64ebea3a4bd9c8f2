"""A design task as a least-squares problem in the half spacings, for the compiled descent.

For small errors, 1 − F = d/(d + 1)·(Σ_targets (|v₊|² + |v₋|²)/2 + Σ_others |v|²/4), where v is
the vector part of T±†U± or U₊†U₋. Dephasing and uncertainties enter as shifted copies of a
nucleus, and the bath and narrow noise lines as weak probe nuclei.
"""

import math
from typing import NamedTuple

import numpy as np

from spinfilter.gates.real_pulses import width_offsets
from spinfilter.gates.task import Task
from spinfilter.gates.terms.noise import ControlNoise
from spinfilter.kernels.descent import Bounds, descend
from spinfilter.kernels.residuals import Lanes
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.sequence import Sequence, sliced
from spinfilter.physics.ensemble import (
    Nodes,
    shifted,
    spin_weight,
)

_NOISE_POINTS = 200
_VECTOR_WIDTH = 8


class Trial(NamedTuple):
    """Half spacings in s. Pulse j is the middle of an echo of half spacing x[owner[j]]."""

    x: FloatArray
    owner: IntArray
    error: float = math.inf

    @classmethod
    def of_slices(cls, x: FloatArray, pulses_per_slice: int = 2) -> "Trial":
        """One slice for each half spacing."""
        return cls(x, np.arange(len(x) * pulses_per_slice, dtype=np.int64) // pulses_per_slice)

    @classmethod
    def of_sequence(cls, sequence: Sequence) -> "Trial":
        """CPMG slices, cut into slices of two pulses."""
        halves = [block.waits[0] for block in sequence.blocks for _ in range(block.repeats // 2)]
        return cls.of_slices(np.array(halves))

    @property
    def duration(self) -> float:
        """s."""
        return 2 * float(self.x[self.owner].sum())

    def sequence(self) -> Sequence:
        """The sequence that it describes."""
        starts = np.flatnonzero(np.diff(self.owner, prepend=-1))
        pulses = np.diff(starts, append=len(self.owner))
        return sliced(zip(pulses.tolist(), self.x[self.owner[starts]].tolist(), strict=True))


class Objective:
    """The error of a task's gate as a function of its half spacings.

    Args:
        rough: For screening many starts: spectators count as listed, without their shifts, and
            only the most strongly coupled ones.
    """

    def __init__(self, task: Task, *, rough: bool) -> None:
        self.task = task
        register, targets = task.register, task.scorer.scene.targets
        # The kernel's unit of time is a quarter turn of the fastest target.
        self.unit = 1 / (2 * np.linalg.norm(register.vectors[targets], axis=-1).sum(axis=-1).max())
        size = 2 * math.prod(register.dimensions[targets].tolist())
        share = size / (size + 1)

        groups, roles = [], []
        for goal, index in enumerate(targets):
            vectors, weights = _target_nodes(task, index)
            groups += [Nodes(vectors[:, ::-1], weights / 2), Nodes(vectors, weights / 2)]
            roles += [(goal, level) for level in (0, 1) for _ in weights]
        others = [nodes for term in task.scorer.terms for nodes in term.residuals(rough=rough)]
        groups += [Nodes(vectors, weights / 4) for vectors, weights in others]
        spare = -sum(len(group.weights) for group in groups) % _VECTOR_WIDTH
        groups.append(Nodes(np.zeros((spare, 2, 2)), np.zeros(spare)))

        self._vectors, weights = map(np.concatenate, zip(*groups, strict=True))
        frequency = np.linalg.norm(self._vectors, axis=-1)
        nx, nz = np.moveaxis(self._vectors, -1, 0) / np.maximum(frequency, 1e-300)
        self.lanes = Lanes(
            _by_lane(np.stack([frequency * self.unit, nx, 0 * nx, nz], axis=-1)),
            _by_lane(np.tile([1.0, 0.0, 0.0, 0.0], (len(weights), 2, 1))),
            np.sqrt(share * weights),
            np.array(roles, dtype=np.int64),
            np.array(
                [(g.angle, g.axis, -1 if g.conditional else 1) for g in task.goals], dtype=float
            ),
        )
        self.bounds = _bounds(task, self.unit, share)

    def refine(self, trial: Trial, steps: int) -> Trial:
        """`trial` after at most `steps` steps downhill."""
        return self.descend(trial, steps, self.lanes)[0]

    def descend(self, trial: Trial, steps: int, lanes: Lanes) -> tuple[Trial, FloatArray]:
        """Like `refine`, on these lanes, and with the kernel's normal matrix at the result."""
        x = np.maximum(trial.x / self.unit, self.bounds.least)
        error, normal = descend(lanes, self.bounds, x, trial.owner, steps)
        return Trial(x * self.unit, trial.owner, error), normal

    def lanes_with_width(self, trial: Trial) -> Lanes:
        """The lanes, with the targets offset by what real pulses add to them near `trial`."""
        if self.task.pulse is None:
            return self.lanes
        sequence = self.task.phased(trial.sequence())
        goal, level = self.lanes.roles.T
        vectors = self.task.register.vectors[self.task.scorer.scene.targets]
        offset = width_offsets(vectors, sequence, self.task.pulse)
        starts = self.lanes.starts.copy()
        starts[4:, : len(goal)] = offset[goal, level].T
        return self.lanes._replace(starts=starts)


def _by_lane(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(values.reshape(-1, 8).T)


def _target_nodes(task: Task, index: int) -> Nodes:
    """Two copies for each stated shift, which get the mean of a quadratic error right."""
    sigmas = task.scorer.scene.spreads[index]
    axes = np.diag(sigmas)[sigmas > 0]
    shifts = math.sqrt(len(axes)) * np.concatenate([axes, -axes]) if len(axes) else np.zeros((1, 4))
    weight = spin_weight(task.register.dimensions[index]) / len(shifts)
    return Nodes(shifted(task.register, index, shifts), np.full(len(shifts), weight))


def _bounds(task: Task, unit: float, share: float) -> Bounds:
    half_spacings = np.geomspace(task.least_half_spacing, task.max_duration, _NOISE_POINTS)
    noise = np.sqrt(share / 2 * np.maximum(task.scorer[ControlNoise].pulse_decay(half_spacings), 0))
    # The margin is room for rounding to the grid.
    duration = (task.most_ticks - 4) * task.grid
    step = math.log(half_spacings[1] / half_spacings[0])
    return Bounds(task.least_half_spacing / unit, duration / unit, noise, step)
