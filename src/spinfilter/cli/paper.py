"""`spinfilter paper`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from spinfilter.cli.options import Json, prepare_outputs
from spinfilter.cli.terminal import note, print_json, print_table, say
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
    columns = dict(zip(Comparison._fields, zip(*numbers, strict=True), strict=True))
    written = _write(folder, columns) if folder else 0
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
        note(f"Wrote four figures and {written} tables to {folder}")


def _write(folder: Path, numbers: dict[str, tuple[object, ...]]) -> int:
    """Write the figures and tables, and return the number of tables."""
    from spinfilter.files.csv_table import write_csv
    from spinfilter.files.output import save_figure
    from spinfilter.paper.figures import paper_figures
    from spinfilter.plots.panels import plot_panels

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
        write_csv(path, panel.columns, comments=filter(None, [title, panel.title]))
    for path, figure in figures.items():
        panels = list(figure.panels.values())
        save_figure(plot_panels(panels, title=figure.title, columns=figure.columns), path)
    write_csv(folder / "numbers.csv", numbers)
    return len(tables) + 1
