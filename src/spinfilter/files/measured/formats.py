"""The list of readers. The content tells the format, since names often mislead."""

from spinfilter.files.measured import delimited, numpy_files, qudi, workbook
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import Tables
from spinfilter.model.errors import InputError

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
    b"\x1f\x8b": "packed with gzip",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}


def _refuse_foreign(source: Source) -> None:
    for start, kind in _FOREIGN.items():
        if source.data.startswith(start):
            raise InputError(f"is {kind}; save the data as CSV, xlsx or npz")
    if source.parts is not None:
        raise InputError("is an archive, but not xlsx or npz; unpack it or save it as CSV")


# Each gives None for a file that is not of its format. The last takes any text.
READERS = (
    numpy_files.read_npy,
    numpy_files.read_npz,
    workbook.read_workbook,
    _refuse_foreign,
    qudi.read_qudi,
    delimited.read_text_table,
)


def read_tables(source: Source) -> Tables:
    """The tables of the first reader that knows the file."""
    return next(tables for read in READERS if (tables := read(source)) is not None)
