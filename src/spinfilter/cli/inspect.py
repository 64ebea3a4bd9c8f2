"""`spinfilter inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from spinfilter.cli.measured import ReadingOptions
from spinfilter.cli.options import Json, Plot, prepare_outputs
from spinfilter.cli.terminal import print_json, print_table, say, wrote
from spinfilter.model.units import format_quantity

if TYPE_CHECKING:
    from spinfilter.model.measurement import Trace


def command(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A text table, or an xlsx, npy, npz or qudi .dat file.")
    ],
    options: ReadingOptions,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Show what is read from a measured file.

    `fit` and `noise` read files in the same way, with the same options. Unless the file states
    whether its times are half or all of the time between pulses, give --half-spacing-in or
    --spacing-in.
    """
    from spinfilter.model.measurement import side_by_side

    prepare_outputs([file], plot=plot)
    reading = options.read([file], need_pulses=False)
    if as_json:
        times, aligned = side_by_side(reading.traces)
        traces = [
            {"name": t.name, "pulses": t.pulses, "quantity": t.quantity, "signal": s, "error": e}
            for t, (s, e) in zip(reading.traces, aligned, strict=True)
        ]
        print_json({"half_spacing": times, "traces": traces})
    else:
        for column, role in reading.columns:
            say(f"{column}: {role}")
        say()
        print_table(
            ["trace", "pulses", "points", "repeats", "half spacing", "step", "signal", "error"],
            map(_summary, reading.traces),
        )
    if plot is not None:
        from spinfilter.files.figure import save_figure
        from spinfilter.plots.traces import plot_traces

        save_figure(plot_traces(reading.traces), plot)
        wrote(plot)


def _summary(trace: "Trace") -> list[object]:
    import numpy as np

    times = np.unique(trace.half_spacing)
    first, last = (format_quantity(time, "time", 4) for time in times[[0, -1]])
    steps = np.diff(times)
    step = "-"
    if steps.size:
        step = format_quantity(float(np.median(steps)), "time", 3)
        step += " (uneven)" * bool(steps.min() < 0.99 * steps.max())
    return [
        trace.name,
        trace.pulses or "?",
        trace.signal.size,
        trace.signal.size - times.size,
        f"{first} to {last}",
        step,
        f"{trace.signal.min():.4g} to {trace.signal.max():.4g}",
        "-" if trace.error is None else f"{np.median(trace.error):.2g}",
    ]
