"""Measured traces as they were read."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import counted
from spinfilter.model.measurement import Trace
from spinfilter.model.units import format_quantity
from spinfilter.plots.style import BLUE, new_figure, plain

MAX_PANELS = 12


def swept_axis(trace: Trace) -> tuple[FloatArray, str]:
    """What was swept, in the unit that its label names."""
    if trace.rf_frequency is not None:
        return trace.rf_frequency / 1e3, "radio frequency (kHz)"
    if trace.pulse_counts is not None:
        return trace.pulse_counts.astype(float), "number of pulses"
    return trace.half_spacing * 1e6, "half spacing (µs)"


def plot_traces(traces: Sequence[Trace]) -> Figure:
    """One panel a trace, for the first twelve, with the error bars as a band."""
    shown = traces[:MAX_PANELS]
    alike = len({swept_axis(trace)[1] for trace in shown}) == 1
    figure, panels = new_figure(len(shown), height=1.4 + 1.9 * len(shown), sharex=alike)
    for axes, trace in zip(panels, shown, strict=True):
        times, label = swept_axis(trace)
        played = f", {counted(trace.pulses, 'pulse')}" if trace.pulses else ""
        if trace.pulse_counts is not None or trace.rabi:
            played += f", half spacing {format_quantity(trace.half_spacing.mean(), 'time')}"
        if not alike or axes is panels[-1]:
            axes.set_xlabel(label)
        dots = "o" if times.size <= 300 else ""
        axes.plot(times, trace.signal, color=BLUE, linewidth=0.8, marker=dots, markersize=2.5)
        if trace.error is not None:
            low, high = trace.signal - trace.error, trace.signal + trace.error
            axes.fill_between(times, low, high, color=BLUE, alpha=0.2, linewidth=0)
        axes.set_ylabel("signal" if trace.quantity in (None, "raw") else trace.quantity)
        axes.set_title(plain(trace.label[:80]) + played, loc="left", fontsize="medium")
    if len(traces) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(traces)} traces")
    return figure
