"""Quantities as people write them ("403 G", "5 µs", "pi/2"), to and from SI."""

import math
import re
import unicodedata
from decimal import Decimal
from typing import Literal

from spinfilter.model.errors import InputError, require_count

Kind = Literal["time", "frequency", "field", "angle", "gamma", "density", "fraction"]

MAX_SWEEP_POINTS = 10_000_000

# Powers of ten, so that "15 ns" becomes the float nearest to 15e-9 and not a neighbour of it.
_POWERS: dict[Kind, dict[str, int]] = {
    "time": {"ps": -12, "ns": -9, "us": -6, "ms": -3, "s": 0},
    "frequency": {"Hz": 0, "kHz": 3, "MHz": 6, "GHz": 9},
    "field": {"mG": -7, "G": -4, "kG": -1, "uT": -6, "mT": -3, "T": 0},
    "angle": {"rad": 0, "mrad": -3, "deg": 0},
    "gamma": {"Hz/T": 0, "kHz/T": 3, "MHz/T": 6, "Hz/G": 4, "kHz/G": 7, "MHz/G": 10, "kHz/mT": 6},
    "density": {"Hz^2/Hz": 0, "kHz^2/Hz": 6, "MHz^2/Hz": 12},
    "fraction": {"": 0, "%": -2, "ppm": -6},
}
_EXAMPLES: dict[Kind, str] = {
    "time": "5us",
    "frequency": "36.3kHz",
    "field": "403G",
    "angle": "90deg or pi/2",
    "gamma": "10.7084MHz/T",
    "density": "100Hz^2/Hz",
    "fraction": "1%",
}
_SPELLINGS = {"μ": "u", "−": "-", "π": "pi", "°": "deg", "Hz2": "Hz^2"}
# Case is never ignored in general, because mHz is not MHz.
_ALIASES = {"hz": "Hz", "khz": "kHz", "KHz": "kHz", "gauss": "G", "Gauss": "G", "degrees": "deg"}
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_QUANTITY = re.compile(rf"([+-]?{_UNSIGNED})\s*(.*)", re.ASCII)
_PI_MULTIPLE = re.compile(
    rf"([+-]?)({_UNSIGNED})?\s*\*?\s*pi(?:\s*/\s*({_UNSIGNED}))?(?:\s*rad)?", re.ASCII
)


def parse_quantity(text: str, kind: Kind) -> float:
    """The SI value of a number with its unit. Only zero and fractions may go without one."""
    plain = _plain(text)
    if kind == "angle" and (match := _PI_MULTIPLE.fullmatch(plain)):
        sign, factor, divisor = match.groups()
        below = float(divisor or 1)
        value = float(sign + (factor or "1")) * math.pi / below if below else math.inf
    elif match := _QUANTITY.fullmatch(plain):
        value = _scaled(Decimal(match[1]), match[2], kind, text)
    else:
        raise InputError(f"{text[:40]!r} is not a number with a unit, such as {_EXAMPLES[kind]}")
    if not math.isfinite(value):
        raise InputError(f"{text[:40]!r} is not finite")
    return value


def parse_unit(text: str, kind: Kind) -> float:
    """The SI value of one unit, such as 1e-6 for "us"."""
    return _scaled(Decimal(1), _plain(text), kind, text)


def parse_sweep(text: str, kind: Kind) -> tuple[float, float, int]:
    """First value, last value and number of points of "1us:20us:2000", or of one value."""
    parts = text.split(":")
    if len(parts) == 1:
        value = parse_quantity(text, kind)
        return value, value, 1
    if len(parts) != 3 or not re.fullmatch(r"\s*[0-9]{1,30}\s*", parts[2]):
        raise InputError(f"{text[:40]!r} is not FIRST:LAST:POINTS, such as 1us:20us:2000")
    first, last = (parse_quantity(part, kind) for part in parts[:2])
    points = int(parts[2])
    require_count("the number of points", points, least=2, most=MAX_SWEEP_POINTS)
    if last <= first:
        raise InputError(f"{text!r} must end above where it starts")
    return first, last, points


def format_quantity(value: float, kind: Kind, digits: int = 6) -> str:
    """`value` in the unit that reads best, to `digits` significant figures."""
    if kind == "angle":
        return f"{math.degrees(value):.{digits}g}°"
    unit = _best_unit(value, kind)
    rounded = float(f"{value / 10.0 ** _POWERS[kind][unit]:.{digits}g}")
    return f"{rounded:.15g} {unit.replace('us', 'µs')}"


def exact_quantity(value: float, kind: Kind) -> str:
    """Text that `parse_quantity` turns back into the very same float."""
    unit = _best_unit(value, kind)
    number = Decimal(repr(float(value))).scaleb(-_POWERS[kind][unit]).normalize()
    return f"{number:f} {unit}"


def _best_unit(value: float, kind: Kind) -> str:
    fixed = {"field": "G", "angle": "rad", "gamma": "MHz/T", "density": "Hz^2/Hz", "fraction": "%"}
    if kind in fixed:
        return fixed[kind]
    units = [unit for unit in _POWERS[kind] if unit != "ps"]
    fitting = [unit for unit in units if abs(value) >= 0.9999999 * 10.0 ** _POWERS[kind][unit]]
    return fitting[-1] if fitting else units[0]


def _plain(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).strip()
    for fancy, simple in _SPELLINGS.items():
        plain = plain.replace(fancy, simple)
    return plain


def _scaled(number: Decimal, unit: str, kind: Kind, text: str) -> float:
    unit = _ALIASES.get(unit, unit)
    if unit in _POWERS[kind]:
        value = float(number.scaleb(_POWERS[kind][unit]))
        return math.radians(value) if unit == "deg" else value
    if not unit and number == 0:
        return 0.0
    if not unit:
        raise InputError(f"{text[:40]!r} has no unit; write it like {_EXAMPLES[kind]}")
    if unit.startswith(","):
        raise InputError(f"{text[:40]!r} has a comma; write decimals with a point")
    units = ", ".join(filter(None, _POWERS[kind]))
    raise InputError(f"{text[:40]!r} has no unit of {kind}; use one of {units}")
