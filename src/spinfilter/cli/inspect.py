"""`spinfilter inspect`."""

import spinfilter as sf
from spinfilter.cli.measured import MeasuredFiles, ReadingOptions
from spinfilter.cli.options import Json, Plot, prepare_outputs
from spinfilter.cli.outputs import draw
from spinfilter.cli.terminal import print_json, print_table, say
from spinfilter.model.errors import InputError
from spinfilter.model.units import format_quantity


def command(
    files: MeasuredFiles, options: ReadingOptions, plot: Plot = None, as_json: Json = False
) -> None:
    """Show what is read from measured files.

    `fit` and `noise` read files in the same way, with the same options. Unless the file states
    what its times are, give --half-spacing-in, --spacing-in or --duration-in.
    """
    from spinfilter.files.round import is_round
    from spinfilter.model.measurement import side_by_side

    prepare_outputs(files, plot=plot)
    if file := next(filter(is_round, files), None):
        raise InputError(f"{file}: is a round; give it to spinfilter fit, which needs no options")
    reading = options.read(files, need_pulses=False)
    if as_json:
        times, aligned = side_by_side(reading.traces)
        traces = [
            {"name": t.name, "pulses": t.pulses, "quantity": t.quantity} | lists
            for t, lists in zip(reading.traces, aligned, strict=True)
        ]
        print_json({"half_spacing": times, "traces": traces})
    else:
        for column, role in reading.columns:
            say(f"{column}: {role}")
        say()
        print_table(
            ["trace", "pulses", "points", "repeats", "half spacing", "step", "signal", "error"],
            ([t.label if len(files) > 1 else t.name, *_summary(t)] for t in reading.traces),
        )
    draw(plot, "traces:traces_chart", reading.traces)


def _summary(trace: "sf.Trace") -> list[object]:
    import numpy as np

    times = np.unique(trace.half_spacing)
    first, last = (format_quantity(time, "time", 4) for time in times[[0, -1]])
    swept = trace.pulse_counts, trace.rf_frequency, trace.half_spacing
    counts = next(each for each in swept if each is not None)
    steps = np.diff(times)
    step = "-"
    if steps.size:
        step = format_quantity(float(np.median(steps)), "time", 3)
        step += " (uneven)" if steps.min() < 0.99 * steps.max() else ""
    if trace.rf_frequency is not None:
        ends = (format_quantity(f, "frequency", 4) for f in trace.rf_frequency[[0, -1]])
        first = last = f"{first}, at {' to '.join(ends)}"
    return [
        trace.pulses_text,
        trace.signal.size,
        trace.signal.size - np.unique([trace.half_spacing, counts], axis=1).shape[1],
        first if first == last else f"{first} to {last}",
        step,
        f"{trace.signal.min():.4g} to {trace.signal.max():.4g}",
        "-" if trace.error is None else f"{np.median(trace.error):.2g}",
    ]
