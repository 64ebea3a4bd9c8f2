"""The electron whose two levels are the control, for the effects that need its other levels."""

import math

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.reduce.operators import spin_matrices

# The NV centre's ground state at room temperature.
ZERO_FIELD_SPLITTING = 2.87e9  # Hz
ELECTRON_GAMMA = 28.025e9  # Hz/T


def electron_hamiltonian(size: int, field: float, tilt: float = 0.0) -> FloatArray:
    """D·Sz² + γₑ·B·S in Hz, for 2S + 1 = size. For a spin 1/2 the first term is a constant."""
    sx, _, sz = spin_matrices(size).real
    across, along = field * math.sin(tilt), field * math.cos(tilt)
    return np.asarray(ZERO_FIELD_SPLITTING * sz @ sz + ELECTRON_GAMMA * (across * sx + along * sz))
