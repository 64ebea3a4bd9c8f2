"""Writing results: whole or not at all, and never over a file that should stay."""

import io
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from spinfilter.files.drafts import cancelled, filling, new_draft
from spinfilter.files.kinds import kind_of, require_fitting_name
from spinfilter.files.text import PathLike
from spinfilter.model.errors import InputError, located, with_article

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class WriteError(InputError):
    """The place is at fault and not the contents, so another place may take them."""


def check_outputs(
    outputs: Iterable[PathLike | None],
    inputs: Iterable[PathLike | None],
    *,
    kind: str | None = None,
) -> None:
    """Refuse, before any work is done, outputs that cannot or must not be written.

    Args:
        kind: What the first output will hold, as files/kinds.py calls it.
    """
    given = [os.fspath(path) for path in inputs if path is not None]
    # A measurement may be given as two files with a comma between them.
    taken = [(Path(part), "an input") for path in given for part in {path, *path.split(",")}]
    named = [
        (Path(path), None if i else kind) for i, path in enumerate(outputs) if path is not None
    ]
    for path, _ in named:
        with writing(path):
            for other, role in taken:
                if _same_file(path, other):
                    raise InputError(f"{path}: is also {role}; choose another name")
            _require_replaceable(path)
        taken.append((path, "another output"))
    for path, own in named:
        with writing(path):
            _require_kind(path, own)


@contextmanager
def atomic(path: PathLike, *, kind: str | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once all of it is on disk.

    Args:
        kind: As for `check_outputs`. By default, what is written shows it.
    """
    check_outputs([path], [], kind=kind)
    final = Path(path).resolve()
    draft = new_draft(final.parent)
    try:
        with writing(path):
            with filling(draft) as file:
                yield file
            if kind is None:
                _require_kind(Path(path), kind_of(draft))
            # Not every file system keeps permissions.
            with suppress(OSError):
                shutil.copymode(final, draft)
            if cancelled.is_set():
                raise KeyboardInterrupt
            draft.replace(final)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as file:
        file.write(text.encode(errors="backslashreplace"))


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn a failure to write `path` into a WriteError."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"{path}: cannot be written ({error.strerror or error})") from None


def _same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return path.resolve() == other.resolve()


def _require_replaceable(path: Path) -> None:
    folder = path.resolve().parent
    if path.exists() and not path.is_file():
        raise WriteError(f"{path}: is a folder or a device; name a file")
    # The mode is asked as well, since an administrator has access to everything.
    if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise WriteError(f"{path}: is read-only; choose another name")
    if not folder.is_dir():
        raise WriteError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(folder, os.W_OK):
        raise WriteError(f"{path}: the folder {path.parent} cannot be written to")


def _require_kind(path: Path, kind: str | None) -> None:
    if kind is None:
        return
    if path.exists() and (held := kind_of(path)) not in (None, kind):
        raise WriteError(
            f"{path}: is {with_article(str(held))}, which {with_article(kind)} must not replace;"
            " choose another name, or delete it first"
        )
    require_fitting_name(path, kind)


def figure_format(path: PathLike) -> str:
    """The format that a plot's name asks for, if it can be made."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".pdf", ".svg", ".html"):
        raise InputError(f"{path}: a plot's name must end in .png, .pdf, .svg or .html")
    if suffix == ".html":
        with located(path):
            require_plotly()
    return suffix[1:]


def require_plotly() -> None:
    """Refuse to make a page without the extra that draws it."""
    if find_spec("plotly") is None:
        raise InputError("a page needs Plotly; pip install plotly, or draw a picture instead")


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Write a PNG, PDF or SVG file atomically."""
    picture = io.BytesIO()  # Matplotlib's writers do not all survive a full disk.
    figure.savefig(picture, format=figure_format(path), dpi=150)
    with atomic(path, kind="picture") as file:
        file.write(picture.getbuffer())
