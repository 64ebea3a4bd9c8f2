"""What dephases the control besides the listed nuclei."""

from spinfilter.model.noise import NoiseSpectrum
from spinfilter.reduce.bath import BathViews
from spinfilter.reduce.effect import Effect


class UnresolvedBath(Effect):
    """The nuclei that the register does not list."""

    name, line = "the bath", "bath"
    advice = "The bath costs the most; a target with a larger |a_par| stands clear of it."

    def is_stated(self) -> bool:
        return bool(self.register.bath and self.register.bath.coupling)

    def bath(self) -> BathViews | None:
        register = self.register
        return BathViews(register.bath, register.field, register.levels) if register.bath else None


class ControlNoise(Effect):
    """The register's spectra of classical noise."""

    name, line = "the noise on the control", "control_noise"
    advice = "The control decoheres; a larger a_perp gives a shorter gate."

    def is_stated(self) -> bool:
        return bool(self.register.noise.control)

    def spectra(self) -> tuple[NoiseSpectrum, ...]:
        return self.register.noise.control
