"""What headings say: a column's role, its unit, and what was swept."""

import html
import re
import unicodedata

from spinfilter.files.measured.pulse_counts import pulses_in
from spinfilter.files.measured.table import Axis
from spinfilter.model.measurement import Quantity

_SECONDS = {"s": "", "ms": "milli", "us": "micro", "ns": "nano", "ps": "pico"}
_UNITS = (
    {
        spelling: unit
        for unit, prefix in _SECONDS.items()
        for start in (unit[:-1], prefix)
        for spelling in (f"{start}{end}" for end in ("s", "sec", "secs", "second", "seconds"))
    }
    | {unit.lower(): unit for unit in ("Hz", "kHz", "MHz", "GHz")}
    | {"mus": "us", "musec": "us"}
)
_ERROR = re.compile(
    r"\b(?:\w*err|errors?|errorbars?|e ?bars?|std|std? ?devs?|sd|se|sem|ste|stdv|deviation|unc"
    r"|uncert\w*|errs|fehler|var|variance|noise|d[ylp]|δ\w*|(?:sigma|σ)(?! ?[xyz]\b))\b|±|\+/?-"
)
_REFERENCE = re.compile(r"\b(?:refs?|reference|referenz|bright|dark)\b")
_SIGNAL = re.compile(
    r"\b(?:sig|signals?|coherence|prob\w*|pop\w*|contrast|counts?|cts|k?cps|pl|\w*luminescence"
    r"|fluor\w*|intensity|data|trace|cpmg|xy|echo|[ylpm]|px)\b"
)
_RESULT = re.compile(r"\b(?:ratios?|quotient|contrast|diff|difference|norm(?:ed|ali[sz]ed))\b")
_DERIVED = re.compile(r"\b(?:fit|fitted|model|residuals?|theory|filter|gaussian)\b")
_TOTAL = re.compile(r"\b(?:total|durations?|evolution|elapsed|sequence length)\b")
# "Evolution time" alone is the spacing in some labs.
_DURATION = re.compile(
    r"total (?:free )?(?:evolution|precession|sequence|echo|sensing)"
    r"(?: time| length| duration)?(?: t)?"
    r"|total time(?: t)?|(?:total |sequence )?durations?|sequence length"
)
_PULSES = re.compile(
    r"n|n pi|npulses|(?:n |num |number of )?(?:pi |π )?pulses|pulse (?:count|number)s?"
    r"|xy (?:4|8|16) order"
)
_CLOCK = re.compile(r"\b(?:time ?stamps?|stamp|date ?time|date|epoch|unix|wall|clock)\b")
# What is put before or after a column's name to name its error, as in u_Px, d(Px) or Px_e.
_AFFIX = re.compile(r"(?:delta|[udes]) ?(.+)|(.+) [ude]")
_X_ERROR = re.compile(r"s [xt]|(?:delta|[udes]) ?p x")  # Errors, though they end like a time.
_LATEX = re.compile(r"\\(?:math[a-z]{2}|text(?:rm|it|bf)?|si|unit|rm|left|right)\b|\\[,;! ]|[${}]")
_MICRO = re.compile(r"(?:μ|Μ(?=S)|\\(?:up|text)?mu|\\micro|\b(?:mu|micro)(?=[ -]s))[ \\-]*")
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


def plain(name: str) -> str:
    """A heading without the markup of LaTeX or HTML, and with u for µ."""
    text = re.sub(r"</?(?:su[bp]|i|b|em)>", "", html.unescape(name[:200]))
    text = _LATEX.sub("", unicodedata.normalize("NFKC", text))
    return _MICRO.sub("u", text)


