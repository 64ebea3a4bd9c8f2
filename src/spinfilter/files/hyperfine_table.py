"""Tables of computed hyperfine tensors, as text. docs/survey.md is the specification."""

import math
import re

import numpy as np

from spinfilter.files.text import PathLike, decode, read_bytes
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, located, require_choice
from spinfilter.model.units import parse_unit

_LENGTHS = {"nm": 1e-9, "angstrom": 1e-10, "pm": 1e-12, "m": 1.0}
# Only the tensor's z row acts. It is symmetric as a rule, so the z column can stand in for it.
_COLUMNS = (("x",), ("y",), ("z",), ("Azx", "Axz"), ("Azy", "Ayz"), ("Azz",))
_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")


def read_tensors(path: PathLike) -> tuple[FloatArray, list[str]]:
    """Rows of (x, y, z, Azx, Azy, Azz) in SI, and the place of each in the file."""
    text = decode(read_bytes(path, megabytes=20))
    lines = {
        f"line {number}": _SEPARATOR.split(content)
        for number, line in enumerate(text.split("\n"), 1)
        if (content := line.partition("#")[0].strip())
    }
    if len(lines) < 2:
        raise InputError("needs a header, such as x_nm y_nm z_nm Axz_MHz ..., and a row")
    with located(first := next(iter(lines))):
        header = lines.pop(first)
        columns = [_column(header, names) for names in _COLUMNS]
    rows = []
    for place, cells in lines.items():
        with located(place):
            if len(cells) != len(header):
                raise InputError(f"has {len(cells)} values, but the header has {len(header)}")
            rows.append([_number(cells[index], unit) for index, unit in columns])
    return np.array(rows), list(lines)


def _column(header: list[str], names: tuple[str, ...]) -> tuple[int, float]:
    """Where the column stands, and the SI value of its unit."""
    titles = [title.strip('"').partition("_") for title in header]
    is_length = len(names[0]) == 1
    for name in names:
        found = [i for i, (stem, _, _) in enumerate(titles) if stem.lower() == name.lower()]
        if len(found) > 1:
            raise InputError(f"has {len(found)} columns for {name}")
        if found and (unit := titles[found[0]][2]):
            with located(name):
                if not is_length:
                    return found[0], parse_unit(unit, "frequency")
                require_choice("unit", unit, _LENGTHS)
                return found[0], _LENGTHS[unit]
    example = f"{names[-1]}_{'nm' if is_length else 'MHz'}"
    raise InputError(f"the header needs a column {names[-1]} with its unit, such as {example}")


def _number(cell: str, unit: float) -> float:
    try:
        value = float(cell.replace("−", "-")) * unit
    except ValueError:
        value = math.nan
    if not abs(value) < 1e100:
        raise InputError(f"{cell[:40]!r} is not a finite number")
    return value
