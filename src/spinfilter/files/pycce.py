"""A register from a PyCCE bath array. PyCCE itself is not imported."""

import math
import warnings
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.model.arrays import finite_array
from spinfilter.model.errors import InputError, SpinfilterWarning, located, require_count
from spinfilter.model.hyperfine import reduce_hyperfine
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.register import MAX_SPINS, Register, Spin

# PyCCE has couplings in kHz, and gyromagnetic ratios in rad·kHz/G. Its signs are ours.
_COUPLING_UNIT = 1e3
_GAMMA_UNIT = 1e7 / math.tau


def from_pycce(
    bath: Any, *, field: float, control: str = "0,-1", field_direction: ArrayLike = (0, 0, 1)
) -> Register:
    """A register with one spin for each entry of a PyCCE `BathArray`, in the same order.

    The spins are called 13C_1, 13C_2 and so on. Each takes γ and I from the array's own types,
    so results match PyCCE's at first order (CCE-1), with couplings between nuclei left out.

    Args:
        bath: With its hyperfine tensors set, as in `Simulator.bath`. A plain structured array
            with the fields N and A will do, and takes γ and I from our table of isotopes.
        field: T, where PyCCE has G.
        field_direction: In the array's frame, whose z is the axis of a spin-1 control.
    """
    fields = getattr(getattr(bath, "dtype", None), "names", None) or ()
    if not {"N", "A"} <= set(fields):
        raise InputError("bath must be a PyCCE BathArray, with the fields N and A")
    table = np.asarray(bath).reshape(-1)
    require_count("the number of spins", table.size, least=0, most=MAX_SPINS)
    tensors = finite_array("the hyperfine tensors", table["A"]) * _COUPLING_UNIT
    if tensors.shape[1:] != (3, 3):
        raise InputError("the bath must be coupled to one central spin only")
    if table.size and not tensors.any():
        raise InputError("the bath has no hyperfine couplings yet; call its from_point_dipole")
    if "Q" in fields and table["Q"].any():
        warnings.warn("The bath's quadrupole tensors are left out.", SpinfilterWarning, 2)

    types, seen, spins = getattr(bath, "types", None), Counter[str](), []
    for isotope, tensor in zip(map(str, table["N"]), tensors, strict=True):
        seen[isotope] += 1
        name = f"{isotope}_{seen[isotope]}"
        pair = reduce_hyperfine(tensor, field_direction=field_direction, control=control)
        with located(f"spin {name!r}"):
            spins.append(Spin(name, *pair, isotope=isotope, **_constants(types, isotope)))
    return Register(field, control, tuple(spins), source="Converted from a PyCCE bath array.")


def _constants(types: Any, isotope: str) -> dict[str, float]:
    if types is None or isotope not in types:
        return {}
    entry = types[isotope]
    if np.size(entry.gyro) != 1:
        raise InputError("its gyromagnetic ratio is a tensor; only a number can be converted")
    constants = {"gamma": float(np.ravel(entry.gyro)[0]) * _GAMMA_UNIT}
    if isotope not in ISOTOPES or ISOTOPES[isotope].spin != entry.s:
        constants["nuclear_spin"] = float(entry.s)
    return constants
