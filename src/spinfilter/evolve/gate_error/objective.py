"""A design task as a least-squares problem in the half spacings, for the compiled descent."""

import math
from typing import NamedTuple

import numpy as np

from spinfilter.control.task import Task
from spinfilter.evolve.engines.exact import evolve_vectors
from spinfilter.evolve.gate_error.lanes import Problem
from spinfilter.evolve.terms.noise import ControlNoise
from spinfilter.evolve.terms.term import Playback
from spinfilter.kernels.descent import Bounds, descend
from spinfilter.kernels.residuals import Lanes
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.sequence import Sequence, sliced

_NOISE_POINTS = 200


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
    def pulses(self) -> int:
        """How many there are."""
        return len(self.owner)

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
        rough: As for `Problem`.
    """

    def __init__(self, task: Task, *, rough: bool) -> None:
        self.task, self.problem = task, Problem(task.scorer, rough=rough)
        self.unit, self.lanes = self.problem.unit, self.problem.lanes
        half_spacings, noise = noise_table(task, self.problem.share)
        # The margin is room for rounding to the grid.
        duration = (task.most_ticks - 4) * task.grid
        step = math.log(half_spacings[1] / half_spacings[0])
        self.bounds = Bounds(task.least_half_spacing / self.unit, duration / self.unit, noise, step)

    def step_cost(self, trial: Trial) -> float:
        """Rough time of one step, ns."""
        lanes, size = len(self.lanes.weights), len(trial.x) + 3
        return 3000 + lanes * (6 * trial.pulses + 0.2 * size**2) + 0.05 * size**3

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
        play = Playback(trial.sequence())
        ideal = evolve_vectors(self.problem.targets.vectors, play.sequence)[:, 1]
        return self.problem.corrected(ideal, play, self.task.real_scorer.scene)


def noise_table(task: Task, share: float) -> tuple[FloatArray, FloatArray]:
    """Half spacings, and the root of the error that broadband noise adds for a pulse of each."""
    half_spacings = np.geomspace(task.least_half_spacing, task.max_duration, _NOISE_POINTS)
    decay = task.scorer[ControlNoise].pulse_decay(half_spacings)
    return half_spacings, np.sqrt(share / 2 * np.maximum(decay, 0))
