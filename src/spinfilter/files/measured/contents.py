"""Nested data, as JSON, HDF5, MATLAB and npz files hold it, laid out flat by path.

The settings beside an array may say what its unit is, and the number of pulses.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spinfilter.files.measured.cells import is_word, to_numbers
from spinfilter.files.measured.pulse_counts import block_of, pulses_in
from spinfilter.files.measured.table import require_size
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError

MAX_DEPTH = 32
MAX_ENTRIES = 20_000
TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"

# Where an array's unit may stand, from its group.
_UNIT_PATHS = ("{}/units", "{}/unit", "{}-units", "{}_units", "{}_unit", "units/{}")
_XARRAY = re.compile(r"(?<![^/])(?:coords|data_vars)/([^/]+)/data$")


@dataclass
class Contents:
    """What a file holds, by paths such as "run/taus".

    Attributes:
        arrays: With no axis of length 1, and NaN where there is no number.
        settings: Single numbers and texts.
        unread: Why each other entry could not be read, as in "holds pickled objects".
        headings, labels: What the file itself calls an array, and each trace of a matrix.
    """

    arrays: dict[str, FloatArray] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    entries: int = 0
    values: int = 0

    @cached_property
    def pulses(self) -> dict[str, set[int]]:
        """The numbers of π pulses that settings state, by their paths."""
        parts = {path: _XARRAY.sub(r"\1", path).rpartition("/") for path in self.settings}
        # Beside the name XY8, a count of 4 is that of the blocks.
        blocks = {parts[p][0]: n for p, text in self.settings.items() if (n := block_of(text)) > 1}
        texts = {
            path: f"{name} = {self.settings[path]}"
            + (f"; xy{blocks[group]}" if group in blocks else "")
            for path, (group, _, name) in parts.items()
        }
        return {path: counts for path, text in texts.items() if (counts := pulses_in([text]))}

    def heading_of(self, path: str) -> str:
        """The array's name with any unit, as a column's heading would have it."""
        if path in self.headings:
            return self.headings[path]
        group, name = split_path(path)
        if re.fullmatch(r"arr_\d+|\d*", name):
            return ""
        places = (join(group, form.format(name)) for form in _UNIT_PATHS)
        unit = next((self.settings[place] for place in places if place in self.settings), "")
        return f"{name} ({unit})" if unit else name

    def pulses_of(self, path: str) -> int | None:
        """The one count in the settings or the name of the nearest group that states any."""
        while True:
            near = (n for key, n in self.pulses.items() if not path or key.startswith(f"{path}/"))
            counts = set[int]().union(*near)
            counts = counts or pulses_in([split_path(path)[1]], headings=True)
            if counts or not path:
                return counts.pop() if len(counts) == 1 else None
            path = path.rpartition("/")[0]

    def count(self, path: str) -> None:
        """Count one more entry against the limits."""
        self.entries += 1
        if self.entries > MAX_ENTRIES:
            raise InputError(f"has more than the limit of {MAX_ENTRIES:,} entries")
        if path.count("/") > MAX_DEPTH:
            raise InputError(TOO_DEEP)

    def add(self, path: str, value: object) -> None:
        """Add a number, a text, an array, or a list or dictionary of those."""
        self.count(path)
        if isinstance(value, dict):
            for key, item in value.items():
                self.add(join(path, str(key)), item)
        elif isinstance(value, list):
            self._add_list(path, value)
        elif isinstance(value, np.ndarray | np.generic):
            self._add_array(path, np.asarray(value).squeeze())
        elif isinstance(value, bytes):
            self.add(path, value.decode(errors="replace"))
        elif isinstance(value, str | int | float):
            self.settings[path] = f"{value:.12g}" if isinstance(value, float) else str(value)[:500]

    def _add_array(self, path: str, array: np.ndarray[Any, Any]) -> None:
        if array.dtype.names:
            self.add(path, {name: array[name] for name in array.dtype.names})
        elif not array.ndim:
            self.add(path, array.item())
        elif array.dtype.kind == "O":
            self.add(path, array.tolist())
        elif array.dtype.kind in "iuf" and array.size:
            self.values += array.size
            require_size(self.values)
            with np.errstate(over="ignore", invalid="ignore"):
                values = array.astype(np.float64)
            self.arrays[path] = np.where(np.isfinite(values), values, np.nan)
        elif array.dtype.kind not in "SUb" and array.size:
            self.unread[path] = f"holds values of type {array.dtype}, not real numbers"

    def _add_list(self, path: str, items: list[Any]) -> None:
        if _are_records(items):
            keys = dict.fromkeys(key for item in items for key in item)
            require_size(len(keys) * len(items))
            self.add(path, {key: [item.get(key) for item in items] for key in keys})
        elif _are_rows(items) and all(isinstance(name, str) and is_word(name) for name in items[0]):
            self.add(path, {name: [row[i] for row in items[1:]] for i, name in enumerate(items[0])})
        elif _are_rows(items):
            numbers = self._numbers(path, [cell for row in items for cell in row])
            self.add(path, None if numbers is None else numbers.reshape(len(items), -1))
        elif all(map(_is_single, items)):
            self.add(path, self._numbers(path, items))
        else:
            self.add(path, dict(enumerate(items)))

    def _numbers(self, path: str, items: list[Any]) -> FloatArray | None:
        cells = ["" if item is None or isinstance(item, bool) else item for item in items]
        cells = [cell if isinstance(cell, str) else float(cell) for cell in cells]
        values = to_numbers(cells, "point")
        if np.isnan(values).all():
            return None
        for index in np.flatnonzero(np.isnan(values)):
            if is_word(cells[index]):
                self.unread[path] = f"has {cells[index][:40]!r} among its numbers, at index {index}"
                return None
        return values


def split_path(path: str) -> tuple[str, str]:
    """The group and the name. "tau/values" is the array tau, with its settings beside it."""
    group, _, name = re.sub(r"/values?$", "", _XARRAY.sub(r"\1", path)).rpartition("/")
    return group, name


def join(path: str, name: str) -> str:
    """The path of `name` inside `path`."""
    return f"{path}/{name}" if path else name


def _is_single(item: object) -> bool:
    return item is None or isinstance(item, str | int | float)


def _are_rows(items: list[Any]) -> bool:
    return bool(items) and all(
        isinstance(row, list) and len(row) == len(items[0]) and all(map(_is_single, row))
        for row in items
    )


def _are_records(items: list[Any]) -> bool:
    """Whether each item is one point, as a dictionary of single values."""
    return len(items) > 1 and all(
        isinstance(item, dict) and all(map(_is_single, item.values())) for item in items
    )
