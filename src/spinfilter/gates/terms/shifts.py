"""Static shifts of the nuclei, averaged with the gate's axis and phases held fixed."""

import numpy as np

from spinfilter.gates.terms.term import Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.register import Register


class NuclearDephasing(Term):
    """The nuclei's T₂*."""

    line = "nuclear_dephasing"
    advice = "The nucleus dephases; one with a larger a_perp is quicker."

    @staticmethod
    def spreads(register: Register) -> FloatArray:
        return np.array([register.noise.nuclear_shift, 0, 0, 0])


class Uncertainty(Term):
    """The stated errors of the field and the hyperfine couplings."""

    line = "uncertainty"
    advice = "The field or couplings are too uncertain; measure them better."

    @staticmethod
    def spreads(register: Register) -> FloatArray:
        rows = [(0, register.field_error, s.a_par_error, s.a_perp_error) for s in register.spins]
        return np.array(rows).reshape(-1, 4)
