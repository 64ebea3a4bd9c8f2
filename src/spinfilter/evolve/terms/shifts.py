"""Static shifts of the nuclei, averaged with the gate's axis and phases held fixed."""

import numpy as np

from spinfilter.evolve.terms.term import Term, along_z
from spinfilter.model.arrays import FloatArray
from spinfilter.model.register import Register


class NuclearDephasing(Term):
    """The nuclei's T₂*."""

    line = "nuclear_dephasing"
    advice = "The nucleus dephases; one with a larger a_perp is quicker."

    @staticmethod
    def covariances(register: Register) -> FloatArray:
        return along_z(register.nuclear_shifts**2)


class Uncertainty(Term):
    """The stated errors of the field and the hyperfine couplings, with their correlations."""

    line = "uncertainty"
    advice = "The field or couplings are too uncertain; measure them better."

    @staticmethod
    def covariances(register: Register) -> FloatArray:
        covariances = np.zeros((len(register.spins), 4, 4))
        for spin, block in zip(register.spins, covariances[:, 1:, 1:], strict=True):
            sigmas = register.field_error, spin.a_par_error, spin.a_perp_error
            a, b, c = spin.error_correlations
            block[:] = np.outer(sigmas, sigmas) * [[1, a, b], [a, 1, c], [b, c, 1]]
        return covariances
