"""Quantities as people write them ("403 G", "5 µs", "pi/2"), to and from SI."""

import math
import re
import unicodedata
from decimal import Decimal
from typing import Literal, NamedTuple

from spinfilter.model.errors import DASHES, InputError, require_count

Kind = Literal["time", "frequency", "field", "angle", "gamma", "density", "fraction", "length"]

MAX_SWEEP_POINTS = 10_000_000

# Powers of ten, so that "15 ns" becomes the float nearest to 15e-9 and not a neighbour of it.
_POWERS: dict[Kind, dict[str, int]] = {
    "time": {"ps": -12, "ns": -9, "us": -6, "ms": -3, "s": 0},
    "frequency": {"Hz": 0, "kHz": 3, "MHz": 6, "GHz": 9},
    "field": {"mG": -7, "G": -4, "kG": -1, "uT": -6, "mT": -3, "T": 0},
    "angle": {"rad": 0, "mrad": -3, "deg": 0},
    "gamma": {
        "Hz/T": 0,
        "kHz/T": 3,
        "MHz/T": 6,
        "GHz/T": 9,
        "Hz/G": 4,
        "kHz/G": 7,
        "MHz/G": 10,
        "kHz/mT": 6,
    },
    "density": {"Hz^2/Hz": 0, "kHz^2/Hz": 6, "MHz^2/Hz": 12},
    "fraction": {"": 0, "%": -2, "ppm": -6},
    "length": {"pm": -12, "Å": -10, "nm": -9, "um": -6, "m": 0},
}
_LAB_TIMES = {"min": 60, "h": 3600}  # Only `format_lab_time` writes them.
EXAMPLES: dict[Kind, str] = {
    "time": "5us",
    "frequency": "36.3kHz",
    "field": "403G",
    "angle": "90deg or pi/2",
    "gamma": "10.7084MHz/T",
    "density": "100Hz^2/Hz",
    "fraction": "1%",
    "length": "3nm",
}
_WRITTEN_IN = {
    "field": "G",
    "angle": "rad",
    "gamma": "MHz/T",
    "density": "Hz^2/Hz",
    "fraction": "%",
    "length": "Å",
}
_SPELLINGS = {"μ": "u", "π": "pi", "°": "deg", "Hz2": "Hz^2", "+/-": "±", "+-": "±"}
_SPELLINGS |= dict.fromkeys(("Sa/s", "S/s", "SPS"), "Hz")  # Data sheets give a rate in GS/s.
# Units spelt out, in lower case.
_WORDS = {
    "pico": "p",
    "nano": "n",
    "micro": "u",
    "milli": "m",
    "kilo": "k",
    "mega": "M",
    "giga": "G",
    "seconds?|secs?": "s",
    "^min(?:ute)?s?$": "min",
    "^(?:hours?|hrs?)$": "h",
    "hertz": "Hz",
    "teslas?": "T",
    "gauss|gs$": "G",
    "degrees?": "deg",
    "radians?": "rad",
    "per ?cent": "%",
    "^(?:[aå]ngstr[oö]e?ms?|a)$": "Å",
    "met(?:er|re)s?": "m",
    r"\s": "",
}
_DIGITS = r"(?:\d+\.?\d*|\.\d+)"
_UNSIGNED = rf"{_DIGITS}(?:[eE][+-]?\d{{1,3}})?"
_TIMES = r"\s*[*×x·⋅]\s*"
_TWO_PI = re.compile(
    rf"^([+-]?)\s*\(?2(?:{_TIMES}|\s*)pi\)?(?:{_TIMES}|\s*)|{_TIMES}\(?2\s*\*?pi\)?"
)
# A value with its error, as 1.23(4)e3 kHz, 36.3 kHz ± 100 Hz or (36.3 ± 0.1) kHz.
_CONCISE = re.compile(
    rf"([+-]?{_DIGITS}) ?\(({_DIGITS})\)((?:[eE][+-]?\d{{1,3}})?) ?(.*)", re.ASCII
)
_PLUS_MINUS = re.compile(rf"([+-]?{_UNSIGNED}) ?([^±]*?)(?: ?± ?({_UNSIGNED}) ?(.*))?", re.ASCII)
_PI_MULTIPLE = re.compile(
    rf"([+-]?)({_UNSIGNED})?(?:{_TIMES}|\s*)pi(?:\s*/\s*({_UNSIGNED}))?(?:\s*rad)?",
    re.ASCII | re.IGNORECASE,
)
_LONGEST = 1000  # Characters. The largest float, written out, has 309.


class Uncertain(NamedTuple):
    """A value and one standard deviation in SI. The error is zero if none was stated."""

    value: float
    error: float


def parse_quantity(text: str, kind: Kind) -> float:
    """The SI value of a number with its unit. Only zero and fractions may go without one."""
    return parse_measured(text, kind).value


