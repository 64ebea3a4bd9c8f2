"""The NV centre's own nitrogen, in a field that is tilted off the centre's axis.

The whole centre has

    H/h = D·Sz² + γₑ·B·S + a_par·Sz·Iz + a_across·(Sx·Ix + Sy·Iy) + quadrupole·Iz² − γ·B·I.

A field across the axis mixes the control's levels. Through a_across, the nitrogen then feels that
field some fifteen times as strongly, and differently in each level, so it makes dips as a nucleus
with an a_perp does. The centre is diagonalised, and each level of the control gets the Hamiltonian
of the nitrogen alone that has its energies (des Cloizeaux's).
"""

import math
from functools import cache, lru_cache

import numpy as np

from spinfilter.model.arrays import FloatArray, read_only
from spinfilter.model.errors import InputError, require_choice, require_finite
from spinfilter.model.isotopes import ISOTOPES, NITROGEN
from spinfilter.reduce.electron import electron_hamiltonian
from spinfilter.reduce.operators import spin_matrices

# A state with less of its weight than this in one level of the control belongs to none.
_LEAST_WEIGHT = 0.75


# A fit comes back to the same values for each of its traces and slopes.
@lru_cache(maxsize=512)
def nitrogen_levels(
    isotope: str,
    field: float,
    tilt: float,
    levels: tuple[float, float],
    a_par: float | None = None,
    quadrupole: float | None = None,
) -> FloatArray:
    """H/h of the nitrogen for each level, in Hz with no trace, shaped (level, 2I + 1, 2I + 1).

    Rows run from m = +I down to −I, along the centre's axis.

    Args:
        field: The whole field's strength, T.
        tilt: Its angle from the centre's axis, rad.
        levels: m of the control's two levels, each −1, 0 or +1.
        a_par, quadrupole: Hz, in place of the isotope's usual values.
    """
    require_choice("nitrogen isotope", isotope, NITROGEN)
    require_finite("tilt", tilt, limit=math.pi / 2, unit="rad")
    if not set(levels) <= {-1, 0, 1}:
        raise InputError("a tilted field is modelled for the NV centre, whose spin is 1")
    (gamma, spin), usual = ISOTOPES[isotope], NITROGEN[isotope]
    size, control = round(2 * spin + 1), electron_hamiltonian(3, field, tilt)
    a_par = usual.a_par if a_par is None else a_par
    quadrupole = usual.quadrupole if quadrupole is None else quadrupole
    larmor = -gamma * (field * np.array([math.sin(tilt), math.cos(tilt)]))
    terms = np.array([a_par, usual.a_across, quadrupole, *larmor])
    whole = np.kron(control, np.eye(size)) + np.tensordot(terms, _operators(size), 1)
    energies, states = np.linalg.eigh(whole)
    mixed = np.linalg.eigh(control)[1]
    found = []
    for level in levels:
        own = mixed[:, np.argmax(mixed[round(1 - level)] ** 2)]
        parts = np.tensordot(own, states.reshape(3, size, -1), 1)
        weights = (parts**2).sum(axis=0)
        chosen = np.argsort(weights)[-size:]
        if min(weights[chosen].min(), own[round(1 - level)] ** 2) < _LEAST_WEIGHT:
            raise InputError(
                "this field mixes the control's levels too strongly to tell them apart: it is"
                " tilted too far, or too near their crossing at 1024 G"
            )
        left, _, right = np.linalg.svd(parts[:, chosen])
        basis = left @ right
        found.append(basis * (energies[chosen] - energies[chosen].mean()) @ basis.T)
    return read_only(np.array(found))


@cache
def _operators(size: int) -> FloatArray:
    """What a_par, a_across, the quadrupole, and the Larmor frequency's x and z parts multiply."""
    (sx, sy, sz), (ix, iy, iz), same = spin_matrices(3), spin_matrices(size), np.eye(3)
    hyperfine = np.kron(sz, iz), np.kron(sx, ix) + np.kron(sy, iy)
    return np.array([*hyperfine, *(np.kron(same, term) for term in (iz @ iz, ix, iz))]).real
