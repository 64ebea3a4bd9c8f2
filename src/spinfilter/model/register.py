"""A control spin, the nuclei around it, and the frame in which each nucleus is described."""

import math
from collections import Counter
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.errors import (
    InputError,
    require_choice,
    require_count,
    require_finite,
    require_positive,
    unknown,
)
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import MAX_FREQUENCY, Bath, Noise, NoiseSpectrum

CONTROLS = {"0,-1": (0.0, -1.0), "0,+1": (0.0, 1.0), "-1,+1": (-1.0, 1.0), "1/2": (0.5, -0.5)}
MAX_SPINS = 10_000
MAX_FIELD = 100.0

Regime = Literal["uncoupled", "weak", "intermediate", "strong"]
_Number = TypeVar("_Number", bound=np.generic)


@dataclass(frozen=True)
class Spin:
    """One nucleus. For control level m, H/h = −γB·Iz + m·(a_par·Iz + a_perp·Ix).

    Attributes:
        a_par, a_perp: Hyperfine couplings along and across the field, Hz.
        isotope: Gives γ and I. With `gamma` given it is only a label.
        gamma: γ/2π in Hz/T, signed, in place of the isotope's.
        nuclear_spin: I, in place of the isotope's. Quadrupole terms are left out.
        a_par_error, a_perp_error: One standard deviation, Hz.
        rabi: If not zero, the nucleus is driven at its bare Larmor frequency with this Rabi
            frequency, Hz. In the drive's frame, H/h = rabi·Ix + m·a_par·Iz.
    """

    name: str
    a_par: float
    a_perp: float
    _: KW_ONLY
    isotope: str = "13C"
    gamma: float | None = None
    nuclear_spin: float | None = None
    a_par_error: float = 0.0
    a_perp_error: float = 0.0
    rabi: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or len(self.name) > 100:
            raise InputError("a spin's name must be text of 1 to 100 characters")
        require_finite("a_par", self.a_par, limit=MAX_FREQUENCY, unit="Hz")
        require_finite("a_perp", self.a_perp, limit=MAX_FREQUENCY, unit="Hz")
        for key in ("a_par_error", "a_perp_error", "rabi"):
            require_positive(key, getattr(self, key), limit=MAX_FREQUENCY, unit="Hz", or_zero=True)
        if self.gamma is None:
            require_choice("isotope", self.isotope, ISOTOPES)
        else:
            require_finite("gamma", self.gamma, limit=1e11, unit="Hz/T")
        if self.nuclear_spin is not None and 2 * self.nuclear_spin not in range(1, 17):
            raise InputError(f"nuclear_spin must be 0.5, 1, ... or 8, not {self.nuclear_spin}")

    @property
    def gyromagnetic_ratio(self) -> float:
        """γ/2π in force, Hz/T."""
        return ISOTOPES[self.isotope].gamma if self.gamma is None else self.gamma

    @property
    def dimension(self) -> int:
        """2I + 1."""
        listed = ISOTOPES[self.isotope].spin if self.isotope in ISOTOPES else 0.5
        return round(2 * (self.nuclear_spin or listed)) + 1


class Dressed(NamedTuple):
    """One nucleus in its dressed frame: H/h = frequency·Iz + (coupling·Ix + parallel·Iz)·s_z.

    Attributes:
        frequency, coupling: The paper's ω/2π and A/2π, Hz.
        parallel: The part that the filter drops and exact evolution keeps, Hz.
        precession: The precession frequency for each of the control's two levels, Hz.
        regime: Which filter applies, from the hyperfine field across the applied one.
    """

    frequency: float
    coupling: float
    parallel: float
    precession: tuple[float, float]
    regime: Regime


