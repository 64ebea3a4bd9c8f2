"""Propagators and coherence under pulses of finite width. Noise and the bath are not included."""

import math
from dataclasses import replace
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
from spinfilter.evolve.engines.sampling import normal_quantiles
from spinfilter.evolve.method import require_affordable
from spinfilter.kernels.jit import as_input
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray, finite_array
from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import Sequence, lags
from spinfilter.model.tally import tallied
from spinfilter.reduce.nodes import detuning_comb, normal_nodes

# The most nuclear states that are evolved together: five nuclei of spin 1/2.
EXACT_STATES = 32
# A spread of the detuning gets this many nodes over the number of states, but no fewer than that.
_NODES_TIMES_STATES, _FEWEST_NODES = 2048, 32
_AMPLITUDES_AT_ONCE = 200_000  # They stay in the cache.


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
    It is averaged over the pulse's spreads, but without the dephasing by its detuning.

    Args:
        scale: Factors by which to stretch the times but not the pulses. The result has its shape.
        system: The same nuclei with their couplings, for the exact case.
    """
    scales = finite_array("scale", scale, signed=False)
    flat, out = scales.ravel(), np.zeros(scales.size)
    if not flat.size:
        return out.reshape(scales.shape)
    train = pulse_train(sequence, pulse, least_scale=float(flat.min()))
    states, detunings, weights = 2 * math.prod(dimensions[:64].tolist()), None, np.ones(1)
    if not (exact := is_exact(dimensions, most_states)):
        size, cost = 64 * NODES, channels_cost(dimensions, train)
    else:
        if pulse.detuning_spread:
            detunings, weights = _detunings(pulse, sequence, float(flat.max()), states)
        size = 4 * states**2 * len(weights)
        cost = train.products * product_cost(states) * len(weights)
    amplitudes, step = _amplitudes(pulse), max(1, BATCH // size)
    require_affordable(cost * flat.size * len(amplitudes))
    for turn, (own, share) in enumerate(amplitudes, 1):
        if not exact:
            method = partial(_mean_field, vectors, dimensions, train._replace(pulse=own))
        elif system or detunings is not None:
            pulsed = _along_x(
                system or cluster(vectors[None], dimensions), own, train.gains, detunings
            )
            method = partial(_averaged, pulsed, train, detunings, weights)
        else:
            pulsed = _independent(
                as_input(vectors).tobytes(), tuple(dimensions.tolist()), own, train.gains
            )
            method = partial(_exact, pulsed, train)
        parts = f"parts of pass {turn} of {len(amplitudes)}"
        for start in tallied(parts, range(0, flat.size, step)):
            out[start : start + step] += share * train.read(method(flat[start : start + step]))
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
    system = _along_x(cluster(vectors[None], dimensions), pulse, train.gains, detunings)
    return train.read(_exact(system, train, scales).reshape(len(detunings), -1))


def each_coherence(
    vectors: FloatArray, dimensions: IntArray, sequence: Sequence, pulse: Pulse, scales: FloatArray
) -> FloatArray:
    """The same for many systems along the first axis of `vectors`, without the pulse's spreads."""
    train, states = pulse_train(sequence, pulse, least_scale=float(scales.min())), dimensions.prod()
    pieces = 1 + int(len(vectors) * len(scales) * 2 * states**2 // _AMPLITUDES_AT_ONCE)
    found = []
    for piece in np.array_split(vectors, min(pieces, len(vectors))):
        systems = _along_x(cluster(piece, dimensions), pulse, train.gains)
        found.append(_exact(systems, train, scales).reshape(len(piece), -1))
    return train.read(np.concatenate(found))


def _amplitudes(pulse: Pulse) -> list[tuple[Pulse, float]]:
    """The pulse at each node of its amplitude, with the weights."""
    if not pulse.amplitude_spread:
        return [(pulse, 1.0)]
    points, weights = normal_nodes(5)
    errors = np.clip(pulse.amplitude_error + pulse.amplitude_spread * points, -1, 1).tolist()
    return [(replace(pulse, amplitude_error=e), w) for e, w in zip(errors, weights, strict=True)]


def _detunings(
    pulse: Pulse, sequence: Sequence, scale: float, states: int
) -> tuple[FloatArray, FloatArray]:
    """Nodes in Hz and their weights: even ones if those resolve L, or else quantiles."""
    lag = scale * float(abs(lags(sequence)).max())
    most = max(_NODES_TIMES_STATES // states, _FEWEST_NODES)
    points, weights = detuning_comb(pulse.detuning_spread, lag, most + 1)
    if len(points) > most:
        points, weights = normal_quantiles(most), np.full(most, 1 / most)
    return pulse.detuning_spread * points, weights


# Plans and sweeps of the pulse count put the same nuclei through many sequences.
@lru_cache(maxsize=8)
def _independent(
    vectors: bytes, dimensions: tuple[int, ...], pulse: Pulse, gains: tuple[float, ...]
) -> Pulsed:
    nuclei = np.frombuffer(vectors).reshape(1, -1, 2, 2), np.array(dimensions, dtype=np.int64)
    return _along_x(cluster(*nuclei), pulse, gains)


def _along_x(
    system: Cluster, pulse: Pulse, gains: tuple[float, ...], detunings: FloatArray | None = None
) -> Pulsed:
    """The system with its control along x, √2 times too long, beside each nuclear state."""
    offsets = np.zeros((len(system.energies), 1)) if detunings is None else detunings[None]
    starts = np.tile(np.eye(len(system.energies[0]) // 2), (offsets.shape[1], 2, 1))
    return under_pulse(system, pulse, gains, offsets=offsets, starts=starts)


def _exact(system: Pulsed, train: PulseTrain, scales: FloatArray) -> ComplexArray:
    """The off-diagonal element of the control's final density matrix."""
    evolved = play_train(system, train, scales)
    first, second = evolved.reshape(len(evolved) * len(scales), 2, -1).swapaxes(0, 1)
    return np.asarray(np.vecdot(second, first) / evolved.shape[2])


def _averaged(
    system: Pulsed,
    train: PulseTrain,
    detunings: FloatArray | None,
    weights: FloatArray,
    scales: FloatArray,
) -> ComplexArray:
    """`_exact` over further detunings, without the phase that they leave with perfect pulses."""
    found = _exact(system, train, scales).reshape(len(weights), -1)
    if detunings is not None:
        found *= np.exp(2j * np.pi * (-1) ** train.pulses * np.outer(detunings, train.lag(scales)))
    return np.asarray(weights @ found)


def _mean_field(
    vectors: FloatArray, dimensions: IntArray, train: PulseTrain, scales: FloatArray
) -> ComplexArray:
    nodes = field_nodes(vectors, dimensions, train.pulse.detuning_spread)
    bare = evolve(cluster(vectors[None, :0], dimensions[:0]), train, scales, offsets=nodes[None])
    channels = joint_channels(vectors, dimensions, train, scales, nodes, bare)
    densities = channels.sum(axis=-1).reshape(len(nodes), -1, 2, 2) / 2
    rows = bare[..., 0, :], bare[..., 1, :].conj()
    return np.asarray(np.einsum("nsa,nsb,nsab->s", *rows, densities) / len(nodes))
