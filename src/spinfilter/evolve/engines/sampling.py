"""Random samples that cover each variable's range evenly."""

from statistics import NormalDist

import numpy as np

from spinfilter.model.arrays import FloatArray, IntArray


def latin_hypercube(rng: np.random.Generator, variables: int, count: int) -> FloatArray:
    """Uniform numbers shaped (variable, sample), one in each of `count` equal parts of (0, 1)."""
    parts = rng.permuted(np.tile(np.arange(count), (variables, 1)), axis=1)
    return np.asarray((parts + rng.uniform(1e-9, 1 - 1e-9, parts.shape)) / count)


def standard_normal(uniform: FloatArray) -> FloatArray:
    """Uniform numbers as normal ones. SciPy's function for this is slow to import."""
    return np.asarray(np.frompyfunc(NormalDist().inv_cdf, 1, 1)(uniform), dtype=float)


def normal_quantiles(count: int) -> FloatArray:
    """Equally likely values of a unit normal, which have its variance."""
    points = standard_normal((np.arange(count) + 0.5) / count)
    return np.asarray(points / points.std())


def spin_states(uniform: FloatArray, dimensions: IntArray) -> FloatArray:
    """Uniform numbers shaped (spin, sample) as values of m, from +I down."""
    sizes = dimensions[:, None]
    return np.asarray((sizes - 1) / 2 - np.floor(uniform * sizes))
