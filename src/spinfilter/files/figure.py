"""Pictures as files."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from spinfilter.files.output import atomic
from spinfilter.files.text import PathLike
from spinfilter.model.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_format(path: PathLike) -> str:
    """The picture format that the name asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: a plot's name must end in .png, .pdf or .svg")
    return suffix[1:]


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Write a PNG, PDF or SVG file atomically."""
    picture = io.BytesIO()  # Matplotlib's writers do not all survive a full disk.
    figure.savefig(picture, format=figure_format(path), dpi=150)
    with atomic(path, kind="picture") as file:
        file.write(picture.getbuffer())
