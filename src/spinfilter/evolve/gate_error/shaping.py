"""Least squares in everything that can be played: each pulse's time and phase, each gap's drive.

`objective` is quicker, but knows only the half spacings. Here the pulses' failures join the sum of
squares, and so does radio frequency in the rotating wave.
"""

import math
from functools import lru_cache, partial

import numpy as np

from spinfilter.evolve.engines.quaternions import multiply
from spinfilter.evolve.gate_error.control_phases import phase_rows
from spinfilter.evolve.gate_error.lanes import Axes, Problem, unturned
from spinfilter.evolve.gate_error.mixer import through_mixer
from spinfilter.evolve.gate_error.objective import noise_table
from spinfilter.evolve.gate_error.rotating_wave import Carrier
from spinfilter.evolve.gate_error.shape import Shape
from spinfilter.evolve.terms.leakage import Leakage
from spinfilter.evolve.terms.scorer import Scorer
from spinfilter.kernels.gaps import sweep_gaps
from spinfilter.kernels.leakage import records_at_pulses
from spinfilter.kernels.residuals import Lanes, Workspace, compare
from spinfilter.marquardt import Quadratic, descend
from spinfilter.model.arrays import FloatArray
from spinfilter.model.ddrf import fill_gaps
from spinfilter.model.limits import POWER_COST, Limits
from spinfilter.model.phases import played_phases
from spinfilter.model.sequence import Block, Sequence
from spinfilter.model.train import Train
from spinfilter.reduce.envelope import lateness

# A limit is a spring. This stiff, and starting this far inside it, it holds. Both are in the
# kernels' unit of time.
_STIFFNESS, _CLEARANCE = 10.0, 0.004
# The root of the error that a radian of the control's phase counts as: enough to cancel it in the
# end, and while screening little enough to let a descent move.
_PHASE_WEIGHTS = 2.0, 0.02


