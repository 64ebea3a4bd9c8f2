"""Pieces of generated source code. Users' text appears only in comments and quoted strings."""

import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from string import Template

from spinfilter.files.output import write_text
from spinfilter.hardware.playlist import Playlist
from spinfilter.model.errors import one_line

_PLAIN = str.maketrans({"µ": "u", "π": "pi", "φ": "phi", "°": " deg", "−": "-", "·": "*"})


def comments(lines: Iterable[str], mark: str) -> str:
    """Comment lines of ASCII, which every editor and parser reads alike."""
    wrapper = textwrap.TextWrapper(100, f"{mark} ", f"{mark}   ", break_on_hyphens=False)
    plain = (one_line(line).translate(_PLAIN).encode("ascii", "backslashreplace") for line in lines)
    return "\n".join(wrapper.fill(line.decode()) for line in plain)


def listing(items: Iterable[object], depth: int = 0) -> str:
    """A Python list of numbers or tuples, wrapped between its items."""
    indent, lines = "    " * (depth + 1), [""]
    for text in map(repr, items):
        if lines[-1] and len(indent) + len(lines[-1]) + len(text) > 98:
            lines.append("")
        lines[-1] += f"{text}, "
    body = "".join(f"{indent}{line.rstrip()}\n" for line in lines)
    return f"[\n{body}{'    ' * depth}]" if lines[0] else "[]"


def nested(lists: Iterable[Iterable[object]]) -> str:
    """A Python list with one list for each sequence."""
    return "[\n" + "".join(f"    {listing(items, 1)},\n" for items in lists) + "]"


def mapping(entries: Mapping[str, object]) -> str:
    """A Python dict with one entry a line. Values are source text."""
    lines = "".join(f"    {key!r}: {value},\n" for key, value in entries.items())
    return f"{{\n{lines}}}" if lines else "{}"


def write_module(path: Path, template: str, playlist: Playlist, **values: object) -> None:
    """Write `template` with $header, $sweep and the given $names filled in.

    A template starts with its docstring: in the first two lines, a spin's name in a comment
    could pass for an encoding declaration.
    """
    name, unit, swept = playlist.axis or ("", "", ())
    sweep = (
        "# For a sweep: what it varies, its unit and values, and the mean half spacings in s.\n"
        f"SWEPT = {name!a}\nUNIT = {unit!a}\nVALUES = {listing(swept)}\n"
        f"HALF_SPACINGS = {listing(playlist.half_spacings)}"
    )
    header = comments(playlist.header, "#")
    write_text(path, Template(template).substitute(values, header=header, sweep=sweep))
