"""Measured traces, from files as labs save them."""

from pathlib import Path

import numpy as np

from spinfilter.files.text import PathLike
from spinfilter.model.errors import InputError
from spinfilter.model.measurement import Trace
from spinfilter.model.units import parse_unit


def load_traces(
    path: PathLike,
    *,
    half_spacing_in: str | None = None,
    spacing_in: str | None = None,
    columns: str | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> tuple[Trace, ...]:
    """The traces of a plain CSV or xlsx file."""
    if Path(path).suffix == ".xlsx":
        import openpyxl

        data = np.array(list(openpyxl.load_workbook(path).worksheets[0].values)[1:], dtype=float)
    else:
        lines = [x for x in Path(path).read_text().splitlines() if not x.startswith("#")]
        if lines[0].startswith("half_spacing_s"):
            lines, half_spacing_in = lines[1:], half_spacing_in or "s"
        data = np.loadtxt(lines, delimiter=",")
    if not (unit := spacing_in or half_spacing_in):
        raise InputError(f"{path}: give --half-spacing-in or --spacing-in")
    times = data[:, 0] * parse_unit(unit, "time") / (2 if spacing_in else 1)
    return tuple(Trace(times, signal, source=Path(path).name) for signal in data.T[1:])
