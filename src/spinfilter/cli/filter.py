"""`spinfilter filter`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from spinfilter.cli.options import CsvOutput, Json, Plot, option, prepare_outputs
from spinfilter.cli.outputs import draw, save
from spinfilter.cli.sequences import SequenceOptions
from spinfilter.cli.terminal import print_json, warn
from spinfilter.model.errors import choose


def command(
    kind: Annotated[str, Argument(metavar="KIND", help="What to compute; see above.")] = "weak",
    *,
    options: SequenceOptions,
    frequency: str | None = option(
        "SWEEP", "ω/2π, the nucleus's frequency: 1MHz, or 0:2MHz:1000 to sweep."
    ),
    coupling: str | None = option(
        "SWEEP", "A/2π: the dressed coupling if weak, and a_perp if strong."
    ),
    control: str | None = option("LEVELS", "For strong: 0,-1 (the default), 0,+1, -1,+1 or 1/2."),
    register: Path | None = option("FILE", "A register file (TOML)."),
    target: str | None = option("NAME", "One of the register's spins."),
    output: CsvOutput = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Tabulate or plot a sequence's filter, or what follows from it.

    \b
    KIND     What it gives
    weak     F_w, its axis and second order over --frequency; with --coupling, the rotation.
    strong   Both strong filters over --coupling; with --frequency, the rotations.
    grating  Block filter, grating and side peaks of a periodic sequence, over --frequency.
    peaks    CPMG's resonances for --pulses and --c: weak at --frequency, or strong at --coupling.
    sliced   The rotation of --target in --register, whole and in slices of --pulses-per-slice.
    signal   cos(A·t·F) and its Gaussian limit beside the exact signal of --register, over time.
    noise    Coherence under the noise and bath of --register, over time.
    t2       T2 under that noise, against the number of pulses up to --pulses.

    Every rotation and signal comes with an estimate of its error. A long table is printed only at
    its peaks; --output and --json hold all of it.
    """
    from spinfilter.cli.filter_reports import KINDS, checked_options
    from spinfilter.files.csv_table import write_csv
    from spinfilter.model.register import CONTROLS

    kind = choose("kind", kind, KINDS)
    control = control and choose("--control", control, CONTROLS)
    nucleus = {"frequency": frequency, "coupling": coupling, "control": control}
    given = checked_options(kind, nucleus | {"register": register, "target": target})
    prepare_outputs([register, options.gate], output, plot=plot, kind="table")
    report = KINDS[kind](options, **given)

    warn(*report.warnings)
    if as_json:
        columns = {key: values.tolist() for key, values in report.columns.items()}
        print_json(columns | report.facts | {"warnings": report.warnings})
    else:
        report.print()
    comments = [report.title, *report.lines, *report.warnings]
    save(output, lambda path: write_csv(path, report.columns, comments=comments))
    draw(plot, "panels:panels_chart", report.panels, title=report.title.removesuffix("."))
