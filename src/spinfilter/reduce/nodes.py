"""Quadrature over what a register leaves uncertain, as weighted copies of its nuclei.

Nodes are weighted two-level systems. Probes of the bath and flip-flopping pairs are nodes too.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike

from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.reduce.nuclei import Nuclei


class Nodes(NamedTuple):
    """Weighted nuclei.

    Attributes:
        vectors: Precession vectors, shaped (node, control level, x or z).
        coils: The radio frequency's field on each, shaped (node, control level, 3), as
            `System.coils` gives it.
    """

    vectors: FloatArray
    weights: FloatArray
    coils: FloatArray

    @classmethod
    def undriven(cls, vectors: FloatArray, weights: FloatArray | float) -> "Nodes":
        """Nuclei that feel no radio frequency."""
        return cls(vectors, weights * np.ones(len(vectors)), np.zeros((len(vectors), 2, 3)))

    def weighted(self, factor: FloatArray | float) -> "Nodes":
        """The same nuclei, with their weights multiplied."""
        return self._replace(weights=self.weights * factor)

    def take(self, chosen: IntArray | slice) -> "Nodes":
        """Some of the nuclei."""
        return Nodes(*(part[chosen] for part in self))


NO_NODES = Nodes.undriven(np.empty((0, 2, 2)), 0.0)


def join(groups: Iterable[Nodes]) -> Nodes:
    """All the groups' nuclei in a row."""
    return Nodes(*map(np.concatenate, zip(NO_NODES, *groups, strict=True)))


def independent_shifts(covariance: FloatArray) -> FloatArray:
    """Four rows of shifts, each one σ of an independent variable, that have this covariance."""
    sigmas = np.sqrt(covariance.diagonal())
    if np.count_nonzero(covariance) == np.count_nonzero(sigmas):
        return np.diag(sigmas)
    scale = np.where(sigmas > 0, sigmas, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray(np.sqrt(variances * (variances > 1e-14))[:, None] * axes.T * sigmas)


def spin_nodes(
    nuclei: Nuclei, index: int, axes: FloatArray, duration: float, drift: float
) -> Nodes:
    """Gauss-Hermite nodes for one spin, as many as sequences up to `duration` need.

    Args:
        axes: Its `independent_shifts`.
        drift: A shift of the field that all nodes have, T.
    """
    if not (axes.any() or drift):
        return Nodes.undriven(nuclei.vectors[index][None], 1.0)
    register = nuclei.register
    spin, level = register.spins[index], np.array(register.levels)[:, None]
    along, field, a_par, a_perp = axes.T
    hertz = abs(along) + np.hypot(level * a_par - spin.gyromagnetic_ratio * field, level * a_perp)
    phases = 2 * np.pi * duration * (spin.dimension - 1) * hertz.max(axis=0)
    counts = [
        _node_count(p, tolerance) for p, tolerance in zip(phases.tolist(), _TOLERANCES, strict=True)
    ]
    most = min(2048, max(128, 2 * (100_000 // len(register.spins))))
    if math.prod(counts) > most or max(counts) == _MOST_NODES:
        # Shifts this large leave little of the gate, and a fixed sample says so well enough.
        sample = np.random.default_rng(0).standard_normal((most // 2, 4))
        points = np.concatenate([sample, -sample]) / np.sqrt((sample**2).mean(axis=0))
        weights = np.ones(most)
    else:
        points, weights = _gauss_hermite(tuple(counts))
    shifts = points @ axes + [0, drift, 0, 0]
    return Nodes.undriven(nuclei.shifted(index, shifts), weights / weights.sum())


def normal_comb(cycles: float, most: int) -> tuple[FloatArray, FloatArray]:
    """Even nodes and weights for a unit normal, exact for up to `cycles` oscillations per σ."""
    points = np.linspace(-4.5, 4.5, min(most, math.ceil(9 * (cycles + 0.8)) + 1))
    weights = np.exp(-0.5 * points**2)
    return points, weights / weights.sum()


def cauchy_comb(cycles: float, most: int) -> tuple[FloatArray, FloatArray]:
    """The same for a Lorentzian of unit half width. Its far wings are sampled, and not resolved."""
    count = min(most, math.ceil(24 * (cycles + 1)))
    return np.tan(np.pi * ((np.arange(count) + 0.5) / count - 0.5)), np.full(count, 1 / count)


def detuning_comb(spread: float, lag: float, most: int) -> tuple[FloatArray, FloatArray]:
    """`normal_comb` for a detuning of this σ in Hz, under real pulses whose longest lag is this."""
    return normal_comb(_LAGS * spread * lag, most) if spread else normal_nodes(1)


def normal_nodes(count: int) -> tuple[FloatArray, FloatArray]:
    """Gauss-Hermite nodes and weights for a unit normal."""
    points, weights = hermegauss(count)
    return points, weights / weights.sum()


def spin_weight(dimension: ArrayLike) -> FloatArray:
    """How much more a small rotation costs on spin I than on spin 1/2: 4·I·(I + 1)/3."""
    return np.asarray((np.square(dimension) - 1) / 3)


# A pulse's failure oscillates with the detuning through the time by which the echo lags there.
# This many of the longest lags take in three failed pulses in a row.
_LAGS = 6
_MOST_NODES = 100
_TOLERANCES = (1e-9, 1e-7, 1e-7, 1e-7)


def _node_count(phase: float, tolerance: float) -> int:
    """The least n whose error on ⟨cos(phase·x)⟩, phase^(2n)·n!/(2n)!, is within tolerance."""
    count, error = 1, phase**2 / 2
    while error > tolerance and count < _MOST_NODES:
        error = min(error * phase**2 / (4 * count + 2), 1e100)
        count += 1
    return count


@lru_cache(maxsize=256)
def _gauss_hermite(counts: tuple[int, ...]) -> tuple[FloatArray, FloatArray]:
    places, masses = zip(*map(hermegauss, counts), strict=True)
    points = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(-1, len(counts))
    return points, np.einsum("a,b,c,d->abcd", *masses).ravel()
