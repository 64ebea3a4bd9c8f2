"""Reading a user's file: its size, and its encoding."""

import codecs
import os
import re
from pathlib import Path

from spinfilter.model.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1a\x1c-\x1f]")
_SAMPLE = 10_000


def read_bytes(path: PathLike, *, megabytes: int) -> bytes:
    """The file's content, unless it is empty or larger than `megabytes`.

    Errors do not name the file: call this inside `located(path)`.
    """
    limit = megabytes * 1_000_000
    try:
        with Path(path).open("rb") as file:
            # A pipe has no size to ask for, so the read is bounded as well.
            data = None if os.fstat(file.fileno()).st_size > limit else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None
    if data is None or len(data) > limit:
        raise InputError(f"is larger than the limit of {megabytes} MB")
    if not data.strip():
        raise InputError("is empty")
    return data


def decode(data: bytes) -> str:
    """Text with plain newlines, from any Unicode encoding or a legacy code page."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Some code page would make letters of anything.
        _refuse_binary(data[:_SAMPLE].decode("latin-1"))
        text = _decode_legacy(data)
    _refuse_binary(text)
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _refuse_binary(text: str) -> None:
    sample = text[:_SAMPLE]
    # One in ten random bytes is such a character. Text may hold a stray one.
    if "\0" in text or len(_CONTROL.findall(sample)) > 1 + len(sample) / 100:
        raise InputError("is a binary file, and not text")


def _encoding(data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    # Our formats are mostly ASCII, so unmarked UTF-16 has a zero in every other byte.
    head = data[:400]
    for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8"


def _decode_legacy(data: bytes) -> str:
    from charset_normalizer import from_bytes  # Slow to import, and seldom needed.

    # A lone µ or ° is too little for detection, and is nearly always Windows' Western page.
    if {byte for byte in data if byte > 127} <= set("µ°±²\xa0".encode("cp1252")):
        return data.decode("cp1252")
    best = from_bytes(data, cp_isolation=["cp1252"]).best() or from_bytes(data).best()
    if best is None:
        raise InputError("is not text in a known encoding; save it as UTF-8")
    return str(best)
