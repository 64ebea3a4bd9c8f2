"""A compiled circuit: what is played on each qubit, and what will be read out."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from spinfilter.model.experiment import ELECTRON, TrackedProgram
from spinfilter.model.forecast import Forecast
from spinfilter.model.program import Conditions, Program
from spinfilter.plots.style import BLUE, GREEN, GREY, ORANGE, RED, legend_above, new_figure, plain

_ROLES = {"initialise": ORANGE, "circuit": BLUE, "echo": GREY, "read": GREEN}
_MOST_OUTCOMES = 16


def plot_forecast(forecast: Forecast) -> Figure:
    """The timeline, above the likeliest outcomes beside the ideal ones."""
    heights = [0.8 + 0.3 * len(forecast.program.qubits), 2.4]
    figure, (timeline, bars) = new_figure(2, height=sum(heights) + 1.8, height_ratios=heights)
    fidelity = f"{forecast.state_fidelity:.4f} ± {forecast.state_fidelity_error:.4f}"
    figure.suptitle(f"Simulated state fidelity {fidelity}")
    _draw_timeline(timeline, forecast.program)
    shown = forecast.likeliest(_MOST_OUTCOMES)
    expected, errors, ideal = (
        [each.get(bits, 0.0) for bits in shown]
        for each in (forecast.probabilities, forecast.errors, forecast.ideal)
    )
    x = np.arange(len(shown))
    bars.bar(x - 0.2, expected, 0.4, yerr=errors, color=BLUE, label="expected")
    bars.bar(x + 0.2, ideal, 0.4, color=GREY, label="perfect gates")
    bars.set_xticks(x, shown, rotation=90 if len("".join(shown)) > 70 else 0)
    bars.set(xlabel="the likeliest bits, with bit 0 last", ylabel="probability")
    legend_above(bars, "right", ncols=2)
    return figure


def choose_branch(axes: Axes, program: Program) -> tuple[Conditions, Program]:
    """The path that plays the most. If there are others, the axes say so and mark the forks."""
    paths = list(program.paths())
    conditions, path = max(paths, key=lambda each: each[1].size)
    time = 0.0
    for _, value in conditions:
        time, program = time + Program(program.steps).duration, program.branches[value]
        axes.axvline(time * 1e6, color=RED, linestyle="--", linewidth=0.8)
    if conditions:
        taken = ", ".join(f"bit {bit} = {value}" for bit, value in conditions)
        title = f"1 of {len(paths)} branches, forking at the dashes: {taken}"
        axes.set_title(title, loc="left", fontsize=9, pad=16)
    return conditions, path


def _draw_timeline(axes: Axes, program: TrackedProgram) -> None:
    taken, _ = choose_branch(axes, program.program)
    spans = [span for span in program.timeline if set(span.conditions) <= set(taken)]
    rows = list(dict.fromkeys([ELECTRON, *program.qubits, *program.targets]))
    for span in spans:
        start, colour = span.start * 1e6, _ROLES[span.role]
        # An edge shows what is too short to see, and parts two gates in a row.
        edge, width = ("white", 0.4) if span.gate else (colour, 1.0)
        for name in span.spins if span.kind != "delay" else ():
            box = [(start, span.duration * 1e6)], (rows.index(name) - 0.35, 0.7)
            axes.broken_barh(*box, facecolor=colour, edgecolor=edge, linewidth=width)
        if span.bit is not None:
            axes.text(start, -0.4, f"{span.bit} ", ha="right", va="bottom", fontsize="small")
    axes.set_yticks(range(len(rows)), map(plain, rows))
    axes.set(xlabel="time (µs); a readout is marked with its bit", ylim=(len(rows) - 0.5, -1))
    axes.margins(x=0.01)
    axes.grid(visible=False)
    keys = [Patch(color=colour, label=role) for role, colour in _ROLES.items()]
    legend_above(axes, "right", handles=keys, ncols=len(keys))
