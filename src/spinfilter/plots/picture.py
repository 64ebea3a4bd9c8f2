"""A chart as a Matplotlib figure. It needs no screen, and leaves pyplot's state alone."""

import io
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from spinfilter.model.errors import one_line
from spinfilter.plots.chart import (
    GREY,
    Axis,
    Boxes,
    Chart,
    Curve,
    Guide,
    Names,
    Panel,
    Stack,
    thinned,
)
from spinfilter.plots.labels import name_dips, name_points, plain, raised
from spinfilter.plots.origin import Origin

_WIDTH = 9.0
# In inches: the room for a horizontal axis, for a line of text, and for the names of dips.
_AXIS, _LINE, _DIPS = 0.62, 0.22, 0.6
_STROKES = {"solid": "-", "dashed": "--", "dotted": ":"}
_MOST_POINTS = 12_000
# About how many letters fit across a picture: in a title, and in the small print.
_LETTERS, _SMALL_LETTERS = 104, 170


class Picture(Figure):
    """A figure that can show itself, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open it in a window, or show it below the cell."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()


def picture(chart: Chart, origin: Origin | None = None) -> Figure:
    """The chart's panels, with what made them in small print below."""
    rows = list(_unfolded(chart))
    heights = [max(_height(stack) for stack in row if stack) for row in rows]
    title = _wrapped(chart.title, int(0.85 * _LETTERS))
    made = _wrapped((origin or Origin()).line, _SMALL_LETTERS)
    height = sum(heights) + _LINE * (len(title.splitlines()) + len(made.splitlines()))
    figure = Picture(
        figsize=(_WIDTH, height), layout=ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06)
    )
    figure.suptitle(title)
    figure.supxlabel(made, x=0.005, ha="left", fontsize=6, color=GREY)
    places, points = figure.add_gridspec(len(rows), height_ratios=heights), []
    for number, row in enumerate(rows):
        for axes, panel in _row(figure, places[number], row):
            points += [(axes, m) for m in panel.marks if isinstance(m, Names) and not m.dips]
    if points:  # Where a name has room is known only once all is laid out.
        figure.draw_without_rendering()
    for axes, names in points:
        name_points(axes, names)
    return figure


def _row(
    figure: Figure, place: SubplotSpec, row: list[Stack | None]
) -> Iterator[tuple[Axes, Panel]]:
    """Draw the stacks of one row."""
    stacks = {column: stack for column, stack in enumerate(row) if stack}
    ratios = [panel.height for panel in stacks[min(stacks)].panels]
    grid = place.subgridspec(len(ratios), len(row), height_ratios=ratios)
    for column, stack in stacks.items():
        axes = None
        for at, panel in enumerate(stack.panels):
            axes = figure.add_subplot(grid[at, column], sharex=axes)
            _draw(axes, stack.x, panel, 1 / len(row))
            if at < len(ratios) - 1:
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False, which="both")
            yield axes, panel


def _unfolded(chart: Chart) -> Iterator[list[Stack | None]]:
    for row in chart.rows:
        if not (stack := row[0]) or len(stack.folds) < 3:
            yield list(row)
            continue
        for number, limits in enumerate(pairwise(stack.folds)):
            panels = [_stretch(panel, *limits, is_first=number == 0) for panel in stack.panels]
            yield [Stack(replace(stack.x, limits=limits), panels)]


def _stretch(panel: Panel, left: float, right: float, *, is_first: bool) -> Panel:
    """The part of a panel between two values of x. Only the first has its title and legend."""
    marks = []
    for mark in panel.marks:
        if isinstance(mark, Curve):
            x, y = np.asarray(mark.x), np.asarray(mark.y)
            inside = (left <= x) & (x <= right)
            mark = replace(mark, x=x[inside], y=y[inside])
        marks.append(mark if is_first or isinstance(mark, Names) else replace(mark, label=""))
    return replace(panel, marks=marks, title=panel.title if is_first else "")


def _height(stack: Stack) -> float:
    each = (p.height + _LINE * (bool(p.title) + bool(p.labels)) for p in stack.panels)
    return _AXIS + sum(each) + _DIPS * sum(map(_has_dips, stack.panels))


def _has_dips(panel: Panel) -> bool:
    return any(isinstance(mark, Names) and mark.dips and mark.texts for mark in panel.marks)


def _wrapped(text: str, letters: int) -> str:
    return "\n".join(map(plain, textwrap.wrap(one_line(text), letters, max_lines=3)))


