"""Tables of computed hyperfine tensors. docs/survey.md is the specification."""

import re

import numpy as np

from spinfilter.files.measured.cells import Cell, to_number
from spinfilter.files.measured.names import plain
from spinfilter.files.measured.records import read_records
from spinfilter.files.measured.source import Source
from spinfilter.files.text import PathLike
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, located
from spinfilter.model.units import parse_unit

# Only the tensor's z row acts. It is symmetric as a rule, so the z column can stand in for it.
_COLUMNS = (("x",), ("y",), ("z",), ("Azx", "Axz"), ("Azy", "Ayz"), ("Azz",))
_TITLE = re.compile(r"(a[ _]?[xyz]{2}|[xyz])(?:[ _/(\[]+([^\W_]+)[)\]]?)?", re.IGNORECASE)


def read_tensors(path: PathLike) -> tuple[FloatArray, list[str]]:
    """Rows of (x, y, z, Azx, Azy, Azz) in SI, and the place of each in the file."""
    records = read_records(
        Source(path), lambda names: {"x", "azz"} <= {_title(n)[0] for n in names}
    )
    if records is None:
        raise InputError("needs a header, such as x_nm y_nm z_nm Axz_MHz Ayz_MHz Azz_MHz")
    names, grid = records.names, records.grid
    with located(records.place):
        columns = [_column(names, spellings) for spellings in _COLUMNS]
    # No coupling or position is written with thousands, so 0,155 and 1,155 are both decimals.
    commas = any(re.fullmatch(r"\W?\d+,\d+", str(c)) for row in grid.rows for c in row.cells)
    places, rows = [f"{grid.down} {row.number}" for row in grid.rows], []
    for place, (_, cells) in zip(places, grid.rows, strict=True):
        with located(place):
            if len(cells) != len(names):
                raise InputError(f"has {len(cells)} values, but the header has {len(names)}")
        rows.append(
            [_number(cells[i], unit, commas, f"{place}, column {i + 1}") for i, unit in columns]
        )
    return np.array(rows), places


def _title(name: str) -> tuple[str, str]:
    """The quantity in lower case, and the unit."""
    match = _TITLE.fullmatch(plain(name).strip())
    return (re.sub("[ _]", "", match[1]).lower(), match[2] or "") if match else ("", "")


def _column(header: list[str], names: tuple[str, ...]) -> tuple[int, float]:
    """Where the column stands, and the SI value of its unit."""
    titles, is_length = list(map(_title, header)), len(names[0]) == 1
    for name in names:
        found = [i for i, (quantity, _) in enumerate(titles) if quantity == name.lower()]
        if len(found) > 1:
            raise InputError(f"has {len(found)} columns for {name}")
        if found and (unit := titles[found[0]][1]):
            with located(name):
                # In a heading that is all in lower case, mhz is MHz.
                unit = unit.replace("mhz", "MHz")
                return found[0], parse_unit(unit, "length" if is_length else "frequency")
    example = f"{names[-1]}_{'nm' if is_length else 'MHz'}"
    raise InputError(f"the header needs a column {names[-1]} with its unit, such as {example}")


def _number(cell: Cell, unit: float, commas: bool, place: str) -> float:
    text = cell.replace(",", ".") if commas and isinstance(cell, str) else cell
    value = to_number(text, "point") * unit
    if not abs(value) < 1e100:
        raise InputError(f"{place}: {str(cell)[:40]!r} is not a finite number")
    return value