def parse_measured(text: str, kind: Kind, *, unit: str = "") -> Uncertain:
    """The same with its error, as in "36.308(1) kHz" or "36.3 ± 0.1 kHz".

    The angular frequency "2π×36 kHz" is the frequency 36 kHz.

    Args:
        unit: Stands in if the text has none, as for a cell under a heading.
    """
    plain = _plain(text) if len(text) <= _LONGEST else ""
    if kind in ("frequency", "gamma"):
        plain = _TWO_PI.sub(lambda match: match[1] or "", plain, count=1)
    plain = re.sub(r"^\+?(-?)\(([^()]*)\)", r"\1\2", plain)
    error = 0.0
    if kind == "angle" and (match := _PI_MULTIPLE.fullmatch(plain)):
        sign, factor, divisor = match.groups()
        below = float(divisor or 1)
        value = float(sign + (factor or "1")) * math.pi / below if below else math.inf
    elif match := _CONCISE.fullmatch(plain):
        number, spread, power, own = match.groups()
        # 36.3(12) counts in the last digit, but 36.3(1.2) is the error itself.
        places = 0 if "." in spread else len(number.partition(".")[2])
        value = _scaled(Decimal(number + power), own or unit, kind, text)
        error = _scaled(Decimal(spread + power).scaleb(-places), own or unit, kind, text)
    elif match := _PLUS_MINUS.fullmatch(plain):
        number, first, spread, last = match.groups()
        value = _scaled(Decimal(number), first or last or unit, kind, text)
        error = _scaled(Decimal(spread or 0), last or first or unit, kind, text)
    else:
        raise InputError(f"{text[:40]!r} is not a number with a unit, such as {EXAMPLES[kind]}")
    if not math.isfinite(value + error):
        raise InputError(f"{text[:40]!r} is not finite")
    return Uncertain(value, error)


def parse_unit(text: str, kind: Kind) -> float:
    """The SI value of one unit, such as 1e-6 for "us"."""
    return _scaled(Decimal(1), _plain(text), kind, text)


def parse_range(text: str, kind: Kind) -> tuple[float, float]:
    """The ends of "1us:8us". One that is left out, as in ":8us", is open."""
    if text.count(":") != 1 or not text.strip(": "):
        raise InputError(f"{text[:40]!r} is not FIRST:LAST, such as 1us:8us")
    first, last = (
        parse_quantity(part, kind) if part.strip() else end
        for part, end in zip(text.split(":"), (0.0, math.inf), strict=True)
    )
    if last <= first:
        raise InputError(f"{text[:40]!r} must end above where it starts")
    return first, last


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


def parse_counts(text: str) -> range:
    """The whole numbers of "2:64:2", of "0:8" in steps of 1, or of one value."""
    parts = text.split(":")
    if len(parts) > 3 or not all(re.fullmatch(r"\s*[0-9]{1,9}\s*", part) for part in parts):
        raise InputError(f"{text[:60]!r} must be a whole number, or FIRST:LAST:STEP")
    first, *rest = map(int, parts)
    last, step = [*rest, 1][:2] if rest else (first, 1)
    if last < first or not step:
        raise InputError(f"{text!r} must rise, in steps of 1 or more")
    counts = range(first, last + 1, step)
    require_count("the number of counts", len(counts), most=MAX_SWEEP_POINTS)
    return counts


def format_quantity(value: float, kind: Kind, digits: int = 6) -> str:
    """`value` in the unit that reads best, to `digits` significant figures."""
    if kind == "angle":
        return f"{math.degrees(value):.{digits}g}°"
    unit = _best_unit(value, kind)
    rounded = float(f"{value / 10.0 ** _POWERS[kind][unit]:.{digits}g}")
    return f"{rounded:.15g} {unit.replace('us', 'µs')}"


def format_lab_time(time: float) -> str:
    """A time in s, in hours or minutes if it has two of them."""
    for unit, size in reversed(_LAB_TIMES.items()):
        if time >= 2 * size:
            return f"{time / size:.3g} {unit}"
    return format_quantity(time, "time", 3)


def exact_quantity(value: float, kind: Kind) -> str:
    """Text that `parse_quantity` turns back into the very same float."""
    unit = _best_unit(value, kind)
    number = Decimal(repr(float(value))).scaleb(-_POWERS[kind][unit]).normalize()
    return f"{number:f} {unit}"


def _best_unit(value: float, kind: Kind) -> str:
    if kind in _WRITTEN_IN:
        return _WRITTEN_IN[kind]
    units = [unit for unit in _POWERS[kind] if unit != "ps"]
    fitting = [unit for unit in units if abs(value) >= 0.9999999 * 10.0 ** _POWERS[kind][unit]]
    return fitting[-1] if fitting else units[0]


def _plain(text: str) -> str:
    # Normalising alone would turn 10³ into 103.
    raised = re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", r"^\g<0>", text)
    plain = " ".join(unicodedata.normalize("NFKC", raised).translate(DASHES).split())
    for fancy, simple in _SPELLINGS.items():
        plain = plain.replace(fancy, simple)
    plain = re.sub(rf"(?<=[\d)]){_TIMES}10\^(?=[+-]?\d)", "e", plain)
    return re.sub(r"^([+-]) ", r"\1", plain)


def _symbol(unit: str, kind: Kind) -> str:
    """The unit's symbol, from any letter case or from its name. mHz is never taken for MHz."""
    if unit in _POWERS[kind] or re.match(r"m(?i:hz|illi ?h)", unit):
        return unit
    short = unit.lower()
    for word, symbol in _WORDS.items():
        short = re.sub(word, symbol, short)
    units = *_POWERS[kind], *_LAB_TIMES
    return next((known for known in units if known.lower() == short.lower()), unit)


def _scaled(number: Decimal, unit: str, kind: Kind, text: str) -> float:
    unit = _symbol(unit, kind)
    if unit in _POWERS[kind]:
        value = float(number.scaleb(_POWERS[kind][unit]))
        return math.radians(value) if unit == "deg" else value
    if kind == "time" and unit in _LAB_TIMES:
        return float(number * _LAB_TIMES[unit])
    if not unit and number == 0:
        return 0.0
    if not unit:
        raise InputError(f"{text[:40]!r} has no unit; write it like {EXAMPLES[kind]}")
    if unit.startswith(","):
        raise InputError(f"{text[:40]!r} has a comma; write decimals with a point")
    units = ", ".join(filter(None, _POWERS[kind]))
    raise InputError(f"{text[:40]!r} has no unit of {kind}; use one of {units}")
