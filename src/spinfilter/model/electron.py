"""The electron spin, two of whose levels are the control."""

import re
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from spinfilter.model.checked import public_value
from spinfilter.model.display import abridged
from spinfilter.model.errors import InputError, choose, require_finite, require_positive
from spinfilter.model.held import Held, default, hold
from spinfilter.model.quantities import Frequency, Gamma, Time, hertz, hertz_per_tesla, seconds

# The controls that need no stated electron.
CONTROLS = {"0,-1": (0.0, -1.0), "0,+1": (0.0, 1.0), "-1,+1": (-1.0, 1.0), "1/2": (0.5, -0.5)}
FREE_GAMMA = -28.025e9  # Hz/T
_LARGEST_SPIN = 3.5
_LEVEL = r"([+-]?\d{1,2}(?:/2)?)"


@abridged
@public_value(kw_only=True)
class Electron:
    """H/h = zero_field_splitting·Sz² − gamma·B·S, with z along the centre's axis.

    Attributes:
        spin: S, from 1/2 to 7/2.
        gamma: γ/2π in Hz/T, which is negative. By default a free electron's.
        zero_field_splitting: D, Hz. Any spin but 1/2 needs it.
        t1: s. Each two of its 2S + 1 levels exchange population at the rate 1/((2S + 1)·t1).
        t2, t2_exponent, t2_power: A measured decay under N even pulses, in a total time t:
            exp(−(t/(t2·N^t2_power))^t2_exponent). The last two are those of slow noise, 3 and 2/3,
            and if only one is given the other follows from exponent·(1 − power) = 1.

    Examples:
        >>> import spinfilter as sf
        >>> sf.Electron(spin=1.5, zero_field_splitting="35 MHz", t1="0.5 ms").t1
        0.0005
    """

    spin: float
    gamma: Held[Gamma, float] = default(FREE_GAMMA)
    zero_field_splitting: Held[Frequency | None, float | None] = default(None)
    t1: Held[Time | None, float | None] = default(None)
    t2: Held[Time | None, float | None] = default(None)
    t2_exponent: float | None = None
    t2_power: float | None = None

    def __post_init__(self) -> None:
        hold(self, gamma=hertz_per_tesla, zero_field_splitting=hertz, t1=seconds, t2=seconds)
        if 2 * self.spin not in range(1, round(2 * _LARGEST_SPIN) + 1):
            raise InputError(f"spin must be 0.5, 1, ... or {_LARGEST_SPIN}, not {self.spin}")
        if not 1e8 <= abs(self.gamma) <= 1e12:
            raise InputError('gamma must be that of an electron, such as "-28025 MHz/T"')
        if self.spin > 0.5 and self.zero_field_splitting is None:
            raise InputError(f"zero_field_splitting: is missing, and a spin {self.spin:g} has one")
        if self.spin == 0.5 and self.zero_field_splitting:
            raise InputError("a spin 1/2 has no zero_field_splitting")
        require_finite(
            "zero_field_splitting", self.zero_field_splitting or 0, limit=1e12, unit="Hz"
        )
        self._check_decays()

    def _check_decays(self) -> None:
        for key in ("t1", "t2"):
            if (time := getattr(self, key)) is not None:
                require_positive(key, time, unit="s")
        if self.t2 is None and (self.t2_exponent, self.t2_power) != (None, None):
            raise InputError("t2_exponent and t2_power need a t2")
        if self.t2_exponent is not None and not 0.5 <= self.t2_exponent <= 6:
            raise InputError(f"t2_exponent must be from 0.5 to 6, not {self.t2_exponent:g}")
        if self.t2_power is not None and not 0 <= self.t2_power <= 1:
            raise InputError(f"t2_power must be from 0 to 1, not {self.t2_power:g}")
        if self.t2_exponent is None and (self.t2_power or 0.0) > 5 / 6:
            raise InputError("a t2_power this large needs its t2_exponent")
        if self.t2 and self.t1 and self.t2 * 2 * self.spin > self.t1 * self.dimension * (1 + 1e-9):
            most = self.dimension / (2 * self.spin)
            raise InputError(f"t2 cannot be more than {most:.3g} times t1, for this spin")

    @property
    def dimension(self) -> int:
        """2S + 1."""
        return round(2 * self.spin) + 1


def with_decays(electron: Electron, source: Electron | None) -> Electron:
    """`electron` with the T₁ and T₂ of `source`, or with none."""
    keys = "t1", "t2", "t2_exponent", "t2_power"
    decays: dict[str, Any] = {key: getattr(source, key, None) for key in keys}
    return replace(electron, **decays)


def usual_electron(control: str) -> Electron:
    """What a register that states no electron is taken to have: an NV centre's, or a free one."""
    return _FREE if control_levels(control)[0] % 1 else _NV


_FREE, _NV = Electron(spin=0.5), Electron(spin=1, zero_field_splitting=2.87e9)


def control_name(control: str) -> str:
    """A control as registers spell it. It is one of `CONTROLS`, or any two levels."""
    if (levels := _two_levels(str(control))) is None:
        return choose("control", control, CONTROLS)
    known = (name for name, own in CONTROLS.items() if own == levels)
    return next(known, None) or ",".join(map(level_name, levels))


@cache
def control_levels(control: str) -> tuple[float, float]:
    """m of a control's two levels."""
    return _two_levels(control) or CONTROLS[control_name(control)]


@cache
def levels_of(key: str, text: str, spin: float) -> tuple[float, float]:
    """The two different m that a key names, such as "0,-1", both of which this spin has."""
    if (levels := CONTROLS.get(text) or _two_levels(text)) is None:
        raise InputError(f'{key} must name two levels, such as "0,-1", not {text[:40]!r}')
    if len({level_of(key, level_name(m), spin) for m in levels}) < 2:
        raise InputError(f"{key} must name two different levels")
    return levels


def level_of(key: str, text: str, spin: float) -> float:
    """The m that a text such as "-1" or "+3/2" names, which this spin has."""
    own = [spin - k for k in range(round(2 * spin) + 1)]
    if (twice := _two_levels(f"{text},{text}")) is None or twice[0] not in own:
        raise InputError(
            f"{key}: a spin {Fraction(spin)} has no level {text[:40]}; its levels are"
            f" {', '.join(map(level_name, own))}"
        )
    return twice[0]


def usual_qubit(dimension: int) -> str:
    """The two levels that a gate uses of a spin with this many, unless it names others."""
    return "0,-1" if dimension % 2 else "+1/2,-1/2"


def level_name(m: float) -> str:
    """Such as "0" or "+3/2"."""
    return f"+{Fraction(m)}" if m > 0 else str(Fraction(m))


@lru_cache(maxsize=256)
def _two_levels(text: str) -> tuple[float, float] | None:
    found = re.fullmatch(f"{_LEVEL},{_LEVEL}", "".join(str(text).replace("−", "-").split()))
    return (float(Fraction(found[1])), float(Fraction(found[2]))) if found else None
