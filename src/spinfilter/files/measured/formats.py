"""The list of readers. The content tells the format, since names often mislead."""

from spinfilter.files.measured import (
    delimited,
    hdf5,
    json_file,
    matlab,
    numpy_files,
    qudi,
    workbook,
)
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import Tables
from spinfilter.model.errors import InputError

_FOREIGN: dict[bytes | tuple[bytes, ...], str] = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x89HDF": "HDF5, damaged or where a plain table is needed",
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"): "MATLAB, damaged or where a plain table is needed",
    b"\x1f\x8b": "packed with gzip",
    b"%PDF": "a PDF document",
    b"TDSm": "LabVIEW's TDMS",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}


def refuse_foreign(source: Source) -> None:
    """Refuse a binary file of a kind that can be named."""
    for start, kind in _FOREIGN.items():
        if source.data.startswith(start):
            raise InputError(f"is a binary file that cannot be read ({kind}); save the data as CSV")
    if source.parts is not None:
        raise InputError("is a binary archive, but not xlsx or npz; unpack it or save it as CSV")


# Each gives None for a file that is not of its format. The last takes any text.
READERS = (
    numpy_files.read_npy,
    numpy_files.read_npz,
    workbook.read_workbook,
    hdf5.read_hdf5,
    matlab.read_matlab,
    refuse_foreign,
    json_file.read_json,
    qudi.read_qudi,
    delimited.read_text_table,
)


def read_tables(source: Source) -> Tables:
    """The tables of the first reader that knows the file."""
    return next(tables for read in READERS if (tables := read(source)) is not None)
