"""An experiment's program and its signal, a composed program, and the fits of an update."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spinfilter.infer.update.result import Update
from spinfilter.model.arrays import FloatArray
from spinfilter.model.experiment import CORRELATIONS, Experiment, TrackedProgram
from spinfilter.model.program import Laser, Microwave, Program, RfSegment
from spinfilter.plots import style
from spinfilter.plots.circuit import choose_branch
from spinfilter.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, new_figure, plain

# The label of each experiment's axis, and the size of its unit.
_AXES = {
    "repeat": ("number of gates", 1.0),
    "stretch": ("factor on the gate's times", 1.0),
    "ramsey": ("free precession (µs)", 1e-6),
}
_POINTS = {"repeat": "n = {:.0f}", "stretch": "the factor {:.7g}", "ramsey": "{:.6g} µs"}
_SIGNAL = "coherence, 2·P − 1"
# The repeat experiment's program is drawn for about this many gates.
_GATES_DRAWN = 3


def plot_experiment(experiment: Experiment) -> Figure:
    """The program of one point, above the signal to expect."""
    figure, (timeline, signal) = new_figure(2, height=5.6, height_ratios=[1, 2.2])
    figure.suptitle(f"{experiment.kind} on {plain(' and '.join(experiment.targets))}")
    values = experiment.values
    usual = {"repeat": _GATES_DRAWN, "stretch": 1, "ramsey": values.max() / 4, "bell": 2}
    point = int(abs(values - usual[experiment.kind]).argmin())
    _draw_program(timeline, experiment.programs[point])
    if experiment.kind == "bell":
        title = CORRELATIONS[point]
        signal.bar(CORRELATIONS, experiment.coherence, 0.3, color=BLUE, label="expected")
        signal.axhline(0, color="black", linewidth=0.6)
        signal.set(ylabel="correlation")
        x, line = values, "_"
    else:
        x, line = _label_axis(signal, experiment, values), ":"
        title = _POINTS[experiment.kind].format(x[point])
        signal.plot(x, experiment.coherence, "o-", color=BLUE, markersize=4, label="expected")
    if experiment.ideal is not None:
        signal.plot(x, experiment.ideal, line, color=GREY, markersize=120, label="perfect gates")
    timeline.set_title(f"The program for {title}", loc="left", fontsize=10)
    signal.set_ylim(-1.08, 1.08)
    style.legend_above(
        signal, "right", ncols=3, markerscale=0.15 if experiment.kind == "bell" else 1
    )
    return figure


def plot_program(program: Program | TrackedProgram) -> Figure:
    """Each channel against time."""
    figure, (axes,) = new_figure(height=2.6)
    whole = program if isinstance(program, Program) else program.program
    _draw_program(axes, choose_branch(axes, whole)[1])
    return figure


def plot_update(update: Update) -> Figure:
    """For each experiment, the data, what the old register predicted, and the fit."""
    figure, panels = new_figure(len(update.signals), height=1 + 2.6 * len(update.signals))
    figure.suptitle(f"Update of {plain(update.target)}")
    for axes, signal in zip(panels, update.signals, strict=True):
        x, level = _label_axis(axes, signal.experiment, signal.values), signal.experiment.level
        axes.errorbar(x, signal.measured, signal.error, fmt="o", ms=3, color=BLUE, label="measured")
        axes.plot(x, signal.expected, ":", color=GREY, label="old register")
        axes.plot(x, signal.fitted, color=ORANGE, label="fit")
        in_level = "" if level is None else f" in level {level:g}"
        axes.set_title(signal.experiment.kind + in_level, loc="left", fontsize=10)
    style.legend_above(panels[0], "right", ncols=3, markerscale=1)
    return figure


def _label_axis(axes: Axes, experiment: Experiment, values: FloatArray) -> FloatArray:
    label, unit = _AXES[experiment.kind]
    axes.set(xlabel=label, ylabel=_SIGNAL)
    axes.ticklabel_format(axis="x", useOffset=False)
    return values / unit


def _draw_program(axes: Axes, program: Program) -> None:
    """One row for each kind of pulse."""
    rows: dict[tuple[str, str], list[tuple[float, float]]] = {
        ("laser", GREEN): [],
        ("rotations", RED): [],
        ("π pulses", BLUE): [],
        ("RF", PURPLE): [],
    }
    lasers, rotations, flips, tones = rows.values()
    for time, step in program.timed():
        if isinstance(step, Laser):
            lasers.append((time, step.duration))
        elif isinstance(step, RfSegment):
            tones.append((time + step.start, step.duration))
        elif isinstance(step, Microwave):
            (flips if math.isclose(step.angle, math.pi) else rotations).append((time, 0.0))
    used = {key: spans for key, spans in rows.items() if spans}
    for row, ((_, colour), spans) in enumerate(used.items()):
        width = 0.6 if spans is flips else 0.0 if spans is tones else 1.5
        axes.broken_barh(
            np.multiply(spans, 1e6).tolist(), (row - 0.35, 0.7), color=colour, lw=width
        )
    axes.set_yticks(range(len(used)), [name for name, _ in used])
    axes.set(xlabel="time (µs)", ylim=(max(len(used), 1) - 0.5, -0.5))
    axes.margins(x=0.01)
    axes.grid(visible=False)
