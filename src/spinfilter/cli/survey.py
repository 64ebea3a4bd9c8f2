"""`spinfilter survey`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import spinfilter as sf
from spinfilter.cli import options as shared
from spinfilter.cli.options import option, output_file, takes
from spinfilter.cli.outputs import draw, saved
from spinfilter.cli.sample import CrystalOptions
from spinfilter.cli.terminal import note, print_json, print_table, progress_bar, say, warn
from spinfilter.cli.worker_options import WorkerOptions
from spinfilter.model.errors import counted, located, require_count
from spinfilter.model.units import Kind, format_quantity

_SHOWN = (0.9, 0.99, 0.999)


def command(
    *,
    field: Annotated[
        list[str],
        Option("--field", metavar="FIELDS", help="403G, or a sweep: 200G,403G or 200G:800G:4."),
    ],
    output: Annotated[Path, output_file("The table to write or resume (CSV).")],
    centres: int = option("N", "For each field and concentration.", default=100),
    concentration: Annotated[
        list[str], takes("FRACTIONS", "Of ¹³C: 1.1%, or a sweep: 0.1%,1.1%.")
    ] = ["1.1%"],  # noqa: B006 (never changed, and Typer shows it in the help)
    crystal: CrystalOptions,
    angle: shared.Angle = "90deg",
    max_duration: shared.MaxDuration = "1ms",
    max_pulses: shared.MaxPulses = 128,
    min_spacing: shared.MinSpacing = "100ns",
    grid: str = option("TIME", "The timing grid.", default="1ns"),
    effort: shared.Effort = 0.02,
    keep: str = option(
        "all|none", "Whether flips of the other spins count against a gate.", default="all"
    ),
    where: WorkerOptions,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Count the usable qubits of many random NV centres.

    Each candidate spin gets its best CPMG gate and a sliced gate. Centres are saved as they finish:
    run the same command again to resume, to add centres, or to draw the plot.
    """
    from spinfilter.survey.run import RESUME, run_survey

    shared.prepare_outputs([crystal.hyperfine_table], output, plot=plot)
    try:
        with progress_bar("Centres", "centres") as progress, where.keywords() as workers:
            survey = run_survey(
                output,
                field=_values("--field", field, "field"),
                centres=centres,
                concentration=_values("--concentration", concentration, "fraction"),
                **crystal.keywords(),
                angle=shared.quantity("--angle", angle, "angle"),
                max_duration=shared.quantity("--max-duration", max_duration, "time", positive=True),
                max_pulses=max_pulses,
                min_spacing=shared.quantity("--min-spacing", min_spacing, "time"),
                grid=shared.quantity("--grid", grid, "time", positive=True),
                effort=effort,
                keep=keep,
                **workers,
                progress=progress,
            )
    except KeyboardInterrupt:
        note(f"Interrupted. {RESUME}")
        raise Exit(130) from None
    saved(output)
    draw(plot, "survey:survey_chart", survey)
    (_print_json if as_json else _print_report)(survey)
    warn(*survey.warnings)


def _values(option: str, texts: list[str], kind: Kind) -> list[float]:
    from spinfilter.survey.settings import MOST_SETTINGS

    values: list[float] = []
    for part in ",".join(texts).split(","):
        points = shared.sweep(option, part, kind)
        with located(option):
            require_count("the number of values", len(values) + len(points), most=MOST_SETTINGS)
        values += points.tolist()
    return values


def _print_report(survey: "sf.Survey") -> None:
    centres = counted(survey.centres, "centre")
    measure, symbol = survey.measure, "F" if survey.measure == "fidelity" else "score"
    say(f"Qubits in a centre that reach each {measure}: mean of {centres} ± its standard error.")
    say()
    places = [survey.thresholds.index(threshold) for threshold in _SHOWN]
    rows = []
    for point in survey.points:
        field = format_quantity(point.field, "field")
        share = format_quantity(point.concentration, "fraction")
        for family, counts in (("CPMG", point.cpmg), ("sliced", point.sliced)):
            means = (f"{counts.mean[i]:.2f} ± {counts.error[i]:.2f}" for i in places)
            cells = (mean.replace("nan", "?") for mean in means)
            rows.append([field, share, f"{point.candidates:.1f}", family, *cells])
    reached = (f"{symbol} ≥ {threshold}" for threshold in _SHOWN)
    print_table(["field", "13C", "candidates", "gates", *reached], rows)
    say()
    for line in survey.assumptions:
        say(line)


def _print_json(survey: "sf.Survey") -> None:
    def record(counts: "sf.QubitCounts") -> dict[str, object]:
        errors = [None if math.isnan(error) else error for error in counts.error.tolist()]
        return {"mean": counts.mean.tolist(), "error": errors}

    points = [
        vars(point) | {"cpmg": record(point.cpmg), "sliced": record(point.sliced)}
        for point in survey.points
    ]
    print_json(vars(survey) | {"points": points})
