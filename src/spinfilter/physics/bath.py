"""The unresolved bath: many weak nuclei, whose a_par is spread over a Gaussian.

To the filter it is a line of noise, `Bath.line`. To exact evolution it is a comb of probe nuclei,
which is second order in a_perp like the filter, but exact in a_par.
"""

import math

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.register import Register, dress, lab_vectors
from spinfilter.physics.ensemble import NO_NODES, Nodes, normal_comb, spin_weight

# Probe nuclei have this fraction of the coupling that they stand for. Their effect is then
# exactly quadratic in it, and is weighted back up.
PROBE = 1e-4
# A search evolves its probes at every step, so it gets no more than this for one line.
MOST_SEARCH_PROBES = 128


def bath_probes(register: Register, duration: float, *, most: int = 20_001) -> Nodes:
    """Probes for sequences up to `duration`, weighted so that −ln L = Σ weight·`probe_loss`."""
    bath = register.bath
    if bath is None or not bath.coupling:
        return NO_NODES
    gamma, spin = ISOTOPES[bath.isotope]
    points, weights = normal_comb(bath.line(register.field, register.levels).width * duration, most)
    terms = -gamma * register.field, bath.width * points, PROBE * bath.coupling
    vectors = dress(lab_vectors(*terms, levels=register.levels))
    return Nodes(vectors, weights * spin_weight(2 * spin + 1) / PROBE**2)


def probe_loss(pairs: FloatArray) -> FloatArray:
    """1 − L of each probe, from its U± as quaternions shaped (..., 2, 4).

    Only the x and y parts of U₊†U₋ count. Its z part depends on the unknown number of nuclei.
    """
    alpha, beta = pairs[..., 0] + 1j * pairs[..., 3], pairs[..., 1] + 1j * pairs[..., 2]
    tilt = abs(alpha[..., 0].conj() * beta[..., 1] - beta[..., 0] * alpha[..., 1].conj())
    return np.asarray(tilt**2 / 2)


def bath_overlap(register: Register, frequency: float, duration: float) -> float:
    """The bath's a_perp² that a filter of this duration lets through at `frequency`, Hz².

    It is an estimate, which takes the filter as a Gaussian of width 1/(√(2π)·duration).
    """
    if (bath := register.bath) is None:
        return 0.0
    line, resolution = bath.line(register.field, register.levels), 1 / math.tau**0.5 / duration
    spread = math.hypot(resolution, line.width)
    offset = (frequency - line.centre) / spread
    return bath.coupling**2 * resolution / spread * math.exp(-0.5 * offset**2)
