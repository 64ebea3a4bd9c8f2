"""What else a centre may be than its register lists: the rest of a fit's population."""

from dataclasses import KW_ONLY

from spinfilter.model.checked import public_value
from spinfilter.model.errors import InputError, choose, require_count, require_positive
from spinfilter.model.held import Hertz, Many, default, hold
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import MAX_FREQUENCY
from spinfilter.model.quantities import hertz
from spinfilter.model.spin import Spin

MAX_ALTERNATIVES = 1000
_ROUNDING = 1e-3  # Of probabilities that were written with few digits.


@public_value()
class Alternative:
    """With this probability, the centre has `spins` in place of the listed ones that it `replaces`.

    Alternatives that replace the same spin exclude each other, and all others are independent. One
    that names a spin which its register lacks is void.

    Attributes:
        spins: Only their couplings and their kind of nucleus count.
        reason: Free text, such as the fit's verdict.

    Examples:
        >>> import spinfilter as sf
        >>> two = sf.Spin("Ca", "50 kHz", "44 kHz"), sf.Spin("Cb", "52 kHz", "37 kHz")
        >>> sf.Alternative(0.2, replaces=["C"], spins=two).replaces
        ('C',)
    """

    probability: float
    _: KW_ONLY
    replaces: Many[str] = default(())
    spins: Many[Spin] = default(())
    reason: str = ""

    def __post_init__(self) -> None:
        require_positive("probability", self.probability, limit=1.0, or_zero=True)
        if not (self.replaces or self.spins):
            raise InputError("an alternative must replace a spin or add one")
        if len(set(self.replaces)) < len(self.replaces):
            raise InputError("replaces names a spin twice")
        for spin in self.spins:
            if spin.hyperfine_tensor or spin.quadrupole or spin.rabi or spin.qubit:
                raise InputError(f"in an alternative, {spin.name} can only have a_par and a_perp")


@public_value()
class Unseen:
    """Nuclei that a measurement was too coarse to show, and that may lie at any a_par.

    Attributes:
        a_perp: The largest that would have been missed, Hz.
        scale: The crystal has on average scale/A nuclei with a coupling above A, Hz. That is
            220 kHz in natural diamond.

    Examples:
        >>> import spinfilter as sf
        >>> sf.Unseen("5 kHz", "220 kHz").a_perp
        5000.0
    """

    a_perp: Hertz
    scale: Hertz
    isotope: str = "13C"

    def __post_init__(self) -> None:
        hold(self, a_perp=hertz, scale=hertz)
        for name in ("a_perp", "scale"):
            require_positive(name, getattr(self, name), limit=MAX_FREQUENCY, unit="Hz")
        object.__setattr__(self, "isotope", choose("isotope", self.isotope, ISOTOPES))


def check_alternatives(alternatives: tuple[Alternative, ...]) -> None:
    """Refuse alternatives that exclude each other and yet add up to more than certainty."""
    require_count("the number of alternatives", len(alternatives), least=0, most=MAX_ALTERNATIVES)
    for name in dict.fromkeys(name for each in alternatives for name in each.replaces):
        total = sum(each.probability for each in alternatives if name in each.replaces)
        if total > 1 + _ROUNDING:
            raise InputError(f"the alternatives to {name} have probabilities that add to {total:g}")
