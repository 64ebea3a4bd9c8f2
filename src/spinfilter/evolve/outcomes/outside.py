"""All that is not evolved with the control, as classical variables that differ from shot to shot.

Each other nucleus is a vector whose components are ±1, which every train turns. It detunes the
pulses, shifts its neighbours, and gives the control the phase that its entanglement would. That is
exact to second order in the entanglement, and remembers it from one gate to the next.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.decay import classical_decay, classical_sign
from spinfilter.evolve.engines.driven import evolution_at_pulses, evolve_driven
from spinfilter.evolve.engines.joint import Samples
from spinfilter.evolve.engines.quaternions import (
    about_z,
    adjoint,
    complex_parts,
    multiply,
    relative,
)
from spinfilter.evolve.engines.sampling import latin_hypercube, spin_states, standard_normal
from spinfilter.evolve.outcomes.surroundings import Surroundings
from spinfilter.evolve.resonances import line_splittings, state_detunings
from spinfilter.evolve.terms.couplings import FlipFlops
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.term import Scene
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.train import Train
from spinfilter.reduce.nodes import join


class Shot(NamedTuple):
    """The classical variables, with the shots along the first axis.

    Attributes:
        vectors: Every spin's precession vectors, with its own shifts.
        spins: Twice the x, y and z of each spin outside the core, and zeros for those inside.
        detunings: The control's static one, and that by slow noise, Hz.
        amplitudes: The factor on each pulse's angle.
    """

    vectors: FloatArray
    spins: FloatArray
    detunings: FloatArray
    amplitudes: FloatArray

    def take(self, chosen: IntArray) -> "Shot":
        """Some of the shots."""
        return Shot(*(part[chosen] for part in self))


class _Shared(NamedTuple):
    """What a train does alike in all shots.

    Attributes:
        spins, bath: The x + iy part of U₊†U₋ at each pulse and at the end. Half the square of a
            probe's is the coherence that it costs.
        decay: −ln L from all that has no variables of its own.
        flips: For each spin of the core, the probability that it trades places with one outside.
    """

    spins: ComplexArray
    bath: ComplexArray
    decay: float
    flips: FloatArray


class Outside:
    """The surroundings of the spins at `core`, for trains of up to `duration`."""

    def __init__(self, around: Surroundings, core: list[int], duration: float) -> None:
        self._around, self._core, self._system = around, core, (system := around.system)
        sizes = system.nuclei.dimensions
        self._turning = [at for at in around.outer(core) if at not in system.nuclei.matrices]
        self._axes = Scene(system.without("pairs"), (), duration).shifts
        self._zz = np.array([system.pairs.felt_by(at, len(sizes)) for at in range(len(sizes))])
        self._swaps = FlipFlops(Scene(system, (), duration))
        self._noise = system.without("bath", "detuning_spread")
        self.shared = cache(self._shared)

    def draw(self, rng: np.random.Generator, count: int) -> Shot:
        """Shots that cover each variable's range evenly."""
        system, nuclei, pulse = self._system, self._system.nuclei, self._system.pulse
        normal = iter(standard_normal(latin_hypercube(rng, 3 + 4 * len(self._axes), count)))
        vectors = [
            nuclei.shifted(at, np.column_stack([next(normal) for _ in axes]) @ axes)
            for at, axes in enumerate(self._axes)
        ]
        uniform = (latin_hypercube(rng, len(vectors), count) for _ in "xyz")
        spins = 2 * np.transpose([spin_states(each, nuclei.dimensions) for each in uniform])
        spins[:, self._core] = 0
        static = math.hypot(system.detuning_spread, system.bath_detuning) * next(normal)
        slow, amplitudes = np.zeros(count), np.ones(count)
        if pulse:
            static += pulse.detuning
            slow += max(pulse.detuning_spread**2 - system.detuning_spread**2, 0) ** 0.5 * next(
                normal
            )
            amplitudes += pulse.amplitude_error + pulse.amplitude_spread * next(normal)
        each = np.reshape(vectors, (-1, count, 2, 2)).swapaxes(0, 1)
        return Shot(each, spins, np.column_stack([static, slow]), amplitudes)

    def at_rest(self, shot: Shot) -> Samples:
        """The core's samples for a pulse that takes no time."""
        states = shot.spins[..., 2].T / 2
        lines = np.delete(state_detunings(self._system.nuclei, states), self._core, axis=0)
        detunings = shot.detunings.sum(axis=1) + lines.sum(axis=0)
        coils = self._around.coils[self._core, None].repeat(len(detunings), axis=1)
        none = np.zeros((2, len(detunings)))
        return Samples(self._vectors(shot, self._core), coils, detunings, shot.amplitudes, none)

    def through(self, shot: Shot, train: Train, rng: np.random.Generator) -> tuple[Samples, Shot]:
        """The core's samples during a train, and the shots after it."""
        samples, shared, sequence = self.at_rest(shot), self.shared(train), train.sequence
        count, own = len(shot.amplitudes), shot.spins[:, self._turning]
        probes = rng.standard_normal((shared.bath.shape[1], 2 * count)).view(np.complex128)
        phases = -(shared.spins @ (own[..., 0] - 1j * own[..., 1]).T).real
        phases[-1], spins = self._entangled(shot, train, rng)
        phases += (shared.bath @ probes).real
        phases[-1] += math.sqrt(2 * shared.decay) * rng.standard_normal(count)
        # What slow noise does outside the pulses is in its spectrum.
        phases[-1] -= math.tau * sequence.imbalance * shot.detunings[:, 1]
        signs = (-1.0) ** np.arange(len(phases))[:, None]
        drifts = signs * np.diff(phases, axis=0, prepend=0) + self._system.drifts(train)[:, None]
        drifts += math.tau * np.outer(sequence.waits, samples.detunings)
        return samples._replace(drifts=drifts), shot._replace(spins=spins)

    def noise(self, stretch: Train) -> tuple[float, float]:
        """The mean and σ of the phase that classical noise and a measured T₂ give the control."""
        decay = classical_decay(self._noise, stretch.sequence).item()
        sign = classical_sign(self._noise, stretch.sequence).item()
        return math.pi * (sign < 0), math.sqrt(2 * max(decay, 0))

    def _vectors(self, shot: Shot, spins: list[int]) -> FloatArray:
        """Those of some spins among their neighbours, shaped (spin, shot, level, x or z)."""
        frames = self._system.nuclei.frames
        shifts = self._zz[spins] @ (shot.spins[..., 2] * frames[:, 2, 2] / 2).T
        along_field = shifts[..., None, None] * frames[spins][:, None, None, ::2, 2]
        return np.asarray(shot.vectors[:, spins].swapaxes(0, 1) + along_field)

    def _entangled(
        self, shot: Shot, train: Train, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """The phase that the turning spins leave the control, and all spins afterwards."""
        turning, nuclei = self._turning, self._system.nuclei
        if not turning:
            return np.zeros(len(shot.spins)), shot.spins
        coils, own = self._around.coils[turning, None], shot.spins[:, turning].swapaxes(0, 1)
        pairs = evolve_driven(self._vectors(shot, turning), coils, train, self._system.pulse)
        # Their detuning of the control is counted by itself.
        counted = math.tau * train.sequence.imbalance * line_splittings(nuclei.vectors[turning])
        left = multiply(about_z(counted)[:, None], relative(pairs))
        is_reversed, length = left[..., 0] < 0, np.linalg.norm(left[..., 1:], axis=-1)
        angles = np.arcsin(np.minimum(length, 1)) / np.maximum(length, 1e-300)
        phases = (2 * is_reversed - 1) * angles * (left[..., 1:] * own).sum(axis=-1)
        phases += math.pi * is_reversed * (nuclei.dimensions[turning, None] - 1)
        turn = np.where(rng.random((len(shot.spins), 1)) < 0.5, pairs[:, :, 0], pairs[:, :, 1])
        turned = multiply(turn, multiply(np.insert(own, 0, 0.0, axis=-1), adjoint(turn)))
        spins = shot.spins.copy()
        spins[:, turning] = turned[..., 1:].swapaxes(0, 1)
        return phases.sum(axis=0), spins

    def _shared(self, train: Train) -> _Shared:
        around, bath = self._around, self._around.probes(train.sequence.duration, bool(train.rf))
        probes = join([bath.probes, bath.driven])
        vectors = np.concatenate([around.nuclei.vectors[self._turning], probes.vectors])
        coils = np.concatenate([around.coils[self._turning], probes.coils])
        records = np.zeros((train.sequence.pulses + 1, 0), dtype=np.complex128)
        if len(vectors):
            records = complex_parts(relative(evolution_at_pulses(vectors, coils, train)))[1]
        spins, probed = np.hsplit(records, [len(self._turning)])
        coherence, flips = math.prod(self._larger(train)), np.zeros(len(self._core))
        if self._swaps.lanes:
            left, swaps = self._swaps.effects(Overlaps(), train, outside=tuple(self._core))
            coherence, flips = coherence * np.ravel(left.cross)[0] / 2, swaps[0, self._core]
        decay = -math.log(np.clip(coherence, 1e-12, 1))
        return _Shared(spins, probed * np.sqrt(probes.weights), decay, flips)

    def _larger(self, train: Train) -> Iterator[float]:
        """The L of each spin outside that does more than rotate, less that of its detuning."""
        around, imbalance = self._around, train.sequence.imbalance
        for at in around.nuclei.matrices.keys() - {*self._core}:
            static = abs(np.exp(2j * np.pi * imbalance * around.nuclei.detunings(at)).mean())
            yield min(abs(around.coherences(around.pairs(train), train)[at]) / static, 1.0)
