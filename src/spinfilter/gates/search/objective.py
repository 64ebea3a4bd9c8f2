"""A design task as a least-squares problem in the half spacings, for the compiled descent.

For small errors, 1 − F = d/(d + 1)·(Σ_targets (|v₊|² + |v₋|²)/2 + Σ_others |v|²/4), where v is
the vector part of T±†U± or U₊†U₋. Dephasing and uncertainties enter as shifted copies of a
nucleus, and the bath and narrow noise lines as weak probe nuclei.
"""

import math
from typing import NamedTuple

import numpy as np

from spinfilter.dynamics.exact import evolve_vectors
from spinfilter.filters.noise import noise_decay
from spinfilter.gates.real_pulses import nuclear_pairs
from spinfilter.gates.task import Task
from spinfilter.kernels.descent import Bounds, descend
from spinfilter.kernels.residuals import Lanes
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.noise import GaussianLineNoise, NoiseSpectrum
from spinfilter.model.sequence import Sequence, cpmg, sliced
from spinfilter.physics.bath import PROBE, bath_probes
from spinfilter.physics.ensemble import (
    Nodes,
    normal_comb,
    shifted,
    spin_weight,
    spreads,
)

_MOST_PROBES = 128
_MOST_ROUGH_SPINS = 120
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
        register, targets = task.register, task.scorer.targets
        # The kernel's unit of time is a quarter turn of the fastest target.
        self.unit = 1 / (2 * np.linalg.norm(register.vectors[targets], axis=-1).sum(axis=-1).max())
        size = 2 * math.prod(register.dimensions[targets].tolist())
        share = size / (size + 1)

        groups, roles = [], []
        for goal, index in enumerate(targets):
            vectors, weights = _target_nodes(task, index)
            groups += [Nodes(vectors[:, ::-1], weights / 2), Nodes(vectors, weights / 2)]
            roles += [(goal, level) for level in (0, 1) for _ in weights]
        lines, broadband = _split_noise(task)
        others = [*_spectator_nodes(task, rough), _guarded_bath(task), *lines]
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
        self.bounds = _bounds(task, self.unit, broadband, share)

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
        vectors = self.task.register.vectors[self.task.scorer.targets]
        ideal, real = (
            evolve_vectors(vectors, sequence),
            nuclear_pairs(vectors, sequence, self.task.pulse),
        )
        scalar = (ideal * real).sum(axis=-1, keepdims=True)
        vector = ideal[..., :1] * real[..., 1:] - real[..., :1] * ideal[..., 1:]
        offset = np.concatenate([scalar, vector - np.cross(ideal[..., 1:], real[..., 1:])], axis=-1)
        starts = self.lanes.starts.copy()
        starts[4:, : len(goal)] = offset[goal, level].T
        return self.lanes._replace(starts=starts)


def _by_lane(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(values.reshape(-1, 8).T)


def _target_nodes(task: Task, index: int) -> Nodes:
    """Two copies for each stated shift, which get the mean of a quadratic error right."""
    sigmas = spreads(task.register, index)
    axes = np.diag(sigmas)[sigmas > 0]
    shifts = math.sqrt(len(axes)) * np.concatenate([axes, -axes]) if len(axes) else np.zeros((1, 4))
    weight = spin_weight(task.register.dimensions[index]) / len(shifts)
    return Nodes(shifted(task.register, index, shifts), np.full(len(shifts), weight))


def _spectator_nodes(task: Task, rough: bool) -> list[Nodes]:
    """The other spins. What matters of their shifts is the sum along z, so two copies do."""
    register, nodes = task.register, []
    coupled = [i for i in task.scorer.others if register.vectors[i, 0, 0] > 0]
    coupled.sort(key=lambda i: -register.vectors[i, 0, 0])
    for index in coupled[: _MOST_ROUGH_SPINS if rough else None]:
        vectors = register.vectors[index][None]
        if not rough and (sigmas := spreads(register, index)).any():
            moves = (shifted(register, index, np.diag(sigmas)) - vectors)[..., 1].mean(axis=-1)
            vectors = vectors + np.linalg.norm(moves) * np.array([[[0, 1]], [[0, -1]]])
        weight = spin_weight(register.dimensions[index]) / len(vectors)
        nodes.append(Nodes(vectors, np.full(len(vectors), weight)))
    return nodes


def _guarded_bath(task: Task) -> Nodes:
    """The bath, with its tails weighted nearly like its centre where they are clear of a target.

    A real bath is a finite number of nuclei. Weighted as a Gaussian, the search would push all its
    coupling into the tails, where one stray nucleus then costs several times the predicted error.
    """
    vectors, weights = bath_probes(task.register, task.max_duration, most=_MOST_PROBES)
    own = task.register.vectors[task.scorer.targets, :, 1].mean(axis=-1)
    apart = abs(np.subtract.outer(vectors[..., 1].mean(axis=-1), own)).min(axis=-1)
    clear = apart * task.max_duration > 2
    return Nodes(vectors, np.maximum(weights, clear * weights.max(initial=0) / 2))


def _split_noise(task: Task) -> tuple[list[Nodes], list[NoiseSpectrum]]:
    """The narrow lines as probe nuclei, and the remaining spectra."""
    lines, broadband = [], []
    for spectrum in task.register.noise.control:
        if isinstance(spectrum, GaussianLineNoise) and spectrum.width * task.max_duration < 12:
            points, weights = normal_comb(spectrum.width * task.max_duration, _MOST_PROBES)
            z = spectrum.centre + spectrum.width * points[:, None]
            x = PROBE * spectrum.rms * np.array([1, -1])
            lines.append(Nodes(np.stack(np.broadcast_arrays(x, z), axis=-1), weights / PROBE**2))
        else:
            broadband.append(spectrum)
    return lines, broadband


def _bounds(task: Task, unit: float, broadband: list[NoiseSpectrum], share: float) -> Bounds:
    """Broadband noise costs each pulse what it would cost in a CPMG train of its spacing.

    That is exact for white and for slow noise, since each slice refocuses them by itself.
    """
    half_spacings = np.geomspace(task.least_half_spacing, task.max_duration, 200)
    noise = np.empty(0)
    if broadband:
        decay = noise_decay(cpmg(16, 1.0), broadband, scale=half_spacings) / 16
        noise = np.sqrt(share / 2 * np.maximum(decay, 0))
    # The margin is room for rounding to the grid.
    duration = (task.most_ticks - 4) * task.grid
    step = math.log(half_spacings[1] / half_spacings[0])
    return Bounds(task.least_half_spacing / unit, duration / unit, noise, step)
