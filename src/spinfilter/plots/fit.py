"""A fit: data, model and residual, with the dips named."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spinfilter.infer.spins.result import Fit, FittedTrace
from spinfilter.plots.dips import label_dips
from spinfilter.plots.style import BLUE, GREY, RED, new_figure, plain
from spinfilter.plots.traces import swept_axis

_POINTS_A_ROW = 1200
_FEW_POINTS = 200
_MOST_ROWS = 8


def plot_fit(fit: Fit) -> Figure:
    """Each trace with its model and, below it, the residual. Doubtful spins carry a "?".

    A long trace runs over several rows.
    """
    most = max(1, _MOST_ROWS // len(fit.traces))
    rows = []
    for fitted in fit.traces:
        size = len(fitted.model)
        bounds = np.linspace(0, size, min(most, -(-size // _POINTS_A_ROW)) + 1).astype(int)
        rows += [(fitted, slice(*pair)) for pair in pairwise(bounds)]
    figure, panels = new_figure(
        2 * len(rows), height=0.6 + 3.3 * len(rows), height_ratios=[3, 1] * len(rows)
    )
    for (fitted, part), upper, lower in zip(rows, panels[::2], panels[1::2], strict=True):
        _draw(fit, fitted, part, upper, lower)
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=2, frameon=False, markerscale=3)
    return figure


def _draw(fit: Fit, fitted: FittedTrace, part: slice, upper: Axes, lower: Axes) -> None:
    trace = fitted.trace
    x, label = swept_axis(trace)
    shown = np.argsort(x, kind="stable")[part]
    x, signal, model = x[shown], trace.signal[shown], fitted.model[shown]
    dots = {"markersize": 1.5 if len(x) > _FEW_POINTS else 4, "rasterized": len(x) > 5000}
    upper.plot(x, signal, ".", color=GREY, label="data", **dots)  # type: ignore[arg-type]
    upper.plot(x, model, color=BLUE, linewidth=0.7, label="model")
    quantity = (
        "signal"
        if trace.pulses is None and trace.counts is not None
        else f"signal, {fitted.pulses} pulses"
    )
    upper.set(xlim=(x[0], x[-1]), ylabel=quantity)
    upper.tick_params(labelbottom=False)
    lower.sharex(upper)
    lower.axhspan(-2 * fitted.noise, 2 * fitted.noise, color=GREY, alpha=0.2, linewidth=0)
    lower.plot(x, signal - model, color=RED, linewidth=0.5)
    lower.set(xlabel=label, ylabel="residual")

    marks = {spin.name: "" if spin.confident else "?" for spin in fit.spins}
    dips = [
        replace(
            dip,
            half_spacing=dip.half_spacing - fit.delay,
            coherence=fitted.offset + fitted.contrast * dip.coherence,
            spins=tuple(name + marks.get(name, "") for name in dip.spins),
        )
        for dip in fitted.dips
    ]
    label_dips(upper, dips)
    if part.start == 0:
        title = f"{plain(trace.label)}: rms {fitted.rms:.3g}, noise {fitted.noise:.3g}"
        upper.set_title(title, loc="left", fontsize=10, pad=62)
