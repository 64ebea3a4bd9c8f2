"""A field off the centre's axis, which lets the pulses turn the centre's own nitrogen."""

import math
from contextlib import suppress
from functools import cached_property

from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.isotopes import NITROGEN
from spinfilter.model.train import Train
from spinfilter.reduce.effect import Effect
from spinfilter.reduce.nitrogen import nitrogen_levels

# The centre's own nitrogen has an a_par within this share of the usual one, of either sign.
_USUAL = 0.2


class FieldTilt(Effect):
    """The register's `field_tilt`, which acts on the spin that is listed as the own nitrogen."""

    name = "the field's tilt"

    def is_stated(self) -> bool:
        return bool(self.register.field_tilt)

    def check(self) -> None:
        self._levels  # noqa: B018 (it raises where the levels cannot be told apart)

    def levels(self) -> dict[int, FloatArray]:
        # A register that `check` refuses can still be listed and saved.
        with suppress(InputError):
            return self._levels
        return {}

    def remarks(self, train: Train | None) -> list[str]:
        if self.levels():
            return []
        return [
            "The field's tilt acts only on the centre's own nitrogen, which is not listed. Add it"
            ' as a spin with a_perp = 0 and isotope = "14N", a_par = "-2.16 MHz" or "15N",'
            ' "3.03 MHz".'
        ]

    @cached_property
    def _levels(self) -> dict[int, FloatArray]:
        register = self.register
        for at, spin in enumerate(register.spins):
            usual = NITROGEN.get(spin.isotope)
            if usual and not spin.a_perp and abs(abs(spin.a_par / usual.a_par) - 1) < _USUAL:
                # The sign is fixed by the isotope, whichever convention the register's table had.
                a_par = math.copysign(spin.a_par, usual.a_par)
                given = spin.isotope, register.field, register.field_tilt, register.levels
                return {at: nitrogen_levels(*given, a_par)}
        return {}