def _draw(axes: Axes, x: Axis, panel: Panel, share: float) -> None:
    """One panel, which takes this share of the picture's width."""
    for mark in panel.marks:
        if isinstance(mark, Curve) and mark.only is None:
            _curve(axes, mark)
        elif isinstance(mark, Boxes):
            edges = {"edgecolor": "white" if mark.parted else mark.colour, "linewidth": mark.edge}
            style: dict[str, Any] = {"facecolor": mark.colour, "label": plain(mark.label), **edges}
            axes.add_collection(PolyCollection(list(mark.corners), **style))
        elif isinstance(mark, Guide):
            _guide(axes, mark)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    _axis(axes, "x", x)
    _axis(axes, "y", panel.y)
    if share < 1 and x.ticks is None and x.scale == "linear":
        axes.locator_params("x", nbins=4)
    if x.ticks and sum(len(name) + 2 for name in x.ticks.values()) > 0.85 * _LETTERS * share:
        axes.tick_params(axis="x", labelrotation=90)
    pad = 4.0  # In points, up to the next thing that stands on the panel.
    for mark in panel.marks:
        if isinstance(mark, Names) and mark.dips and mark.texts:
            pad += name_dips(axes, mark)
    if panel.labels:
        pad += _legend(axes, pad, share)
    title = _wrapped(panel.title, int(_LETTERS * share) - 8)
    axes.set_title(title, loc="left", fontsize=10, pad=pad + 2, y=1)


def _curve(axes: Axes, curve: Curve) -> None:
    x, y = np.asarray(curve.x, dtype=float), np.asarray(curve.y, dtype=float)
    if curve.band is not None:
        band = np.asarray(curve.band)
        axes.fill_between(x, y - band, y + band, color=curve.colour, alpha=0.2, linewidth=0)
    if curve.bars is not None:
        axes.errorbar(x, y, curve.bars, fmt="none", color=curve.colour, linewidth=0.6)
    is_cloud = not curve.width  # Its outline alone would say nothing of its density.
    axes.plot(
        *((x, y) if is_cloud and len(x) < 10 * _MOST_POINTS else thinned(x, y, _MOST_POINTS)),
        label=plain(curve.label),
        color=curve.colour,
        linestyle=_STROKES[curve.stroke] if curve.width else "",
        linewidth=curve.width,
        marker="o" if curve.dots else "",
        markersize=curve.dots,
        markeredgewidth=0.8 if curve.hollow else 0,
        markerfacecolor="none" if curve.hollow else curve.colour,
        rasterized=is_cloud and len(x) > 5000,
    )


def _guide(axes: Axes, guide: Guide) -> None:
    style: dict[str, Any] = {"color": guide.colour, "label": plain(guide.label)}
    if guide.to is None:
        line = axes.axvline if guide.axis == "x" else axes.axhline
        line(guide.at, linestyle=_STROKES[guide.stroke], linewidth=0.9, **style)
    else:
        band = axes.axvspan if guide.axis == "x" else axes.axhspan
        band(guide.at, guide.to, alpha=0.17, linewidth=0, **style)


def _axis(axes: Axes, name: str, axis: Axis) -> None:
    drawn = getattr(axes, f"{name}axis")
    if axis.scale == "log":
        axes.set(**{f"{name}scale": "log"})
    elif not axis.ticks:
        axes.ticklabel_format(axis=name, useOffset=False, scilimits=(-3, 7), useMathText=True)  # type: ignore[arg-type]
    axes.autoscale_view()
    if axis.limits[0] != axis.limits[1]:
        axes.set(**{f"{name}lim": axis.limits})
    drawn.set_label_text(plain(axis.label))
    if axis.ticks is None or axis.scale == "log":
        drawn.grid(alpha=0.2)
    if axis.ticks is not None:
        drawn.set_ticks(list(axis.ticks), [plain(text) for text in axis.ticks.values()])
        drawn.set_minor_locator(ticker.NullLocator())
    elif axis.scale == "log":
        _logarithmic_ticks(drawn)


def _logarithmic_ticks(drawn: Any) -> None:
    """Matplotlib's own labels within a decade, such as 3×10⁵, run into one another."""
    decades = float(np.ptp(np.log10(drawn.get_view_interval())))
    drawn.set_minor_formatter(ticker.NullFormatter())
    if decades < 2.2:
        few = ticker.LogLocator(subs=(1, 2, 5)) if decades > 0.8 else ticker.MaxNLocator(4)
        drawn.set_major_locator(few)
        drawn.set_major_formatter("{x:g}")


def _legend(axes: Axes, pad: float, share: float) -> float:
    """Put it `pad` above the panel, and return its height. Both are in points."""
    labels = axes.get_legend_handles_labels()[1]
    room = 1.05 * _LETTERS * share
    fits = sum(len(label) + 6 for label in labels) <= room
    columns = len(labels) if fits else max(1, int(room // (max(map(len, labels)) + 6)))
    legend = axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        bbox_transform=raised(axes, pad),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        borderpad=0,
        columnspacing=1.2,
        handlelength=1.6,
    )
    for handle in legend.legend_handles:
        if isinstance(handle, Line2D):
            handle.set_markersize(4)
    return 13.0 * -(-len(labels) // columns)
