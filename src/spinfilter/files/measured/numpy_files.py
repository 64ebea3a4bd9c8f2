"""NumPy's npy and npz files. Pickled objects are never loaded."""

import io
import math
from tokenize import TokenError
from typing import Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from spinfilter.files.measured.arrays import tables_of
from spinfilter.files.measured.contents import Contents
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import DAMAGED, Tables, require_size
from spinfilter.model.errors import InputError, located

_PICKLED = "holds pickled objects, which are never loaded"


def read_npy(source: Source) -> Tables | None:
    """A table, an array with named fields, or a single series."""
    if not source.data.startswith(b"\x93NUMPY"):
        return None
    if (array := _load(source.data)) is None:
        raise InputError(f"{_PICKLED}; save plain arrays of numbers")
    contents = Contents()
    contents.add("", array)
    return tables_of(contents, source, any_names=True)


def read_npz(source: Source) -> Tables | None:
    """Named arrays as the columns of one table, or the whole tables that `sheet` names."""
    if source.parts is None or not all(name.endswith(".npy") for name in source.parts):
        return None
    contents = Contents()
    for member, part in source.parts.items():
        name = member.removesuffix(".npy")
        with located(f"array {name[:40]!r}"):
            array = _load(part)
        if array is None:
            contents.unread[name] = _PICKLED
        contents.add(name, array)
    return tables_of(contents, source, any_names=True)


def _load(data: bytes) -> NDArray[Any] | None:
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
        raise InputError(DAMAGED) from None
