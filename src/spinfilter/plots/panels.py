"""Panels of curves in SI, for the filters and the paper's figures."""

import math
from collections.abc import Sequence

import numpy as np

from spinfilter.model import panel as given
from spinfilter.plots.chart import (
    BLACK,
    COLOURS,
    GREY,
    Axis,
    Boxes,
    Chart,
    Curve,
    Mark,
    Stack,
    flat_limits,
    in_rows,
    single,
)

_UNITS = {
    "s": {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0},
    "hz": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9},
    "rad": {"°": math.pi / 180},
}


def panels_chart(panels: Sequence[given.Panel], *, title: str, columns: int = 1) -> Chart:
    """The panels row by row."""
    return Chart(title, in_rows(list(map(_stack, panels)), columns))


def _stack(panel: given.Panel) -> Stack:
    (x_unit, x_size), (y_unit, y_size) = _unit(panel.x), _unit(panel.curves[0])
    marks: list[Mark] = []
    for at, curve in enumerate(panel.curves):
        has_dots = curve.style == "points" or len(curve.values) == 1
        is_guide = curve.style in ("dashed", "dotted")
        drawn = Curve(
            panel.x.values / x_size,
            curve.values / y_size,
            curve.label if panel.curves[1:] else "",
            # A guide lies on top of other curves, where a third colour would not show.
            BLACK if at == 2 and is_guide else COLOURS[at % len(COLOURS)],
            stroke="solid" if curve.style == "points" else curve.style,
            width=1.1 if is_guide else 1.4,
            dots=4.5 if has_dots else 0,
        )
        marks.append(drawn)
    values = np.concatenate([curve.values for curve in panel.curves]) / y_size
    limits = (None, None) if panel.logarithmic else flat_limits(values)
    if panel.marks:
        low, high = np.nanmin(values), np.nanmax(values)
        places, step = np.array(panel.marks) / x_size, 0.05 * (high - low or 0.1)
        marks.append(Boxes((places, places), (low, low + step), colour=GREY, edge=1.2))
    x = Axis(panel.x.label + x_unit, scale="log" if panel.logarithmic else "linear")
    return single(x, Axis(panel.quantity + y_unit, limits, scale=x.scale), marks, panel.title, 2.1)


def _unit(curve: given.Curve) -> tuple[str, float]:
    """The unit that suits a curve, as the end of an axis label, and its size in SI."""
    units = list(_UNITS.get(curve.key.rpartition("_")[2], {}).items())
    if not units:
        return "", 1.0
    largest = np.abs(curve.values[np.isfinite(curve.values)]).max(initial=0)
    name, size = ([unit for unit in units if 2 * unit[1] <= largest] or units[:1])[-1]
    return f" ({name})", size
