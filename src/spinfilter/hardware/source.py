"""Pieces of generated source code. Users' text appears only in comments, on one line each."""

import textwrap
from collections.abc import Iterable
from string import Template

from spinfilter.hardware.program import Program
from spinfilter.model.errors import one_line

_PLAIN = str.maketrans({"µ": "u", "π": "pi", "°": " deg", "−": "-", "·": "*"})


def plain(text: str) -> str:
    """`text` on one line of ASCII, which every editor and parser reads alike."""
    return one_line(text).translate(_PLAIN).encode("ascii", "backslashreplace").decode()


def comments(lines: Iterable[str], mark: str) -> str:
    """Comment lines of at most 100 characters."""
    wrapper = textwrap.TextWrapper(100, f"{mark} ", f"{mark}   ", break_on_hyphens=False)
    return "\n".join(wrapper.fill(plain(line)) for line in lines)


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


def python_module(template: str, program: Program, **values: object) -> str:
    """`template` with $header, $half_spacings and the given $names filled in.

    A template starts with its docstring: in the first two lines, a spin's name in a comment
    could pass for an encoding declaration.
    """
    return Template(template).substitute(
        values,
        header=comments(program.header, "#"),
        half_spacings=listing(program.half_spacings),
    )
