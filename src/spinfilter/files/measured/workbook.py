"""Excel workbooks (xlsx)."""

import io
import warnings
import zipfile
from typing import Any

from spinfilter.files.measured.cells import Cell
from spinfilter.files.measured.grid import Grid, Row, numeric_rows, to_table
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import Tables, require_size
from spinfilter.model.errors import InputError, located, require_choice


def read_workbook(source: Source) -> Tables | None:
    """The sheets that `sheet` names, or else the one visible sheet that holds numbers."""
    if source.parts is None or "[Content_Types].xml" not in source.parts:
        return None
    tables = {}
    for title, grid in read_sheets(source.parts, source.sheet).items():
        with located(f"sheet {title!r}"):
            tables[title] = to_table(grid, source)
    return tables


def read_sheets(parts: dict[str, bytes], sheet: str | None) -> dict[str, Grid]:
    """The cells of those sheets."""
    # Entities are how a little XML grows into a lot, and no spreadsheet writes them.
    if any(b"<!ENTITY" in part.replace(b"\0", b"") for part in parts.values()):
        raise InputError("declares XML entities, which a workbook does not")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            grids = _grids(parts, sheet)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise InputError("is not a workbook that can be read; save it again as xlsx") from None
    if sheet is not None:
        return grids
    found = {name: grid for name, grid in grids.items() if numeric_rows(grid.rows)}
    if not found:
        raise InputError(
            "has no sheet with rows of numbers; if they are formulas, open the file in a"
            " spreadsheet program and save it, so that their values are stored"
        )
    require_one("has numbers on the sheets", list(found))
    return found


def require_one(what: str, names: list[str]) -> None:
    """Refuse to choose among several tables."""
    if len(names) > 1:
        listed = ", ".join(map(repr, names))
        raise InputError(f"{what} {listed:.200}; choose with `sheet=NAME[,NAME...]`")


def chosen(sheet: str, names: list[str], what: str) -> list[str]:
    """The names that the option `sheet` lists. A name may itself hold a comma."""
    wanted = [sheet] if sheet in names else [name.strip() for name in sheet.split(",")]
    for name in wanted:
        require_choice(what, name, names)
    return wanted


def _grids(parts: dict[str, bytes], sheet: str | None) -> dict[str, Grid]:
    import openpyxl  # Slow to import.

    # Packed afresh, so that openpyxl sees only what has passed the size check.
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    book = openpyxl.load_workbook(buffer, read_only=True, data_only=True, keep_links=False)
    pages: dict[str, Any] = {page.title: page for page in book.worksheets}
    visible = [name for name, page in pages.items() if page.sheet_state == "visible"]
    grids, size = {}, 0
    for name in visible if sheet is None else chosen(sheet, list(pages), "sheet"):
        pages[name].reset_dimensions()  # Some programs declare a wrong size.
        rows = []
        for number, values in enumerate(pages[name].iter_rows(values_only=True), 1):
            require_size(size := size + max(len(values), 1))
            cells = [_cell(value) for value in values]
            while cells and cells[-1] == "":
                cells.pop()
            if cells:
                rows.append(Row(number, cells))
        width = max((len(row.cells) for row in rows), default=0)
        require_size(width * len(rows))
        for row in rows:
            row.cells.extend([""] * (width - len(row.cells)))
        grids[name] = Grid(rows, down="row")
    return grids


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
