"""What a fit is told of the centre and its spins.

The search works with couplings along and across the field. A register that states its electron has
them in the centre's axes, so they are turned on the way in and on the way out.
"""

from collections.abc import Iterable
from typing import Any

from spinfilter.infer.spins.rounds import MAX_SPINS
from spinfilter.infer.spins.sources import whole
from spinfilter.infer.spins.start import axes_tilt, named_apart, turned
from spinfilter.model.centres import centre_named, completed_nitrogen, is_nv
from spinfilter.model.electron import Electron, with_decays
from spinfilter.model.errors import InputError, require_count
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.register import Register, Spin


def known_parts(
    known: Register | None, hold: Iterable[str], isotope: str, centre: str | None
) -> dict[str, Any]:
    """The keywords of a `Problem` that follow from those of `fit`."""
    names = {hold} if isinstance(hold, str) else set(hold)
    if known is None and names:
        raise InputError("spins to hold must come from a register of known ones")
    known = known or Register(0.0)
    require_count("the number of known spins", len(known.spins), least=0, most=MAX_SPINS)
    names = {known.names[known.index(name)] for name in sorted(names)}
    electron, tilt = known.electron, axes_tilt(known)
    own = next((s for s in known.spins if is_nv(electron) and completed_nitrogen(s)), None)
    if centre is not None:
        electron, own = _with_centre(known, own, centre)
    parts: dict[str, list[Spin]] = {"held": [], "started": [], "foreign": []}
    gamma, size = ISOTOPES[isotope].gamma, 2 * ISOTOPES[isotope].spin + 1
    for spin in known.spins:
        is_whole, is_held = spin.hyperfine_tensor or spin.quadrupole, spin.name in names
        if electron and own and spin.name == own.name:
            if is_held:
                parts["foreign"].append(spin)
        elif (spin.gyromagnetic_ratio, spin.dimension, spin.rabi) != (gamma, size, 0):
            parts["foreign"].append(turned(spin, -tilt))
        elif is_held:
            parts["foreign" if is_whole else "held"].append(turned(spin, -tilt))
        else:
            parts["started"].append(_effective(known, spin) if is_whole else turned(spin, -tilt))
    spins = {key: tuple(listed) for key, listed in parts.items()}
    nitrogen = {"nitrogen": own, "holds_nitrogen": own is not None and own.name in names}
    return spins | nitrogen | {"electron": electron, "tilt": tilt}


def _with_centre(known: Register, own: Spin | None, centre: str) -> tuple[Electron, Spin | None]:
    """The centre's electron with the known decay times, and its nitrogen as far as it is known."""
    electron, usual = centre_named(centre, known.field_tilt)
    if own and own.isotope != (usual and usual.isotope):
        raise InputError(f"`centre` is {centre}, but `known` lists an NV centre's {own.isotope}")
    nitrogen = whole(own) if own else usual and named_apart(usual, known.names)
    return with_decays(electron, known.electron), nitrogen


def _effective(known: Register, spin: Spin) -> Spin:
    """The couplings along and across the field that come nearest to a spin's whole tensor."""
    (first, second), (m, n) = known.undressed_vectors[known.index(spin.name)], known.levels
    a_perp, a_par = ((first - second) / (m - n)).tolist()
    return Spin(spin.name, a_par, abs(a_perp), isotope=spin.isotope, gamma=spin.gamma)
