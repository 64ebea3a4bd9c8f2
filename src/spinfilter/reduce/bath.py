"""The unresolved bath: many weak nuclei, whose a_par is spread over a Gaussian.

To the filter it is a line of noise, `Bath.line`. To exact evolution it is a comb of probe nuclei,
which is second order in a_perp like the filter, but exact in a_par.
"""

import math

import numpy as np

from spinfilter.evolve.engines.ensemble import NO_NODES, Nodes, normal_comb, spin_weight
from spinfilter.evolve.engines.quaternions import flip_probability, relative
from spinfilter.model.arrays import FloatArray
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import Bath
from spinfilter.model.register import Register, dress, lab_vectors

# Probe nuclei have this fraction of the coupling that they stand for. Their effect is then
# exactly quadratic in it, and is weighted back up.
PROBE = 1e-4
# A search evolves its probes at every step, so it gets no more than this for one line.
MOST_SEARCH_PROBES = 128
# A bath with almost no width would otherwise count as endless.
_MOST_NUCLEI = 1000


def bath_probes(register: Register, duration: float, *, most: int = 20_001) -> Nodes:
    """Probes for sequences up to `duration`, weighted so that −ln L = Σ weight·`probe_loss`."""
    bath = register.bath
    if bath is None or not bath.coupling:
        return NO_NODES
    gamma, spin = ISOTOPES[bath.isotope]
    points, weights = normal_comb(bath.line(register.field, register.levels).width * duration, most)
    terms = -gamma * register.field, bath.width * points, PROBE * bath.coupling
    vectors = dress(lab_vectors(*terms, levels=register.levels))
    return Nodes.undriven(vectors, weights * spin_weight(2 * spin + 1) / PROBE**2)


def bath_size(bath: Bath) -> float:
    """How many nuclei the bath has, if their couplings are dipolar: ⟨a_perp²⟩ = 1.5·⟨a_par²⟩."""
    return min(_MOST_NUCLEI, bath.coupling**2 / max(1.5 * bath.width**2, 1e-300))


def bath_detuning(register: Register) -> float:
    """The σ of the static detuning that the bath gives the control, Hz."""
    if (bath := register.bath) is None:
        return 0.0
    return bath.line(register.field, register.levels).rms / math.sqrt(1.5)


def driven_bath(register: Register, duration: float, gamma: float, *, most: int = 20_001) -> Nodes:
    """The bath as radio frequency meets it, with −ln L = Σ weight·(1 − L of that node).

    A drive turns every nucleus whatever its a_perp, so this depends on how many there are.

    Args:
        gamma: That of the isotope for which the Rabi frequency is stated.
    """
    bath = register.bath
    if bath is None or not bath.coupling:
        return NO_NODES
    own, spin = ISOTOPES[bath.isotope]
    points, weights = normal_comb(max(map(abs, register.levels)) * bath.width * duration, most)
    terms = -own * register.field, bath.width * points, 0.0
    vectors = dress(lab_vectors(*terms, levels=register.levels))
    coils = np.tile([own / gamma, 0, 0], (len(points), 1))
    return Nodes(vectors, weights * bath_size(bath) * spin_weight(2 * spin + 1), coils)


def probe_loss(pairs: FloatArray) -> FloatArray:
    """1 − L of each probe, from its U± as quaternions shaped (..., 2, 4).

    Only the x and y parts of U₊†U₋ count. Its z part depends on the unknown number of nuclei.
    """
    return flip_probability(relative(pairs)) / 2


def bath_overlap(register: Register, frequency: float, duration: float) -> float:
    """The bath's a_perp² that a filter of this duration lets through at `frequency`, Hz².

    It is an estimate, which takes the filter as a Gaussian of width 1/(√(2π)·duration).
    """
    if (bath := register.bath) is None:
        return 0.0
    line, resolution = bath.line(register.field, register.levels), 1 / math.tau**0.5 / duration
    spread = math.hypot(resolution, line.width)
    offset = (frequency - line.centre) / spread
    return float(bath.coupling**2 * resolution / spread * math.exp(-0.5 * offset**2))
