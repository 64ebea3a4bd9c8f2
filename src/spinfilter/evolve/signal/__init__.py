"""The first question: the control's coherence after π pulses, for spectra, plans and fits.

`signal` is for a register as it is stated. A fit tries thousands of couplings in place of the
stated ones, and asks `Species` for those.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.engines.decay import classical_decay
from spinfilter.evolve.engines.exact import sweep_vectors
from spinfilter.evolve.engines.finite import pulsed_coherence
from spinfilter.evolve.engines.groups import levels_coherence
from spinfilter.evolve.method import Accuracy, Method, Result, choose
from spinfilter.evolve.signal.methods import METHODS, Run, both_effects
from spinfilter.evolve.signal.patterns import Pattern as Pattern
from spinfilter.evolve.signal.patterns import Points as Points
from spinfilter.evolve.signal.radio import driven_coherences
from spinfilter.evolve.signal.trials import STEP as STEP
from spinfilter.evolve.signal.trials import OwnNitrogen as OwnNitrogen
from spinfilter.evolve.signal.trials import Species as Species
from spinfilter.evolve.signal.trials import gain_of as gain_of
from spinfilter.filters.noise import noise_decay
from spinfilter.model.arrays import FloatArray
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import is_zero_wait
from spinfilter.model.sequence import Sequence
from spinfilter.model.train import Train
from spinfilter.reduce import System


def signal(system: System, sequence: Sequence, *, accuracy: Accuracy = Accuracy.FINAL) -> "Signal":
    """L = exp(−decay)·tr(U₊†U₋)/dimension, with its method chosen once."""
    return Signal(system, sequence, choose(METHODS, system, accuracy))


@dataclass(frozen=True, eq=False)
class Signal:
    """L of one sequence, stretched by any `scales`. Real pulses keep their width."""

    system: System
    sequence: Sequence
    method: Method[Run]

    def __call__(self, scales: FloatArray) -> Result[FloatArray]:
        """L in the shape of `scales`."""
        system, sequence = self.system, self.sequence
        matrices, listed = system.nuclei.matrices, system
        # Such a spin stays among the others to detune the pulses, if the echo refocuses that.
        if matrices and not is_zero_wait(abs(sequence.imbalance), sequence):
            listed = system.only(sorted(set(range(len(system.nuclei.vectors))) - set(matrices)))
        found, error, remarks = self.method.run(listed, sequence, scales)
        for levels in matrices.values():
            found *= levels_coherence(levels, sequence, scales)
        if system.spectra or system.bath or system.detuning_spread:
            found *= np.exp(-self.decay(scales))
        return self.method.result(system, found, error, (*system.remarks(), *remarks))

    def decay(self, scales: ArrayLike = 1.0) -> FloatArray:
        """−ln L from the noise and the bath, which is a line of noise here."""
        return classical_decay(self.system, self.sequence, scales) + self._bath_decay(scales)

    def depths(self, scales: FloatArray) -> FloatArray:
        """How far each spin alone lowers L, shaped (spin, scale). A stated bath comes last."""
        nuclei, pulse = self.system.nuclei, self.system.pulse

        def alone(spins: slice) -> FloatArray:
            own = nuclei.vectors[spins], nuclei.dimensions[spins], self.sequence
            if pulse is None:
                return sweep_vectors(*own, scales)
            # The spreads blur every spin's dips alike, and would only slow their naming.
            steady = replace(pulse, amplitude_spread=0.0, detuning_spread=0.0)
            return pulsed_coherence(*own, steady, scale=scales)

        bare = alone(slice(0))
        depths = [bare - alone(slice(at, at + 1)) for at in range(len(nuclei.vectors))]
        for at, levels in nuclei.matrices.items():
            depths[at] = 1 - levels_coherence(levels, self.sequence, scales)
        if self.system.register.bath:
            depths.append(-np.expm1(-self._bath_decay(scales)))
        return np.reshape(depths, (len(depths), len(scales)))

    def driven(
        self, drives: Iterable[tuple[RfSegment, ...]], count: int
    ) -> tuple[Result[FloatArray], FloatArray]:
        """L with each of this many sets of RF segments, and that of each spin alone with each."""
        system, once = self.system, np.ones(1)
        trains = (Train(self.sequence, rf) for rf in drives)
        alone, phases, last = driven_coherences(system, trains, count, self.sequence)
        # Pulse errors, flip-flops and a tilt are taken to do what they do without the drive.
        undriven = signal(system.without("bath", "spectra", "detuning_spread"), self.sequence)(once)
        plain = sweep_vectors(system.nuclei.vectors, system.nuclei.dimensions, self.sequence, once)
        found = both_effects(plain, undriven.value, alone.prod(axis=1))
        found *= np.cos(phases) * math.exp(-self.decay())
        remarks = tuple(dict.fromkeys([*undriven.remarks, *system.remarks(last)]))
        return replace(undriven, value=found, remarks=remarks), alone

    def _bath_decay(self, scales: ArrayLike) -> FloatArray:
        if not (bath := self.system.bath):
            return np.zeros(np.shape(scales))
        return noise_decay(self.sequence, bath.line, scale=scales)
