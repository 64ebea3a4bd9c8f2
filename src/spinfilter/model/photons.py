"""Between the coherence and the photons that a lab counts."""

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.errors import InputError, require_count
from spinfilter.model.program import Readout
from spinfilter.model.setup import Setup

MAX_SHOTS = 2**31 - 1


def seeded(seed: int) -> np.random.Generator:
    """The source of the noise that a user's seed stands for."""
    require_count("seed", seed, least=0, most=2**63)
    return np.random.default_rng(seed)


class Photons:
    """A setup's readout. A shot gives `mean` + `swing`·L photons on average."""

    def __init__(self, setup: Setup) -> None:
        readout = setup.readout or Readout()
        if readout.photons is None:
            raise InputError(
                "the photons in a shot are not stated; give a `setup` with a line such as"
                " photons = [0.03, 0.021] under [readout]"
            )
        # A control that starts in the wrong level ends in the wrong one.
        self._right, self._levels = 1 - 2 * readout.reset_error, readout.photons
        first, second = readout.photons
        self.mean, self.swing = (first + second) / 2, self._right * (first - second) / 2
        self.overhead = readout.laser + readout.dark

    def expected(self, coherence: ArrayLike) -> FloatArray:
        """The mean number in one shot."""
        return np.asarray(self.mean + self.swing * np.asarray(coherence, dtype=float))

    def coherence(self, photons: ArrayLike) -> FloatArray:
        """The L that this mean number in one shot shows."""
        return np.asarray((np.asarray(photons) - self.mean) / self.swing)

    def variance(self, coherence: FloatArray, brightness: float = 1.0) -> FloatArray:
        """That of L as one shot measures it: the photons' noise, and the control's projection.

        Args:
            brightness: How many times as many photons come as are stated.
        """
        counting = self.expected(coherence) / (brightness * self.swing**2)
        return np.asarray(counting + self._right**-2 - coherence**2)

    def counted(self, coherence: ArrayLike, shots: int, random: np.random.Generator) -> IntArray:
        """A random total of so many shots, for each L."""
        require_count("shots", shots, most=MAX_SHOTS)
        chance = np.clip((1 + self._right * np.asarray(coherence)) / 2, 0, 1)
        first = random.binomial(shots, chance)
        mean = first * self._levels[0] + (shots - first) * self._levels[1]
        return np.asarray(random.poisson(mean))
