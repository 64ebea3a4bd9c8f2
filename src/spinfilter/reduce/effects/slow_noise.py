"""Noise on the control that is slow beside a pulse also detunes that pulse.

The echoes refocus such noise, so the filter sees little of it, but a real pulse fails more often
off resonance. Its variance is taken as that of a detuning which lasts for a shot.
"""

import math

import numpy as np

from spinfilter.model.noise import (
    GaussianLineNoise,
    LorentzianLineNoise,
    NoiseSpectrum,
    TabulatedNoise,
    ToneNoise,
)
from spinfilter.reduce.effect import Effect

# The spectra are smooth on a logarithmic grid from this frequency up, Hz. It lies below the
# corner of the slowest noise that a register may state.
_LOWEST, _POINTS = 1e-12, 4000


class SlowNoise(Effect):
    """The part of the register's noise that turns by less than half a cycle in a pulse."""

    name, line = "the detuning of the pulses by slow noise", "pulses"

    def is_stated(self) -> bool:
        return self.pulse_detuning() > 0

    def pulse_detuning(self) -> float:
        if (pulse := self.setup.pulse) is None:
            return 0.0
        spectra = self.register.noise.control
        return math.sqrt(sum(_variance_below(each, 1 / (2 * pulse.width)) for each in spectra))


def _variance_below(spectrum: NoiseSpectrum, highest: float) -> float:
    """∫S df up to a frequency, without the white floor that goes on past it and has no memory."""
    if isinstance(spectrum, ToneNoise):
        spectrum = spectrum.gaussian
    if isinstance(spectrum, LorentzianLineNoise):
        angles = np.arctan((highest + np.array([1, -1]) * spectrum.centre) / spectrum.width)
        return float(spectrum.rms**2 * angles.sum() / np.pi)
    if isinstance(spectrum, GaussianLineNoise):
        scale = math.sqrt(2) * max(spectrum.width, _LOWEST)
        edges = (math.erf((highest + sign * spectrum.centre) / scale) for sign in (1, -1))
        return spectrum.rms**2 * sum(edges) / 2
    frequencies = np.geomspace(_LOWEST, highest, _POINTS)
    if isinstance(spectrum, TabulatedNoise):
        # A table jumps to zero at its ends, so it is sampled to either side of each row.
        rows = np.outer(spectrum.frequencies, [1 - 1e-12, 1 + 1e-12])
        frequencies = np.union1d(frequencies, rows[rows < highest])
    density = spectrum.density(frequencies)
    return float(np.trapezoid(np.maximum(density - density[-1], 0), frequencies))
