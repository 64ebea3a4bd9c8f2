"""Real pulses with more nuclei than can be evolved together: the mean-field approximation.

With real pulses the nuclei's coherences no longer multiply, because all of them detune the same
pulses. Their summed parallel field δ is therefore taken as a static detuning, and averaged over
its distribution. At each δ, each nucleus is evolved exactly with the control, in the field that
the others must supply to make up δ. What it does to the control beyond the bare control's own
motion is a channel, and these channels are applied one after another.

This is exact for perfect instantaneous pulses. It keeps each nucleus's false harmonics and counts
a pulse error once, not once a nucleus. It drops what takes a pulse error and two nuclei's flips.
"""

import numpy as np

from spinfilter.evolve.engines.finite_cluster import cluster, evolve, product_cost
from spinfilter.evolve.engines.finite_schedule import PulseTrain
from spinfilter.evolve.engines.sampling import normal_quantiles
from spinfilter.kernels.channels import compose
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.reduce.operators import m_values
from spinfilter.threads import parallel_ranges

NODES = 16
# Complex numbers in one working array.
BATCH = 2**19
# With this share of the variance of δ, a nucleus splits it into lines that tell its state.
_DOMINANT = 0.8
_QUANTILES = normal_quantiles(8 * NODES)


def field_nodes(vectors: FloatArray, dimensions: IntArray, spread: float) -> FloatArray:
    """Equally likely values of the control's detuning by the nuclei and a Gaussian spread, Hz.

    They are quantiles of its distribution, and have its variance.
    """
    values, variance = spread * _QUANTILES, spread**2
    parallel = abs(vectors[:, 0, 1] - vectors[:, 1, 1])
    for spin in np.argsort(parallel, kind="stable"):
        dimension = dimensions[spin]
        shifts = parallel[spin] * m_values(dimension)[::-1]
        values = np.sort(np.add.outer(shifts, values).ravel()).reshape(-1, dimension).sum(axis=1)
        values /= dimension
        variance += parallel[spin] ** 2 * (dimension**2 - 1) / 12
    nodes = values.reshape(NODES, -1).mean(axis=1)
    return np.asarray(nodes * np.sqrt(variance / np.mean(nodes**2)) if nodes.any() else nodes)


def joint_channels(
    vectors: FloatArray,
    dimensions: IntArray,
    train: PulseTrain,
    scales: FloatArray,
    nodes: FloatArray,
    bare: ComplexArray,
) -> ComplexArray:
    """What the nuclei do to the control's density matrix, shaped (node, scale, 4, 4).

    It acts first. `bare`, the evolution without these nuclei and detuned by the node, follows it.
    """
    channels = np.tile(np.eye(4, dtype=np.complex128), (len(nodes), len(scales), 1, 1))
    for dimension in np.unique(dimensions).tolist():
        group = vectors[dimensions == dimension]
        size = len(nodes) * dimension * 4 * dimension * (len(scales) + 4 * dimension)
        for batch in np.array_split(group, min(len(group), 1 + len(group) * size // BATCH)):
            _add_nuclei(batch, dimension, train, scales, nodes, bare, channels)
    return channels


def channels_cost(dimensions: IntArray, train: PulseTrain) -> float:
    """Rough time of `joint_channels` for one scale, ns."""
    sizes, counts = np.unique(dimensions, return_counts=True)
    each = [d * (train.products + 4) * product_cost(2 * d) / 2 for d in sizes.tolist()]
    return NODES * float(counts @ each)


def _add_nuclei(
    vectors: FloatArray,
    dimension: int,
    train: PulseTrain,
    scales: FloatArray,
    nodes: FloatArray,
    bare: ComplexArray,
    channels: ComplexArray,
) -> None:
    own = np.multiply.outer(vectors[:, 0, 1] - vectors[:, 1, 1], m_values(dimension))
    starts = np.eye(2 * dimension).reshape(-1, 2, dimension).transpose(2, 0, 1)
    evolved = evolve(
        cluster(vectors[:, None], np.array([dimension])),
        train,
        scales,
        offsets=(nodes[:, None] - own[:, None]).reshape(len(vectors), -1),
        starts=np.tile(starts, (len(nodes), 1, 1)),
    ).reshape(len(vectors), len(nodes), dimension, len(scales), 2 * dimension, 2)
    variances = np.mean(own**2, axis=1)
    for spin in np.flatnonzero(variances > _DOMINANT * np.mean(nodes**2)):
        # The rising nodes pass through its states in turn, and each state keeps its share of them.
        rising = np.eye(dimension)[np.argsort(own[spin])].repeat(len(nodes), axis=0)
        shares = rising.reshape(len(nodes), dimension, dimension).sum(axis=1)
        evolved[spin] *= np.sqrt(shares)[..., None, None, None]

    def run(start: int, stop: int) -> None:
        compose(evolved, bare, start, stop, channels)

    parallel_ranges(run, len(scales), cost=30 * len(vectors) * len(nodes) * dimension**2)
