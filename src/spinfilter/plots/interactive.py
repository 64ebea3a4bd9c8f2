"""A chart's stacks as the figures that Plotly draws, which page.js completes at each zoom."""

import base64
import html
import math
import textwrap
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.model.errors import one_line
from spinfilter.plots.chart import Axis, Boxes, Curve, Guide, Names, Stack, thinned

Json = dict[str, Any]

# Of one curve. Past it, a page keeps the lowest and the highest point of each short run.
MOST_POINTS = 500_000
_LEGEND = {"orientation": "h", "traceorder": "normal", "bgcolor": "rgba(0,0,0,0)"}
_NO_HOVER = {"hoverinfo": "skip", "hovertemplate": ""}
_DASHES = {"solid": "solid", "dashed": "dash", "dotted": "dot"}
# In pixels: an inch of a picture, a point of a line's width, a line of text, a letter, and the
# room for a horizontal axis.
_INCH, _POINT, _LINE, _LETTER, _AXIS = 125, 1.5, 22, 7, 52
_LETTERS = 140  # About how many fit across a page.


class Arrays:
    """The numbers of a page, in binary. An array that several curves share is there once.

    Attributes:
        was_thinned: Whether a curve had too many points.
    """

    def __init__(self) -> None:
        self._places: dict[tuple[int, bytes], int] = {}
        self.was_thinned = False

    def add(self, values: ArrayLike, *, exact: bool = False) -> int:
        """Its place in `encoded`. Seven figures do, unless it is zoomed as far as an x axis is."""
        array = np.asarray(values, dtype="<f8" if exact else "<f4")
        return self._places.setdefault((array.itemsize, array.tobytes()), len(self._places))

    @property
    def encoded(self) -> list[tuple[int, str]]:
        """Each one's bytes for a number, and its bytes in base 64."""
        return [(size, base64.b64encode(data).decode()) for size, data in self._places]


