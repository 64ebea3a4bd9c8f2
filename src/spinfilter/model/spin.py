"""One nucleus of a register."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, replace

import numpy as np

from spinfilter.model.arrays import FloatArray, finite_array
from spinfilter.model.checked import public_value
from spinfilter.model.display import abridged
from spinfilter.model.electron import levels_of
from spinfilter.model.errors import InputError, choose, require_finite, require_positive
from spinfilter.model.held import Held, Hertz, default, hold
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import MAX_FREQUENCY
from spinfilter.model.quantities import (
    Angle,
    FieldStrength,
    Frequency,
    Gamma,
    Length,
    Time,
    Values,
    hertz,
    hertz_per_tesla,
    metres,
    radians,
    seconds,
    tesla,
)

# A nucleus farther off than this, in m, was given in the wrong unit.
_FARTHEST = 1e-4

# Two lists hold the same spin within this many of their joint errors, and beyond them this many Hz
# and these shares of its a_par and a_perp, since values often come with no error.
_SIGMAS, _SAME_WITHIN, _SAME_SHARES = 3.0, 3e3, (0.03, 0.4)

Tensor = tuple[tuple[float, ...], ...]


@abridged
@public_value()
class Spin:
    """One nucleus. For control level m, H/h = −γB·Iz + m·(a_par·Iz + a_perp·Ix).

    Attributes:
        a_par, a_perp: Hyperfine couplings along and across z, Hz. That is the field's direction,
            or the centre's axis if the register states its electron.
        hyperfine_tensor: A of S·A·I in their place, three by three in Hz. It is treated in full,
            and needs the electron. a_par and a_perp are then its last row.
        quadrupole: Q of Q·Iz², Hz.
        qubit: The two neighbouring levels that a gate on it uses, if it has a quadrupole or I > 1/2
            and a tensor. By default "0,-1", or "+1/2,-1/2".
        isotope: Gives γ and I. With `gamma` given it is only a label.
        gamma: γ/2π in Hz/T, signed, in place of the isotope's.
        nuclear_spin: I, in place of the isotope's.
        a_par_error, a_perp_error: One standard deviation, Hz.
        rabi: If not zero, the nucleus is driven at its bare Larmor frequency with this Rabi
            frequency, Hz. In the drive's frame, H/h = rabi·Ix + m·a_par·Iz.
        error_correlations: The correlation coefficients of the errors: of the field with a_par,
            of the field with a_perp, and of a_par with a_perp.
        t2_star: s, in place of the register's `nuclear_t2_star`. It stands only for the couplings
            that the register does not hold.
        position: m, with z along the field. It gives the couplings that are not listed.
        rf_azimuth: The angle from its a_perp to the field of the RF coil, rad, if that is known.
            With a tensor, it counts from that tensor's x.
        larmor_shift: By how much its own Larmor frequency exceeds |γB|, Hz.
        doubtful: A fit was unsure of it. Gates avoid it, but it is not offered as a qubit.
        spectator: It holds no qubit, so gates may flip it, unless `keep` names it.
    """

    name: str
    a_par: Held[Frequency | None, float] = default(None)
    a_perp: Held[Frequency | None, float] = default(None)
    _: KW_ONLY
    isotope: str = "13C"
    gamma: Held[Gamma | None, float | None] = default(None)
    nuclear_spin: float | None = None
    a_par_error: Hertz = default(0.0)
    a_perp_error: Hertz = default(0.0)
    rabi: Hertz = default(0.0)
    error_correlations: Held[Iterable[float], tuple[float, float, float]] = default((0.0, 0.0, 0.0))
    t2_star: Held[Time | None, float | None] = default(None)
    position: Held[Iterable[Length] | None, tuple[float, float, float] | None] = default(None)
    rf_azimuth: Held[Angle | None, float | None] = default(None)
    larmor_shift: Hertz = default(0.0)
    doubtful: bool = False
    hyperfine_tensor: Held[Values | Iterable[Values] | None, Tensor | None] = default(None)
    quadrupole: Hertz = default(0.0)
    qubit: str | None = None
    spectator: bool = False

    def __post_init__(self) -> None:
        hold(self, a_par=hertz, a_perp=hertz, a_par_error=hertz, a_perp_error=hertz, rabi=hertz)
        hold(self, larmor_shift=hertz, gamma=hertz_per_tesla, t2_star=seconds)
        hold(self, position=metres.each, rf_azimuth=radians, quadrupole=hertz)
        if not isinstance(self.name, str) or not self.name.strip() or len(self.name) > 100:
            raise InputError("a spin's name must be text of 1 to 100 characters")
        self._hold_tensor()
        for key in ("a_par", "a_perp", "larmor_shift", "quadrupole"):
            require_finite(key, getattr(self, key), limit=MAX_FREQUENCY, unit="Hz")
        for key in ("a_par_error", "a_perp_error", "rabi"):
            require_positive(key, getattr(self, key), limit=MAX_FREQUENCY, unit="Hz", or_zero=True)
        if self.gamma is None:
            object.__setattr__(self, "isotope", choose("isotope", self.isotope, ISOTOPES))
        else:
            require_finite("gamma", self.gamma, limit=1e11, unit="Hz/T")
        if self.nuclear_spin is not None and 2 * self.nuclear_spin not in range(1, 17):
            raise InputError(f"nuclear_spin must be 0.5, 1, ... or 8, not {self.nuclear_spin}")
        if self.t2_star is not None:
            require_positive("t2_star", self.t2_star, unit="s")
        if self.rf_azimuth is not None:
            require_finite("rf_azimuth", self.rf_azimuth, limit=2 * math.tau, unit="rad")
        if self.position is not None:
            object.__setattr__(self, "position", _three("position", self.position))
            require_finite("position", math.hypot(*self.position), limit=_FARTHEST, unit="m")
        correlations = _three("error_correlations", self.error_correlations)
        object.__setattr__(self, "error_correlations", correlations)
        _require_possible(self.error_correlations)
        self._check_levels()

    def _hold_tensor(self) -> None:
        values = vars(self)
        if self.hyperfine_tensor is None:
            if values["a_par"] is None or values["a_perp"] is None:
                raise InputError("a spin needs both a_par and a_perp, or its hyperfine_tensor")
            return
        given = hertz.values("hyperfine_tensor", self.hyperfine_tensor)
        if (tensor := finite_array("hyperfine_tensor", given)).shape != (3, 3):
            raise InputError("hyperfine_tensor must be three rows of three couplings")
        require_finite("hyperfine_tensor", abs(tensor).max(), limit=MAX_FREQUENCY, unit="Hz")
        values["hyperfine_tensor"] = tuple(map(tuple, tensor.tolist()))
        for key, own in {"a_par": tensor[2, 2], "a_perp": math.hypot(*tensor[2, :2])}.items():
            if values[key] is not None and not math.isclose(values[key], own, abs_tol=1e-6):
                raise InputError(f"{key} disagrees with the hyperfine_tensor; give it as None")
            values[key] = float(own)

    def _check_levels(self) -> None:
        if self.quadrupole and self.dimension == 2:
            raise InputError(f"quadrupole: {self.isotope} has a spin of 1/2, and so has none")
        if self.qubit is not None:
            first, second = levels_of("qubit", self.qubit, (self.dimension - 1) / 2)
            if abs(first - second) != 1:
                raise InputError("qubit: the levels must be neighbours, for a drive to join them")
        if self.rabi and (self.hyperfine_tensor or self.quadrupole or self.qubit):
            raise InputError("rabi cannot be combined with a hyperfine_tensor, quadrupole or qubit")

    def with_couplings(self, a_par: Frequency, a_perp: Frequency) -> "Spin":
        """The same spin with these couplings. A tensor changes in its last row alone."""
        if self.hyperfine_tensor is None:
            return replace(self, a_par=a_par, a_perp=a_perp)
        *others, (x, y, _) = self.hyperfine_tensor
        across, azimuth = hertz("a_perp", a_perp), math.atan2(y, x)
        row = across * math.cos(azimuth), across * math.sin(azimuth), hertz("a_par", a_par)
        return replace(self, a_par=None, a_perp=None, hyperfine_tensor=(*others, row))

    @property
    def gyromagnetic_ratio(self) -> float:
        """γ/2π in force, Hz/T."""
        return ISOTOPES[self.isotope].gamma if self.gamma is None else self.gamma

    def zeeman(self, field: FieldStrength) -> float:
        """−γB with its own shift, Hz, in a field in T."""
        bare = -self.gyromagnetic_ratio * tesla("field", field)
        return bare + math.copysign(1.0, bare) * self.larmor_shift

    @property
    def dimension(self) -> int:
        """2I + 1."""
        listed = ISOTOPES[self.isotope].spin if self.isotope in ISOTOPES else 0.5
        return round(2 * (self.nuclear_spin or listed)) + 1


def _three(name: str, values: tuple[float, float, float]) -> tuple[float, ...]:
    array = finite_array(name, values)
    if array.shape != (3,):
        raise InputError(f"{name} must be three values")
    return tuple(array.tolist())


def _require_possible(correlations: tuple[float, float, float]) -> None:
    """Refuse coefficients whose matrix would give some combination a negative variance."""
    determinant = 1 + 2 * math.prod(correlations) - sum(c * c for c in correlations)
    if max(map(abs, correlations)) > 1 or determinant < -1e-9:
        raise InputError(f"no three errors can have the error_correlations {list(correlations)}")


def may_be_same(one: Spin, other: Spin) -> bool:
    """Whether two measurements may be of one nucleus."""
    ours, theirs = (np.array([spin.a_par, abs(spin.a_perp)]) for spin in (one, other))
    joint = np.hypot([one.a_par_error, one.a_perp_error], [other.a_par_error, other.a_perp_error])
    room = _SIGMAS * joint + _SAME_WITHIN + np.abs(theirs) * _SAME_SHARES
    return one.isotope == other.isotope and bool((np.abs(ours - theirs) < room).all())


def coupling_distance(one: Spin, other: Spin) -> float:
    """How far apart two spins are, in Hz. a_perp is the less sure, and counts for a third."""
    return abs(one.a_par - other.a_par) + abs(abs(one.a_perp) - abs(other.a_perp)) / 3


def error_covariance(spin: Spin, field_error: float) -> FloatArray:
    """That of the field and of the spin's a_par and a_perp, as they are stated."""
    sigmas, (a, b, c) = (field_error, spin.a_par_error, spin.a_perp_error), spin.error_correlations
    return np.asarray(np.outer(sigmas, sigmas) * [[1, a, b], [a, 1, c], [b, c, 1]])


def independent_errors(spins: list[Spin], field_error: float) -> FloatArray:
    """The spins' errors as independent shifts of (a_par, a_perp), shaped (3, spin, 2).

    The first goes with the field's error, the second with that of a_perp in a known field, and the
    last moves a_par alone.
    """
    steps = np.zeros((3, len(spins), 3))
    for at, spin in enumerate(spins):
        left = error_covariance(spin, field_error)
        for step, place in zip(steps[:, at], (0, 2, 1), strict=True):
            if left[place, place] > 0:
                step[:] = left[place] / left[place, place] ** 0.5
                left = left - np.outer(step, step)
    return steps[..., 1:]
