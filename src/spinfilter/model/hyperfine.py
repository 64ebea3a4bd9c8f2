"""From a hyperfine vector or tensor, in a field of any direction, to a_par and a_perp."""

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.model.arrays import finite_array
from spinfilter.model.errors import InputError, require_choice
from spinfilter.model.register import CONTROLS


def reduce_hyperfine(
    hyperfine: ArrayLike, *, field_direction: ArrayLike = (0, 0, 1), control: str = "0,-1"
) -> tuple[float, float]:
    """(a_par, a_perp) = (A·b, |A × b|) in Hz, for a field along the unit vector b.

    Only the control's spin along its own axis n acts, so a tensor gives the vector A = nᵀ·tensor.
    A spin-1 control has n = z, its symmetry axis. A spin-1/2 control follows the field, n = b.

    Args:
        hyperfine: The vector, shape (3,), or the tensor of S·tensor·I, shape (3, 3). Hz.
        field_direction: Shape (3,), of any length.
    """
    require_choice("control", control, CONTROLS)
    coupling = finite_array("hyperfine", hyperfine)
    direction = finite_array("field_direction", field_direction)
    if direction.shape != (3,) or not direction.any():
        raise InputError("field_direction must be three numbers, not all zero")
    if coupling.shape not in ((3,), (3, 3)):
        raise InputError("hyperfine must be a vector of 3 couplings or a tensor of 3 by 3")
    direction = direction / np.abs(direction).max()
    direction /= np.linalg.norm(direction)
    if coupling.ndim == 2:
        coupling = direction @ coupling if control == "1/2" else coupling[2]
    return float(coupling @ direction), float(np.linalg.norm(np.cross(coupling, direction)))
