"""Measured traces as they were read."""

from collections.abc import Sequence

from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import counted
from spinfilter.model.measurement import Trace
from spinfilter.model.units import format_quantity
from spinfilter.plots.chart import Axis, Chart, Curve, Panel, Stack, in_rows

MAX_PANELS = 12


def swept_axis(trace: Trace) -> tuple[FloatArray, str]:
    """What was swept, in the unit that its label names."""
    if trace.rf_frequency is not None:
        return trace.rf_frequency / 1e3, "radio frequency (kHz)"
    if trace.pulse_counts is not None:
        return trace.pulse_counts.astype(float), "number of pulses"
    return trace.half_spacing * 1e6, "half spacing (µs)"


def traces_chart(traces: Sequence[Trace]) -> Chart:
    """One panel a trace, for the first twelve, with the error bars as a band."""
    shown = traces[:MAX_PANELS]
    labels, panels = [swept_axis(trace)[1] for trace in shown], list(map(_panel, shown))
    stacks = [Stack(Axis(label), [panel]) for label, panel in zip(labels, panels, strict=True)]
    if len(set(labels)) == 1:
        stacks = [Stack(Axis(labels[0]), panels)]
    is_cut = len(traces) > len(shown)
    title = f"The first {len(shown)} of {len(traces)} traces" if is_cut else "As read"
    return Chart(title, in_rows(stacks))


def _panel(trace: Trace) -> Panel:
    played = f", {counted(trace.pulses, 'pulse')}" if trace.pulses else ""
    if trace.pulse_counts is not None or trace.rabi:
        played += f", half spacing {format_quantity(trace.half_spacing.mean(), 'time')}"
    x = swept_axis(trace)[0]
    curve = Curve(x, trace.signal, width=0.8, dots=3 if x.size <= 300 else 0, band=trace.error)
    quantity = "signal" if trace.quantity in (None, "raw") else str(trace.quantity)
    return Panel(Axis(quantity), [curve], trace.label[:80] + played, 1.8)
