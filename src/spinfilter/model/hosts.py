"""The crystals that hold colour centres, and how many nuclei of each coupling they give one."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import h, mu_0, physical_constants

from spinfilter.model.arrays import FloatArray
from spinfilter.model.isotopes import ISOTOPES

DIAMOND_CONSTANT = 3.567e-10  # m
# Sites of each element in a m³.
HOSTS = {
    "diamond": {"C": 8 / DIAMOND_CONSTANT**3},
    "SiC": {"C": 4.82e28, "Si": 4.82e28},
    "silicon": {"Si": 4.99e28},
}
NATURAL_ABUNDANCES = {"13C": 0.011, "29Si": 0.047}

# μ₀·h·|γₑ|·γ(¹³C)/4π, in Hz·m³.
_ELECTRON_GAMMA = physical_constants["electron gyromag. ratio in MHz/T"][0] * 1e6
DIPOLE = float(mu_0 / (4 * math.pi) * h * _ELECTRON_GAMMA * ISOTOPES["13C"].gamma)
_MEAN_DIPOLE = 1.38  # √(1 + 3·cos²θ) over the sphere.
# Few dipoles point along the field. Contact terms add some that do, taken as this share.
_CONTACT = 0.15


def element_of(isotope: str) -> str:
    """Such as "C" for "13C"."""
    return isotope.lstrip("0123456789")


def usual_host(centre: str | None, isotope: str) -> str:
    """The crystal of a named centre, or else the likeliest in which to look for this isotope."""
    is_carbide = centre.lower().startswith("sic") if centre else isotope == "29Si"
    return "SiC" if is_carbide else "diamond"


def coupling_scale(density: float, isotope: str) -> float:
    """With this many nuclei in a m³, a centre has on average scale/A of them above A, in Hz."""
    relative = abs(ISOTOPES[isotope].gamma / ISOTOPES["13C"].gamma)
    return 4 * math.pi / 3 * _MEAN_DIPOLE * DIPOLE * relative * density


def spin_density(a_par: ArrayLike, a_perp: ArrayLike, scale: float, core: float) -> FloatArray:
    """Nuclei for each Hz² of (a_par, a_perp). It levels off within `core`, where the bath is."""
    size = np.hypot(a_par, a_perp)
    across = np.abs(a_perp) / np.maximum(size, 1e-9)
    shape = _CONTACT + (1 - _CONTACT) * math.pi / 2 * across
    return np.asarray(scale / math.pi * shape / np.hypot(size, core) ** 3)
