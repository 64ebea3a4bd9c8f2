"""The number of π pulses, as headings and remarks state it."""

import re
import unicodedata
from collections.abc import Iterable

_BLOCK = re.compile(r"(?<![a-z])xy[ _-]?(4|8|16)(?!\d)")
# A count is not the start of a decimal, a date or a duration.
_COUNT = r"(\d{1,6})(?![.,-]?\d)(?! ?[mnuμ]?s\b)"
_COUNTS = tuple(
    re.compile(pattern)
    for pattern in (
        r"(?<![a-z])xy-?(4|8|16)(?:[-_x×]| [x×] ?|\)?\^|[ _,]+(?:order|k|reps|blocks)[ _=:]*)"
        r"(\d{1,4})(?![.\w-])",
        rf"(?<![a-z])cpmg[ _-]?{_COUNT}(?!\.[a-z])",
        r"(?<![\w./-])(\d{1,6})[ _-](?:π |pi )?pulses\b",
        rf"pulses ?[ =:] ?{_COUNT}",
    )
)
# Pulses that are not the sequence's π pulses, or not those alone.
_OTHER_PULSES = re.compile(
    r"(?:laser|green|aom|read ?-?out|init\w*|repump|sync|trigger|rf|total|(?<![a-z])mw"
    r"|half[ _]?(?:pi|π)?|(?:pi|π)[ _/]?2)[ _-]?pulses"
)
_BARE_COUNT = re.compile(rf"(?<![a-z])n[ _=:]{{0,3}}{_COUNT}")


def pulses_in(texts: Iterable[str], *, headings: bool = False) -> set[int]:
    """The numbers of π pulses that texts state: CPMG32, XY8-4, 32 pulses.

    N = 32 counts only in `headings`, because in a remark it may be the points or the averages.
    """
    patterns = (*_COUNTS, _BARE_COUNT) if headings else _COUNTS
    return {
        int(match[1]) * int(match[2]) if match.lastindex == 2 else _whole(int(match[1]), text)
        for text in texts
        for pattern in patterns
        for match in pattern.finditer(_OTHER_PULSES.sub("other", _folded(text)))
    } - {0}


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:500]).casefold()


def _whole(count: int, text: str) -> int:
    """XY8 cannot have 4 pulses, so beside that name 4 is the number of blocks."""
    block = block_of(text)
    return count * block if count % block else count


def may_count_blocks(text: str) -> bool:
    """Whether a heading such as "XY8 N=16" could count either pulses or blocks."""
    block, match = block_of(text), _BARE_COUNT.search(text[:500].casefold())
    return bool(match and block > 1 and int(match[1]) % block == 0)


def block_of(name: str) -> int:
    """The pulses in one block of the sequence that a heading names, as 8 for XY8; or else 1."""
    match = _BLOCK.search(name[:500].casefold())
    return int(match[1]) if match else 1
