"""Propagators and coherence under pulses of finite width. Noise and the bath are not included."""

import math
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.engines.finite_cluster import (
    Cluster,
    Pulsed,
    cluster,
    evolve,
    play_train,
    product_cost,
    under_pulse,
)
from spinfilter.evolve.engines.finite_many import (
    BATCH,
    NODES,
    channels_cost,
    field_nodes,
    joint_channels,
)
from spinfilter.evolve.engines.finite_schedule import PulseTrain, pulse_train
from spinfilter.kernels.jit import as_input
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray, finite_array
from spinfilter.model.errors import InputError
from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import Sequence

# The most nuclear states that are evolved together: five nuclei of spin 1/2.
EXACT_STATES = 32
_MOST_SECONDS = 1800


def is_exact(dimensions: IntArray, most_states: int = EXACT_STATES) -> bool:
    """Whether nuclei with these values of 2I + 1 are few enough to be evolved together."""
    return math.prod(dimensions[:64].tolist()) <= most_states


def pulsed_coherence(
    vectors: FloatArray,
    dimensions: IntArray,
    sequence: Sequence,
    pulse: Pulse,
    *,
    scale: ArrayLike = 1.0,
    most_states: int = EXACT_STATES,
    system: Cluster | None = None,
) -> FloatArray:
    """L for a control that starts along x, read along the axis to which perfect pulses take it.

    It is exact for up to `most_states` nuclear states, and the mean-field approximation beyond.

    Args:
        scale: Factors by which to stretch the times but not the pulses. The result has its shape.
        system: The same nuclei with their couplings, for the exact case.
    """
    scales = finite_array("scale", scale, signed=False)
    flat, out = scales.ravel(), np.empty(scales.size)
    if not flat.size:
        return out.reshape(scales.shape)
    train = pulse_train(sequence, pulse, least_scale=float(flat.min()))
    if is_exact(dimensions, most_states):
        states = 2 * math.prod(dimensions.tolist())
        key = as_input(vectors).tobytes(), tuple(dimensions.tolist()), pulse
        method = partial(_exact, _along_x(system, pulse) if system else _independent(*key))
        size, cost = 4 * states**2, train.products * product_cost(states)
    else:
        method = partial(_mean_field, vectors, dimensions)
        size, cost = 64 * NODES, channels_cost(dimensions, train)
    require_affordable(cost * flat.size)
    step = max(1, BATCH // size)
    for start in range(0, flat.size, step):
        coherences = method(train, flat[start : start + step])
        out[start : start + step] = 2 * (np.exp(1j * train.azimuth) * coherences).real
    return out.reshape(scales.shape)


def detuned_coherence(
    vectors: FloatArray,
    dimensions: IntArray,
    sequence: Sequence,
    pulse: Pulse,
    scales: FloatArray,
    detunings: FloatArray,
) -> FloatArray:
    """The exact `pulsed_coherence` of a few nuclei, with a row for each further detuning in Hz."""
    train = pulse_train(sequence, pulse, least_scale=float(scales.min()))
    system = _along_x(cluster(vectors[None], dimensions), pulse, detunings)
    coherences = _exact(system, train, scales).reshape(len(detunings), -1)
    return np.asarray(2 * (np.exp(1j * train.azimuth) * coherences).real)


def require_affordable(nanoseconds: float) -> None:
    """Refuse a calculation that would keep one core busy for longer than anyone waits."""
    if nanoseconds > 1e9 * _MOST_SECONDS:
        raise InputError(
            f"this would take about {nanoseconds / 6e10:,.0f} minutes, past the limit of"
            f" {_MOST_SECONDS // 60}; use fewer points, spins or pulses"
        )


# Plans and sweeps of the pulse count put the same nuclei through many sequences.
@lru_cache(maxsize=8)
def _independent(vectors: bytes, dimensions: tuple[int, ...], pulse: Pulse) -> Pulsed:
    nuclei = np.frombuffer(vectors).reshape(1, -1, 2, 2), np.array(dimensions, dtype=np.int64)
    return _along_x(cluster(*nuclei), pulse)


def _along_x(system: Cluster, pulse: Pulse, detunings: FloatArray | None = None) -> Pulsed:
    """The system with its control along x, √2 times too long, beside each nuclear state."""
    offsets = np.zeros((1, 1)) if detunings is None else detunings[None]
    starts = np.tile(np.eye(len(system.energies[0]) // 2), (offsets.size, 2, 1))
    return under_pulse(system, pulse, offsets=offsets, starts=starts)


def _exact(system: Pulsed, train: PulseTrain, scales: FloatArray) -> ComplexArray:
    """The off-diagonal element of the control's final density matrix."""
    evolved = play_train(system, train, scales)
    first, second = evolved.reshape(len(evolved) * len(scales), 2, -1).swapaxes(0, 1)
    return np.asarray(np.vecdot(second, first) / evolved.shape[2])


def _mean_field(
    vectors: FloatArray, dimensions: IntArray, train: PulseTrain, scales: FloatArray
) -> ComplexArray:
    nodes = field_nodes(vectors, dimensions)
    channels = joint_channels(vectors, dimensions, train, scales, nodes)
    densities = channels.sum(axis=-1).reshape(len(nodes), -1, 2, 2) / 2
    bare = evolve(cluster(vectors[None, :0], dimensions[:0]), train, scales, offsets=nodes[None])
    rows = bare[..., 0, :], bare[..., 1, :].conj()
    return np.asarray(np.einsum("nsa,nsb,nsab->s", *rows, densities) / len(nodes))
