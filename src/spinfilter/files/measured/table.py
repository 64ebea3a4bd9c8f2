"""What every reader returns, and the limits that all of them keep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError

MAX_MEGABYTES = 50
MAX_CELLS = 3_000_000
MAX_COLUMNS = 500
DAMAGED = "is damaged or cut short; save it again"
UNPACKS_TOO_LARGE = f"unpacks to more than the limit of {MAX_MEGABYTES} MB"


class Column(NamedTuple):
    """One series of a file, whether it is stored as a column, a row or an array.

    Attributes:
        name: Its heading, with any unit; empty if it has none.
        place: Where to look for it, such as "column 3".
        values: NaN where there is no number.
        fault: The message for its first cell that is neither a number nor marked as missing.
            Time stamps have none.
        text: Its first cell, if it holds words and not numbers.
        key: What `pick` calls it, if not by its heading.
        pulses: The number of π pulses that settings beside it state.
    """

    name: str
    place: str
    values: FloatArray
    fault: str = ""
    text: str = ""
    key: str = ""
    pulses: int | None = None

    @property
    def numbers(self) -> FloatArray:
        """The values that are there."""
        return self.values[~np.isnan(self.values)]

    def __str__(self) -> str:
        named = self.name and not self.key
        return f"{self.place} ({self.name[:40]!r})" if named else self.place


class Axis(NamedTuple):
    """A sweep's unit, and whether it is the half spacing, spacing, duration or frequency."""

    unit: str | None = None
    meaning: str | None = None


@dataclass(frozen=True)
class Table:
    """Equally long columns, and what the file says about them.

    Attributes:
        word, positions: Point i stands at `word` `positions[i]`, such as line 12.
        comments: Titles and remarks, in which the number of pulses may be stated.
        roles, axis, pulses: Set by formats that fix them.
        unproven: A number such as 1.000, if none shows that the point is the decimal mark.
        ask: How the user can say what the columns hold, if not with `columns`.
    """

    columns: list[Column]
    word: str
    positions: Sequence[int]
    comments: Sequence[str] = ()
    roles: list[str] | None = None
    axis: Axis | None = None
    pulses: int | None = None
    unproven: str = ""
    ask: str = ""

    def where(self, point: int | np.integer) -> str:
        """The place of a point in the file."""
        return f"{self.word} {self.positions[int(point)]}"


# By title, which is empty if a file can hold only one.
Tables = dict[str, Table]


def require_size(cells: int, columns: int = 0) -> None:
    """Refuse a table past the limits, before it is built."""
    if cells > MAX_CELLS:
        raise InputError(f"holds more than the limit of {MAX_CELLS:,} values")
    if columns > MAX_COLUMNS:
        raise InputError(f"holds {columns:,} series, past the limit of {MAX_COLUMNS}")


def evenly_spaced(values: FloatArray) -> bool:
    """Whether the values, in any order, step as a sweep does."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(np.sort(values))
        return bool(steps.size > 1 and steps.min() > 0.99 * steps.max())


def runs_in_rows(first_row: FloatArray, first_column: FloatArray) -> bool:
    """Whether a table without headings has its times in the first row and not the first column.

    The longer side is the likelier sweep, and so is one that rises or steps evenly.
    """
    if first_row.size <= 2:
        return False
    lead = 2 * np.log2(first_row.size / first_column.size) - 0.5
    for values, sign in ((first_row, 1), (first_column, -1)):
        rising = bool((values[1:] > values[:-1]).all())
        lead += sign * max(values.size - 2, 0) * (3 if evenly_spaced(values) else rising)
        lead -= sign * 2 * bool((values < 0).any())
    if abs(lead) < 1:
        raise InputError(
            f"its {first_column.size} rows of {first_row.size} numbers could run either way;"
            " give `layout=columns` if the first column holds the times, or `layout=rows`"
        )
    return bool(lead > 0)