@dataclass(frozen=True)
class Register:
    """A control spin and its nuclei in a field.

    Attributes:
        field: T.
        control: The two levels that the pulses swap: "0,-1", "0,+1", "-1,+1" or "1/2".
        field_error: One standard deviation, T.
        source: Free text on where the numbers came from.
    """

    field: float
    control: str = "0,-1"
    spins: tuple[Spin, ...] = ()
    _: KW_ONLY
    noise: Noise = Noise()  # noqa: RUF009 (frozen, so safe to share)
    bath: Bath | None = None
    field_error: float = 0.0
    source: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "spins", tuple(self.spins))
        require_finite("field", self.field, limit=MAX_FIELD, unit="T")
        require_positive("field_error", self.field_error, limit=MAX_FIELD, unit="T", or_zero=True)
        require_choice("control", self.control, CONTROLS)
        require_count("the number of spins", len(self.spins), least=0, most=MAX_SPINS)
        for name, count in Counter(self.names).items():
            if count > 1:
                raise InputError(f"the name {name!r} is given to {count} spins")

    @property
    def names(self) -> tuple[str, ...]:
        """The spins' names, in order."""
        return tuple(spin.name for spin in self.spins)

    @property
    def levels(self) -> tuple[float, float]:
        """m of the control's two levels. The first has s_z = +1."""
        return CONTROLS[self.control]

    def index(self, name: str) -> int:
        """Where the spin called `name` stands in `spins`."""
        if name not in self._indices:
            raise unknown("spin", str(name), self.names)
        return self._indices[name]

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    def dressed(self, name: str) -> Dressed:
        """The spin called `name`, in its dressed frame."""
        index = self.index(name)
        (coupling, first), (_, second) = self.vectors[index].tolist()
        spin = self.spins[index]
        static, _, across = _terms(spin, self.field)
        level_gap = abs(self.levels[0] - self.levels[1])
        regime: Regime = "intermediate"
        if coupling <= 1e-12 * abs(first + second):
            regime = "uncoupled"
        elif coupling <= 0.1 * (first + second) and level_gap * abs(across) <= 0.5 * abs(static):
            regime = "weak"
        elif level_gap * abs(across) >= 5 * abs(static):
            regime = "strong"
        precession = math.hypot(coupling, first), math.hypot(coupling, second)
        return Dressed((first + second) / 2, coupling, (first - second) / 2, precession, regime)

    @property
    def undressed_vectors(self) -> FloatArray:
        """`vectors` in the laboratory's frame, or for a driven spin in that of its drive."""
        terms = np.array([_terms(spin, self.field) for spin in self.spins]).reshape(-1, 3)
        return lab_vectors(*terms.T, levels=self.levels)

    @cached_property
    def vectors(self) -> FloatArray:
        """Dressed-frame precession vectors in Hz, shaped (spin, control level, x or z)."""
        return _read_only(dress(self.undressed_vectors))

    @cached_property
    def dimensions(self) -> IntArray:
        """2I + 1 of each spin."""
        return _read_only(np.array([spin.dimension for spin in self.spins], dtype=np.int64))

    @property
    def control_spectra(self) -> tuple[NoiseSpectrum, ...]:
        """All classical noise on the control, with the bath as a line at its Larmor frequency."""
        if self.bath is None:
            return self.noise.control
        return (*self.noise.control, self.bath.line(self.field, self.levels))

    @property
    def caveats(self) -> tuple[str, ...]:
        """Where this register asks for more than the model holds."""
        found = []
        if (self.dimensions > 2).any():
            found.append("Nuclei with I > 1/2 are modelled without their quadrupole terms.")
        for spin in (spin for spin in self.spins if spin.rabi):
            found.append(f"The drive on {spin.name} is taken to leave all other nuclei alone.")
            dropped = max(spin.rabi, abs(spin.a_perp))
            if dropped > 0.1 * abs(spin.gyromagnetic_ratio * self.field):
                found.append(
                    f"The rotating-wave approximation fails for {spin.name}: its rabi and a_perp"
                    " should be under a tenth of its Larmor frequency."
                )
        return tuple(found)


def shifted_vectors(
    register: Register, index: int, *, field: FloatArray, a_par: FloatArray, a_perp: FloatArray
) -> FloatArray:
    """One spin's vectors with the given shifts (T, Hz, Hz), in its unshifted dressed frame."""
    spin = register.spins[index]
    static, along, across = _terms(spin, register.field)
    nominal = lab_vectors(static, along, across, levels=register.levels)
    detuning = -spin.gyromagnetic_ratio * field
    if spin.rabi:
        moved = lab_vectors(static, along, across + a_par, levels=register.levels)
        moved[..., 0] += detuning[..., None]
    else:
        terms = static + detuning, along + a_par, across + a_perp
        moved = lab_vectors(*terms, levels=register.levels)
    return dress(moved, frame=nominal)


def lab_vectors(
    static: FloatArray | float,
    along: FloatArray | float,
    across: FloatArray | float,
    *,
    levels: tuple[float, float],
) -> FloatArray:
    """Precession vectors (m·across, static + m·along), shaped (..., control level, x or z).

    For an undriven nucleus the three terms are −γB, a_par and a_perp.
    """
    z, par, perp = (term[..., None] for term in np.broadcast_arrays(static, along, across))
    m = np.array(levels)
    return np.stack([m * perp, z + m * par], axis=-1)


def dress(vectors: FloatArray, *, frame: FloatArray | None = None) -> FloatArray:
    """`vectors` in the dressed frame of `frame`, which is their own unless given.

    z points along the mean of the two levels' vectors, and x along the rest of their difference.
    """
    frame = vectors if frame is None else frame
    mean, half = frame.mean(axis=-2), (frame[..., 0, :] - frame[..., 1, :]) / 2
    length = np.linalg.norm(mean, axis=-1, keepdims=True)
    # With no mean field, any z will do.
    z = np.where(length > 0, mean / np.where(length > 0, length, 1), [0.0, 1.0])
    x = z[..., ::-1] * [1, -1]
    x = np.where((x * half).sum(axis=-1, keepdims=True) < 0, -x, x)
    return np.stack([(vectors * axis[..., None, :]).sum(axis=-1) for axis in (x, z)], axis=-1)


def _terms(spin: Spin, field: float) -> tuple[float, float, float]:
    """The static field on a nucleus, and the hyperfine field along and across it, in Hz."""
    if spin.rabi:
        return spin.rabi, 0.0, spin.a_par
    return -spin.gyromagnetic_ratio * field, spin.a_par, spin.a_perp


def _read_only(array: NDArray[_Number]) -> NDArray[_Number]:
    array.flags.writeable = False
    return array
