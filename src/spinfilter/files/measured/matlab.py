"""MATLAB's .mat files up to version 7. Those of version 7.3 are HDF5."""

import io
import struct
import zlib
from typing import Any

from spinfilter.files.measured.arrays import tables_of
from spinfilter.files.measured.contents import Contents
from spinfilter.files.measured.isolated import read_isolated
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import MAX_MEGABYTES, UNPACKS_TOO_LARGE, Tables
from spinfilter.model.errors import InputError

_HEADER = 128  # Bytes. The last four are the version, and "MI" in the file's byte order.
_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_COMPRESSED = 15  # The type of an element that holds a zlib stream.


def read_matlab(source: Source) -> Tables | None:
    """The tables among the variables, the fields of structures and the cells of cell arrays."""
    data = source.data
    if data[_HEADER - 4 : _HEADER] not in _ORDERS and not _is_version_4(data):
        return None
    return tables_of(read_isolated(parse_matlab, data), source)


def parse_matlab(data: bytes) -> Contents:
    """All variables of numbers and text. Objects, such as tables, are noted as unread."""
    from scipy.io import matlab  # Slow to import.

    if order := _ORDERS.get(data[_HEADER - 4 : _HEADER]):
        _require_unpacked_size(data, order)
    contents = Contents()
    file: Any = io.BytesIO(data)  # SciPy takes an open file, though its type hints do not say so.
    for name, value in matlab.loadmat(file, simplify_cells=True).items():
        if isinstance(value, matlab.MatlabOpaque | matlab.MatlabFunction):
            contents.unread[name] = "is a MATLAB object, such as a table; save plain arrays"
        elif not name.startswith("__"):
            contents.add(name, value)
    return contents


def _is_version_4(data: bytes) -> bool:
    """It has no signature: five small integers, the last the length of the name that follows."""
    for order, formats in (("<", range(53)), (">", range(1000, 1053))):
        kind, _, _, imaginary, length = struct.unpack(f"{order}5I", data[:20].ljust(20))
        name = data[20 : 20 + length]
        if kind in formats and imaginary < 2 and name.endswith(b"\0") and name[:1].isalpha():
            return True
    return False


def _require_unpacked_size(data: bytes, order: str) -> None:
    start, room = _HEADER, MAX_MEGABYTES * 1_000_000
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}2I", data, start)
        element = data[start + 8 : (start := start + 8 + size)]
        packed = kind == _COMPRESSED
        room -= len(zlib.decompressobj().decompress(element, room + 1) if packed else element)
        if room < 0:
            raise InputError(UNPACKS_TOO_LARGE)
