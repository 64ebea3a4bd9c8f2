"""The one error and the one warning that users see, and the checks that raise the error."""

import difflib
import math
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user gave cannot be used. The message is one line that says why."""


class SpinfilterWarning(UserWarning):
    """A result was computed, but an approximation is out of range or the result is poor."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, a key, an option), if any, in front of an InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place != "" else str(error)) from None


def unknown(what: str, given: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest correction."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    close = difflib.get_close_matches(given.casefold(), folded, n=1)
    if close:
        hint = f"did you mean {folded[close[0]]!r}?"
    elif names:
        hint = "choose from " + ", ".join(map(repr, names[:12])) + ", ..." * (len(names) > 12)
    else:
        hint = "there are none"
    return InputError(f"unknown {what} {given[:60]!r}; {hint}")


def require_choice(what: str, given: str, known: Iterable[str]) -> None:
    """Refuse a name that is not among `known`."""
    names = list(known)
    if given not in names:
        raise unknown(what, str(given), names)


def require_finite(name: str, value: float, *, limit: float = math.inf, unit: str = "") -> None:
    """Refuse anything but a real number of magnitude `limit` at most."""
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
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
    if not isinstance(value, numbers.Integral) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value}")


def one_line(text: str) -> str:
    """`text` with line breaks and other control characters spelt out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
