"""Exact propagators of the control and a cluster of nuclei, under pulses of finite width.

    H/h = detuning·s_z/2 + Ω(t)·(cos φ·s_x + sin φ·s_y)/2 + Σ_level |level⟩⟨level| ⊗ Σ_n h_n·I_n

Free evolution is diagonal once each level has its nuclei's own eigenstates, and a pulse is one
fixed matrix. That matrix is taken between two backward waits of half its width, so that all
waits can run from centre to centre and stretch together.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.control import over_gains
from spinfilter.evolve.engines.finite_schedule import PulseTrain
from spinfilter.kernels.jit import as_input
from spinfilter.kernels.pulsed import drive, play
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.errors import InputError
from spinfilter.model.pulse import Pulse
from spinfilter.reduce.envelope import is_filtered, piece_areas, window
from spinfilter.reduce.operators import spin_matrices
from spinfilter.threads import parallel_ranges

# With more states than this, BLAS beats the tiled kernels.
_TILED_STATES = 12
# Steps in half a shaped pulse: this many, and more for each turn that the system makes in it.
_STEPS, _STEPS_A_TURN, _MOST_STEPS = 12, 48, 50_000


class Cluster(NamedTuple):
    """Many systems of one size, each the control ⊗ the same number of nuclei.

    Attributes:
        energies: Without a drive, Hz, shaped (system, state).
        basis: The states as columns, shaped (system, state, state).
    """

    energies: FloatArray
    basis: FloatArray | ComplexArray


class Pulsed(NamedTuple):
    """Systems in their eigenstates: the matrices of each kind of pulse, and of that basis."""

    energies: FloatArray
    pulses: ComplexArray
    before: ComplexArray
    after: ComplexArray


def cluster(vectors: FloatArray, dimensions: IntArray) -> Cluster:
    """The systems whose nuclei have `vectors`, shaped (system, nucleus, control level, x or z)."""
    count = len(vectors)
    energies, states = np.zeros((count, 2, 1)), np.ones((count, 2, 1, 1))
    for nucleus, dimension in enumerate(dimensions):
        x, z = vectors[:, nucleus, :, :1], vectors[:, nucleus, :, 1:]
        m, projectors = _y_projectors(int(dimension))
        turned = (np.exp(-1j * np.arctan2(x, z) * m) @ projectors).real
        size = energies.shape[-1] * dimension
        energies = (energies[..., None] - (np.hypot(x, z) * m)[:, :, None]).reshape(count, 2, size)
        turned = turned.reshape(count, 2, 1, dimension, 1, dimension)
        states = (states[:, :, :, None, :, None] * turned).reshape(count, 2, size, size)
    return joined(energies, states)


def joined(energies: FloatArray, states: FloatArray | ComplexArray) -> Cluster:
    """The systems whose nuclei have these energies and states, led by (system, control level)."""
    count, _, size = energies.shape
    basis = np.zeros((count, 2 * size, 2 * size), dtype=states.dtype)
    basis[:, :size, :size], basis[:, size:, size:] = states[:, 0], states[:, 1]
    return Cluster(energies.reshape(count, 2 * size), basis)


def under_pulse(
    systems: Cluster,
    pulse: Pulse,
    gains: tuple[float, ...],
    *,
    offsets: FloatArray,
    starts: FloatArray | None,
) -> Pulsed:
    """All that `evolve` needs apart from the sequence. The keywords are its own."""
    size = systems.energies.shape[1]
    signs = np.array([0.5, -0.5]).repeat(size // 2)
    variants = offsets.shape[1]
    starts = np.eye(size)[None].repeat(variants, axis=0) if starts is None else starts
    detunings = (pulse.detuning + offsets)[..., None] * signs
    energies = (systems.energies[:, None] + detunings).reshape(-1, size)

    inverse = systems.basis.conj().swapaxes(1, 2)
    couplings = inverse @ systems.basis[:, np.arange(size) - size // 2]
    matrices = partial(_pulse_matrices, energies, couplings.repeat(variants, axis=0), pulse)
    pulses = (
        np.array([*map(over_gains(matrices, np.array(gains)), gains)])
        if gains[1:]
        else matrices(gains[0])[None]
    )
    before = (inverse[:, None] @ starts).astype(np.complex128).reshape(len(energies), size, -1)
    after = systems.basis.repeat(variants, axis=0).astype(np.complex128)
    return Pulsed(energies, pulses, before, after)


def play_train(systems: Pulsed, train: PulseTrain, scales: FloatArray) -> ComplexArray:
    """The evolved starts, shaped (system, scale, state, column)."""
    early, late = train.overhang
    if early or late:
        systems = systems._replace(
            before=systems.before * _free(systems.energies, early)[:, :, None],
            after=systems.after * _free(systems.energies, late)[:, None, :],
        )
    engine = _play_tiled if systems.energies.shape[1] <= _TILED_STATES else _play_dense
    return engine(systems, train, as_input(scales))


def evolve(
    systems: Cluster,
    train: PulseTrain,
    scales: FloatArray,
    *,
    offsets: FloatArray,
    starts: FloatArray | None = None,
) -> ComplexArray:
    """Propagators shaped (system, scale, state, column), with rows from m = +I down to −I.

    Args:
        offsets: Further detunings in Hz, shaped (system, variant), which multiply the systems.
            They spoil the pulses, but the phase that they would leave with perfect ones is removed,
            for which each start must lie in one level of the control.
        starts: The states to evolve, shaped (variant, state, column). The identity unless given.
    """
    pulsed = under_pulse(systems, train.pulse, train.gains, offsets=offsets, starts=starts)
    out = play_train(pulsed, train, scales)
    if train.imbalance or any(train.overhang):
        signs = np.array([0.5, -0.5]).repeat(out.shape[2] // 2)
        levels = signs if starts is None else signs @ starts**2
        rates = (offsets[..., None] * levels).reshape(len(out), 1, 1, -1)
        out *= _free(rates, -train.lag(scales)[:, None, None])
    return out


def product_cost(states: int) -> float:
    """Rough time of one matrix product with its wait, ns."""
    return 0.4 * states**3 if states <= _TILED_STATES else 500 + 8 * states**2 + 0.2 * states**3


@cache
def _y_projectors(dimension: int) -> tuple[FloatArray, ComplexArray]:
    """Iy's rising eigenvalues, and the flattened projector on each."""
    _, states = np.linalg.eigh(spin_matrices(dimension)[1])
    projectors = np.einsum("ik,jk->kij", states, states.conj()).reshape(dimension, -1)
    return np.linspace(1 - dimension, dimension - 1, dimension) / 2, projectors


