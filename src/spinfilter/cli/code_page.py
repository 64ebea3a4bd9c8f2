"""Output that has no Greek letters, as when it is piped on Windows."""

import codecs
import io

from spinfilter.model.spelling import spelt_out


def in_plain_letters(text: str, encoding: str | None) -> str:
    """`text` for a stream with this encoding. Unicode has it all, and the rest get ASCII.

    A code page has a few of the symbols, but whatever reads the pipe may assume another page.
    """
    return text if _is_unicode(encoding) else spelt_out(text)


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
