"""Measured traces as they were read."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spinfilter.model.measurement import Trace
from spinfilter.plots.style import BLUE, new_figure, plain

MAX_PANELS = 12


def plot_traces(traces: Sequence[Trace]) -> Figure:
    """One panel a trace, for the first twelve, with the error bars as a band."""
    shown = traces[:MAX_PANELS]
    figure, panels = new_figure(len(shown), height=1.4 + 1.9 * len(shown), sharex=True)
    for axes, trace in zip(panels, shown, strict=True):
        times = trace.half_spacing * 1e6
        dots = "o" if times.size <= 300 else ""
        axes.plot(times, trace.signal, color=BLUE, linewidth=0.8, marker=dots, markersize=2.5)
        if trace.error is not None:
            low, high = trace.signal - trace.error, trace.signal + trace.error
            axes.fill_between(times, low, high, color=BLUE, alpha=0.2, linewidth=0)
        axes.set_ylabel("signal" if trace.quantity in (None, "raw") else trace.quantity)
        title_trace(axes, trace)
    panels[-1].set_xlabel("half spacing (µs)")
    if len(traces) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(traces)} traces")
    return figure


def title_trace(axes: Axes, trace: Trace) -> None:
    """Name the trace above its panel."""
    pulses = f", {trace.pulses} pulse{'s' * (trace.pulses != 1)}" if trace.pulses else ""
    axes.set_title(plain(trace.label[:80]) + pulses, loc="left", fontsize="medium")
