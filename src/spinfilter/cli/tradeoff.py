"""`spinfilter tradeoff`."""

from spinfilter.cli import options as shared
from spinfilter.cli.options import option
from spinfilter.cli.outputs import draw, save
from spinfilter.cli.search_options import SearchOptions
from spinfilter.cli.terminal import progress_bar, warn
from spinfilter.model.units import format_quantity


def command(
    *,
    register_file: shared.RegisterFile,
    target: shared.Target,
    angle: shared.Angle = "90deg",
    durations: str | None = option(
        "FIRST:LAST:POINTS", "The limits to try, in place of six up to --max-duration."
    ),
    search: SearchOptions,
    output: shared.CsvOutput = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Show what fidelity each duration buys for one target."""
    from spinfilter.cli.comparison_report import print_comparisons, save_comparisons, table_kind
    from spinfilter.control.advice import is_poor
    from spinfilter.control.compare import tradeoff
    from spinfilter.files.register import load_register

    options, family = search.keywords(), search.family
    shared.prepare_outputs(
        [register_file, search.setup], output, plot=plot, kind=table_kind(output)
    )
    register = load_register(register_file)
    with progress_bar("Designing", "limits") as progress:
        rows = tradeoff(
            register,
            target,
            shared.quantity("--angle", angle, "angle"),
            durations=shared.sweep("--durations", durations, "time") if durations else None,
            family=family,
            progress=progress,
            **options,
        )
    save(output, lambda path: save_comparisons(rows, path))
    draw(plot, "comparison:tradeoff_chart", rows)
    limits = (format_quantity(row.max_duration, "time", 4) for row in rows)
    print_comparisons(register, rows, "limit", limits, as_json=as_json)
    if (last := rows[-1].best) and is_poor(last):
        warn(last.warnings[0])
