"""A computed spectrum, with its dips named."""

import math
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from spinfilter.model.arrays import FloatArray
from spinfilter.plots.dips import MOST_LABELS, label_dips
from spinfilter.plots.style import BLUE, GREEN, ORANGE, new_figure, plain
from spinfilter.sensing.spectrum import Sweep

_MOST_ROWS = 4
_MOST_POINTS = 4000


def plot_spectrum(sweep: Sweep, *, title: str = "", by_duration: bool = False) -> Figure:
    """L against the half spacing or the duration, over several rows if there are many dips."""
    x = (sweep.duration if by_duration else sweep.half_spacing) * 1e6
    rows = min(_MOST_ROWS, max(1, math.ceil(2 * len(sweep.dips) / MOST_LABELS)))
    figure, panels = new_figure(rows, height=1.6 + 2.4 * rows, sharey=True)
    curves = [(sweep.coherence, "exact", BLUE, "-")]
    if sweep.prediction:
        curves.append((sweep.prediction.coherence, "filter, cos(A·t·F)", ORANGE, "--"))
        curves.append((sweep.prediction.gaussian, "its Gaussian limit", GREEN, ":"))

    bounds = np.linspace(0, len(x) - 1, rows + 1).astype(int)
    for axes, (start, stop) in zip(panels, pairwise(bounds), strict=True):
        part, marker = slice(start, stop + 1), "." if len(x) < 50 else ""
        for values, label, colour, dashes in curves:
            points = _thinned(x[part], values[part])
            axes.plot(*points, dashes, marker=marker, color=colour, linewidth=0.9, label=label)
        if len(x) > 1:
            axes.set_xlim(x[start], x[stop])
        axes.set(ylim=(min(-0.05, min(c[0].min() for c in curves) - 0.05), 1.05))
        axes.set_ylabel("coherence L")
        label_dips(axes, sweep.dips, unit=sweep.half_spacing[-1] / x[-1])
    panels[-1].set_xlabel("duration (µs)" if by_duration else "half spacing (µs)")
    if sweep.prediction:
        legend = panels[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(plain(title))
    return figure


def _thinned(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """No more points than can be seen, keeping the lowest and highest of each run."""
    run = len(x) // _MOST_POINTS
    if run < 3:
        return x, y
    runs = np.pad(y, (0, -len(y) % run), mode="edge").reshape(-1, run)
    kept = np.sort([runs.argmin(axis=1), runs.argmax(axis=1)], axis=0) + run * np.arange(len(runs))
    return x[kept.T.ravel()], y[kept.T.ravel()]
