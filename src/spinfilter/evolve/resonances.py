"""Where CPMG pulses are in step with a nucleus, and how far each one then turns it.

`vectors` are precession vectors in Hz, shaped (..., control level, x or z). With a and b half the
precession angles in one half spacing, and n₁, n₂ their axes, a resonance has
cos a·cos b = n₁·n₂·sin a·sin b, at any strength of coupling.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.engines.exact import evolve_vectors
from spinfilter.model.arrays import FloatArray
from spinfilter.model.register import NO_COUPLING
from spinfilter.model.sequence import cpmg
from spinfilter.reduce import System
from spinfilter.reduce.nuclei import Nuclei
from spinfilter.reduce.operators import m_values

# Frequencies closer than this share of their sum beat too slowly to make a usable resonance.
_LEAST_BEAT = 0.1
# Each round narrows a bracket sixteenfold, so twelve reach the precision of a float.
_ROUNDS, _POINTS = 12, np.linspace(-1, 1, 33)


def alignment(vectors: FloatArray) -> FloatArray:
    """n₁·n₂, which is 1 if the nucleus stands still for either level."""
    lengths = np.linalg.norm(vectors, axis=-1).prod(axis=-1)
    dot = vectors.prod(axis=-2).sum(axis=-1)
    return np.where(lengths > 0, np.clip(dot / np.maximum(lengths, 1e-300), -1, 1), 1.0)


def signed_frequencies(vectors: FloatArray) -> FloatArray:
    """The precession frequency for each level, negative where its axis points along −z."""
    return np.asarray(np.copysign(np.linalg.norm(vectors, axis=-1), vectors[..., 1]))


def line_splittings(vectors: FloatArray) -> FloatArray:
    """The detuning that a nucleus gives the control for each unit of its m, Hz."""
    return np.asarray(signed_frequencies(vectors) @ [1, -1])


def state_detunings(nuclei: Nuclei, states: FloatArray) -> FloatArray:
    """The detuning that each spin gives the control at these m, both shaped (spin, sample), Hz."""
    found = line_splittings(nuclei.vectors)[:, None] * states
    for at, own in nuclei.matrices.items():
        found[at] = nuclei.detunings(at)[np.rint(len(own.lines) / 2 - states[at]).astype(int)]
    return found


def drive_lines(system: System, index: int) -> tuple[FloatArray, FloatArray]:
    """A spin's `signed_frequencies`, and its Rabi frequency on each over the one that is stated.

    The electron enhances those, and can reverse one against the other.
    """
    vectors = system.nuclei.vectors[index]
    x, y, z = system.stated_coils(index).T
    frequencies = signed_frequencies(vectors)
    across = (x * vectors[:, 1] - z * vectors[:, 0]) / np.where(
        frequencies, frequencies, 1
    ) + 1j * y
    return frequencies, np.copysign(abs(across), (across * across[-1].conj()).real)


def coil_azimuth(system: System, index: int) -> float:
    """The direction of the coil's field in a spin's dressed frame, rad."""
    x, y, _ = system.stated_coils(index)[-1]
    return math.atan2(y, x)


def resonance_step(vectors: FloatArray) -> FloatArray:
    """1/(2·(f₁ + f₂)) in s. Resonance order k lies near the half spacing (2k + 1) times this.

    If the two axes point apart, the nucleus reverses its sense at each pulse, and f₁ − f₂ takes
    the place of the sum. Where that nearly vanishes, the sum is kept as the scale of time.
    """
    first, second = np.moveaxis(np.linalg.norm(vectors, axis=-1), -1, 0)
    beat, total = abs(first - second), first + second
    reverses = (alignment(vectors) < 0) & (beat > _LEAST_BEAT * total)
    return np.asarray(1 / (2 * np.where(reverses, beat, total)))


def find_resonances(vectors: FloatArray, orders: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The resonant half spacings in s, and the angle θ that a pulse adds to L = cos θ there.

    `orders` broadcasts against the nuclei. Where strong coupling leaves an order no resonance,
    the result is where the condition comes closest.
    """
    first, second = np.pi * np.moveaxis(np.linalg.norm(vectors, axis=-1), -1, 0)[..., None]
    dot, reach = alignment(vectors)[..., None], resonance_step(vectors)[..., None]
    times = (2 * np.asarray(orders)[..., None] + 1) * reach
    for _ in range(_ROUNDS):
        tried = times + reach * _POINTS
        a, b = first * tried, second * tried
        miss = np.cos(a) * np.cos(b) - dot * np.sin(a) * np.sin(b)
        # The point just before a root ranks above any that only comes close.
        before_root = np.diff(np.sign(miss), append=np.sign(miss[..., -1:])) != 0
        rank = np.where(before_root, abs(_POINTS) - 2, abs(miss) + (abs(_POINTS) == 1))
        times, reach = np.take_along_axis(tried, rank.argmin(-1)[..., None], -1), reach / 16
    sine = np.sqrt(1 - dot**2) * np.sin(first * times) * np.sin(second * times)
    return times[..., 0], 2 * np.arcsin(abs(sine[..., 0]))


