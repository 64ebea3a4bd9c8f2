"""The first question: the control's coherence after π pulses, for spectra, plans and fits.

`signal` is for a register as it is stated. A fit tries thousands of couplings in place of the
stated ones, and asks `Species` for those.

A whole spectrum takes only some 50 µs, so `signal` chooses its method once, and returns an object
that takes arrays.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.engines.decay import classical_decay, classical_sign
from spinfilter.evolve.engines.exact import sweep_vectors
from spinfilter.evolve.engines.finite import pulsed_coherence
from spinfilter.evolve.engines.groups import levels_coherence
from spinfilter.evolve.method import Accuracy, Method, Result, choose
from spinfilter.evolve.signal.methods import METHODS, Run, both_effects
from spinfilter.evolve.signal.patterns import Pattern as Pattern
from spinfilter.evolve.signal.patterns import Points as Points
from spinfilter.evolve.signal.radio import RadioSweep as RadioSweep
from spinfilter.evolve.signal.radio import driven_coherences
from spinfilter.evolve.signal.trials import STEP as STEP
from spinfilter.evolve.signal.trials import LoneSpin as LoneSpin
from spinfilter.evolve.signal.trials import Species as Species
from spinfilter.evolve.signal.trials import gain_of as gain_of
from spinfilter.filters.noise import noise_decay
from spinfilter.model.arrays import FloatArray
from spinfilter.model.program import RfSegment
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
        system, shortest = self.system, None
        found, error, remarks = self.method.run(system, self.sequence, scales)
        if system.decays:
            found *= self.fading(scales)
        if system.pulse and system.pulse.line and scales.any():
            shortest = Train(self.sequence.scaled(scales[scales > 0].min()))
        remarks = (*system.remarks(shortest, pulses=self.sequence.pulses), *remarks)
        return self.method.result(system, found, error, remarks)

    def fading(self, scales: ArrayLike = 1.0) -> FloatArray:
        """L from the noise, T₁ and the bath, which is a line of noise here."""
        relaxed = np.multiply(self.system.exchange.leaving * self.sequence.duration, scales)
        decay = classical_decay(self.system, self.sequence, scales) + self._bath_decay(scales)
        return classical_sign(self.system, self.sequence, scales) * np.exp(-decay - relaxed)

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
        for at, own in nuclei.matrices.items():
            depths[at] = 1 - levels_coherence(own, self.sequence, scales)
        if self.system.register.bath:
            depths.append(-np.expm1(-self._bath_decay(scales)))
        return np.reshape(depths, (len(depths), len(scales)))

    def driven(
        self, drives: Iterable[tuple[RfSegment, ...]], count: int
    ) -> tuple[Result[FloatArray], FloatArray]:
        """L with each of this many sets of RF segments, and that of each spin alone with each."""
        system, sequence = self.system, self.sequence
        trains = chain([Train(sequence)], (Train(sequence, rf) for rf in drives))
        alone, phases, last = driven_coherences(system, trains, count + 1, sequence)
        # Pulse errors and flip-flops are taken to do what they do without the drive.
        undriven, error, remarks = self.method.run(system, sequence, np.ones(1))
        found = both_effects(alone[0].prod(), undriven, alone[1:].prod(axis=1))
        found *= np.cos(phases[1:]) * self.fading()
        remarks = (*system.remarks(last), *remarks)
        return self.method.result(system, found, error, remarks), alone[1:]

    def _bath_decay(self, scales: ArrayLike) -> FloatArray:
        if not (bath := self.system.bath):
            return np.zeros(np.shape(scales))
        return noise_decay(self.sequence, bath.line, scale=scales)
