"""A measured file as the readers get it: its content, and what the user says of it."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

from spinfilter.files.measured.archive import unpack
from spinfilter.files.measured.table import MAX_MEGABYTES
from spinfilter.files.text import PathLike, decode, read_bytes
from spinfilter.model.errors import require_choice


@dataclass
class Source:
    """A file with the options of `load_traces`. `doubts` gathers what is assumed or left out."""

    path: PathLike
    _: KW_ONLY
    half_spacing_in: str | None = None
    spacing_in: str | None = None
    columns: str | None = None
    layout: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    doubts: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        require_choice("`layout`", self.layout or "columns", ("columns", "rows"))
        require_choice("`decimal`", self.decimal or "point", ("point", "comma"))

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
        return unpack(self.data) if self.data.startswith((b"PK\x03\x04", b"PK\x05\x06")) else None
