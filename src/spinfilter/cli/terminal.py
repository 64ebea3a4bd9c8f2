"""Printing. Results go to standard output; warnings, progress and errors to standard error.

Symbols are spelt out for output that has no Greek letters, as when it is piped on Windows.
"""

import codecs
import io
import json
import math
import os
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from spinfilter.cli import COMMANDS
from spinfilter.model import keywords
from spinfilter.model.errors import one_line
from spinfilter.model.spelling import spelt_out
from spinfilter.model.tally import Tally, watching


def as_flags(text: str) -> str:
    """`text` with the library's keywords spelt as the command line's flags."""
    return keywords.as_flags(text, COMMANDS)


def say(text: str = "") -> None:
    """Print a line of a report, wrapped on a terminal."""
    line = one_line(as_flags(text))
    if sys.stdout.isatty():
        indent = " " * (len(line) - len(line.lstrip()))
        width = min(100, shutil.get_terminal_size().columns)
        line = textwrap.fill(line, width, subsequent_indent=indent)
    print(line)


def note(text: str) -> None:
    """Print one line that is not part of the result."""
    sys.stdout.flush()
    print(one_line(as_flags(text)), file=sys.stderr)


def warn(*messages: str) -> None:
    """Print each message as a warning."""
    for message in messages:
        note(f"warning: {message}")


def print_json(value: object) -> None:
    """Print a result for scripts."""
    print(as_flags(json.dumps(value, indent=2, allow_nan=False)))


def print_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a table with its first column to the left and the rest to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: object) -> Text:
        # Spelt out here, so that the columns still line up.
        return Text(in_plain_letters(one_line(str(value)), sys.stdout.encoding))

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, title in enumerate(header):
        table.add_column(cell(title), justify="right" if column else "left")
    for row in rows:
        table.add_row(*map(cell, row))
    # Wide enough that Rich never cuts a number short to fit the window.
    Console(width=1000).print(table)


@contextmanager
def progress_bar(label: str, what: str = "parts") -> Iterator[Callable[[int, int], None]]:
    """A `progress(done, total)` callback: a bar on a terminal, and nothing in a log.

    Args:
        what: The things that it counts, for the heartbeat of a long silence.
    """
    if sys.stderr.isatty():
        from spinfilter.interface.progress import terminal_bar

        with terminal_bar(label) as advance:
            yield advance
        return
    tally = watching.get() or Tally()
    try:
        yield lambda done, total: setattr(tally, "step", (what, done, total))
    finally:
        tally.step = None


def in_plain_letters(text: str, encoding: str | None) -> str:
    """`text` for a stream with this encoding. Unicode has it all, and the rest get ASCII.

    A code page has a few of the symbols, but whatever reads the pipe may assume another page.
    """
    return text if _is_unicode(encoding) else spelt_out(text)


class Tolerant:
    """A standard stream that spells out what its encoding may lack, and whose failure ends no work.

    Attributes:
        error: Why some of the text was lost.
        last_used: By the monotonic clock. It is infinite while a reader such as `less` holds it up.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self.error: OSError | None = None
        self.last_used = time.monotonic()
        self._stream, self._closed = stream or io.StringIO(), stream is None
        if isinstance(stream, io.TextIOWrapper):
            # This is for the rest, such as a file's name that is not text in any encoding.
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if self._closed:
            self.error = OSError("is closed")
        plain = in_plain_letters(text, self.encoding) if isinstance(text, str) else text
        self._try(self._stream.write, plain)
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, action: Callable[..., object], *args: str) -> None:
        self.last_used = math.inf
        try:
            action(*args)
        except OSError as error:
            self.error = self.error or error
            # What is still in the buffer would fail again, with a traceback, at exit.
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        self.last_used = time.monotonic()


def _is_unicode(encoding: str | None) -> bool:
    return codecs.lookup(encoding or "utf-8").name.startswith("utf")
