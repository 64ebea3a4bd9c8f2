"""NumPy's npy and npz files. Pickled objects are never loaded."""

import io
import math
import re
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from spinfilter.files.measured.names import role_of, time_rank
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import Column, Table, Tables, require_size, runs_in_rows
from spinfilter.files.measured.workbook import chosen, require_one
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, located

Array = NDArray[Any]

_PICKLED = "holds pickled objects, which are never loaded; save plain arrays of numbers"


def read_npy(source: Source) -> Tables | None:
    """A two-dimensional array, or one with named fields."""
    if not source.data.startswith(b"\x93NUMPY"):
        return None
    if (array := _load(source.data)) is None:
        raise InputError(_PICKLED)
    return {"": _table(array, source.layout, [])}


def read_npz(source: Source) -> Tables | None:
    """Named arrays as the columns of one table, or the whole tables that `sheet` names."""
    if source.parts is None or not all(name.endswith(".npy") for name in source.parts):
        return None
    doubts, layout, sheet = source.doubts, source.layout, source.sheet
    files = {name.removesuffix(".npy"): part for name, part in source.parts.items()}
    arrays = {}
    for name in files if sheet is None else chosen(sheet, list(files), "array"):
        with located(f"array {name[:40]!r}"):
            array = _load(files[name])
        if array is None:
            doubts.append(f"array {name[:40]!r} holds pickled objects, and was not loaded.")
        elif array.dtype.kind not in "SUb":
            arrays[name] = array.squeeze()
    require_size(sum(array.size for array in arrays.values()), len(arrays))
    settings = [f"{name} = {array}" for name, array in arrays.items() if not array.ndim]
    arrays = {name: array for name, array in arrays.items() if array.ndim and array.size}
    if not arrays:
        raise InputError(_PICKLED if doubts else "holds no arrays of numbers")
    if any(array.ndim == 1 and not array.dtype.names for array in arrays.values()):
        return {"": _joined(arrays, settings, doubts, layout)}
    if sheet is None:
        require_one("holds the tables", list(arrays))
    return {name: _table(array, layout, settings) for name, array in arrays.items()}


def _load(data: bytes) -> Array | None:
    """The array, or None if it is pickled. Its header is checked before memory is taken."""
    file = io.BytesIO(data)
    try:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            return None
        require_size(math.prod(shape) * len(dtype.names or "1"))
        if math.prod(shape) * dtype.itemsize > len(data):
            raise EOFError
        return npy.read_array(io.BytesIO(data), allow_pickle=False)
    except InputError:
        raise
    except (ValueError, EOFError, SyntaxError, TypeError, OverflowError, TokenError):
        raise InputError("is damaged or cut short; save it again") from None


def _floats(array: Array) -> FloatArray:
    if array.dtype.kind not in "iuf":
        raise InputError(f"holds values of type {array.dtype}; save real numbers")
    with np.errstate(over="ignore", invalid="ignore"):
        values = array.astype(np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def _table(array: Array, layout: str | None, settings: list[str]) -> Table:
    array = array.squeeze() if array.ndim > 2 else array
    if array.dtype.names and array.ndim == 1:
        fields = [name for name in array.dtype.names if array[name].dtype.kind not in "SUb"]
        return _joined({name: array[name] for name in fields}, settings, [], layout)
    if array.ndim != 2 or not array.size:
        raise InputError(
            f"holds an array of shape {array.shape}; save times and signals side by side,"
            " as numpy.column_stack([times, signal]) gives them"
        )
    values = _floats(array)
    in_rows = layout == "rows" or (layout is None and runs_in_rows(values[0], values[:, 0]))
    series, across, down = (values, "row", "column") if in_rows else (values.T, "column", "row")
    require_size(values.size, len(series))
    columns = [Column("", f"{across} {i}", one) for i, one in enumerate(series, 1)]
    return Table(columns, down, range(1, series.shape[1] + 1), settings)


def _joined(
    arrays: dict[str, Array], settings: list[str], doubts: list[str], layout: str | None
) -> Table:
    """Arrays as columns. One of two dimensions is several traces, if it fits a sweep."""
    flat = {name: array.size for name, array in arrays.items() if array.ndim == 1}
    if not flat:
        raise InputError("holds no list of times")
    sweeps = [size for name, size in flat.items() if time_rank(name) is not None]
    sweeps = sweeps or [max(flat.values())]
    counts = next((a for n, a in arrays.items() if role_of(n) == "pulses" and a.ndim == 1), None)
    columns = []
    for name, array in arrays.items():
        place, heading = f"array {name[:40]!r}", "" if re.fullmatch(r"arr_\d+", name) else name
        fitting = [axis for axis, size in enumerate(array.shape) if size in sweeps]
        if not fitting or array.ndim > 2:
            if array is not counts:
                doubts.append(f"{place}, of shape {array.shape}, fits no times and was left out.")
            continue
        with located(place):
            values = _floats(array)
        if array.ndim == 1:
            columns.append(Column(heading, place, values))
            continue
        if len(fitting) == 2 and layout is None:
            raise InputError(f"{place} could run either way; give `layout=columns` or rows")
        series = values if fitting == [1] or (len(fitting) == 2 and layout == "rows") else values.T
        require_size(0, len(columns) + len(series))
        labels = [str(number) for number in range(1, len(series) + 1)]
        if counts is not None and counts.size == len(series):
            labels = [f"N={count:g}" for count in _floats(counts)]
        columns += [
            Column(heading and f"{heading} {label}", f"{place}[{i}]", one)
            for i, (label, one) in enumerate(zip(labels, series, strict=True))
        ]
    # Each sweep is followed by the arrays of its own length.
    columns.sort(key=lambda column: sweeps.index(column.values.size))
    length = max(sweeps)
    require_size(length * len(columns))
    padded = [
        c._replace(values=np.pad(c.values, (0, length - c.values.size), constant_values=np.nan))
        for c in columns
    ]
    return Table(padded, "index", range(length), settings)
