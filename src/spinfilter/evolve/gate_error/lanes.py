"""A scorer's terms as the nuclei of a least-squares problem.

For small errors, 1 − F = d/(d + 1)·(Σ_targets (|v₊|² + |v₋|²)/2 + Σ_others |v|²/4), where v is
the vector part of T±†U± or U₊†U₋. A flip probability is the mean of x² + y² over U₊ and U₋.
"""

import math
from dataclasses import replace

import numpy as np

from spinfilter.evolve.engines.driven import evolve_driven
from spinfilter.evolve.engines.levels import qubit_turns
from spinfilter.evolve.engines.quaternions import adjoint, multiply
from spinfilter.evolve.terms.scorer import Scorer
from spinfilter.evolve.terms.term import Scene
from spinfilter.kernels.residuals import Lanes
from spinfilter.model.arrays import FloatArray
from spinfilter.model.train import Train
from spinfilter.reduce.nodes import Nodes, join, spin_weight

_VECTOR_WIDTH = 8
# Where the coil's direction at a target is unknown, each of these has its own axis and phase.
_AZIMUTHS = 0.0, 2 * math.pi / 3, 4 * math.pi / 3


class Axes:
    """Nodes, with their axes worked out for kernels whose unit of time is `unit`."""

    def __init__(self, nodes: Nodes, unit: float) -> None:
        self.nodes, self.unit = nodes, unit
        self.frequencies = np.linalg.norm(nodes.vectors, axis=-1)
        self.nx, self.nz = np.moveaxis(nodes.vectors, -1, 0) / np.maximum(self.frequencies, 1e-300)
        self.fields = by_lane(
            np.stack([self.frequencies * unit, self.nx, 0 * self.nx, self.nz], axis=-1)
        )


class Problem:
    """The lanes for the kernels, and the nuclei that they hold.

    Args:
        rough: For screening many starts: other spins count as listed, without small shifts, and
            only the most strongly coupled ones.

    Attributes:
        unit: The kernels' unit of time, a quarter turn of the fastest target, s.
        share: d/(d + 1).
        qubits: Of targets with further states: the first lane, the spin, and its copies.
    """

    def __init__(self, scorer: Scorer, *, rough: bool) -> None:
        self.scene = scene = scorer.scene
        frequencies = np.linalg.norm(scene.nuclei.vectors[scene.targets], axis=-1)
        self.unit = float(1 / (2 * frequencies.sum(axis=-1).max()))
        size = 2 * math.prod(map(scene.nuclei.qubit_size, scene.targets))
        self.share = size / (size + 1)

        self.qubits: list[tuple[int, int, Nodes]] = []
        groups, goals = [], list[tuple[float, float | None, int]]()
        roles: list[tuple[int, int]] = []
        for goal, index in zip(scene.goals, scene.targets, strict=True):
            aimless = scene.driven and scene.system.register.spins[index].rf_azimuth is None
            for azimuth in (azimuths := _AZIMUTHS if aimless else _AZIMUTHS[:1]):
                nodes = replace(scene, azimuth=azimuth).in_coil(
                    index, _target_nodes(scene, index), 1
                )
                nodes = nodes.weighted(1 / 2 / len(azimuths))
                groups += [
                    Nodes(nodes.vectors[:, ::-1], nodes.weights, nodes.coils[:, ::-1]),
                    nodes,
                ]
                if index in scene.nuclei.matrices:
                    self.qubits.append((len(roles), index, nodes))
                roles += [(len(goals), level) for level in (0, 1) for _ in nodes.weights]
                goals.append(
                    (goal.angle, None if azimuth else goal.axis, -1 if goal.conditional else 1)
                )
        spins = [nodes for term in scorer.terms for nodes in term.residuals(rough=rough)]
        others = join(spins)
        self._spins = np.repeat(np.arange(len(spins)), [len(nodes.weights) for nodes in spins])
        kept = join(nodes for term in scorer.terms for nodes in term.flip_residuals(rough=rough))
        spare = -(len(roles) + len(others.weights) + len(kept.weights)) % _VECTOR_WIDTH
        idle = Nodes.undriven(np.zeros((spare, 2, 2)), 0.0)
        self.nodes = join(
            [*groups, others.weighted(1 / 4), idle, kept.weighted(1 / 2 / self.share)]
        )
        self.axes = Axes(self.nodes, self.unit)
        self.lanes = Lanes(
            self.axes.fields,
            unturned(len(self.nodes.weights)),
            np.sqrt(self.share * self.nodes.weights),
            np.array(roles, dtype=np.int64),
            np.array(goals, dtype=float),
            len(kept.weights),
        )

    @property
    def targets(self) -> Nodes:
        """The nuclei of the targets' lanes."""
        return self.nodes.take(slice(len(self.lanes.roles)))

    def excess(self, coherences: FloatArray) -> float:
        """What the squares miss of large crosstalk, given each lane's L.

        A spin costs 2·(1 − |⟨L⟩|) and not ⟨1 − L²⟩, which copies with L = +1 and −1 would escape.
        """
        own = slice(len(self.lanes.roles), len(self.lanes.roles) + len(self._spins))
        weights, each = self.lanes.weights[own] ** 2, coherences[own]
        means = np.bincount(self._spins, weights * each)
        return max(0.0, float(weights @ (1 + each**2) - 2 * abs(means).sum()))

    def corrected(self, modelled: FloatArray, train: Train, scene: Scene) -> Lanes:
        """The lanes, with the targets offset by what a kernel leaves out near this train.

        Args:
            modelled: What the kernel gives for B in the targets' lanes.
            scene: Has the real pulses.
        """
        vectors, _, coils = self.targets
        exact = evolve_driven(vectors, coils, train, scene.pulse)[:, 1]
        for first, index, nodes in self.qubits:
            own = scene.nuclei.matrices[index]
            turns = np.vstack(
                list(
                    qubit_turns(own, nodes.vectors, nodes.coils, train, scene.pulse)[0].swapaxes(
                        0, 1
                    )
                )
            )
            exact[first : first + len(turns)] = turns / np.linalg.norm(turns, axis=1, keepdims=True)
        starts = self.lanes.starts.copy()
        starts[4:, : len(exact)] = multiply(adjoint(modelled), exact).T
        return self.lanes._replace(starts=starts)


def unturned(count: int) -> FloatArray:
    """`Lanes.starts` with no rotation."""
    return by_lane(np.tile([1.0, 0.0, 0.0, 0.0], (count, 2, 1)))


def by_lane(values: FloatArray) -> FloatArray:
    """Values shaped (lane, 2, 4), laid out for the kernels."""
    return np.ascontiguousarray(values.reshape(-1, 8).T)


def _target_nodes(scene: Scene, index: int) -> Nodes:
    """Two copies for each stated shift, which get the mean of a quadratic error right."""
    axes = scene.shifts[index][scene.shifts[index].any(axis=1)]
    shifts = math.sqrt(len(axes)) * np.concatenate([axes, -axes]) if len(axes) else np.zeros((1, 4))
    weight = spin_weight(scene.nuclei.qubit_size(index)) / len(shifts)
    return Nodes.undriven(scene.nuclei.shifted(index, shifts), weight)
