"""Least squares in everything that can be played: each pulse's time and phase, each gap's drive.

`objective` is quicker, but knows only the half spacings. Here the pulses' failures join the sum of
squares, and so does radio frequency in the rotating wave.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from spinfilter.gates.leakage import Leakage, played_phases, toggled_phases
from spinfilter.gates.search.lanes import Problem, fields_of, unturned
from spinfilter.gates.search.objective import noise_table
from spinfilter.gates.search.rotating_wave import Carrier
from spinfilter.gates.task import POWER_COST, Task
from spinfilter.gates.terms.term import Playback
from spinfilter.kernels.gaps import sweep_gaps
from spinfilter.kernels.leakage import records_at_pulses
from spinfilter.kernels.residuals import Lanes, Workspace, compare
from spinfilter.model.arrays import FloatArray
from spinfilter.model.ddrf import fill_gaps
from spinfilter.model.sequence import Block, Sequence, half_spacings

# A limit is a spring. This stiff, and starting this far inside it, it holds. Both are in the
# kernels' unit of time.
_STIFFNESS, _CLEARANCE = 10.0, 0.004
# A descent ends when this many steps together gain less than this share of the error.
_PATIENCE, _LEAST_GAIN = 5, 1e-3


class Shape(NamedTuple):
    """What a descent changes.

    Attributes:
        x: Each pulse's half spacing, s. A wait is the sum of its two pulses', so the echo is
            always balanced. One may be negative, as within a composite pulse.
        toggled: Each pulse's phase, as `leakage.toggled_phases` gives it.
        rabis, phases: Of the radio frequency in each gap, or empty.
        frequency: Of the radio frequency, or 0.
    """

    x: FloatArray
    toggled: FloatArray
    rabis: FloatArray = np.empty(0)
    phases: FloatArray = np.empty(0)
    frequency: float = 0.0
    error: float = math.inf

    @classmethod
    def of_playback(cls, play: Playback) -> "Shape":
        """The nearest balanced shape. Each gap takes the drive that plays at its middle."""
        sequence, rf, _ = play
        shape = cls(half_spacings(sequence)[:-1], toggled_phases(sequence.pulse_phases))
        if not rf:
            return shape
        middles = np.cumsum(sequence.waits) - sequence.waits / 2
        rabis, phases = np.zeros((2, len(middles)))
        for segment in rf:
            inside = abs(middles - segment.start - segment.duration / 2) < segment.duration / 2
            gained = 2 * np.pi * (segment.frequency - rf[0].frequency) * middles[inside]
            rabis[inside], phases[inside] = segment.rabi, segment.phase + gained
        return shape._replace(rabis=rabis, phases=phases, frequency=rf[0].frequency)

    @property
    def pulses(self) -> int:
        """How many there are."""
        return len(self.x)

    @property
    def waits(self) -> FloatArray:
        """Before, between and after the pulses, s."""
        return np.convolve(self.x, [1, 1])

    @property
    def duration(self) -> float:
        """s."""
        return 2 * float(self.x.sum())


class Shaper:
    """A task's error as a function of a shape.

    Its unknowns are the shape's four arrays in a row, in the kernels' unit of time, and then two
    for each goal, which stand for its free axis and phase.

    Args:
        rough: As for `Problem`, and with fewer samples of the pulses' errors.
        driven: Whether shapes have radio frequency.
    """

    def __init__(self, task: Task, *, rough: bool, driven: bool = False) -> None:
        self.task, scorer = task, task.driven_scorer if driven else task.real_scorer
        self.problem = Problem(scorer, rough=rough)
        self.unit = self.problem.unit
        self.leakage = None
        if task.pulse is not None:
            self.leakage = Leakage(scorer.scene, task.pulse, batches=1 if rough else 3, seed=rough)
            self._witnesses = fields_of(self.leakage.nuclei, self.unit)
        self._noise = noise_table(task, self.problem.share)
        self.carrier = cache(lambda frequency: Carrier(task, frequency))
        nuclei = self.problem.nodes, (self.leakage.nuclei if self.leakage else self.problem.targets)
        self._drives = cache(lambda f: [self.carrier(f).drives(each, self.unit) for each in nuclei])

    def step_cost(self, shape: Shape) -> float:
        """Rough time of one step, ns."""
        pulses, driven = shape.pulses, shape.frequency
        lanes, unknowns = len(self.problem.nodes.weights), pulses * (3 if driven else 1)
        nuclei = len(self.leakage.nuclei.weights) if self.leakage else 0
        own = lanes * unknowns * (25 + unknowns / 12) + (unknowns + pulses) ** 3 / 40
        return 150_000 + own + bool(nuclei) * (150_000 + pulses * (5000 + pulses * (130 + nuclei)))

    def playback(self, shape: Shape) -> Playback:
        """What a shape plays."""
        phases = tuple(played_phases(shape.toggled).round(9).tolist())
        sequence = Sequence((Block(tuple(np.maximum(shape.waits, 0))),), phases)
        if not shape.frequency:
            return Playback(sequence)
        carrier = self.carrier(shape.frequency)
        drive = sequence, shape.frequency, shape.rabis, shape.phases
        return Playback(sequence, fill_gaps(*drive, margin=carrier.margin, rise=carrier.rise))

    def corrected(self, shape: Shape) -> Lanes:
        """The lanes, with what the pulses' width and the real carrier add near this shape."""
        lanes = self.problem.lanes
        if not self.fits(shape):
            return lanes
        history, _ = self._sweep(shape, lanes.fields, lanes.starts, 0, None)
        modelled = history[-1, 4:, : len(lanes.roles)].T
        return self.problem.corrected(modelled, self.playback(shape), self.problem.scene)

    def fits(self, shape: Shape) -> bool:
        """Whether a shape keeps the limits on its waits and its duration."""
        slack = 1e-6 * self.task.grid
        fits = shape.duration <= self.task.most_ticks * self.task.grid + slack
        return fits and bool((shape.waits >= self._least_waits(shape) - slack).all())

    def refine(
        self,
        shape: Shape,
        steps: int,
        *,
        lanes: Lanes | None = None,
        ties: FloatArray | None = None,
    ) -> Shape:
        """`shape` after at most this many Levenberg-Marquardt steps.

        Args:
            ties: Its columns are the only changes that the shape's own unknowns may make.
        """
        lanes = lanes or self.problem.lanes
        pulses, gaps = len(shape.x), len(shape.rabis)
        sizes = [pulses, pulses, gaps, gaps, 2 * len(lanes.goals)]
        kinds, drives = np.repeat(np.arange(5), sizes), slice(2 * pulses, 2 * pulses + gaps)
        if ties is not None:
            ties = np.block(
                [
                    [ties, np.zeros((len(ties), sizes[4]))],
                    [np.zeros((sizes[4], ties.shape[1])), np.eye(sizes[4])],
                ]
            )
        work = Workspace.sized(lanes, (pulses + 1) * (3 if gaps else 1) + sizes[4])
        strongest = self.task.max_rabi or 0.0
        error, gradient, curvature = self.linearised(shape, lanes, work)
        errors, damping, growth = [error], 1e-2, 2.0
        for _ in range(steps):
            # Each kind of unknown has its own scale, and the goals' are left free.
            scales = np.bincount(kinds, curvature.diagonal(), 5) / np.maximum(sizes, 1) + 1e-12
            scales[4] *= 1e-6
            matrix, weights = curvature.copy(), damping * scales[kinds]
            weights[drives] += 1e12 * (
                (abs(shape.rabis) >= strongest) & (gradient[drives] * shape.rabis < 0)
            )
            weights[pulses : 2 * pulses] += 1e12 * (not self.task.phases_are_free)
            matrix.flat[:: len(matrix) + 1] += weights
            if ties is None:
                step = dposv(matrix, -gradient, overwrite_a=True)[1]
            else:
                step = ties @ dposv(ties.T @ matrix @ ties, -gradient @ ties)[1]
            moved = shape._replace(
                x=shape.x + step[:pulses] * self.unit,
                toggled=shape.toggled + step[pulses : 2 * pulses] * self.task.phases_are_free,
                rabis=np.clip(shape.rabis + step[drives] / self.unit, -strongest, strongest),
                phases=shape.phases + step[drives.stop : drives.stop + gaps],
            )
            found = self.linearised(moved, lanes, work)
            if found[0] < error:
                # Nielsen's rule: trust the linear model as far as it has just proved right.
                trust = (
                    2 * min((error - found[0]) / max(step @ (weights * step - gradient), 1e-300), 1)
                    - 1
                )
                damping, growth = max(damping * max(1 / 3, 1 - trust**3), 1e-12), 2.0
                shape, (error, gradient, curvature) = moved, found
                errors.append(error)
                if (
                    len(errors) > _PATIENCE
                    and errors[-1 - _PATIENCE] - error < _LEAST_GAIN * error + 1e-9
                ):
                    break
            else:
                damping, growth = damping * growth, 2 * growth
                if damping > 1e4:
                    break
        return shape._replace(error=error)

    def linearised(
        self, shape: Shape, lanes: Lanes, work: Workspace | None = None
    ) -> tuple[float, FloatArray, FloatArray]:
        """The error, half its gradient, and the Gauss-Newton matrix."""
        pulses, gaps, free = len(shape.x), len(shape.rabis), 2 * len(lanes.goals)
        controls = (pulses + 1) * (3 if gaps else 1)
        work = work or Workspace.sized(lanes, controls + free)
        history, _ = self._sweep(shape, lanes.fields, lanes.starts, 0, work.turns)
        error = compare(
            lanes.goals, lanes.roles, lanes.weights, lanes.kept, history[-1], work.turns, work.rows
        )
        normal = work.rows @ work.rows.T
        by_control = normal[-1, :-1].copy()
        gradient, curvature = (
            np.zeros(2 * (pulses + gaps) + free),
            np.zeros((2 * (pulses + gaps) + free,) * 2),
        )
        if self.leakage is not None:
            count, share = self._witnesses.shape[1], self.problem.share
            history, turns = self._sweep(shape, self._witnesses, unturned(count), 1, None)
            records = np.empty((count, 4, pulses))
            records_at_pulses(history, records)
            leak = self.leakage.linearised(records, shape.x, shape.toggled)
            pulls = turns.reshape(-1, pulses + 1, 6 * count)[:, :-1] * leak.pulls.reshape(
                pulses, -1
            )
            by_control[:controls].reshape(-1, pulses + 1)[:, :-1] += share / 2 * pulls.sum(axis=-1)
            scales = np.repeat([self.unit, 1], pulses)
            error += share * leak.error
            gradient[: 2 * pulses] = share * scales * leak.gradient
            curvature[: 2 * pulses, : 2 * pulses] = leak.curvature * np.outer(
                share * scales, scales
            )
        chain = _chain_rule(pulses, gaps, free, shape.frequency * self.unit)
        gradient += by_control @ chain
        curvature += chain.T @ normal[:-1, :-1] @ chain
        return error + self._add_costs(shape, gradient, curvature), gradient, curvature

    def _sweep(
        self,
        shape: Shape,
        fields: FloatArray,
        starts: FloatArray,
        which: int,
        turns: FloatArray | None,
    ) -> tuple[FloatArray, FloatArray]:
        """`sweep_gaps` for the problem's nuclei (0) or for those that record failures (1)."""
        waits = shape.waits
        controls = (waits / self.unit)[None]
        if shape.frequency:
            middles = 2 * np.pi * shape.frequency * (np.cumsum(waits) - waits / 2)
            controls = np.array([controls[0], shape.rabis * self.unit, shape.phases + middles])
        history = np.empty((len(waits), *fields.shape))
        turns = np.empty((controls.size, 6, fields.shape[1])) if turns is None else turns
        carrier = shape.frequency * self.unit, self.carrier(shape.frequency).dead_time / self.unit
        sweep_gaps(
            fields, self._drives(shape.frequency)[which], starts, controls, *carrier, history, turns
        )
        return history, turns

    def _least_waits(self, shape: Shape) -> FloatArray:
        least = np.convolve(np.full(len(shape.x), self.task.least_half_spacing), [1, 1])
        return np.maximum(least, self.carrier(shape.frequency).least_gap)

    def _add_costs(self, shape: Shape, gradient: FloatArray, curvature: FloatArray) -> float:
        """Add the limits, broadband noise and the drive's power, and return their error."""
        task, pulses, gaps = self.task, len(shape.x), len(shape.rabis)
        own, clearance = slice(pulses), _CLEARANCE + 2 * task.grid / self.unit
        short = np.maximum((self._least_waits(shape) - shape.waits) / self.unit + clearance, 0)
        long = max((shape.duration - task.most_ticks * task.grid) / self.unit + 4 * clearance, 0)
        if short.any():
            pressed = _chain_rule(pulses, 0, 0, 0.0)[short > 0, own]
            gradient[own] -= _STIFFNESS * short[short > 0] @ pressed
            curvature[own, own] += _STIFFNESS * pressed.T @ pressed
        if long:
            gradient[own] += 2 * _STIFFNESS * long
            curvature[own, own] += 4 * _STIFFNESS
        error = _STIFFNESS * (short @ short + long**2)
        roots, slopes = np.zeros((2, len(gradient)))
        if len(self._noise[1]):
            roots[own], further = (
                np.interp(abs(shape.x + dx), *self._noise) for dx in (0, self.unit)
            )
            slopes[own] = further - roots[own]
        if gaps and task.max_rabi:
            drives = slice(2 * pulses, 2 * pulses + gaps)
            slopes[drives] = (
                np.sqrt(POWER_COST * abs(shape.waits) / task.max_duration)
                / task.max_rabi
                / self.unit
            )
            roots[drives] = slopes[drives] * shape.rabis * self.unit
        gradient += roots * slopes
        curvature.flat[:: len(gradient) + 1] += slopes**2
        return float(error + roots @ roots)


@lru_cache(maxsize=256)
def _chain_rule(pulses: int, gaps: int, free: int, frequency: float) -> FloatArray:
    """The derivatives of the kernel's controls by the unknowns."""
    chain = np.zeros((pulses + 1 + 2 * gaps + free, 2 * (pulses + gaps) + free))
    waits = chain[: pulses + 1, :pulses] = np.eye(pulses + 1, pulses) + np.eye(
        pulses + 1, pulses, -1
    )
    chain[pulses + 1 :, 2 * pulses :] = np.eye(2 * gaps + free)
    if gaps:
        # The carrier runs on, so a longer wait changes its phase in all later gaps.
        chain[2 * gaps : 3 * gaps, :pulses] = (
            2 * np.pi * frequency * (np.cumsum(waits, axis=0) - waits / 2)
        )
    return chain
