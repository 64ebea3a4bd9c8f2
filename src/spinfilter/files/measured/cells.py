"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError

Cell = str | float

_EXPONENT = r"(?:(?:[eEdD]|\*\^)[+-]?\d+)?"
_POINT, _COMMA = (
    re.compile(
        rf"[+\-−–]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}'’\xa0\u2009\u202f]\d{{3}})+)"
        rf"(?:[{mark}]\d{{{least},}})?|[{mark}]\d+){_EXPONENT.replace('+-', '-+−')}"
    )
    for mark, group, least in ((".．", ",", 0), (",", ".", 1))
)
_EITHER_WAY = re.compile(r"[+\-−–]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(
    r"|[-–—?.]|-{2,3}|[+-]?(?:nan|inf|infinity|∞)|n/?a|n\.a\.|null|none|missing"
    r"|#(?:n/a|nv|[a-z/0]+[!?])",
    re.IGNORECASE,
)
_DATE = (
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])(?:\d\d?|[a-z]{3})\2\d\d(?:\d\d)?"
    r"|(?:\d\d?\.? [a-z]{3,9}|[a-z]{3,9} \d\d?),? \d{4}"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m|z|utc|[+-]\d\d:?\d\d)?"
_STAMP = re.compile(
    rf"(?:{_DATE})(?:[ t_,-]+(?:{_CLOCK}|\d\d[-_.]\d\d[-_.]\d\d))?"
    rf"|{_CLOCK}|\d{{8}}[t_-][\d_-]{{4,8}}",
    re.IGNORECASE,
)
_PLAIN = str.maketrans("−–dD", "--ee", "'’ ")


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    if not isinstance(cell, str):
        return math.isfinite(cell)
    return bool(_POINT.fullmatch(cell) or _COMMA.fullmatch(cell))


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty, or says that it has no value: nan, n/a, #DIV/0!."""
    return bool(_MISSING.fullmatch(cell)) if isinstance(cell, str) else not math.isfinite(cell)


def is_word(cell: Cell) -> bool:
    """Whether the cell is neither a number nor missing."""
    return not is_number(cell) and not is_missing(cell)


def is_stamp(cell: Cell) -> bool:
    """Whether the cell is a date, a time of day, or both."""
    return isinstance(cell, str) and bool(_STAMP.fullmatch(cell))


def to_number(cell: Cell, decimal: str) -> float:
    """The value of a cell for the decimal mark "point" or "comma"; NaN if it has none."""
    if not isinstance(cell, str):
        return cell
    if not (_POINT if decimal == "point" else _COMMA).fullmatch(cell):
        return math.nan
    if decimal == "comma":
        cell = cell.replace(".", "").replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        plain = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
        return float(plain.replace(",", "").replace("*^", "e"))


def to_numbers(cells: list[Cell], decimal: str) -> FloatArray:
    """The same for a column, with NaN in place of infinity too."""
    try:
        # Most columns need no more than this. Python alone reads 1_0 as ten.
        if decimal != "point" or any(isinstance(cell, str) and "_" in cell for cell in cells):
            raise ValueError
        values = np.array([float(cell) for cell in cells])
    except ValueError:
        values = np.array([to_number(cell, decimal) for cell in cells])
    return np.where(np.isinf(values), np.nan, values)


def decimal_mark(
    rows: Iterable[tuple[int, list[Cell]]], word: str, doubts: list[str], *, semicolons: bool
) -> tuple[str, str]:
    """The decimal mark of a table, "point" or "comma", and an example if nothing proves it.

    1,234 shows nothing. Nor does 1.234, but that is refused only between semicolons, or where 999
    stands in the same column.
    """
    sure: dict[str, str] = {}
    unsure: dict[str, str] = {}
    hundreds, dotted = set(), set()
    for number, cells in rows:
        for index, cell in enumerate(cells):
            if not sure and isinstance(cell, str) and len(cell) == 3 and cell.isdigit():
                hundreds.add(index)
            if not isinstance(cell, str) or (
                "," not in cell and ("point" in sure or "." not in cell)
            ):
                continue
            mark = "comma" if cell.rfind(",") > cell.rfind(".") else "point"
            if mark in sure or not is_number(cell):
                continue
            if _EITHER_WAY.fullmatch(cell):
                unsure.setdefault(mark, f"{word} {number} has {cell!r}")
                if cell[1] == ".":
                    dotted.add(index)
            else:
                shown = "point" if _POINT.fullmatch(cell) else "comma"
                sure.setdefault(shown, f"{word} {number} has {cell[:40]!r}")
    if len(sure) == 2:
        raise InputError(f"{sure['point']} but {sure['comma']}; use one decimal mark throughout")
    if sure:
        (mark,) = sure
        if grouped := unsure.get("comma" if mark == "point" else "point"):
            doubts.append(f"{grouped}, read as thousands because {sure[mark]}.")
        return mark, ""
    if example := unsure.get("comma") or (
        (semicolons or hundreds & dotted) and unsure.get("point")
    ):
        raise thousands_or_decimals(example)
    return "point", unsure.get("point", "")


def thousands_or_decimals(example: str) -> InputError:
    """The error for a number that could be read either way."""
    return InputError(
        f"{example}, which could be thousands or decimals; give `decimal=point` or `decimal=comma`"
    )
