"""How values look at a prompt and in a notebook: short, with units, and as tables."""

import dataclasses
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any, Self, TypeVar

import numpy as np

from spinfilter.model.errors import counted, one_line
from spinfilter.model.units import format_quantity

Class = TypeVar("Class", bound=type)
Rows = tuple[list[str], list[list[str]]]

_MOST_ROWS = 60
_LONGEST_CELL = 80


class _Abridged(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxtuple = self.maxlist = self.maxdict = 4
        self.maxstring, self.maxother = 110, 300

    def repr_ndarray(self, array: Any, level: int) -> str:
        text = np.array2string(array, precision=4, threshold=6, edgeitems=2, separator=", ")
        return f"array({' '.join(text.split())})"


class Table(tuple[Any, ...]):
    """A tuple of results that prints with one row for each."""

    _columns: str

    def __new__(cls, rows: Iterable[Any] = (), columns: str = "") -> Self:
        table = super().__new__(cls, rows)
        table._columns = columns
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)

    def __repr__(self) -> str:
        if not (self and self._columns):
            return repr(tuple(self))
        header, rows = _tabulate(self, self._columns)
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in [header, *rows])

    def _repr_html_(self) -> str | None:
        return _html(_tabulate(self, self._columns)) if self and self._columns else None


def abridged(cls: Class) -> Class:
    """Gives a dataclass a repr without its defaults, and with long lists cut short."""

    def text(self: Any) -> str:
        parts = []
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.repr and (isinstance(value, np.ndarray) or value != field.default):
                parts.append(f"{field.name}={_Abridged().repr(value)}")
        return f"{type(self).__name__}({', '.join(parts)})"

    cls.__repr__ = text  # type: ignore[method-assign, assignment]
    return cls


def summarised(headline: str, **tables: str | Callable[[Any], Rows]) -> Callable[[Class], Class]:
    """Gives a class a repr of one line, and tables in a notebook. Both show its `warnings`.

    Args:
        headline: Its attributes to show, between spaces. They may be dotted, as "gate.score",
            and name their kind of quantity, as "duration:time".
        tables: For each attribute that holds rows, the attributes of a row to show. Or, under any
            name, a function that makes a header and rows.
    """

    def text(self: Any) -> str:
        (header, (cells,)), warned = _tabulate([self], headline), len(_warnings(self))
        parts = [f"{name} {cell}" for name, cell in zip(header, cells, strict=True)]
        if warned:
            parts.append(counted(warned, "warning"))
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    def html(self: Any) -> str:
        parts = [f"<b>{type(self).__name__}</b>", _html(_tabulate([self], headline))]
        for name, columns in tables.items():
            rows = columns(self) if callable(columns) else _tabulate(getattr(self, name), columns)
            if rows[1]:
                parts.append(_html(rows))
        parts += [f"<p><b>Warning:</b> {_as_text(each)}</p>" for each in _warnings(self)]
        return "\n".join(parts)

    def decorate(cls: Class) -> Class:
        cls.__repr__ = text  # type: ignore[method-assign, assignment]
        cls._repr_html_ = html  # type: ignore[attr-defined]
        return cls

    return decorate


def note_rows(result: Any) -> Rows:
    """A result's `notes` as a table."""
    return ["notes"], [[note] for note in result.notes]


def _warnings(value: object) -> tuple[str, ...]:
    return tuple(getattr(value, "warnings", ()))


def _tabulate(rows: Sequence[Any], columns: str) -> Rows:
    """Header and cells. A column that is empty throughout is left out."""
    cells = {path: [_cell(row, path) for row in rows[:_MOST_ROWS]] for path in columns.split()}
    kept = {path: column for path, column in cells.items() if any(column)}
    header = [
        re.sub(r"(sequence|register|program|trace)\.|:.*", "", path).replace(".", " ")
        for path in kept
    ]
    body = [list(row) for row in zip(*kept.values(), strict=True)]
    if len(rows) > _MOST_ROWS:
        body.append([f"{len(rows) - _MOST_ROWS:,} more", *["..."] * (len(header) - 1)])
    return header, body


def _cell(value: Any, column: str) -> str:
    path, _, kind = column.partition(":")
    for name in path.split("."):
        if value is None:
            return ""
        value = getattr(value, name)
    if value is None:
        return ""
    if isinstance(value, np.ndarray):
        ends = dict.fromkeys(_number(end, name, kind) for end in (value.min(), value.max()))
        return f"{' to '.join(ends)} ({counted(value.size, 'point')})"
    if name.endswith("_interval"):
        return " to ".join(_number(end, name.removesuffix("_interval"), kind) for end in value)
    if isinstance(value, tuple | Mapping):
        if not value or not all(isinstance(each, str) for each in value):
            return f"{len(value):,}" if value else ""
        value = " and ".join(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        return _number(value, name, kind)
    text = "" if value is False else one_line(str(value))
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."


def _number(value: Any, name: str, kind: Any) -> str:
    if name.endswith("_error") and not value:
        return ""
    if name in ("fidelity", "score"):
        return f"{value:.{8 if 0.99999 < value < 1 else 5}f}"
    if kind:
        return format_quantity(value, kind, 2 if name.endswith("_error") else 6)
    return f"{value:,}" if isinstance(value, Integral) else f"{value:.4g}"


def _html(table: Rows) -> str:
    header, rows = table
    head = "".join(f"<th>{_as_text(name)}</th>" for name in header)
    body = ("".join(f"<td>{_as_text(cell)}</td>" for cell in row) for row in rows)
    lines = "".join(f"<tr>{line}</tr>" for line in body)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>"


def _as_text(text: str) -> str:
    """Safe from the browser, and from MathJax, which pairs dollar signs within one element."""
    return escape(text).replace("$", "<span>$</span>")