def words(name: str) -> str:
    """A heading as lower-case words and numbers between single spaces."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", plain(name))
    return " ".join(re.findall(r"[^\W\d_]+|\d+|±|\+/?-", text.casefold()))


def time_rank(name: str) -> int | None:
    """0 for the surest name of a sweep, more for less sure ones, None for any other name."""
    text = words(name)
    # "signal(t)" and "sigma x" name what was measured.
    if any(kind.match(text) for kind in (_SIGNAL, _REFERENCE)) and not axis_of(name).unit:
        return None
    if is_clock(name):
        return None
    if _ERROR.search(text) or text.startswith(("sigma", "σ")) or _X_ERROR.fullmatch(text):
        return None
    if _TOTAL.search(text):
        return len(_TIMES)
    if is_unit(name) and axis_of(name).unit and text != "s":
        return len(_TIMES) - 1
    return next((rank for rank, pattern in enumerate(_TIMES) if pattern.search(text)), None)


def is_total_time(name: str) -> bool:
    """Whether the heading names the length of the whole sequence."""
    return bool(_TOTAL.search(words(name)))


def is_multiple_of_tau(name: str) -> bool:
    """Whether the heading is one like 2τ or N·tau."""
    return bool(re.search(r"\b(?:2|n) ?(?:x )?(?:tau|τ)\b", words(name)))


def is_clock(name: str) -> bool:
    """Whether the heading names the time at which a point was taken."""
    return bool(_CLOCK.search(words(name)))


def is_plain_axis(name: str) -> bool:
    """Whether the heading names a count of gates or a factor by which one is stretched."""
    return bool(
        re.fullmatch(r"n|(?:n |number of )?(?:repeats|gates)|stretch|scale|.*factor", words(name))
    )


def names_sweep(name: str) -> bool:
    """Whether the heading names a time, or a count or a factor that is swept in its place."""
    return time_rank(name) is not None or is_plain_axis(name)


def is_normalised(name: str) -> bool:
    """Whether the heading says that the signal has been divided by its reference already."""
    return bool(re.search(r"\bnorm(?:ed|ali[sz]ed)?\b", words(name)))


def is_result(name: str) -> bool:
    """Whether the heading names what is worked out from counts: Ratio, but not Duty ratio."""
    # "norm" alone is the reference in some labs.
    text = re.sub(r"\bnorm (?=sig|pl|count|fluor)", "normed ", words(name))
    rest = _REFERENCE.sub("", _SIGNAL.sub("", _RESULT.sub("", text)))
    return bool(_RESULT.search(text)) and not re.search(r"(?!arb|units?)\b[^\W\d]{3}", rest)


def names_error_of(name: str, other: str) -> bool:
    """Whether a heading is another with a letter for "uncertainty" added."""
    match = _AFFIX.fullmatch(words(name))
    return bool(match and (match[1] or match[2]) == words(other))


def role_of(name: str) -> str | None:
    """The role that a heading names, other than time; None if it names none."""
    text = words(name)
    if _ERROR.search(text):
        return "skip" if time_rank(stem(name)) is not None or _DERIVED.search(text) else "error"
    if _PULSES.fullmatch(text):
        return "pulses"
    if _DERIVED.search(text) or is_clock(name):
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
    mangled = re.search(r"(?:\?|[^\w\s\x00-\x7f（［])s\b", plain(name))
    unit = units.pop() if len(units) == 1 and not mangled else None
    rest = " ".join(word for word in text.split() if word not in _UNITS and word != "in")
    if re.fullmatch(r"half ?(?:pulse )?spacings?(?: tau| τ)?", rest):
        return Axis(unit, "half spacing")
    if _DURATION.fullmatch(rest):
        return Axis(unit, "duration")
    return Axis(unit, "spacing" if re.fullmatch(r"(?:full )?spacings?", rest) else None)


def quantity_of(name: str) -> Quantity | None:
    """What a signal's heading says that it is."""
    text = words(name)
    if "%" in name or re.search(r"\b(?:counts?|cts|k?cps|pl|\w*luminescence|fluor\w*)\b", text):
        return "raw"
    if re.search(r"\b(?:prob\w*|population)\b", text):
        return "probability"
    return "coherence" if re.search(r"\bcoherence\b", text) else None
