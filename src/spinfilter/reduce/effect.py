"""What every physical effect has in common."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.couplings import Pairs
from spinfilter.model.noise import NoiseSpectrum
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.model.setup import SetupInUse
from spinfilter.model.train import Tones, Train
from spinfilter.reduce.bath import BathViews
from spinfilter.reduce.own import Own
from spinfilter.reduce.population import PopulationViews

# The methods of `Effect` by which it acts. The methods of evolution know these, and no effect.
PARTS = frozenset(
    {"levels", "pairs", "shifts", "errors", "bath", "spectra", "pulse", "phases"}
    | {"amplitude_spread", "detuning_spread", "pulse_detuning"}
    | {"mediated", "exchange", "dephasing", "population"}
)


class Exchange(NamedTuple):
    """The populations of all the electron's `levels` even out at this `rate`, 1/s."""

    rate: float
    levels: int

    @property
    def leaving(self) -> float:
        """The rate at which it leaves any one level, and so loses its coherence."""
        return self.rate * (self.levels - 1) / self.levels


@dataclass(frozen=True)
class Effect:
    """One piece of physics, which overrides only the parts that it has.

    Attributes:
        name: What users are told where it is left out.
        line: Its line in a gate's error budget. Without one, it counts in the others.
        advice: What to tell the user when that line spoils a gate.
    """

    register: Register
    setup: SetupInUse

    name: ClassVar[str]
    line: ClassVar[str] = ""
    advice: ClassVar[str] = ""
    parts: ClassVar[frozenset[str]]

    def __init_subclass__(cls) -> None:
        cls.parts = PARTS.intersection(vars(cls))

    def is_stated(self) -> bool:
        """Whether this register and setup have the effect."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise InputError if it is stated where it cannot be modelled."""

    def remarks(self, train: Train | None) -> list[str]:
        """What users should know of how it is modelled, in general or for this train."""
        return []

    def remarks_on_count(self, pulses: int) -> list[str]:
        """The same for what is left out of each pulse, and matters only once there are so many."""
        return []

    def levels(self) -> dict[int, Own]:
        """The spins that it describes in place of their a_par and a_perp, by their places."""
        return {}

    def pairs(self) -> Pairs | None:
        """The couplings between the nuclei."""
        return None

    def mediated(self) -> dict[tuple[int, int], ComplexArray]:
        """H/h of those `pairs` in full, for each level of the control, in the dressed frames."""
        return {}

    def shifts(self) -> FloatArray | float:
        """The variance of each spin's shift along its dressed z from shot to shot, Hz²."""
        return 0.0

    def errors(self) -> FloatArray | float:
        """The covariance of the field, a_par and a_perp as far as they are known, for each spin."""
        return 0.0

    def population(self) -> PopulationViews | None:
        """The other centres that the listed one may be."""
        return None

    def bath(self) -> BathViews | None:
        """The nuclei that are not listed."""
        return None

    def spectra(self) -> tuple[NoiseSpectrum, ...]:
        """Classical noise, which dephases the control."""
        return ()

    def dephasing(self, sequence: Sequence) -> tuple[float, float]:
        """−ln L that has no spectrum, and the power of a stretch by which it grows."""
        return 0.0, 1.0

    def exchange(self) -> Exchange | None:
        """How the electron's populations relax."""
        return None

    def pulse(self) -> Pulse | None:
        """The real π pulse, with the errors that are the same in every shot."""
        return None

    def amplitude_spread(self) -> float:
        """σ of the pulses' relative amplitude from shot to shot."""
        return 0.0

    def detuning_spread(self) -> float:
        """σ of the control's detuning from shot to shot, Hz."""
        return 0.0

    def pulse_detuning(self) -> float:
        """σ of a detuning that spoils the pulses, and whose dephasing is counted elsewhere, Hz."""
        return 0.0

    def phases(self, tones: Tones) -> list[tuple[ComplexArray, float]]:
        """The angles by which RF segments turn the control about z, each with a factor.

        The real part of each is the angle in rad, and the imaginary part is what another phase of
        the carrier would bring out. The factor is 0 for an angle whose true size is unknown: it
        is then not counted, but a search still cancels it.
        """
        return []
