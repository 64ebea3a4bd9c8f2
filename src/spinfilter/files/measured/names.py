"""What headings and remarks say: a column's role, a unit, a number of pulses."""

import re
import unicodedata
from collections.abc import Iterable

from spinfilter.files.measured.table import Axis
from spinfilter.model.measurement import Quantity

_SECONDS = {"s": "", "ms": "milli", "us": "micro", "ns": "nano", "ps": "pico"}
_UNITS = {
    spelling: unit
    for unit, prefix in _SECONDS.items()
    for spelling in (unit, f"{unit}ec", f"{prefix}second", f"{prefix}seconds")
} | {unit.lower(): unit for unit in ("Hz", "kHz", "MHz", "GHz")}
_ERROR = re.compile(
    r"\b(?:\w*err|errors?|errorbars?|e ?bars?|std|st ?dev|sd|se|sem|ste|deviation|unc|uncert\w*"
    r"|fehler|noise|d[ylp]|δ\w*|(?:sigma|σ)(?! ?[xyz]\b))\b|±|\+/?-"
)
_REFERENCE = re.compile(r"\b(?:refs?|reference|referenz|bright|dark)\b")
_SIGNAL = re.compile(
    r"\b(?:sig|signals?|coherence|prob\w*|pop\w*|contrast|counts?|cts|k?cps|pl|\w*luminescence"
    r"|fluor\w*|intensity|data|trace|cpmg|xy|echo|[ylpm]|px)\b"
)
_DERIVED = re.compile(r"\b(?:fit|fitted|model|residuals?|theory|filter|gaussian)\b")
_TOTAL = re.compile(r"\b(?:total|duration|evolution|elapsed)\b")
# From the surest name of the sweep to the least sure.
_TIMES = tuple(
    re.compile(rf"\b(?:{words})\b")
    for words in (
        "half ?spacings?",
        "spacings?",
        "taus?|τ|delays?|interpulse",
        "times?|t|zeit|controlled variable|freq|frequency|frequencies",
        "x|xs|xdata",
    )
)
# A count is not the start of a decimal, a date or a duration.
_COUNT = r"(\d{1,6})(?![.,-]?\d)(?! ?[mnuμ]?s\b)"
_COUNTS = tuple(
    re.compile(pattern)
    for pattern in (
        r"\bxy-?(4|8|16)[-_x×](\d{1,4})(?![.\w-])",
        rf"(?<![a-z])cpmg[ _-]?{_COUNT}(?!\.[a-z])",
        r"(?<![\w.-])(\d{1,6})[ _-](?:π |pi )?pulses\b",
        rf"(?<!laser )(?<!laser_)pulses ?[ =:] ?{_COUNT}",
    )
)
_BARE_COUNT = re.compile(rf"(?<![a-z])n[ _=:]{{0,3}}{_COUNT}")


def words(name: str) -> str:
    """A heading as lower-case words and numbers between single spaces."""
    plain = unicodedata.normalize("NFKC", name[:200]).replace("μ", "u").replace("\\mu ", "u")
    plain = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", plain.replace("\\mu", "u"))
    return " ".join(re.findall(r"[^\W\d_]+|\d+|±|\+/?-", plain.casefold()))


def time_rank(name: str) -> int | None:
    """0 for the surest name of a sweep, more for less sure ones, None for any other name."""
    text = words(name)
    # "signal(t)" and "sigma x" name what was measured.
    if any(kind.match(text) for kind in (_SIGNAL, _REFERENCE)) and not axis_of(name).unit:
        return None
    if _ERROR.search(text) or text.startswith(("sigma", "σ")) or re.fullmatch("s [xt]", text):
        return None
    if _TOTAL.search(text):
        return len(_TIMES)
    if is_unit(name) and axis_of(name).unit and text != "s":
        return len(_TIMES) - 1
    return next((rank for rank, pattern in enumerate(_TIMES) if pattern.search(text)), None)


def is_total_time(name: str) -> bool:
    """Whether the heading names the length of the whole sequence."""
    return bool(_TOTAL.search(words(name)))


def role_of(name: str) -> str | None:
    """The role that a heading names, other than time; None if it names none."""
    text = words(name)
    if _ERROR.search(text):
        return "skip" if time_rank(stem(name)) is not None or _DERIVED.search(text) else "error"
    if re.fullmatch(r"n|(?:n |num |number of )?(?:pi |π )?pulses|npulses|pulse count", text):
        return "pulses"
    if _DERIVED.search(text):
        return "skip"
    if re.search(r"\bopposite\b", text):
        return "opposite"
    if _REFERENCE.search(text) and not re.search(r"\bsig(?:nal)? ref", text):
        return "reference"
    return "signal" if _SIGNAL.search(text) or pulses_in([name], headings=True) else None


def stem(name: str) -> str:
    """A heading without its word for "error", which leaves what it is the error of."""
    return " ".join(_ERROR.sub(" ", words(name)).split())


def is_unit(text: str) -> bool:
    """Whether a cell holds only a unit, as in the row under the names."""
    bare = words(text)
    return bare in _UNITS or bare in ("", "a u", "au", "arb", "arb u", "arb units", "norm")


def axis_of(name: str) -> Axis:
    """The unit and the meaning that the heading of a sweep states."""
    text = words(name)
    units = {_UNITS[word] for word in text.split() if word in _UNITS}
    # A factor, as in "spacing/2" or "time (10 ns)", leaves the matter to the user.
    if re.search(r"\d", text):
        return Axis()
    # A µ that another encoding has turned into some sign must not leave seconds behind.
    mangled = re.search(r"(?:\?|[^\w\s\x00-\x7f（［])s\b", name)
    unit = units.pop() if len(units) == 1 and not mangled else None
    rest = " ".join(word for word in text.split() if word not in _UNITS and word != "in")
    if re.fullmatch(r"half ?(?:pulse )?spacings?(?: tau| τ)?", rest):
        return Axis(unit, "half spacing")
    return Axis(unit, "spacing" if re.fullmatch(r"(?:full )?spacings?", rest) else None)


def quantity_of(name: str) -> Quantity | None:
    """What a signal's heading says that it is."""
    text = words(name)
    if "%" in name or re.search(r"\b(?:counts?|cts|k?cps|pl|\w*luminescence|fluor\w*)\b", text):
        return "raw"
    if re.search(r"\b(?:prob\w*|population)\b", text):
        return "probability"
    return "coherence" if re.search(r"\bcoherence\b", text) else None


def pulses_in(texts: Iterable[str], *, headings: bool = False) -> set[int]:
    """The numbers of π pulses that texts state: CPMG32, XY8-4, 32 pulses.

    N = 32 counts only in `headings`, because in a remark it may be the points or the averages.
    """
    patterns = (*_COUNTS, _BARE_COUNT) if headings else _COUNTS
    return {
        int(match[1]) * int(match[2]) if match.lastindex == 2 else int(match[1])
        for text in texts
        for pattern in patterns
        for match in pattern.finditer(unicodedata.normalize("NFKC", text[:500]).casefold())
    } - {0}
