"""Classical noise on the control, and its relaxation."""

from typing import TypeGuard

import numpy as np

from spinfilter.evolve.engines.decay import classical_decay, classical_sign
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.term import MOST_SEARCH_PROBES, Term
from spinfilter.filters.noise import noise_decay
from spinfilter.model.arrays import FloatArray
from spinfilter.model.noise import GaussianLineNoise, LorentzianLineNoise, NoiseSpectrum, ToneNoise
from spinfilter.model.sequence import cpmg
from spinfilter.model.train import Train
from spinfilter.reduce.bath import PROBE
from spinfilter.reduce.nodes import Nodes, cauchy_comb, normal_comb

# A wider line, in units of 1/duration, would need more probes than the search can afford.
_WIDEST_LINE = 12


class ClassicalNoise(Term):
    """Spectra through the filter, T₂ and T₁. To the search, narrow lines are probe nuclei."""

    def apply(self, overlaps: Overlaps, train: Train, scales: FloatArray) -> Overlaps:
        decay = classical_decay(self.scene.system, train.sequence, scales)
        sign = classical_sign(self.scene.system, train.sequence, scales)
        overlaps, exchange = overlaps.dephased(sign * np.exp(-decay)), self.scene.system.exchange
        if not exchange.rate:
            return overlaps
        # One jump spoils the gate. That a second may mend it is of second order, and left out.
        times = train.sequence.duration * scales
        outside = -np.expm1(-exchange.rate * times) * (1 - 2 / exchange.levels)
        relaxed = overlaps.depleted(-np.expm1(-exchange.leaving * times))
        return relaxed._replace(inside=overlaps.inside * (1 - outside))

    def residuals(self, *, rough: bool) -> list[Nodes]:
        lines = []
        for line in filter(self._is_narrow, self._spectra):
            points, weights = normal_comb(line.width * self.scene.duration, MOST_SEARCH_PROBES)
            if isinstance(line, LorentzianLineNoise):
                points, weights = cauchy_comb(line.width * self.scene.duration, MOST_SEARCH_PROBES)
            x, z = PROBE * line.rms * np.array([1, -1]), line.centre + line.width * points[:, None]
            lines.append(
                Nodes.undriven(np.stack(np.broadcast_arrays(x, z), axis=-1), weights / PROBE**2)
            )
        return lines

    def pulse_decay(self, half_spacings: FloatArray) -> FloatArray:
        """−ln L from all that is broad, for each pulse of a CPMG train.

        It holds in any slice for white and for slow noise, which each slice refocuses by itself.
        A jump by T₁ costs a gate twice what the loss of its coherence does, and counts so.
        """
        system, train = self.scene.system, cpmg(16, 1.0)
        decay = 2 * system.exchange.leaving * train.duration * half_spacings
        decay += system.dephasing(train, half_spacings)
        if broad := [each for each in self._spectra if not self._is_narrow(each)]:
            decay += noise_decay(train, broad, scale=half_spacings)
        return np.asarray(decay / train.pulses)

    @property
    def _spectra(self) -> list[NoiseSpectrum]:
        """To the search, which keeps every loss small, a tone is as Gaussian noise."""
        return [s.gaussian if isinstance(s, ToneNoise) else s for s in self.scene.system.spectra]

    def _is_narrow(
        self, spectrum: NoiseSpectrum
    ) -> TypeGuard[GaussianLineNoise | LorentzianLineNoise]:
        is_line = isinstance(spectrum, GaussianLineNoise | LorentzianLineNoise)
        return is_line and getattr(spectrum, "width", 0) * self.scene.duration < _WIDEST_LINE
