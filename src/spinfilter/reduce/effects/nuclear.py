"""What shifts the listed nuclei, or couples them to one another."""

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.couplings import Pairs
from spinfilter.model.spin import error_covariance
from spinfilter.reduce.effect import Effect
from spinfilter.reduce.population import PopulationViews


class NuclearDephasing(Effect):
    """The nuclei's T₂*, as static shifts."""

    name, line = "the nuclear T2*", "nuclear_dephasing"
    advice = "The nucleus dephases; one with a larger a_perp is quicker."

    def is_stated(self) -> bool:
        return bool(self.register.nuclear_shifts.any())

    def shifts(self) -> FloatArray:
        return self.register.nuclear_shifts**2


class Uncertainty(Effect):
    """The errors of the field and the couplings, and what else a fit says the centre may be."""

    name, line = "the register's errors and alternatives", "uncertainty"
    advice = "The field or couplings are too uncertain; plan a round of measuring for this target."

    def is_stated(self) -> bool:
        errors = (spin.a_par_error or spin.a_perp_error for spin in self.register.spins)
        return bool(self.register.field_error) or any(errors) or bool(self.population())

    def errors(self) -> FloatArray:
        each = [error_covariance(spin, self.register.field_error) for spin in self.register.spins]
        return np.reshape(each, (-1, 3, 3))

    def population(self) -> PopulationViews | None:
        register = self.register
        return PopulationViews(register) if register.alternatives or register.unseen else None


class Couplings(Effect):
    """Couplings between nuclei, listed or from their positions."""

    name, line = "the couplings between nuclei", "couplings"
    advice = "Couplings between nuclei cost the most; a shorter gate or another target would help."

    def is_stated(self) -> bool:
        placed = sum(spin.position is not None for spin in self.register.spins)
        return placed > 1 or any(coupling.zz for coupling in self.register.couplings)

    def pairs(self) -> Pairs:
        return self.register.pairs
