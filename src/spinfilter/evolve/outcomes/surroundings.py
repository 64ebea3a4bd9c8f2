"""What acts on a few nuclei and the control from outside: the other spins, the bath and noise."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.decay import classical_decay, classical_sign, probe_loss
from spinfilter.evolve.engines.driven import evolve_driven
from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.groups import levels_effects
from spinfilter.evolve.engines.joint import fill_core
from spinfilter.evolve.engines.levels import lone_propagators
from spinfilter.evolve.engines.quaternions import multiply
from spinfilter.evolve.engines.sampling import latin_hypercube, spin_states, standard_normal
from spinfilter.evolve.outcomes.prefixes import Products, Unitary
from spinfilter.evolve.resonances import state_detunings
from spinfilter.evolve.terms.bath import BathProbes
from spinfilter.evolve.terms.term import ONCE, Scene
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.program import Microwave, Program
from spinfilter.model.register import NO_COUPLING
from spinfilter.model.train import Train
from spinfilter.reduce import System
from spinfilter.reduce.operators import m_values

# Other spins join the targets up to this many nuclear states.
INNER_STATES = 16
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

    def __init__(self, system: System, targets: list[int]) -> None:
        self.system, self.targets, self.nuclei = system, targets, system.nuclei
        spins, vectors = system.register.spins, self.nuclei.vectors
        self.coils = np.reshape([system.stated_coils(at) for at in range(len(spins))], (-1, 2, 3))
        self._hyperfine = np.linalg.norm(vectors[:, 0] - vectors[:, 1], axis=-1)
        self._bath, self._stepwise = system.keeping("bath"), lru_cache(2)(self._new_stepwise)
        turned = {spins[index].gyromagnetic_ratio for index in targets}
        self.static: list[int] = []
        # Where all spins fit together, those that the electron dresses are evolved like any other.
        is_small = math.prod(self.nuclei.dimensions[:INNER_STATES].tolist()) <= INNER_STATES
        for index in np.argsort(-self._hyperfine, kind="stable").tolist():
            spin, states = spins[index], self.nuclei.dimensions[[*self.static, index]].prod()
            turns = vectors[index, 0, 0] > NO_COUPLING or (is_small and index in self.nuclei.own)
            if not (turns or spin.gyromagnetic_ratio in turned) and states <= _MOST_STATIC_STATES:
                self.static.append(index)

    def pairs(self, train: Train) -> FloatArray:
        """U± of every spin, shaped (spin, starting level, 4)."""
        return evolve_driven(self.nuclei.vectors, self.coils, train, self.system.pulse)

    def coherences(self, pairs: FloatArray, train: Train | None = None) -> FloatArray:
        """The L that each spin leaves the control. Those with matrices need `train`."""
        found = overlap(pairs[..., 0, :], pairs[..., 1, :], self.nuclei.dimensions)
        if train:
            for index in self.nuclei.matrices:
                both = lone_propagators(self.system, index, train, ONCE)
                found[index] = levels_effects(both)[0].item()
        return found

    def decay(self, train: Train) -> float:
        """−ln L from the bath, the control's noise and the spread of its detuning."""
        bath = self.probes(train.sequence.duration, bool(train.rf))
        return float(classical_decay(self.system, train.sequence).item() + bath.decay(train).item())

    def dephasing(self, steps: tuple[Unitary, ...], train: Train) -> tuple[FloatArray, float]:
        """The L of each spin, and that of the bath and the noise, for the train of these steps."""
        sign = classical_sign(self.system, train.sequence).item()
        if not train.rf or any(isinstance(step, Microwave) for step in steps):
            return self.coherences(self.pairs(train), train), sign * math.exp(-self.decay(train))
        # Radio frequency is slow to evolve. Trains of about one length share a comb of probes.
        weights, products = self._stepwise(4.0 ** math.ceil(math.log(train.sequence.duration, 4)))
        listed, probes = np.split(products(steps), [len(self.coils)])
        decay = classical_decay(self.system, train.sequence).item() + probe_loss(probes) @ weights
        return self.coherences(listed, train), sign * math.exp(-decay)

    def probes(self, duration: float, driven: bool) -> BathProbes:
        """The bath, for trains of up to this duration."""
        return BathProbes(Scene(self._bath, (), duration, driven=driven))

    def _new_stepwise(self, duration: float) -> tuple[FloatArray, Products[FloatArray]]:
        """The weights of the bath's probes, and U± of the spins and then of those."""
        bath = self.probes(duration, True)

        def pairs(step: Unitary) -> FloatArray:
            train = Train.of(Program((step,)))
            each = (bath.scene.evolve(comb, train)[0] for comb in (bath.probes, bath.driven))
            return np.concatenate([self.pairs(train), *each])

        return np.append(bath.probes.weights, bath.driven.weights), Products(pairs, multiply)

    def outer(self, inner: list[int]) -> list[int]:
        """The spins that are neither `inner` nor static."""
        return sorted(set(range(len(self.coils))) - {*inner, *self.static})

    def core(self, harm: FloatArray, most: int) -> list[int]:
        """The targets, and up to `most` states the spins that disturb them or the control most.

        Args:
            harm: The coherence that each spin costs the control.
        """
        sizes, frequencies = self.nuclei.dimensions, self.nuclei.vectors[:, :, 1].mean(axis=1)
        for target in self.targets:
            # The probability of a flip-flop, which the sampled shifts leave out.
            rate = self.system.pairs.felt_by(target, len(sizes)) ** 2 / 4
            harm = harm + rate / np.maximum(rate + (frequencies - frequencies[target]) ** 2, 1e-300)
        wanted = ([index] for index in sorted(self.outer(self.targets), key=lambda i: -harm[i]))
        states = math.prod(sizes[self.targets].tolist())
        return self.targets + [index for (index,) in fill_core(sizes, states, wanted, most)]

    def shots(self, inner: list[int], count: int) -> Shots:
        """About `count` shots for these nuclei, or as few as cover all that can differ."""
        system, outer, sizes = self.system, self.outer(inner), self.nuclei.dimensions
        pulse = system.pulse
        ladders = (m_values(size)[::-1] for size in sizes[self.static])
        states = np.array(list(itertools.product(*ladders)))
        every = np.zeros((len(sizes), len(states)))
        every[self.static] = states.T
        lines = state_detunings(self.nuclei, every)[self.static].sum(axis=0)
        zz = np.reshape(
            [system.pairs.felt_by(i, len(sizes)) for i in inner], (len(inner), len(sizes))
        )
        # Each variable is a Gaussian of some σ, plus each outer spin's m times a step.
        variables = [
            (
                math.hypot(system.bath_detuning, pulse.detuning_spread if pulse else 0.0),
                self._hyperfine[outer],
            ),
            (pulse.amplitude_spread if pulse else 0.0, np.zeros(len(outer))),
            *zip(np.sqrt(system.shifts[inner]), zz[:, outer], strict=True),
        ]
        varies = any(sigma or steps.any() for sigma, steps in variables)
        rows, rng = -(-count // len(states)) if varies else 1, np.random.default_rng(0)
        averaged, amplitudes, *shifts = (
            rng.permuted(
                _quantiles(sigma, steps, sizes[outer], rows * len(states)).reshape(rows, -1), axis=0
            ).ravel()
            for sigma, steps in variables
        )
        states = np.tile(states * self.nuclei.frames[self.static, 2, 2], (rows, 1))
        return Shots(
            shifts=np.reshape(shifts, (len(inner), len(states))) + zz[:, self.static] @ states.T,
            detunings=averaged + np.tile(lines, rows) + (pulse.detuning if pulse else 0.0),
            averaged=averaged,
            amplitudes=amplitudes + 1 + (pulse.amplitude_error if pulse else 0.0),
        )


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
