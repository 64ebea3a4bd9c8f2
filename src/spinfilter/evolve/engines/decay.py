"""−ln L from what is not listed as a spin: classical noise, static detunings and the bath."""

import math

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.engines.quaternions import flip_probability, relative
from spinfilter.filters.noise import noise_decay, noise_sign
from spinfilter.model.arrays import FloatArray
from spinfilter.model.sequence import Sequence
from spinfilter.reduce import System


def classical_sign(system: System, sequence: Sequence, scales: ArrayLike = 1.0) -> FloatArray:
    """The sign of the L of which `classical_decay` gives the size."""
    return noise_sign(sequence, system.spectra, scales)


def classical_decay(system: System, sequence: Sequence, scales: ArrayLike = 1.0) -> FloatArray:
    """From the spectra, a measured T₂, and the detunings that the echo leaves."""
    decay = np.zeros(np.shape(scales))
    if system.spectra:
        decay += noise_decay(sequence, system.spectra, scale=scales)
    decay += system.dephasing(sequence, scales)
    if spread := math.hypot(system.detuning_spread, system.bath_detuning):
        decay += 2 * (np.pi * spread * sequence.imbalance * np.asarray(scales)) ** 2
    return decay


def probe_loss(pairs: FloatArray) -> FloatArray:
    """1 − L of each of the bath's probes, from its U± as quaternions shaped (..., 2, 4).

    Only the x and y parts of U₊†U₋ count. Its z part is the bath's static detuning.
    """
    return flip_probability(relative(pairs)) / 2
