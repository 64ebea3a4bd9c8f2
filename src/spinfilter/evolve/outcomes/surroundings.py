"""What acts on a few nuclei and the control from outside: the other spins, the bath and noise."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.driven import coil_vectors, evolve_driven
from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.sampling import latin_hypercube, spin_states, standard_normal
from spinfilter.filters.noise import noise_decay
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.grid import Train
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.reduce.bath import bath_detuning, bath_probes, driven_bath, probe_loss

# The states of spins such as the nitrogen are all gone through, up to this many together.
_MOST_STATIC_STATES = 12
# A variable's quantiles are taken from this many draws for each.
_POOL = 64
# Of many small ± terms, this many are drawn, and the others are summed as one Gaussian.
_MOST_TERMS = 12


class Shots(NamedTuple):
    """Equally likely states of the surroundings, one a column.

    Attributes:
        shifts: Of each inner nucleus along its dressed z, Hz, shaped (nucleus, shot).
        detunings: Of the control, Hz.
        averaged: The part of `detunings` whose dephasing `Surroundings` counts in closed form.
        amplitudes: The factor on each pulse's angle.
    """

    shifts: FloatArray
    detunings: FloatArray
    averaged: FloatArray
    amplitudes: FloatArray


class Surroundings:
    """A register's spins one by one, each under pulses that all flip the control.

    Attributes:
        static: Spins such as the nitrogen, which never turn and only detune the pulses.
        coils: The radio frequency's field on each spin. An unknown azimuth is taken as zero.
    """

    def __init__(
        self, register: Register, pulse: Pulse | None, targets: tuple[str, ...], rf: str | None
    ) -> None:
        self.register, self.pulse, spins = register, pulse, register.spins
        self._gamma = spins[register.index(rf)].gyromagnetic_ratio if rf else 1.0
        self.coils = np.zeros((len(spins), 3))
        for index, spin in enumerate(spins if rf else ()):
            self.coils[index] = coil_vectors(register, index, spin.rf_azimuth or 0.0, self._gamma)
        self._hyperfine = np.linalg.norm(register.vectors[:, 0] - register.vectors[:, 1], axis=-1)
        self._spread = math.hypot(bath_detuning(register), pulse.detuning_spread if pulse else 0.0)
        turned = {spins[register.index(name)].gyromagnetic_ratio for name in targets}
        self.static: list[int] = []
        for index in np.argsort(-self._hyperfine, kind="stable").tolist():
            spin, states = spins[index], register.dimensions[[*self.static, index]].prod()
            still = not (spin.a_perp or spin.rabi or spin.gyromagnetic_ratio in turned)
            self.static += [index] * bool(still and states <= _MOST_STATIC_STATES)

    def pairs(self, train: Train) -> FloatArray:
        """U± of every spin, shaped (spin, starting level, 4)."""
        return evolve_driven(self.register.vectors, self.coils, *train, self.pulse)

    def coherences(self, pairs: FloatArray) -> FloatArray:
        """The L that each spin leaves the control."""
        return overlap(pairs[..., 0, :], pairs[..., 1, :], self.register.dimensions)

    def decay(self, train: Train) -> float:
        """−ln L from the bath, the control's noise and the spread of its detuning."""
        register, sequence = self.register, train.sequence
        total = float(noise_decay(sequence, register.noise.control))
        total += 2 * (math.pi * self._spread * sequence.imbalance) ** 2
        if register.bath:
            probes = bath_probes(register, sequence.duration)
            pairs = evolve_driven(probes.vectors, probes.coils, sequence)
            total += float(probes.weights @ probe_loss(pairs))
        if register.bath and train.rf:
            nuclei = driven_bath(register, sequence.duration, self._gamma)
            pairs = evolve_driven(nuclei.vectors, nuclei.coils, *train)
            total += float(nuclei.weights @ (1 - abs(overlap(pairs[:, 0], pairs[:, 1]))))
        return total

    def outer(self, inner: list[int]) -> list[int]:
        """The spins that are neither `inner` nor static."""
        return sorted(set(range(len(self.register.spins))) - {*inner, *self.static})

    def shots(self, inner: list[int], count: int) -> Shots:
        """About `count` shots for these nuclei, or as few as cover all that can differ."""
        register, pulse, outer = self.register, self.pulse, self.outer(inner)
        sizes = register.dimensions
        ladders = (np.arange(size) - (size - 1) / 2 for size in sizes[self.static])
        states = np.array(list(itertools.product(*ladders)))
        zz = np.reshape([couplings_to(register, i) for i in inner], (len(inner), len(sizes)))
        # Each variable is a Gaussian of some σ, plus each outer spin's m times a step.
        variables = [
            (self._spread, self._hyperfine[outer]),
            (pulse.amplitude_spread if pulse else 0.0, np.zeros(len(outer))),
            *zip(register.nuclear_shifts[inner], zz[:, outer], strict=True),
        ]
        varies = any(sigma or steps.any() for sigma, steps in variables)
        rows, rng = -(-count // len(states)) if varies else 1, np.random.default_rng(0)
        averaged, amplitudes, *shifts = (
            rng.permuted(
                _quantiles(sigma, steps, sizes[outer], rows * len(states)).reshape(rows, -1), axis=0
            ).ravel()
            for sigma, steps in variables
        )
        states = np.tile(states, (rows, 1))
        return Shots(
            shifts=np.reshape(shifts, (len(inner), len(states))) + zz[:, self.static] @ states.T,
            detunings=averaged
            + states @ self._hyperfine[self.static]
            + (pulse.detuning if pulse else 0.0),
            averaged=averaged,
            amplitudes=amplitudes + 1 + (pulse.amplitude_error if pulse else 0.0),
        )


def couplings_to(register: Register, index: int) -> FloatArray:
    """zz between one spin and each spin of the register, Hz."""
    zz, pairs = np.zeros(len(register.spins)), register.pairs
    for own, other in ((pairs.first, pairs.second), (pairs.second, pairs.first)):
        zz[other[own == index]] = pairs.zz[own == index]
    return zz


def _quantiles(sigma: float, steps: FloatArray, sizes: IntArray, count: int) -> FloatArray:
    """Equally likely, rising values of a Gaussian plus Σ step·m, with the variance of that sum."""
    variances = steps**2 * (sizes**2 - 1) / 12
    variance = sigma**2 + variances.sum()
    if not variance:
        return np.zeros(count)
    drawn = np.argsort(-variances, kind="stable")[:_MOST_TERMS]
    uniform = latin_hypercube(np.random.default_rng(0), len(drawn) + 1, _POOL * count // 2)
    pool = math.sqrt(max(variance - variances[drawn].sum(), 0)) * standard_normal(uniform[0])
    pool += steps[drawn] @ spin_states(uniform[1:], sizes[drawn])
    values = np.sort([*pool, *-pool]).reshape(count, -1).mean(axis=1)
    return np.asarray(values * math.sqrt(variance / np.mean(values**2)))
