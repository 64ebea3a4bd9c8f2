"""What dephases a register besides its listed spins.

Noise on the control is a random detuning δ(t) between its two levels, in Hz. Each spectrum
gives its one-sided density S(f) in Hz²/Hz, so that ⟨δ²⟩ = ∫₀^∞ S(f) df.
"""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.checked import public_value
from spinfilter.model.display import abridged
from spinfilter.model.errors import InputError, choose, require_count, require_positive
from spinfilter.model.held import Held, Hertz, Many, Seconds, default, hold
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.quantities import (
    Density,
    FieldStrength,
    Frequency,
    Time,
    Values,
    density_unit,
    hertz,
    seconds,
    tesla,
)

MAX_FREQUENCY = 1e10
MAX_TABLE_ROWS = 10_000


def _require_frequency(name: str, value: float, *, or_zero: bool = True) -> None:
    require_positive(name, value, limit=MAX_FREQUENCY, unit="Hz", or_zero=or_zero)


def _frequencies(given: Values) -> FloatArray:
    return np.asarray(hertz.values("frequency", given), dtype=float)


@public_value()
class WhiteNoise:
    """S = level, in Hz²/Hz. Every sequence decays as exp(−π²·level·t)."""

    level: Held[Density, float]

    def __post_init__(self) -> None:
        hold(self, level=density_unit)
        require_positive("level", self.level, limit=MAX_FREQUENCY, unit="Hz^2/Hz", or_zero=True)

    def density(self, frequency: Values) -> FloatArray:
        """S at each frequency."""
        return np.full(_frequencies(frequency).shape, float(self.level))


@public_value()
class OrnsteinUhlenbeckNoise:
    """⟨δ(t)δ(0)⟩ = rms²·exp(−|t|/correlation_time). The usual b, in rad/s, is 2π·rms."""

    rms: Hertz
    correlation_time: Seconds

    def __post_init__(self) -> None:
        hold(self, rms=hertz, correlation_time=seconds)
        _require_frequency("rms", self.rms)
        require_positive("correlation_time", self.correlation_time, limit=1e6, unit="s")

    def density(self, frequency: Values) -> FloatArray:
        """S at each frequency."""
        phase = 2 * np.pi * self.correlation_time * _frequencies(frequency)
        return np.asarray(4 * self.rms**2 * self.correlation_time / (1 + phase**2))


@public_value()
class OneOverFNoise:
    """S = level·(1 Hz/f)^exponent above `cutoff`, and flat below it."""

    level: Held[Density, float]
    exponent: float = 1.0
    cutoff: Hertz = default(1.0)

    def __post_init__(self) -> None:
        hold(self, level=density_unit, cutoff=hertz)
        require_positive("level", self.level, limit=1e40, unit="Hz^2/Hz", or_zero=True)
        require_positive("exponent", self.exponent, limit=4)
        _require_frequency("cutoff", self.cutoff, or_zero=False)

    def density(self, frequency: Values) -> FloatArray:
        """S at each frequency."""
        above = np.maximum(_frequencies(frequency), self.cutoff)
        return np.asarray(self.level * above**-self.exponent)


@public_value()
class GaussianLineNoise:
    """A line of total strength `rms` at `centre`, with standard deviation `width`; all in Hz.

    A width of zero is a tone of random amplitude and phase.
    """

    rms: Hertz
    centre: Hertz
    width: Hertz

    def __post_init__(self) -> None:
        hold(self, rms=hertz, centre=hertz, width=hertz)
        for name in ("rms", "centre", "width"):
            _require_frequency(name, getattr(self, name))

    def density(self, frequency: Values) -> FloatArray:
        """S at each frequency, with the part of the line below zero folded back."""
        f = _frequencies(frequency)
        if self.width == 0:
            return np.where(f == self.centre, np.inf, 0.0)
        line = sum(np.exp(-0.5 * ((x - self.centre) / self.width) ** 2) for x in (f, -f))
        return np.asarray(self.rms**2 * line / (np.sqrt(2 * np.pi) * self.width))


@public_value()
class LorentzianLineNoise:
    """⟨δ(t)δ(0)⟩ = rms²·cos(2π·centre·t)·exp(−2π·width·|t|), as nuclei outside the crystal give.

    All are in Hz. `width` is half the line's at half its height, or 1/(2π·T₂*) of the nuclei.
    """

    rms: Hertz
    centre: Hertz
    width: Hertz

    def __post_init__(self) -> None:
        hold(self, rms=hertz, centre=hertz, width=hertz)
        for name in ("rms", "centre", "width"):
            _require_frequency(name, getattr(self, name), or_zero=name != "width")

    def density(self, frequency: Values) -> FloatArray:
        """S at each frequency, with the part of the line below zero folded back."""
        f = _frequencies(frequency)
        line = sum(1 / (1 + ((x - self.centre) / self.width) ** 2) for x in (f, -f))
        return np.asarray(self.rms**2 * line / (np.pi * self.width))


