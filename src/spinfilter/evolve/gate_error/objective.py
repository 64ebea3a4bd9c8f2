"""A design task as a least-squares problem in the half spacings, for the compiled descent."""

import math
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.exact import evolve_vectors
from spinfilter.evolve.gate_error.lanes import Problem
from spinfilter.evolve.terms.noise import ClassicalNoise
from spinfilter.evolve.terms.scorer import Scorer
from spinfilter.evolve.terms.term import Scene
from spinfilter.kernels.descent import Bounds, descend
from spinfilter.kernels.residuals import Lanes
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.limits import Limits
from spinfilter.model.sequence import Sequence, sliced
from spinfilter.model.train import Train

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
    """The error of a gate as a function of its half spacings.

    Args:
        real: The scorer's scene with real pulses.
        rough: As for `Problem`.
    """

    def __init__(self, scorer: Scorer, real: Scene, limits: Limits, *, rough: bool) -> None:
        self._real, self.problem = real, Problem(scorer, rough=rough)
        self.unit, self.lanes = self.problem.unit, self.problem.lanes
        half_spacings, noise = noise_table(scorer, limits, self.problem.share)
        # The margin is room for rounding to the grid.
        duration = (limits.most_ticks - 4) * limits.grid
        step = math.log(half_spacings[1] / half_spacings[0])
        self.bounds = Bounds(
            limits.least_half_spacing / self.unit, duration / self.unit, noise, step
        )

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
        """The lanes, with the targets offset by real pulses and further states near `trial`."""
        if self._real.pulse is None and not self.problem.qubits:
            return self.lanes
        train = Train(trial.sequence())
        ideal = evolve_vectors(self.problem.targets.vectors, train.sequence)[:, 1]
        return self.problem.corrected(ideal, train, self._real)


def noise_table(scorer: Scorer, limits: Limits, share: float) -> tuple[FloatArray, FloatArray]:
    """Half spacings, and the root of the error that noise and time add for a pulse of each."""
    half_spacings = np.geomspace(limits.least_half_spacing, limits.max_duration, _NOISE_POINTS)
    errors = share / 2 * np.maximum(scorer[ClassicalNoise].pulse_decay(half_spacings), 0)
    errors += limits.time_price * 2 * half_spacings
    return half_spacings, np.sqrt(errors) if errors.any() else np.empty(0)
