"""The signal of nuclei whose couplings a fit varies, with its slopes."""

from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np

from spinfilter.evolve.engines.exact import sweep_each, sweep_vectors
from spinfilter.evolve.engines.finite import detuned_coherence, each_coherence, pulsed_coherence
from spinfilter.evolve.engines.groups import levels_coherence
from spinfilter.evolve.resonances import resonance_step
from spinfilter.evolve.signal.patterns import Points
from spinfilter.evolve.signal.radio import RadioSweep
from spinfilter.kernels.candidates import gain_of as gain_of
from spinfilter.kernels.candidates import scan_gains
from spinfilter.kernels.fitting import STEP as STEP
from spinfilter.kernels.fitting import spin_product, spin_slopes
from spinfilter.model.arrays import FloatArray
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.reduce import System
from spinfilter.reduce.centre import Centre
from spinfilter.reduce.nuclei import dress, lab_vectors
from spinfilter.reduce.own import as_vectors, own_nucleus

# Four nuclei of spin 1/2 are evolved together. A fifth would take ten times as long.
_EXACT_STATES = 16


@dataclass(frozen=True, slots=True)
class Species:
    """Nuclei of one isotope. `spins` are their (a_par, a_perp) in Hz, along the last axis.

    Attributes:
        levels: The control's two m, signed so that the Larmor frequency is positive.
        dimension: 2I + 1.
    """

    larmor: float
    levels: tuple[float, float]
    dimension: int

    @classmethod
    def of(cls, register: Register, isotope: str) -> "Species":
        """In the register's field, and beside its control."""
        gamma, spin = ISOTOPES[isotope]
        first, second = (-float(np.sign(gamma * register.field)) * m for m in register.levels)
        return cls(abs(gamma * register.field), (first, second), round(2 * spin + 1))

    def multiply(self, spins: FloatArray, points: Points, out: FloatArray) -> None:
        """Multiply `out` by each spin's L, which is kept off zero so that it divides out."""
        spin_product(self._vectors(spins), self.dimension, *points, out)

    def each(self, spins: FloatArray, sequence: Sequence, scales: FloatArray) -> FloatArray:
        """Each spin's own L, shaped (..., scale)."""
        vectors = self._vectors(spins).reshape(-1, 2, 2)
        found = sweep_each(vectors, np.full(len(vectors), self.dimension), sequence, scales)
        return found.reshape(*spins.shape[:-1], len(scales))

    def driven(self, spins: FloatArray, sweep: RadioSweep) -> FloatArray:
        """Each spin's own L in a sweep of the radio frequency, shaped (spin, frequency)."""
        return sweep.each(self._vectors(spins).reshape(-1, 2, 2), self.dimension)

    def slopes(
        self, spins: FloatArray, points: Points, signal: FloatArray, out: FloatArray
    ) -> None:
        """Write ∂signal/∂a_par and ∂signal/∂a_perp to two rows of `out` for each spin.

        `signal` is any product that has each spin's L as a factor.
        """
        by_couplings = _linear_map(self.levels)[1]
        spin_slopes(self._vectors(spins), by_couplings, self.dimension, *points, signal, out)

    def gains(
        self,
        spins: FloatArray,
        resonances: tuple[FloatArray, FloatArray, float],
        points: Points,
        model: tuple[FloatArray, FloatArray, FloatArray, float],
        out: FloatArray,
    ) -> None:
        """Add the fall in χ² from each of a grid of spins to `out`, as `scan_gains` describes."""
        given = self._vectors(spins), *resonances, self.dimension, *points, *model
        scan_gains(*given, out)

    def pulse_change(
        self,
        spins: FloatArray,
        others: System,
        sequence: Sequence,
        scales: FloatArray,
        detunings: FloatArray | None = None,
    ) -> FloatArray:
        """What the real pulses of `others` add to L of its nuclei and these spins together.

        With further `detunings`, which suit a few nuclei only, the result has a row for each.
        """
        if (pulse := others.pulse) is None:
            return np.zeros(len(scales))
        ours = dress(self._vectors(spins).reshape(-1, 2, 2))
        vectors = np.concatenate([ours, others.stilled.nuclei.vectors])
        sizes = np.append(np.full(len(spins), self.dimension), others.nuclei.dimensions)
        played = vectors, sizes, sequence, pulse
        if detunings is None:
            real = pulsed_coherence(*played, scale=scales, most_states=_EXACT_STATES)
        else:
            real = detuned_coherence(*played, scales, detunings)
        return real - sweep_vectors(vectors, sizes, sequence, scales)

    def pulsed(
        self, lists: FloatArray, others: System, sequence: Sequence, scales: FloatArray
    ) -> FloatArray:
        """L under the real pulses of `others`, for its nuclei and each list of a few spins."""
        count, size = lists.shape[:2]
        ours = dress(self._vectors(lists).reshape(-1, 2, 2)).reshape(count, size, 2, 2)
        theirs = np.tile(others.stilled.nuclei.vectors, (count, 1, 1, 1))
        sizes = np.append(np.full(size, self.dimension), others.nuclei.dimensions)
        vectors = np.concatenate([ours, theirs], axis=1)
        return each_coherence(vectors, sizes, sequence, cast(Pulse, others.pulse), scales)

    def _vectors(self, spins: FloatArray) -> FloatArray:
        by_larmor, by_couplings = _linear_map(self.levels)
        # As one matrix, since NumPy would multiply a grid's rows one by one.
        found = spins.reshape(-1, 2) @ by_couplings + self.larmor * by_larmor
        return found.reshape(*spins.shape[:-1], 4)


@cache
def _linear_map(levels: tuple[float, float]) -> tuple[FloatArray, FloatArray]:
    """The reduction's precession vectors for a unit of the Larmor frequency, and each coupling."""
    units = lab_vectors(*np.eye(3), levels=levels).reshape(3, 4)
    return units[0], units[1:]


class LoneSpin:
    """The one spin of a register, under instantaneous pulses and with nothing else.

    It must have a tensor. A fit tries thousands of these, so each reduces only that spin.
    """

    def __init__(self, register: Register) -> None:
        self._own = own_nucleus(Centre.of(register), register.spins[0])

    def frequencies(self) -> FloatArray:
        """The mean frequencies f, in Hz, that make dips near the half spacings (2k + 1)/(4f)."""
        return 1 / (4 * resonance_step(self._own.lines))

    def coherence(self, sequence: Sequence, scales: FloatArray) -> FloatArray:
        """L, with `sequence` stretched by each of `scales`."""
        if len(self._own.basis) > 2:
            return levels_coherence(self._own, sequence, scales)
        vectors = as_vectors(self._own.levels)[..., ::2]
        return sweep_vectors(vectors, np.array([2]), sequence, scales)