def slice_turns(vectors: FloatArray, half_spacings: FloatArray) -> FloatArray:
    """The angle, up to π, through which two pulses at each of these turn one nucleus."""
    slices = evolve_vectors(np.multiply.outer(half_spacings, vectors), cpmg(2, 1.0))
    return np.asarray(2 * np.arccos(np.minimum(abs(slices[:, 0, 0]), 1)))


def turn_per_pulse(vectors: FloatArray, half_spacing: float) -> float:
    """The filter's conditional rotation of one nucleus for each pulse on a resonance, in rad.

    In the weak limit it is 2A/ω at any order, which is the angle between the two axes. In the
    strong one it is ω·half_spacing. Each overshoots outside its own limit, so the smaller holds.
    """
    weak = max(math.acos(abs(alignment(vectors))), 1e-9)
    slower = float(np.linalg.norm(vectors, axis=-1).min())
    return min(weak, 2 * math.pi * slower * half_spacing) if slower * half_spacing > 0 else weak


def shifted_vectors(system: System, index: int, shifts: FloatArray) -> FloatArray:
    """One spin's vectors for each row of shifts of the field (T), a_par and a_perp (Hz)."""
    return system.nuclei.shifted(index, np.pad(shifts, ((0, 0), (1, 0))))


def dip_frequencies(system: System) -> FloatArray:
    """The mean frequencies f whose dips lie near the half spacings (2k + 1)/(4f), Hz.

    They are shaped (spin, line), with a stated bath last. Spins with fewer lines repeat theirs.
    """
    nuclei, register = system.nuclei, system.register
    most = max((len(own.lines) for own in nuclei.matrices.values()), default=1)
    vectors = nuclei.vectors[:, None].repeat(most, axis=1)
    for at, own in nuclei.matrices.items():
        vectors[at] = np.resize(own.lines, (most, 2, 2))
    with np.errstate(divide="ignore"):
        found = 1 / (4 * resonance_step(vectors))
    larmor = system.bath.line.centre if system.bath else 0.0
    return np.vstack([found, np.full((1 if register.bath else 0, most), larmor)])


def bath_overlap(system: System, frequency: float, duration: float) -> float:
    """The bath's a_perp² that a filter of this duration lets through at `frequency`, Hz².

    It is an estimate, which takes the filter as a Gaussian of width 1/(√(2π)·duration).
    """
    if (views := system.bath) is None:
        return 0.0
    resolution = 1 / math.tau**0.5 / duration
    spread = math.hypot(resolution, views.line.width)
    offset = (frequency - views.line.centre) / spread
    return float(views.bath.coupling**2 * resolution / spread * math.exp(-0.5 * offset**2))


def all_lines(system: System) -> dict[str, FloatArray]:
    """For each spin with a quadrupole, its frequencies shaped (line, control level), Hz.

    The lines join neighbouring m, from +I down.
    """
    names, nuclei = system.register.names, system.nuclei
    return {
        names[at]: abs(np.diff(own.energies)).T[:: round(nuclei.frames[at, 2, 2])]
        for at, own in nuclei.matrices.items()
    }


def qubit_levels(system: System, index: int) -> tuple[float, ...]:
    """The m of the states on which a spin's gates act, in the order of its dressed frame."""
    nuclei = system.nuclei
    ladder = m_values(nuclei.dimensions[index])
    ladder *= round(nuclei.frames[index, 2, 2]) if index in nuclei.matrices else 1
    return tuple((ladder @ nuclei.qubit_states(index)).tolist())


def tilted_spins(system: System) -> list[str]:
    """The spins that the pulses turn although the register gives them no a_perp."""
    spins, turned = system.register.spins, system.nuclei.vectors[:, 0, 0] > NO_COUPLING
    return [spins[at].name for at in system.nuclei.own if turned[at] and not spins[at].a_perp]
