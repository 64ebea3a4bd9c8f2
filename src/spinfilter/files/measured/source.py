"""A measured file as the readers get it: its content, and what the user says of it."""

import io
import zipfile
import zlib
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

from spinfilter.files.measured.table import MAX_MEGABYTES, UNPACKS_TOO_LARGE
from spinfilter.files.text import PathLike, decode, read_bytes
from spinfilter.model.errors import InputError, choose, located, require_positive
from spinfilter.model.units import Kind, parse_quantity

MAX_MEMBERS = 2000
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")


@dataclass
class Source:
    """A file with the options of `load_traces`.

    Attributes:
        plain_axis: The axis is no spacing, and its numbers are kept as they stand.
        takes_sheet: Whether the user has a way to name a sheet.
        doubts: Gathers what is assumed or left out.
        unused: Gathers the arrays that are in no table.
    """

    path: PathLike
    _: KW_ONLY
    half_spacing_in: str | None = None
    spacing_in: str | None = None
    duration_in: str | None = None
    half_spacing: float | str | None = None
    rf_frequency_in: str | None = None
    rabi: float | str | None = None
    pick: str | None = None
    columns: str | None = None
    layout: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    plain_axis: bool = False
    takes_sheet: bool = True
    doubts: list[str] = field(default_factory=list, init=False)
    unused: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self.layout = self.layout and choose("`layout`", self.layout, ("columns", "rows"))
        self.decimal = self.decimal and choose("`decimal`", self.decimal, ("point", "comma"))
        if self.pick is not None and self.columns is not None:
            raise InputError("give either `pick` or `columns`, not both")

    def stated(self, option: str, kind: Kind) -> float | None:
        """`half_spacing` in s, or `rabi` in Hz."""
        with located(f"`{option}`"):
            given = getattr(self, option)
            value: float | None = parse_quantity(given, kind) if isinstance(given, str) else given
            if value is not None:
                require_positive(f"the {kind}", value, unit="s" if kind == "time" else "Hz")
        return value

    @cached_property
    def data(self) -> bytes:
        """The whole file."""
        return read_bytes(self.path, megabytes=MAX_MEGABYTES)

    @cached_property
    def text(self) -> str:
        """The file as text."""
        return decode(self.data)

    @cached_property
    def parts(self) -> dict[str, bytes] | None:
        """The members by name, if the file is a zip archive."""
        return _unpack(self.data) if self.data.startswith(_ZIP) else None


def _unpack(data: bytes) -> dict[str, bytes]:
    """The members by name. No more is ever unpacked than the sizes that the archive declares."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if len(members) > MAX_MEMBERS:
                raise InputError(f"has more than the limit of {MAX_MEMBERS:,} parts")
            if sum(member.file_size for member in members) > MAX_MEGABYTES * 1_000_000:
                raise InputError(UNPACKS_TOO_LARGE)
            return {member.filename: _read(archive, member) for member in members}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError):
        raise InputError("is damaged, cut short or encrypted; save it again") from None


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # Python's other decompressors cannot be told when to stop.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("is packed in a way that neither xlsx nor npz files are")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)
