"""Writing results: whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from spinfilter.files.text import PathLike
from spinfilter.model.errors import InputError


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse, before any work is done, outputs that cannot or must not be written."""
    taken = [(Path(path), "an input") for path in inputs if path is not None]
    for path in (Path(path) for path in outputs if path is not None):
        try:
            for other, role in taken:
                if _same_file(path, other):
                    raise InputError(f"{path}: is also {role}; choose another name")
            _require_replaceable(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror})") from None
        taken.append((path, "another output"))


@contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once all of it is on disk."""
    check_outputs([path], [])
    final = Path(path).resolve()
    draft = final.with_name(f".spinfilter-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(final)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return path.resolve() == other.resolve()


def _require_replaceable(path: Path) -> None:
    folder = path.resolve().parent
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a folder or a device; name a file")
    if not folder.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} cannot be written to")
