"""A register's own nitrogen, when its field is tilted."""

import math
from typing import NamedTuple

from spinfilter.model.pulse import is_zero_wait
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.reduce.nitrogen import NITROGEN, TiltedNitrogen

# The centre's own nitrogen has an a_par within this share of the usual one, of either sign.
_USUAL = 0.2


class OwnNitrogen(NamedTuple):
    """Where it stands among the spins, and the model that takes its place."""

    at: int
    tilted: TiltedNitrogen


def own_nitrogen(register: Register) -> OwnNitrogen | None:
    """The listed spin that the field's tilt acts on, if there is a tilt and such a spin."""
    for at, spin in enumerate(register.spins if register.field_tilt else ()):
        usual = NITROGEN.get(spin.isotope)
        if usual and not spin.a_perp and abs(abs(spin.a_par / usual.a_par) - 1) < _USUAL:
            # The sign is fixed by the isotope, whichever convention the register's table had.
            a_par = math.copysign(spin.a_par, usual.a_par)
            values = spin.isotope, register.field, register.field_tilt, register.levels
            return OwnNitrogen(at, TiltedNitrogen(*values, a_par=a_par))
    return None


def beside_nitrogen(register: Register, at: int, sequence: Sequence, real_pulses: bool) -> Register:
    """The spins whose signal multiplies that of the tilted nitrogen.

    A balanced sequence refocuses an untilted nitrogen, which can then stay to detune real pulses.
    """
    if real_pulses and is_zero_wait(abs(sequence.imbalance), sequence):
        return register
    return register.only(name for index, name in enumerate(register.names) if index != at)
