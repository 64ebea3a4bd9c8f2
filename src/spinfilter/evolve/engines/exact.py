"""Exact evolution of nuclei under instantaneous pulses on the control.

`vectors` are precession vectors in Hz, shaped (..., control level, x or z), as in
`Nuclei.vectors`. Noise and the bath are not included here.
"""

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.kernels.cpmg import cpmg_coherence
from spinfilter.kernels.evolve import each_coherence, propagate, sweep_coherence
from spinfilter.kernels.jit import as_input
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.sequence import Sequence, pack
from spinfilter.reduce.operators import spin_matrices
from spinfilter.threads import parallel_ranges


def evolve_vectors(vectors: FloatArray, sequence: Sequence) -> FloatArray:
    """U₊ and U₋ as quaternions, shaped (..., starting level, 4)."""
    flat = as_input(vectors).reshape(-1, 2, 2)
    packed = pack(sequence)
    out = np.empty((len(flat), 2, 4))

    def run(start: int, stop: int) -> None:
        propagate(flat[start:stop], *packed, out[start:stop])

    parallel_ranges(run, len(flat), cost=5 * len(packed[0]))
    return out.reshape(*vectors.shape[:-1], 4)


def overlap(first: FloatArray, second: FloatArray, dimension: ArrayLike = 2) -> FloatArray:
    """tr(first†·second)/(2I + 1) for quaternions along the last axis, with dimension = 2I + 1."""
    trace: FloatArray = np.einsum("...k,...k->...", first, second)
    size = np.asarray(dimension, dtype=np.int64)
    if (size == 2).all():
        return trace
    from scipy.special import eval_chebyu  # Slow to import, and seldom needed.

    return np.asarray(eval_chebyu(size - 1, trace) / size)


def half_angles(pairs: FloatArray) -> FloatArray:
    """Half the angle of U₊†U₋, from 0 to π, for pairs shaped (..., 2, 4)."""
    return np.asarray(np.arccos(np.clip(overlap(pairs[..., 0, :], pairs[..., 1, :]), -1, 1)))


def sweep_vectors(
    vectors: FloatArray, dimensions: IntArray, sequence: Sequence, scales: FloatArray
) -> FloatArray:
    """The product of the nuclei's coherences, with `sequence` stretched by each of `scales`."""
    nuclei = as_input(vectors), np.array(dimensions, dtype=np.int64)
    flat = as_input(scales).ravel()
    waits = sequence.blocks[0].waits
    periodic = len(sequence.blocks) == 1 and len(waits) == 2 and waits[0] == waits[1]
    packed = None if periodic else pack(sequence)
    out = np.ones(flat.size)

    def run(start: int, stop: int) -> None:
        part, into = flat[start:stop], out[start:stop]
        if packed:
            all_waits, bounds, repeats = packed
            sweep_coherence(*nuclei, part, all_waits, bounds, repeats, into)
        else:
            cpmg_coherence(*nuclei, part * waits[0], int(sequence.pulses), into)

    parallel_ranges(run, flat.size, cost=len(vectors) * (5 * len(packed[0]) if packed else 2))
    return out.reshape(np.shape(scales))


def sweep_each(
    vectors: FloatArray, dimensions: IntArray, sequence: Sequence, scales: FloatArray
) -> FloatArray:
    """Each nucleus's own coherence at a row of `scales`, shaped (nucleus, scale)."""
    vectors, dimensions = as_input(vectors), np.array(dimensions, dtype=np.int64)
    packed, out = pack(sequence), np.ones((len(vectors), len(scales)))

    def run(start: int, stop: int) -> None:
        part = slice(start, stop)
        each_coherence(vectors[part], dimensions[part], as_input(scales), *packed, out[part])

    parallel_ranges(run, len(vectors), cost=5 * len(scales) * len(packed[0]))
    return out


def rotation_matrix(quaternions: FloatArray, dimension: int) -> ComplexArray:
    """Rotations as matrices on a spin with 2I + 1 = dimension, shaped (..., row, column)."""
    sine = np.linalg.norm(quaternions[..., 1:], axis=-1, keepdims=True)
    axis = np.where(sine > 0, quaternions[..., 1:] / np.maximum(sine, 1e-300), [0.0, 0.0, 1.0])
    m, states = np.linalg.eigh(np.tensordot(axis, spin_matrices(dimension), 1))
    phases = np.exp(-2j * np.arctan2(sine, quaternions[..., :1]) * m)
    return np.asarray((states * phases[..., None, :]) @ states.conj().swapaxes(-1, -2))
