"""Which spins of a random crystal can hold no qubit, because they cannot be addressed alone."""

import numpy as np
from numpy.typing import NDArray

from spinfilter.model.arrays import FloatArray
from spinfilter.model.couplings import DIPOLAR, dipolar_shape
from spinfilter.model.hosts import NATURAL_ABUNDANCES
from spinfilter.model.isotopes import ISOTOPES

# At natural abundance a gate lasts up to 1 ms, a tenth of the nuclei's T₂*, and resolves this, Hz.
# That T₂* comes from their couplings, which are in proportion to the concentration.
_RESOLVED = 1e3
# Two spins this many times their coupling apart swap their states with a probability of 1 %.
_UNMIXED = 10
# A spin whose a_perp is this many times weaker turns too little to be mistaken for the other.
_WEAKER = 3


def spectators(
    couplings: FloatArray, positions: FloatArray, concentration: float
) -> NDArray[np.bool_]:
    """Whether each spin shares its line, from the whole crystal's a_par and a_perp."""
    (a_par, a_perp), resolved = couplings.T, _RESOLVED * concentration / NATURAL_ABUNDANCES["13C"]
    # The weakest lie among the countless far spins.
    crowded: NDArray[np.bool_] = np.hypot(a_par, a_perp) < resolved
    for at in np.flatnonzero(~crowded):
        rivals = _WEAKER * a_perp >= a_perp[at]
        rivals[at] = False
        zz = DIPOLAR * ISOTOPES["13C"].gamma ** 2 * dipolar_shape(positions[rivals] - positions[at])
        apart = abs(a_par[rivals] - a_par[at])
        crowded[at] = (apart < np.maximum(resolved, _UNMIXED * abs(zz))).any()
    return crowded
