"""What made a figure."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from spinfilter.model.version import VERSION


@dataclass(frozen=True)
class Origin:
    """The command line and the files that it read. A call from Python has neither."""

    command: str = ""
    inputs: tuple[Path, ...] = ()

    @property
    def line(self) -> str:
        """In one line."""
        return f"spinfilter {VERSION}" + (f": {self.command}" if self.command else "")

    def checksums(self) -> Iterator[tuple[str, str]]:
        """Each input's name and SHA-256, by which to tell later whether it is still the same."""
        for path in dict.fromkeys(self.inputs):
            if path.is_file():  # A pipe cannot be read twice.
                with path.open("rb") as file:
                    yield str(path), hashlib.file_digest(file, "sha256").hexdigest()
