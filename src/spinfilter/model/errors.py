"""The one error and the one warning that users see, and the checks that raise the error."""

import difflib
import inspect
import math
import numbers
import re
import reprlib
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

# For str.translate: the hyphens and dashes that editors and PDFs put in place of a minus.
DASHES = dict.fromkeys(map(ord, "‐‑‒–—―−"), "-")
# Above the 2/3 of one letter in three, which turns a sequence such as udd into another.
_MISSPELT = 0.7
# One letter more than three, as in "opxx". Two more, as in "hdawg", may be another name.
_SURELY_MISSPELT = 0.8
_PACKAGE = str(Path(__file__).parent.parent / "_").removesuffix("_")


class InputError(ValueError):
    """Something the user gave cannot be used. The message is one line that says why."""


class ArgumentError(InputError):
    """The fault is in one argument. The message starts with its name."""


class CallError(ArgumentError, TypeError):
    """A wrong type or keyword. Programs may catch it as either."""


class SpinfilterWarning(UserWarning):
    """A result was computed, but an approximation is out of range or the result is poor."""


def warn_user(message: str) -> None:
    """Issue a SpinfilterWarning that points to the user's own line."""
    # Python 3.11 cannot be told to skip a package's files, so they are counted.
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpinfilterWarning, stacklevel=level)


def wrong_type(name: str, expected: str, value: object, *, verb: str = "is") -> CallError:
    """The error for an argument, or a part of one, whose type does not fit."""
    if value is None or isinstance(value, str | int | float):
        found = reprlib.repr(float(value) if isinstance(value, float) else value)
    else:
        size = f" of {len(value)}" if isinstance(value, tuple | list) else ""
        found = with_article(type(value).__name__) + size
    return CallError(f"{name} must be {expected}, but {verb} {found}")


def counted(count: int, noun: str) -> str:
    """Such as "1 spin" or "1,024 pulses"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def first_few(names: Sequence[str], most: int, separator: str = ", ") -> str:
    """Up to `most` of the names, and how many more there are."""
    listed, more = separator.join(names[:most]), len(names) - most
    return f"{listed} and {more} more" if more > 0 else listed


def with_article(noun: str) -> str:
    """The noun with its "a" or "an"."""
    return f"{'an' if re.match('(?i)[aei]|o(?!ne)', noun) else 'a'} {noun}"


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, a key, an option), if any, in front of an InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place != "" else str(error)) from None


def unknown(what: str, given: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with a correction if it is only misspelt."""
    names = list(known)
    likest = max(names, key=lambda name: _likeness(given, name), default=None)
    if likest is not None and _likeness(given, likest) >= _MISSPELT:
        hint = f"did you mean {likest!r}?"
    elif names:
        hint = f"choose from {first_few([repr(name) for name in names], 12)}"
    else:
        hint = "there are none"
    return InputError(f"unknown {what} {given[:60]!r}; {hint}")


def is_near(given: str, known: Iterable[str]) -> bool:
    """Whether `given` is one of the names, or so like one that it cannot be meant as another."""
    return any(_likeness(given, name) >= _SURELY_MISSPELT for name in known)


def choose(what: str, given: str, known: Iterable[str]) -> str:
    """The one of `known` that `given` names. Case and spaces count only if two differ by them."""
    names = list(known)
    if given in names:
        return given
    matches = {name for name in names if _folded(name) == _folded(str(given))}
    if len(matches) > 1:
        raise InputError(
            f"{what} {given[:60]!r} could be {' or '.join(map(repr, sorted(matches)))}"
        )
    if not matches:
        raise unknown(what, str(given), names)
    return matches.pop()


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).translate(DASHES).casefold().split())


def _likeness(given: str, name: str) -> float:
    """From 0 to 1. Another number or sign is another level, spin or isotope, and so scores 0."""
    both = _folded(given[:200]), _folded(name)
    first, second = (re.findall(r"(?:(?<![a-z])-)?\d+", text) for text in both)
    if first != second:
        return 0.0
    typed, meant = (re.sub(r"[\W\d_]", "", text) for text in both)
    shortened = len(typed) > 3 and typed in meant
    return max(difflib.SequenceMatcher(None, typed, meant).ratio(), _MISSPELT * shortened)


def require_choice(what: str, given: str, known: Iterable[str]) -> None:
    """Refuse a name that is not among `known`."""
    names = list(known)
    if given not in names:
        raise unknown(what, str(given), names)


def require_finite(name: str, value: float, *, limit: float = math.inf, unit: str = "") -> None:
    """Refuse anything but a real number of magnitude `limit` at most."""
    # Asking an abstract class takes many times as long, so the usual type comes first.
    if not isinstance(value, (float, numbers.Real)) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if abs(value) > limit:
        size, most = (f"{number:g} {unit}".strip() for number in (value, limit))
        raise InputError(f"{name} is {size}, past the limit of {most}")


def require_positive(
    name: str, value: float, *, limit: float = math.inf, unit: str = "", or_zero: bool = False
) -> None:
    """Refuse anything but a positive number up to `limit`."""
    require_finite(name, value, limit=limit, unit=unit)
    if value < 0 or (value == 0 and not or_zero):
        rule = "not be negative" if or_zero else "be positive"
        raise InputError(f"{name} must {rule}, but is {value:g} {unit}".strip())


def require_count(name: str, value: int, *, least: int = 1, most: int) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if not isinstance(value, (int, numbers.Integral)) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value}")


def one_line(text: str) -> str:
    """`text` with line breaks and other control characters spelt out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
