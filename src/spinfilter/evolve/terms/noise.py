"""Classical noise on the control."""

from typing import TypeGuard

import numpy as np

from spinfilter.evolve.engines.decay import classical_decay
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.term import MOST_SEARCH_PROBES, Term
from spinfilter.filters.noise import noise_decay
from spinfilter.model.arrays import FloatArray
from spinfilter.model.noise import GaussianLineNoise, NoiseSpectrum
from spinfilter.model.sequence import cpmg
from spinfilter.model.train import Train
from spinfilter.reduce.bath import PROBE
from spinfilter.reduce.nodes import Nodes, normal_comb

# A wider line, in units of 1/duration, would need more probes than the search can afford.
_WIDEST_LINE = 12


class ClassicalNoise(Term):
    """The system's spectra, through the filter. To the search, narrow lines are probe nuclei."""

    def apply(self, overlaps: Overlaps, train: Train, scales: FloatArray) -> Overlaps:
        decay = classical_decay(self.scene.system, train.sequence, scales)
        return overlaps.dephased(np.exp(-decay))

    def residuals(self, *, rough: bool) -> list[Nodes]:
        lines = []
        for line in filter(self._is_narrow, self.scene.system.spectra):
            points, weights = normal_comb(line.width * self.scene.duration, MOST_SEARCH_PROBES)
            x, z = PROBE * line.rms * np.array([1, -1]), line.centre + line.width * points[:, None]
            lines.append(
                Nodes.undriven(np.stack(np.broadcast_arrays(x, z), axis=-1), weights / PROBE**2)
            )
        return lines

    def pulse_decay(self, half_spacings: FloatArray) -> FloatArray:
        """−ln L from the broad spectra for each pulse of a CPMG train, or nothing if none are.

        It holds in any slice for white and for slow noise, which each slice refocuses by itself.
        """
        broad = [each for each in self.scene.system.spectra if not self._is_narrow(each)]
        return noise_decay(cpmg(16, 1.0), broad, scale=half_spacings) / 16 if broad else np.empty(0)

    def _is_narrow(self, spectrum: NoiseSpectrum) -> TypeGuard[GaussianLineNoise]:
        is_line = isinstance(spectrum, GaussianLineNoise)
        return is_line and getattr(spectrum, "width", 0) * self.scene.duration < _WIDEST_LINE
