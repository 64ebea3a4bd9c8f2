"""HDF5 files, which MATLAB's version 7.3 and netCDF 4 are too. Nothing outside one is read."""

import io
import math
from contextlib import suppress
from typing import Any

import numpy as np

from spinfilter.files.measured.arrays import tables_of
from spinfilter.files.measured.contents import Contents, join
from spinfilter.files.measured.isolated import read_isolated
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import MAX_CELLS, MAX_MEGABYTES, Tables

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# It may follow a block of the writer's own, of 512 bytes or a power of two more.
_OFFSETS = (0, *(512 << power for power in range(12)))
# gzip, shuffle, checksum, szip, n-bit, scale-offset and LZF. Any other would load a plug-in.
_FILTERS = {1, 2, 3, 4, 5, 6, 32000}
_MATLAB_OWN = ("#refs#", "#subsystem#")


def read_hdf5(source: Source) -> Tables | None:
    """The tables among the datasets."""
    if not any(source.data.startswith(_SIGNATURE, offset) for offset in _OFFSETS):
        return None
    return tables_of(read_isolated(parse_hdf5, source.data), source)


def parse_hdf5(data: bytes) -> Contents:
    """All datasets that the limits allow, the smallest first, and all single attributes."""
    import h5py  # Slow to import.

    contents, datasets = Contents(), dict[str, Any]()
    with h5py.File(io.BytesIO(data), "r") as file:
        _walk(file, "", contents, datasets, set())
        for path, dataset in sorted(datasets.items(), key=lambda pair: pair[1].nbytes):
            if cause := _refusal(dataset, MAX_CELLS - contents.values):
                contents.unread[path] = cause
            else:
                contents.add(path, _values(dataset))
    contents.arrays = {p: contents.arrays[p] for p in sorted(contents.arrays)}
    return contents


def _walk(
    node: Any, path: str, contents: Contents, datasets: dict[str, Any], seen: set[Any]
) -> None:
    import h5py

    contents.count(path)
    for key in node.attrs:
        # An attribute of a type that h5py cannot convert is of no use here.
        with suppress(OSError, TypeError):
            if np.size(value := node.attrs[key]) == 1 and not key.startswith("MATLAB_"):
                contents.add(join(path, key), value)
    if isinstance(node, h5py.Group) and node not in seen:
        seen.add(node)
        for name in (name for name in node if name not in _MATLAB_OWN):
            if isinstance(node.get(name, getlink=True), h5py.HardLink):
                _walk(node[name], join(path, name), contents, datasets, seen)
            else:
                contents.unread[join(path, name)] = "is a link, which is never followed"
    elif isinstance(node, h5py.Dataset) and node.size and "MATLAB_empty" not in node.attrs:
        if h5py.check_ref_dtype(node.dtype) is not h5py.Reference or _refusal(node, MAX_CELLS):
            datasets[path] = node
        elif "MATLAB_class" in node.attrs or path.count("/"):  # The cells of a cell array.
            for index, cell in enumerate(np.ravel(node[()])):
                _walk(node.file[cell], join(path, str(index)), contents, datasets, seen)


def _refusal(dataset: Any, room: int) -> str:
    """Why a dataset must not be read, if it must not."""
    if dataset.external or dataset.is_virtual:
        return "is stored in other files, which are never opened"
    layout = dataset.id.get_create_plist()
    if any(layout.get_filter(i)[0] not in _FILTERS for i in range(layout.get_nfilters())):
        return "is compressed with a plug-in, which is never loaded"
    # A chunk is unpacked whole, however little of it is in use.
    most = max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize
    if dataset.size * len(dataset.dtype.names or "1") > room or most > MAX_MEGABYTES * 1_000_000:
        return f"is past the limit of {MAX_CELLS:,} values or {MAX_MEGABYTES} MB"
    return ""


def _values(dataset: Any) -> object:
    # Lists of texts or of unequal rows hold no sweep, and their size is not declared.
    if "MATLAB_object_decode" in dataset.attrs or (dataset.dtype.kind == "O" and dataset.size > 1):
        return None
    values = np.asarray(dataset[()])
    if (kind := dataset.attrs.get("MATLAB_class")) in (b"char", "char"):
        return values.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
    # MATLAB stores its columns as rows.
    return values if kind is None else values.T
