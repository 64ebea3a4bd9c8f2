"""`spinfilter paper`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from spinfilter.cli.options import Json, prepare_outputs
from spinfilter.cli.outputs import draw, save
from spinfilter.cli.terminal import print_json, print_table, say
from spinfilter.model.errors import InputError

Folder = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FOLDER", help="Draw the figures here, with their CSV data."),
]


def command(folder: Folder = None, as_json: Json = False) -> None:
    """Recompute the numbers and figures of the paper behind spinfilter.

    It is A. Albrecht and M. B. Plenio, "Filter design for hybrid spin gates".
    """
    from spinfilter.paper.numbers import Comparison, paper_numbers

    numbers = paper_numbers()
    if as_json:
        print_json([row._asdict() for row in numbers])
    else:
        say('Albrecht and Plenio, "Filter design for hybrid spin gates"')
        say()
        print_table(
            Comparison._fields,
            ((row.quantity, f"{row.paper:.5g}", f"{row.ours:.5f}", row.remark) for row in numbers),
        )
    if folder:
        _save(folder, dict(zip(Comparison._fields, zip(*numbers, strict=True), strict=True)))


def _save(folder: Path, numbers: dict[str, tuple[object, ...]]) -> None:
    from spinfilter.files.csv_table import write_csv
    from spinfilter.paper.figures import paper_figures

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder ({error.strerror})") from None
    figures = {folder / f"{name}.png": figure for name, figure in paper_figures().items()}
    tables = {
        folder / f"{path.stem}_{name}.csv": (figure.title, panel)
        for path, figure in figures.items()
        for name, panel in figure.panels.items()
    }
    prepare_outputs([], *figures, *tables, folder / "numbers.csv")
    for path, (title, panel) in tables.items():
        comments = list(filter(None, [title, panel.title]))
        save(path, partial(write_csv, columns=panel.columns, comments=comments))
    for path, figure in figures.items():
        panels = list(figure.panels.values())
        draw(path, "panels:panels_chart", panels, title=figure.title, columns=figure.columns)
    save(folder / "numbers.csv", lambda path: write_csv(path, numbers))