class Shaper:
    """A gate's error as a function of a shape.

    Its unknowns are the shape's four arrays in a row, in the kernels' unit of time, and then two
    for each goal, which stand for its free axis and phase.

    Args:
        rough: As for `Problem`, and with fewer samples of the pulses' errors.
    """

    def __init__(self, scorer: Scorer, limits: Limits, *, rough: bool) -> None:
        self.limits, self.problem, scene = limits, Problem(scorer, rough=rough), scorer.scene
        self.unit = self.problem.unit
        # The matrix only shapes a step, so for screening single precision is enough.
        self.leakage, self._precision = None, np.float32 if rough else np.float64
        if scene.pulse is not None:
            self.leakage = Leakage(scene, scene.pulse, batches=1 if rough else 3, seed=rough)
            self._witnesses = Axes(self.leakage.nuclei, self.unit)
        self._noise = noise_table(scorer, limits, self.problem.share)
        self._carriers = lru_cache(maxsize=64)(partial(Carrier, limits))
        # A step in the phase from gap to gap uncovers this much of the failures that cancel.
        uncovered = self.problem.share * self.leakage.per_pulse / 2 if self.leakage else 0.0
        self._phase_weights = np.array([_PHASE_WEIGHTS[rough], math.sqrt(uncovered)])

    def carrier(self, shape: Shape) -> Carrier:
        """The timing of a shape's radio frequency."""
        return self._carriers(shape.frequency, shape.ramp)

    def step_cost(self, shape: Shape) -> float:
        """Rough time of one step, ns."""
        pulses, driven = shape.pulses, shape.frequency
        lanes, unknowns = len(self.problem.nodes.weights), pulses * (3 if driven else 1)
        nuclei = len(self.leakage.nuclei.weights) if self.leakage else 0
        own = lanes * unknowns * (25 + unknowns / 12) + (unknowns + pulses) ** 3 / 40
        own += bool(driven) * (150_000 + 20 * pulses**2)  # The control's phases.
        return 150_000 + own + bool(nuclei) * (150_000 + pulses * (5000 + pulses * (130 + nuclei)))

    def train(self, shape: Shape) -> Train:
        """What a shape plays."""
        phases = tuple(played_phases(shape.toggled).round(9).tolist())
        sequence = Sequence((Block(tuple(np.maximum(shape.waits, 0))),), phases)
        if not shape.frequency:
            return Train(sequence)
        carrier = self.carrier(shape)
        # The pulses arrive late, so the carrier must be held back to keep its place among them.
        behind = math.tau * shape.frequency * lateness(self.problem.scene.pulse)
        drive = sequence, shape.frequency, shape.rabis, shape.phases - behind
        return Train(sequence, fill_gaps(*drive, margin=carrier.margin, rise=carrier.rise))

    def corrected(self, shape: Shape) -> Lanes:
        """The lanes, with what real pulses and the real carrier add near this shape."""
        lanes = self.problem.lanes
        if self.fits(shape):
            history = self._sweep(shape, self.problem.axes, lanes.starts)[0]
            modelled = history[-1, 4:, : len(lanes.roles)].T
            lanes = self.problem.corrected(modelled, self.train(shape), self.problem.scene)
        if self.leakage is None or shape.frequency:
            return lanes
        # Failing pulses change the targets' rotation on average, and the descent makes up for that.
        arrived = through_mixer(self.problem.scene.pulse, shape.toggled)
        turns = self.leakage.mean_turns(self._records(shape)[0], shape.x, arrived.toggled)
        starts, (goal, level) = lanes.starts.copy(), lanes.roles.T
        starts[4:, : len(goal)] = multiply(starts[4:, : len(goal)].T, turns[goal, level]).T
        return lanes._replace(starts=starts)

    def fits(self, shape: Shape) -> bool:
        """Whether a shape keeps the limits on its waits and its duration."""
        slack = 1e-6 * self.limits.grid
        fits = shape.duration <= self.limits.most_ticks * self.limits.grid + slack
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
        start, sizes = shape.vector(self.unit), [shape.pulses] * 2 + [len(shape.rabis)] * 2
        kinds, work = np.repeat(np.arange(4), sizes), _workspace(shape, lanes)
        highest = np.where(kinds == 2, (self.limits.max_rabi or 0.0) * self.unit, np.inf)
        lowest = -highest
        if not self.limits.phases_are_free:
            lowest[kinds == 1] = highest[kinds == 1] = shape.toggled

        def model(vector: FloatArray) -> Quadratic:
            return self.linearised(shape.moved_to(vector, self.unit), lanes, work)

        end, error = descend(
            model, start, steps, kinds=kinds, lowest=lowest, highest=highest, ties=ties
        )
        shape = shape.moved_to(end, self.unit)
        return shape._replace(error=error + self._on_nuclei(shape, lanes)[1])

    def glance(self, shape: Shape) -> float:
        """The error on the nuclei alone, which takes a fraction of the time of a step."""
        return sum(self._on_nuclei(shape, self.problem.lanes))

    def _on_nuclei(self, shape: Shape, lanes: Lanes) -> tuple[float, float]:
        """Their sum of squares, and the excess over it."""
        paths = self._sweep(shape, self.problem.axes, lanes.starts)[0][-1]
        excess = self.problem.excess((paths[:4] * paths[4:]).sum(axis=0))
        work = Workspace.sized(lanes, 2 * len(lanes.goals))
        goals = lanes.goals, lanes.roles, lanes.weights, lanes.kept
        return compare(*goals, paths, work.turns, work.rows), excess

    def linearised(self, shape: Shape, lanes: Lanes, work: Workspace | None = None) -> Quadratic:
        """The error near a shape."""
        pulses, work = shape.pulses, work or _workspace(shape, lanes)
        history, _ = self._sweep(shape, self.problem.axes, lanes.starts, work.turns)
        goals = lanes.goals, lanes.roles, lanes.weights, lanes.kept
        error = compare(*goals, history[-1], work.turns, work.rows)
        by_control, size = work.rows[:-1] @ work.rows[-1], len(work.rows) - 2 + pulses
        gradient, curvature = np.zeros(size), np.zeros((size, size))
        if self.leakage is not None:
            error += self._add_failures(self.leakage, shape, gradient, curvature, by_control)

        # The kernel's controls are the waits, and then the unknowns after the pulses' phases.
        own, later, rest = slice(pulses), slice(pulses, None), slice(2 * pulses, None)
        gradient[own] += _by_half_spacings(shape, self.unit, by_control)
        gradient[rest] = by_control[pulses + 1 :]
        both = _by_half_spacings(shape, self.unit, work.rows), work.rows[pulses + 1 : -1]
        slopes: FloatArray = np.concatenate(both, dtype=self._precision)
        normal = slopes @ slopes.T
        curvature[own, own] += normal[own, own]
        curvature[own, rest], curvature[rest, own] = normal[own, later], normal[later, own]
        curvature[rest, rest] = normal[later, later]
        error += self._add_limits(shape, gradient, curvature)
        error += self._add_costs(shape, gradient, curvature)
        diagonal = curvature.diagonal().copy()
        if shape.frequency:
            error += self._add_control_phases(shape, gradient, curvature)
        return Quadratic(error, gradient, curvature, diagonal)

    def _controls(self, shape: Shape) -> FloatArray:
        """Each gap's length, and any drive's amplitude and phase at its middle."""
        waits = shape.waits
        if not shape.frequency:
            return (waits / self.unit)[None]
        middles = 2 * np.pi * shape.frequency * (np.cumsum(waits) - waits / 2)
        return np.array([waits / self.unit, shape.rabis * self.unit, shape.phases + middles])

    def _sweep(
        self, shape: Shape, nuclei: Axes, starts: FloatArray, turns: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """The history and the turns of `sweep_gaps`."""
        controls, carrier = self._controls(shape), self.carrier(shape)
        history = np.empty((shape.pulses + 1, *starts.shape))
        turns = np.empty((controls.size, 6, starts.shape[1])) if turns is None else turns
        timing = shape.frequency * self.unit, carrier.dead_time / self.unit
        sweep_gaps(nuclei.fields, carrier.drives(nuclei), starts, controls, *timing, history, turns)
        return history, turns

    def _records(self, shape: Shape) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The records and the paths that `Leakage` needs, and the turns of their nuclei."""
        count = len(self._witnesses.frequencies)
        history, turns = self._sweep(shape, self._witnesses, unturned(count))
        records = np.empty((count, 4, shape.pulses))
        records_at_pulses(history, records)
        return records, history[:-1].reshape(shape.pulses, 2, 4, -1).transpose(0, 3, 1, 2), turns

    def _add_failures(
        self,
        leakage: Leakage,
        shape: Shape,
        gradient: FloatArray,
        curvature: FloatArray,
        by_control: FloatArray,
    ) -> float:
        """Add the pulses' failures, and return their error."""
        pulses, count, share = shape.pulses, len(leakage.nuclei.weights), self.problem.share
        records, paths, turns = self._records(shape)
        arrived = through_mixer(self.problem.scene.pulse, shape.toggled)
        given = records, shape.x, arrived.toggled, arrived.gains, paths
        leak = arrived.as_played(leakage.linearised(*given, adrift=bool(shape.frequency)))
        # The last gap comes after every failure, and changes no record.
        turns = turns.reshape(-1, pulses + 1, 6 * count)[:, :-1]
        pulls = np.einsum("cjk,jk->cj", turns, leak.pulls.reshape(pulses, -1))
        by_control[: len(turns) * (pulses + 1)].reshape(-1, pulses + 1)[:, :-1] += share / 2 * pulls
        own, times = slice(2 * pulses), slice(pulses)
        gradient[own] = share * leak.gradient
        np.multiply(leak.curvature, share, out=curvature[own, own])
        for by_times in (gradient[times], curvature[times, own], curvature[own, times]):
            by_times *= self.unit
        return share * leak.error

    def _add_control_phases(
        self, shape: Shape, gradient: FloatArray, curvature: FloatArray
    ) -> float:
        """Add what the drive does to the control, and return its error."""
        given = self.carrier(shape), self._controls(shape), self.unit, self._phase_weights
        by_control, pulses = phase_rows(self.problem.scene.system, *given), shape.pulses
        rows, residuals = np.zeros((len(gradient), by_control.shape[1])), by_control[-1]
        rows[:pulses] = _by_half_spacings(shape, self.unit, by_control)
        rows[2 * pulses : 4 * pulses + 2] = by_control[pulses + 1 : -1]
        gradient += rows @ residuals
        curvature += rows @ rows.T
        return float(residuals @ residuals)

    def _least_waits(self, shape: Shape) -> FloatArray:
        least = np.convolve(np.full(shape.pulses, self.limits.least_half_spacing), [1, 1])
        return np.maximum(least, self.carrier(shape).least_gap)

    def _add_limits(self, shape: Shape, gradient: FloatArray, curvature: FloatArray) -> float:
        """Add the springs that keep the waits long enough and the whole short enough."""
        limits, own = self.limits, slice(shape.pulses)
        clearance = _CLEARANCE + 2 * limits.grid / self.unit
        short = np.maximum((self._least_waits(shape) - shape.waits) / self.unit + clearance, 0)
        long = max(
            (shape.duration - limits.most_ticks * limits.grid) / self.unit + 4 * clearance, 0
        )
        if short.any():
            pressed = np.eye(len(short))[short > 0]
            pressed = pressed[:, :-1] + pressed[:, 1:]
            gradient[own] -= _STIFFNESS * short[short > 0] @ pressed
            curvature[own, own] += _STIFFNESS * pressed.T @ pressed
        if long:
            gradient[own] += 2 * _STIFFNESS * long
            curvature[own, own] += 4 * _STIFFNESS
        return float(_STIFFNESS * (short @ short + long**2))

    def _add_costs(self, shape: Shape, gradient: FloatArray, curvature: FloatArray) -> float:
        """Add broadband noise and the drive's power, each a square in one unknown."""
        limits, own = self.limits, slice(shape.pulses)
        roots, slopes = np.zeros((2, len(gradient)))
        if len(self._noise[1]):
            roots[own] = np.interp(abs(shape.x), *self._noise)
            slopes[own] = np.interp(abs(shape.x + self.unit), *self._noise) - roots[own]
        if shape.frequency and limits.max_rabi:
            drives = slice(2 * shape.pulses, 3 * shape.pulses + 1)
            price = np.sqrt(POWER_COST * abs(shape.waits) / limits.max_duration) / limits.max_rabi
            roots[drives], slopes[drives] = price * shape.rabis, price / self.unit
        gradient += roots * slopes
        curvature.flat[:: len(gradient) + 1] += slopes**2
        return float(roots @ roots)


def _workspace(shape: Shape, lanes: Lanes) -> Workspace:
    return Workspace.sized(lanes, shape.pulses + 1 + 2 * len(shape.rabis) + 2 * len(lanes.goals))


def _by_half_spacings(shape: Shape, unit: float, by_control: FloatArray) -> FloatArray:
    """From derivatives by each gap's controls, along the first axis."""
    gaps = shape.pulses + 1
    by_wait = by_control[:gaps]
    if shape.frequency:
        # The carrier runs on, so a longer wait changes its phase in all later gaps.
        by_phase = by_control[2 * gaps : 3 * gaps]
        by_wait = by_wait + math.tau * shape.frequency * unit * _later(gaps) @ by_phase
    return np.asarray(by_wait[:-1] + by_wait[1:])


@lru_cache(maxsize=32)
def _later(gaps: int) -> FloatArray:
    """Sums over the gaps from the middle of each on, which NumPy's `cumsum` is slower at."""
    return np.asarray(np.tri(gaps).T - np.eye(gaps) / 2)
