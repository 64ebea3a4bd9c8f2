"""Tables of results as CSV: comment lines that start with #, a header, then rows."""

import codecs
import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

from spinfilter.files.output import atomic
from spinfilter.files.text import PathLike
from spinfilter.model.errors import one_line


def write_csv(
    path: PathLike, columns: Mapping[str, Iterable[object]], *, comments: Iterable[str] = ()
) -> None:
    """Write equally long columns. Numbers keep all their digits, and text stays text."""
    separator = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    with atomic(path, kind="table") as file:
        text = codecs.getwriter("utf-8")(file, "backslashreplace")
        text.writelines(f"{comment_line(comment)}\n" for comment in comments)
        writer = csv.writer(text, delimiter=separator, lineterminator="\n")
        writer.writerow(map(cell, columns))
        writer.writerows(zip(*map(_cells, columns.values()), strict=True))


def _cells(column: Iterable[object]) -> Iterable[object]:
    if not isinstance(column, list) or set(map(type, column)) not in ({int}, {float}):
        return map(cell, column)
    # Writing out a float takes a microsecond, and many columns repeat a few. −0.0 equals 0.0.
    texts = {value: repr(value) for value in set(column) if value}
    return map(texts.get, column, column)


def cell(value: object) -> object:
    """`value` on one line, with a quote before text that would pass for a formula or comment."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@#")) else text


def comment_line(comment: str) -> str:
    """A # line in which a spreadsheet, splitting at commas or semicolons, finds no formula."""
    line = one_line(comment).replace('"', "'")
    for separator in ",;":
        first, *rest = line.split(separator)
        line = separator.join([first, *(str(cell(part)) for part in rest)])
    return f"# {line}"