def figure(stack: Stack, share: float, arrays: Arrays) -> Json:
    """The data and layout for a stack that takes this share of the page's width."""
    titles = [textwrap.wrap(one_line(p.title), int(_LETTERS * share) - 20) for p in stack.panels]
    legends = [_legend_lines(panel.labels, share) for panel in stack.panels]
    heads = [8 + _LINE * (len(title) + n) for title, n in zip(titles, legends, strict=True)]
    inch = _INCH * (1.4 if stack.folds[2:] else 1)  # It has the room of a picture's further rows.
    sizes = [round(inch * panel.height) for panel in stack.panels]
    whole = sum(sizes) + sum(heads[1:])
    layout: Json = {
        "height": 20 + heads[0] + whole + _AXIS,
        "margin": {"l": 70, "r": 20, "t": 20 + heads[0], "b": _AXIS},
        "xaxis": _axis(stack.x) | {"anchor": f"y{_suffix(len(sizes) - 1)}"},
        "annotations": [],
        "shapes": [],
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#222"},
        "hovermode": "closest",
        "showlegend": True,
    }
    data, top = list[Json](), 1.0
    for at, panel in enumerate(stack.panels):
        suffix, top = _suffix(at), top - heads[at] / whole * bool(at)
        bottom = max(0.0, top - sizes[at] / whole)
        layout[f"yaxis{suffix}"] = _axis(panel.y) | {"domain": [bottom, top], "anchor": "x"}
        corner = {"x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
        layout[f"legend{suffix}"] = corner | _LEGEND
        title = {"text": "<br>".join(map(_text, titles[at])), "yshift": 5 + _LINE * legends[at]}
        on_paper = {"xref": "paper", "yref": "paper", "showarrow": False, "align": "left"}
        layout["annotations"] += [corner | on_paper | title] if titles[at] else []
        home = {"type": "scatter", "yaxis": f"y{suffix}", "legend": f"legend{suffix}"}
        has_picks = any(isinstance(mark, Curve) and mark.picks for mark in panel.marks)
        for mark in panel.marks:
            # An entry of the legend hides all that has its colour.
            home["legendgroup"] = suffix + getattr(mark, "colour", "")
            if isinstance(mark, Guide):
                layout["shapes"].append(_guide(mark, suffix))
            elif isinstance(mark, Curve):
                # What lies around a point that can be picked must not catch the pointer.
                mute = _NO_HOVER if has_picks and not mark.picks else {}
                data += [home | trace | mute for trace in _curve(mark, arrays)]
            elif isinstance(mark, Boxes):
                data += [home | trace for trace in _boxes(mark, arrays)]
            else:
                data.append(home | _names(mark, arrays))
        top = bottom
    return {"data": data, "layout": layout}


def _suffix(panel: int) -> str:
    return str(panel + 1) if panel else ""


def _legend_lines(labels: list[str], share: float) -> int:
    return math.ceil(sum(len(label) + 10 for label in labels) / (_LETTERS * share))


def _text(text: str) -> str:
    """Plotly reads tags and %{templates}, and hands what lies between dollar signs to MathJax."""
    return html.escape(one_line(text), quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def _axis(axis: Axis) -> Json:
    is_log = axis.scale == "log"
    found: Json = {
        "title": {"text": _text(axis.label), "standoff": 8},
        "type": "log" if is_log else "linear",
        "exponentformat": "power",
        "minexponent": 4,
        "showgrid": axis.ticks is None or is_log,
        "gridcolor": "#e8e8e8",
        "zeroline": False,
        "showline": True,
        "ticks": "outside",
        "automargin": True,
        "hoverformat": ".7~g",
    }
    if axis.ticks is not None:
        found |= {"tickvals": list(axis.ticks), "ticktext": list(map(_text, axis.ticks.values()))}
    if axis.limits == (0, None):
        found["rangemode"] = "tozero"
    elif axis.limits[0] != axis.limits[1]:
        ends = [end if end is None or not is_log else math.log10(end) for end in axis.limits]
        found["range"] = [end if end is None else float(end) for end in ends]
    return found


def _legend(label: str) -> Json:
    return {"name": _text(label), "showlegend": bool(label)}


def _hover(notes: Any) -> Json:
    """A user's text never enters the template itself."""
    if notes:
        return {"text": list(map(_text, notes)), "hovertemplate": "%{text}<extra></extra>"}
    return {"hovertemplate": "%{x}, %{y}<extra></extra>"}


def _curve(curve: Curve, arrays: Arrays) -> list[Json]:
    x, y = np.asarray(curve.x, dtype=float), np.asarray(curve.y, dtype=float)
    traces = []
    if curve.band is not None:
        edges = y - np.asarray(curve.band), y + np.asarray(curve.band)
        fill = {"fill": "tonexty", "fillcolor": f"{curve.colour}33"}
        for edge, more in zip(edges, ({}, fill), strict=True):
            unseen = {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
            traces.append(_points(x, edge, arrays) | _legend("") | unseen | more)
    parts = {"lines": curve.width, "markers": curve.dots}
    trace = _points(x, y, arrays) | _hover(curve.notes)
    trace |= _legend(curve.label) | {
        "mode": "+".join(part for part, size in parts.items() if size) or "none",
        "line": {
            "color": curve.colour,
            "width": _POINT * curve.width,
            "dash": _DASHES[curve.stroke],
        },
        "marker": {
            "color": curve.colour,
            "size": _POINT * curve.dots + 1,
            "symbol": "circle-open" if curve.hollow else "circle",
            "line": {"width": 1.5 * curve.hollow},
        },
    }
    if curve.bars is not None:
        bars = np.nan_to_num(np.broadcast_to(curve.bars, y.shape)).tolist()
        trace["error_y"] = {"array": bars, "color": curve.colour, "thickness": 1, "width": 0}
    # Only a plain sweep can be cut to the stretch in view.
    trace["meta"]["sweep"] &= curve.bars is None and not curve.notes
    trace["meta"] |= {"picks": list(curve.picks), "only": curve.only}
    return [*traces, trace]


def _points(x: Any, y: Any, arrays: Arrays) -> Json:
    is_sweep = bool((np.diff(x) >= 0).all())
    if is_sweep and len(x) > MOST_POINTS:
        (x, y), arrays.was_thinned = thinned(x, y, MOST_POINTS), True
    return {"meta": {"x": arrays.add(x, exact=True), "y": arrays.add(y), "sweep": is_sweep}}


def _boxes(boxes: Boxes, arrays: Arrays) -> list[Json]:
    """All are one path, since a browser is slow with thousands of shapes."""
    corners = boxes.corners
    gaps = np.full((len(corners), 1, 2), np.nan)
    path = np.concatenate([corners, corners[:, :1], gaps], axis=1).reshape(-1, 2)
    outline = {"color": "white" if boxes.parted else boxes.colour, "width": _POINT * boxes.edge}
    shapes = {"mode": "lines", "fill": "toself", "fillcolor": boxes.colour, "hoverinfo": "skip"}
    shapes |= _points(path[:, 0], path[:, 1], arrays) | _legend(boxes.label)
    traces: list[Json] = [shapes | {"line": outline | {"simplify": False}}]
    if boxes.notes:
        x, y = corners.mean(axis=1).T
        unseen = {"mode": "markers", "marker": {"opacity": 0, "color": boxes.colour, "size": 12}}
        traces.append(_points(x, y, arrays) | unseen | _hover(boxes.notes) | _legend(""))
        traces[-1]["meta"]["sweep"] = False
    return traces


def _guide(guide: Guide, suffix: str) -> Json:
    other = "y" if guide.axis == "x" else "x"
    references = {"x": "x", "y": f"y{suffix}"}
    shape: Json = _legend(guide.label) | {
        "legend": f"legend{suffix}",
        "layer": "below",
        f"{guide.axis}ref": references[guide.axis],
        f"{other}ref": f"{references[other]} domain",
        f"{guide.axis}0": float(guide.at),
        f"{guide.axis}1": float(guide.at if guide.to is None else guide.to),
        f"{other}0": 0,
        f"{other}1": 1,
    }
    if guide.to is None:
        line = {"color": guide.colour, "width": 1.2, "dash": _DASHES[guide.stroke]}
        return shape | {"type": "line", "line": line}
    return shape | {"type": "rect", "fillcolor": f"{guide.colour}2b", "line": {"width": 0}}


def _names(names: Names, arrays: Arrays) -> Json:
    meta = {"x": arrays.add(names.x, exact=True), "y": arrays.add(names.y)}
    return _legend("") | {
        "mode": "markers+text",
        "marker": {"size": 4 if names.dips else 10, "opacity": 0},  # It keeps a name off its point.
        "text": list(map(_text, names.texts)),
        "textfont": {"size": 11},
        "hoverinfo": "skip",
        "cliponaxis": False,
        "meta": meta | {"dips": names.dips, "widths": [_LETTER * len(t) + 4 for t in names.texts]},
    }
