"""Panels of curves, for the filters and the paper's figures."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spinfilter.model.panel import Curve, Panel
from spinfilter.plots.style import GREY, legend_above, new_figure, plain

_STYLES = {"solid": "-", "dashed": "--", "dotted": ":", "points": "o-"}
_UNITS = {
    "s": {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0},
    "hz": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9},
    "rad": {"°": math.pi / 180},
}


def plot_panels(panels: Sequence[Panel], *, title: str = "", columns: int = 1) -> Figure:
    """The panels row by row."""
    rows = math.ceil(len(panels) / columns)
    figure, grid = new_figure(rows, columns, height=1.2 + 2.6 * rows)
    figure.suptitle(plain(title))
    for axes, panel in zip(grid, panels, strict=False):
        _draw(axes, panel)
    for axes in grid[len(panels) :]:
        axes.remove()
    return figure


def _draw(axes: Axes, panel: Panel) -> None:
    (x_unit, x_size), (y_unit, y_size) = _unit(panel.x), _unit(panel.curves[0])
    for index, curve in enumerate(panel.curves):
        axes.plot(
            panel.x.values / x_size,
            curve.values / y_size,
            _STYLES[curve.style if len(curve.values) > 1 else "points"],
            label=plain(curve.label),
            linewidth=1.4 if curve.style == "solid" else 1.1,
            markersize=4,
            # A guide lies on top of other curves, where a third colour would not show.
            color="black" if index == 2 and curve.style in ("dashed", "dotted") else None,
        )
    if panel.marks:
        marks = np.array(panel.marks) / x_size
        axes.vlines(marks, 0, 0.05, color=GREY, transform=axes.get_xaxis_transform())
    if panel.logarithmic:
        axes.set(xscale="log", yscale="log")
    else:
        axes.margins(x=0.01)
        # Rounding noise on a constant must not be blown up to fill the panel.
        low, high = axes.get_ylim()
        if high - low < 1e-6 * max(abs(low), 1e-3):
            axes.set_ylim(low - max(0.1 * abs(low), 0.1), high + max(0.1 * abs(low), 0.1))
    axes.set(xlabel=panel.x.label + x_unit, ylabel=panel.quantity + y_unit)
    if len(panel.curves) > 1:
        legend_above(axes, "left", ncols=len(panel.curves), columnspacing=1, handlelength=1.6)
    pad = 20 if len(panel.curves) > 1 else 6
    axes.set_title(plain(panel.title), loc="left", fontsize="medium", pad=pad)


def _unit(curve: Curve) -> tuple[str, float]:
    """The unit that suits a curve, as the end of an axis label, and its size in SI."""
    units = list(_UNITS.get(curve.key.rpartition("_")[2], {}).items())
    if not units:
        return "", 1.0
    largest = np.abs(curve.values[np.isfinite(curve.values)]).max(initial=0)
    name, size = ([unit for unit in units if 2 * unit[1] <= largest] or units[:1])[-1]
    return f" ({name})", size
