"""A sequence's pulses, what its slices do to a spin, and a spin's resonances."""

from collections.abc import Sequence as List

import numpy as np

from spinfilter.control.resonances import Resonance
from spinfilter.filters.slices import SlicedEvolution
from spinfilter.model.errors import counted
from spinfilter.model.sequence import Sequence
from spinfilter.model.units import format_quantity
from spinfilter.plots.chart import GREY, LEAST_ERROR, ORANGE, Axis, Chart, Curve, Panel, Stack

_MOST_PULSES = 2000


def sequence_chart(sequence: Sequence) -> Chart:
    """The sign s(t) that the pulses give the coupling, above their phases."""
    times = sequence.pulse_times[:_MOST_PULSES] * 1e6
    is_cut = sequence.pulses > _MOST_PULSES
    edges = np.concatenate([[0], times, [times[-1] if is_cut else sequence.duration * 1e6]])
    steps = Curve(edges.repeat(2)[1:-1], ((-1.0) ** np.arange(len(times) + 1)).repeat(2))
    degrees = np.degrees(sequence.pulse_phases[:_MOST_PULSES]) % 360
    turn = Axis("phase (°)", (-30, 360), ticks={a: str(a) for a in (0, 90, 180, 270)})
    panels = [
        Panel(Axis("s(t)", (-1.3, 1.3), ticks={-1: "−1", 1: "1"}), [steps], height=1.3),
        Panel(turn, [Curve(times, degrees, "", ORANGE, width=0, dots=4)], height=1.5),
    ]
    title = counted(sequence.pulses, "π pulse")
    title += f" in {format_quantity(sequence.duration, 'time')}"
    title += f", of which the first {_MOST_PULSES:,} are drawn" if is_cut else ""
    return Chart(title, [[Stack(Axis("time (µs)", (0, edges[-1])), panels)]])


def slices_chart(evolution: SlicedEvolution) -> Chart:
    """Each slice's rotation and its axis, and the coherence after it."""
    curves = {
        "rotation (°)": np.degrees(evolution.angles),
        "axis (°)": np.degrees(evolution.axes),
        "coherence L": evolution.coherence,
    }
    panels = [
        Panel(Axis(label), [Curve(evolution.ends * 1e6, values.round(9), dots=3)], height=1.6)
        for label, values in curves.items()
    ]
    return Chart("Slice by slice", [[Stack(Axis("end of the slice (µs)"), panels)]])


def resonances_chart(resonances: List[Resonance]) -> Chart:
    """The error of the CPMG gate at each order, above its duration."""
    x = [row.half_spacing * 1e6 for row in resonances]
    errors = Curve(x, [max(1 - row.fidelity, LEAST_ERROR) for row in resonances], width=0, dots=6)
    durations = Curve(x, [row.duration * 1e6 for row in resonances], "", GREY, width=0, dots=6)
    panels = [
        Panel(Axis("error, 1 − F", scale="log"), [errors], height=2.6),
        Panel(Axis("duration (µs)", (0, None)), [durations], height=1.3),
    ]
    best = max(resonances, key=lambda row: row.fidelity)
    title = (
        f"CPMG resonances. The best is order {best.order}, with {best.pulses} pulses and a"
        f" fidelity of {best.fidelity:.5f}"
    )
    return Chart(title, [[Stack(Axis("half spacing (µs)"), panels)]])