@public_value()
class ToneNoise:
    """δ(t) = √2·rms·cos(2π·centre·t + φ), in Hz, with a new φ in each shot.

    Its amplitude is fixed, so it is not Gaussian: L is a Bessel function, and can be negative.
    """

    rms: Hertz
    centre: Hertz

    def __post_init__(self) -> None:
        hold(self, rms=hertz, centre=hertz)
        _require_frequency("rms", self.rms)
        _require_frequency("centre", self.centre)

    @property
    def gaussian(self) -> GaussianLineNoise:
        """The Gaussian noise that has the same spectrum."""
        return GaussianLineNoise(self.rms, self.centre, 0.0)

    def density(self, frequency: Values) -> FloatArray:
        """S at each frequency."""
        return self.gaussian.density(frequency)


@abridged
@public_value()
class TabulatedNoise:
    """S given at rising frequencies: linear between them, and zero outside."""

    frequencies: Held[Iterable[Frequency], tuple[float, ...]]
    levels: Held[Iterable[Density], tuple[float, ...]]

    def __post_init__(self) -> None:
        hold(self, frequencies=hertz.each, levels=density_unit.each)
        require_count("the number of rows", len(self.frequencies), least=2, most=MAX_TABLE_ROWS)
        if len(self.levels) != len(self.frequencies):
            raise InputError("frequencies and levels must have the same length")
        for frequency, level in zip(self.frequencies, self.levels, strict=True):
            _require_frequency("a frequency", frequency)
            require_positive("a level", level, limit=1e40, unit="Hz^2/Hz", or_zero=True)
        if any(high <= low for low, high in pairwise(self.frequencies)):
            raise InputError("frequencies must rise")

    def density(self, frequency: Values) -> FloatArray:
        """S at each frequency."""
        f = _frequencies(frequency)
        return np.asarray(np.interp(f, self.frequencies, self.levels, left=0, right=0))


LineNoise = GaussianLineNoise | LorentzianLineNoise | ToneNoise
NoiseSpectrum = WhiteNoise | OrnsteinUhlenbeckNoise | OneOverFNoise | LineNoise | TabulatedNoise


@public_value(kw_only=True)
class Noise:
    """A register's `[noise]` table.

    Attributes:
        nuclear_t2_star: s. Each nucleus gets its own static shift, with σ = 1/(√2·π·T₂*) Hz.
        control: Spectra of the control's detuning, which add.
    """

    nuclear_t2_star: Held[Time | None, float | None] = default(None)
    control: Many[NoiseSpectrum] = default(())

    def __post_init__(self) -> None:
        hold(self, nuclear_t2_star=seconds)
        if self.nuclear_t2_star is not None:
            require_positive("nuclear_t2_star", self.nuclear_t2_star, unit="s")

    @property
    def nuclear_shift(self) -> float:
        """σ of each nucleus's static shift, Hz."""
        return shift_of(self.nuclear_t2_star)


def shift_of(t2_star: float | None) -> float:
    """σ in Hz of the static Gaussian shift that dephases a nucleus in this time."""
    return 0.0 if t2_star is None else 1 / (math.sqrt(2) * math.pi * t2_star)


@public_value()
class Bath:
    """The many weakly coupled nuclei that a register does not list.

    Attributes:
        coupling: Root of the sum of their a_perp squared, Hz.
        width: Standard deviation of their a_par, Hz.
    """

    coupling: Hertz
    width: Hertz
    isotope: str = "13C"

    def __post_init__(self) -> None:
        hold(self, coupling=hertz, width=hertz)
        _require_frequency("coupling", self.coupling)
        _require_frequency("width", self.width)
        object.__setattr__(self, "isotope", choose("isotope", self.isotope, ISOTOPES))

    def line(self, field: FieldStrength, levels: tuple[float, float]) -> GaussianLineNoise:
        """The bath as noise on a control with these two levels, in a field in T."""
        field = tesla("field", field)
        gamma, spin = ISOTOPES[self.isotope]
        rms, width = line_scales(levels, spin)
        return GaussianLineNoise(rms * self.coupling, abs(gamma * field), width * self.width)


def line_scales(levels: tuple[float, float], spin: float) -> tuple[float, float]:
    """The rms of a bath's line for each Hz of coupling, and its width for each Hz of width."""
    first, second = levels
    return abs(first - second) * math.sqrt(spin * (spin + 1) / 3), abs(first + second) / 2