def _free(energies: FloatArray, time: FloatArray | float) -> ComplexArray:
    return np.asarray(np.exp(-2j * np.pi * time * energies))


def _pulse_matrices(
    energies: FloatArray, couplings: FloatArray | ComplexArray, pulse: Pulse, gain: float
) -> ComplexArray:
    highest, size, (start, length) = float(abs(energies).max()), energies.shape[1], window(pulse)
    is_real = np.isrealobj(couplings)
    # If H is real and the pulse symmetric in time, its second half is the first transposed.
    mirrored = is_real and not is_filtered(pulse)
    areas = gain * _pieces(pulse, highest * length)
    step, areas = length / len(areas), areas[: len(areas) // 2] if mirrored else areas
    if size <= _TILED_STATES and is_real:
        norm = 2 * np.pi * (step * highest + float(abs(areas).max()))
        halvings = max(0, math.frexp(norm)[1] + 1)
        reduced = norm / 2**halvings
        terms = next(n for n in range(1, 20) if reduced ** (n + 1) < 1e-17 * math.factorial(n + 1))
        factor = -2 * np.pi / 2**halvings
        total = couplings * (1j * factor)
        total.reshape(-1, size**2)[:, :: size + 1] += factor * step * energies
        drive(total, areas, halvings, terms)
    else:
        total, signs = np.eye(size, dtype=np.complex128), np.repeat([-0.5j, 0.5j], size // 2)
        for area in areas:
            turns, states = np.linalg.eigh(
                abs(area) * couplings + step * energies[:, None] * np.eye(size)
            )
            states = states * np.exp(signs * np.angle(area))[:, None]
            total = (states * _free(turns, 1.0)[:, None]) @ (states.conj().swapaxes(1, 2) @ total)
    total *= _free(energies, start)[:, None]
    if mirrored:
        return np.asarray(total.swapaxes(1, 2) @ total)
    return np.asarray(_free(energies, -start - length)[..., None] * total)


def _pieces(pulse: Pulse, turns: float) -> ComplexArray:
    """∫Ω/2 dt of each of the equally long, constant pieces that make up a pulse."""
    whole = (1 + pulse.amplitude_error) / 4
    if pulse.shape == "rectangular" and not is_filtered(pulse):
        return np.full(2, whole / 2 + 0j)
    steps = round(_STEPS * window(pulse)[1] / pulse.width) + math.ceil(_STEPS_A_TURN * turns)
    if steps > _MOST_STEPS:
        raise InputError(f"the spins turn {turns:.3g} times in one {pulse.shape} pulse; shorten it")
    return whole * piece_areas(pulse, 2 * steps)


def _play_tiled(systems: Pulsed, train: PulseTrain, scales: FloatArray) -> ComplexArray:
    energies, pulses, before, after = systems
    out = np.empty((len(energies) * len(scales), *before.shape[1:]), dtype=np.complex128)
    timing = train.waits, train.kicks, train.kinds, train.bounds, train.repeats

    def run(start: int, stop: int) -> None:
        play(energies, pulses, before, after, scales, *timing, start, out[start:stop])

    parallel_ranges(run, len(out), cost=train.products * product_cost(energies.shape[1]) / 2)
    return out.reshape(len(energies), len(scales), *before.shape[1:])


def _play_dense(systems: Pulsed, train: PulseTrain, scales: FloatArray) -> ComplexArray:
    energies, pulses, before, after = systems
    size = energies.shape[1]
    rates = (energies[:, None] * scales[:, None])[..., None]
    signs = np.repeat([0.5, -0.5], size // 2)[:, None]
    total = before[:, None]
    for start, stop, repeats in zip(train.bounds, train.bounds[1:], train.repeats, strict=False):
        unit = total if repeats == 1 else np.eye(size, dtype=np.complex128)
        for j in range(start, stop):
            unit = pulses[train.kinds[j], :, None] @ unit if j > start else unit
            unit = _free(rates * train.waits[j] + signs * train.kicks[j], 1.0) * unit
        total = unit if repeats == 1 else np.linalg.matrix_power(unit, repeats) @ total
    return after[:, None] @ total
