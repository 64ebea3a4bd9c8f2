"""Plain spellings for output that has no Greek letters, as when it is piped on Windows."""

import codecs
import io
import re
import unicodedata

from spinfilter.model.errors import DASHES

# Each word is a symbol followed by its spelling.
_SPELLINGS = """
    µu μu ±+/- ∓-/+ ×x ·* ⋅* ∗* ÅA ≈~ ∝~ ≤<= ≥>= ≲<~ ≳>~ ≪<< ≫>> ≠!= ∞inf √sqrt ∫int ∂d ħhbar ⊗(x)
    →-> ←<- ↑up ↓down ∥par ⊥perp ⟂perp ‖|| †^+ ′' ⟨< ⟩> ─- λlambda ‘' ’' “" ”"
"""
_SYMBOLS = {word[0]: word[1:] for word in _SPELLINGS.split()} | {"°": " deg"}
# Raised digits after a letter, a digit or a bracket. Others are mass numbers, as in ¹³C.
_POWER = r"(?<=[0-9A-Za-zΑ-ω)|])[⁺⁻]?[⁰¹²³⁴-⁹]+"


def in_plain_letters(text: str, encoding: str | None) -> str:
    """`text` for a stream with this encoding. Unicode has it all, and the rest get ASCII.

    A code page has a few of the symbols, but whatever reads the pipe may assume another page.
    """
    if text.isascii() or _is_unicode(encoding):
        return text
    return "".join(map(_symbol, re.sub(_POWER, r"^\g<0>", text).translate(DASHES)))


def use_plain_letters(stream: object) -> None:
    """Make a stream spell out what its encoding may lack, whoever writes to it."""
    if not isinstance(stream, io.TextIOWrapper):
        return
    # This is for the rest, such as a file's name that is not text in any encoding.
    stream.reconfigure(errors="backslashreplace")

    def write(text: str) -> int:
        plain = in_plain_letters(text, stream.encoding) if isinstance(text, str) else text
        return io.TextIOWrapper.write(stream, plain)

    if not _is_unicode(stream.encoding):
        stream.write = write  # type: ignore[method-assign]


def _is_unicode(encoding: str | None) -> bool:
    return codecs.lookup(encoding or "utf-8").name.startswith("utf")


def _symbol(char: str) -> str:
    if char.isascii() or char in _SYMBOLS:
        return _SYMBOLS.get(char, char)
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    # Raised and lowered signs become ordinary ones. Letters of users' own names stay.
    simple = unicodedata.normalize("NFKC", char).translate(DASHES).replace("⁄", "/")
    return simple if simple.isascii() else char
