"""An experiment's program and its signal, and the fits of an update."""

import numpy as np

from spinfilter.infer.update.result import Update
from spinfilter.model.experiment import CORRELATIONS, Experiment
from spinfilter.plots.chart import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    Axis,
    Boxes,
    Chart,
    Curve,
    Guide,
    Mark,
    Stack,
    in_rows,
    named,
    single,
)
from spinfilter.plots.timeline import channels

# The label of each experiment's axis, and the size of its unit.
_AXES = {
    "repeat": ("number of gates", 1.0),
    "stretch": ("factor on the gate's times", 1.0),
    "ramsey": ("free precession (µs)", 1e-6),
}
_POINTS = {"repeat": "n = {:.0f}", "stretch": "the factor {:.7g}", "ramsey": "{:.6g} µs"}
_SIGNAL, _RANGE = "coherence, 2·P − 1", (-1.08, 1.08)
# The repeat experiment's program is drawn for about this many gates.
_GATES_DRAWN = 3


def experiment_chart(experiment: Experiment) -> Chart:
    """The program of one point, above the signal to expect."""
    kind, values = experiment.kind, experiment.values
    usual = {"repeat": _GATES_DRAWN, "stretch": 1, "ramsey": values.max() / 4, "bell": 2}
    point = int(abs(values - usual[kind]).argmin())
    if kind == "bell":
        name, signal = CORRELATIONS[point], _correlations(experiment)
    else:
        name = _POINTS[kind].format(values[point] / _AXES[kind][1])
        signal = expected_signal(experiment)
    stacks = [channels(experiment.programs[point], f"The program for {name}"), signal]
    title = f"{kind} on {' and '.join(experiment.targets)}"
    return Chart(title, in_rows(stacks), experiment.warnings)


def expected_signal(experiment: Experiment, title: str = "", height: float = 2.6) -> Stack:
    """Against what it sweeps, beside that of perfect gates."""
    label, unit = _AXES[experiment.kind]
    x = experiment.values / unit
    curves = [Curve(x, experiment.coherence, "expected", dots=4)]
    if experiment.ideal is not None:
        curves.append(Curve(x, experiment.ideal, "perfect gates", GREY, stroke="dotted"))
    return single(Axis(label), Axis(_SIGNAL, _RANGE), curves, title, height)


def _correlations(experiment: Experiment) -> Stack:
    x = np.arange(len(CORRELATIONS))
    marks: list[Mark] = [Guide("y", 0, colour=BLACK)]
    for left, label, colour, values in (
        (x - 0.25, "expected", BLUE, experiment.coherence),
        (x, "perfect gates", GREY, experiment.ideal),
    ):
        if values is not None:
            notes = [f"{value:.4f}" for value in values]
            marks.append(Boxes((left, left + 0.25), (0, values), label, colour, notes=notes))
    return single(named(CORRELATIONS), Axis("correlation", _RANGE), marks)


def update_chart(update: Update) -> Chart:
    """For each experiment, the data, what the old register predicted, and the fit."""
    stacks = []
    for signal in update.signals:
        kind, level = signal.experiment.kind, signal.experiment.level
        label, unit = _AXES[kind]
        x = signal.values / unit
        curves = [
            Curve(x, signal.measured, "measured", width=0, dots=3.5, bars=signal.error),
            Curve(x, signal.expected, "old register", GREY, stroke="dotted"),
            Curve(x, signal.fitted, "fit", ORANGE),
        ]
        title = kind if level is None else f"{kind} in level {level:g}"
        stacks.append(single(Axis(label), Axis(_SIGNAL), curves, title, 1.9))
    return Chart(f"Update of {update.target}", in_rows(stacks), update.warnings)
