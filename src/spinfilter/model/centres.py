"""Colour centres by name. docs/centres.md gives the source of each constant."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spinfilter.model.electron import Electron
from spinfilter.model.errors import InputError, choose
from spinfilter.model.spin import Spin

# A listed nitrogen is the centre's own if its a_par is within this share of the usual one.
_USUAL_SHARE = 0.2


class Centre(NamedTuple):
    """Its electron, and its own nucleus if it has one."""

    electron: Electron
    nucleus: Spin | None = None


def own_nitrogen(isotope: str, along: float, across: float, quadrupole: float = 0.0) -> Spin:
    """A nitrogen on the centre's axis, from its hyperfine tensor along and across that, Hz."""
    tensor = np.diag([across, across, along])
    return Spin("N", isotope=isotope, hyperfine_tensor=tensor, quadrupole=quadrupole)


_NV = Electron(spin=1, gamma=-28033e6, zero_field_splitting=2870.28e6)

CENTRES = {
    "NV-14N": Centre(_NV, own_nitrogen("14N", -2165.19e3, -2635e3, -4945.88e3)),
    "NV-15N": Centre(_NV, own_nitrogen("15N", 3.03e6, 3.65e6)),
    "SiC-VV-hh": Centre(Electron(spin=1, zero_field_splitting=1336e6)),
    "SiC-VV-kk": Centre(Electron(spin=1, zero_field_splitting=1305e6)),
    "SiC-V2": Centre(Electron(spin=1.5, zero_field_splitting=35e6)),
    "SnV": Centre(Electron(spin=0.5, gamma=-33.6e9)),
}

# What completes a nitrogen that is listed by its a_par, in a tilted field with no stated electron.
# Stored registers rely on these values, so they stay, although those above are more precise.
NITROGEN = {
    "14N": own_nitrogen("14N", -2.16e6, -2.70e6, -4.945e6),
    "15N": own_nitrogen("15N", 3.03e6, 3.65e6),
}


def centre_named(name: str, tilt: float) -> Centre:
    """One of `CENTRES`, if its constants hold in a field that is tilted by this angle."""
    name = choose("centre", name, CENTRES)
    # Across its axis that doublet responds far more weakly, by an amount that depends on strain.
    if name == "SnV" and tilt:
        raise InputError("field_tilt: the gamma of SnV holds only for a field along its axis")
    return CENTRES[name]


def is_nv(electron: Electron | None) -> bool:
    """Whether this may be an NV centre's electron, at any temperature. One not stated may."""
    if electron is None:
        return True
    return electron.spin == 1 and abs((electron.zero_field_splitting or 0) / 2.87e9 - 1) < 0.05


def completed_nitrogen(spin: Spin) -> Spin | None:
    """`spin` with its whole tensor and its quadrupole, if it is an NV centre's own nitrogen."""
    usual = NITROGEN.get(spin.isotope)
    if not usual or spin.a_perp or abs(abs(spin.a_par / usual.a_par) - 1) >= _USUAL_SHARE:
        return None
    # The sign is fixed by the isotope, whichever convention the register's table had.
    tensor = usual.with_couplings(math.copysign(spin.a_par, usual.a_par), 0.0).hyperfine_tensor
    quadrupole = spin.quadrupole or usual.quadrupole
    return replace(spin, a_par=None, hyperfine_tensor=tensor, quadrupole=quadrupole)
