"""A computed spectrum, with its dips named."""

import math
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from spinfilter.infer.dips import Mark
from spinfilter.infer.scans import Scan
from spinfilter.infer.spectrum import Sweep
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.plots.dips import MOST_LABELS, as_marks, label_marks
from spinfilter.plots.style import BLUE, GREEN, GREY, ORANGE, new_figure, plain

_USUAL_ROWS, _MOST_ROWS = 4, 12
_MOST_POINTS = 4000


def plot_spectrum(sweep: Sweep | Scan, *, title: str = "", by_duration: bool = False) -> Figure:
    """L against what was swept, over as many rows as it takes to name the dips."""
    curves = [(sweep.coherence, "exact", BLUE, "-")]
    if isinstance(sweep, Scan):
        unit, label = (1, "pulses") if sweep.swept == "pulses" else (1e3, "radio frequency (kHz)")
        x, marks = sweep.values / unit, [m._replace(place=m.place / unit) for m in sweep.dips]
    else:
        x = (sweep.duration if by_duration else sweep.half_spacing) * 1e6
        label = "duration (µs)" if by_duration else "half spacing (µs)"
        marks = sorted(as_marks(sweep.dips + sweep.side_dips, sweep.half_spacing[-1] / x[-1]))
        if sweep.prediction:
            curves.append((sweep.prediction.coherence, "filter, cos(A·t·F)", ORANGE, "--"))
            curves.append((sweep.prediction.gaussian, "its Gaussian limit", GREEN, ":"))

    bounds = _row_bounds(x, marks)
    figure, panels = new_figure(len(bounds) - 1, height=2.4 * len(bounds) - 0.8, sharey=True)
    for axes, (start, stop) in zip(panels, pairwise(bounds), strict=True):
        part, marker = slice(start, stop + 1), "." if len(x) < 50 else ""
        for values, name, colour, dashes in curves:
            points = _thinned(x[part], values[part])
            axes.plot(*points, dashes, marker=marker, color=colour, linewidth=0.9, label=name)
        if sweep.measured is not None:
            axes.plot(*_thinned(x[part], sweep.measured[part]), ".", color=GREY, ms=2, zorder=1)
        if len(x) > 1:
            axes.set_xlim(x[start], x[stop])
        if sweep.measured is None:
            axes.set(ylim=(min(-0.05, min(c[0].min() for c in curves) - 0.05), 1.05))
        axes.set_ylabel("coherence L")
        label_marks(axes, marks)
    if _most_in_a_row(x[bounds], marks) > MOST_LABELS:
        label += "\nOnly the deepest dips are named. A shorter sweep names them all."
    panels[-1].set_xlabel(label)
    if len(curves) > 1:
        legend = panels[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(plain(title))
    return figure


def _row_bounds(x: FloatArray, marks: list[Mark]) -> IntArray:
    """Where the rows start and end. They are equally long, unless that leaves a dip unnamed."""
    least = min(_USUAL_ROWS, max(1, math.ceil(2 * len(marks) / MOST_LABELS)))
    for rows in range(least, _MOST_ROWS + 1):
        bounds = np.linspace(0, len(x) - 1, rows + 1).astype(np.int64)
        if _most_in_a_row(x[bounds], marks) <= MOST_LABELS:
            return bounds
    groups = np.array_split([mark.place for mark in marks], _MOST_ROWS)
    between = [(before[-1] + after[0]) / 2 for before, after in pairwise(groups)]
    return np.array([0, *x.searchsorted(between), len(x) - 1])


def _most_in_a_row(edges: FloatArray, marks: list[Mark]) -> int:
    places = np.array([mark.place for mark in marks])
    return max(int(((low <= places) & (places <= high)).sum()) for low, high in pairwise(edges))


def _thinned(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """No more points than can be seen, keeping the lowest and highest of each run."""
    run = len(x) // _MOST_POINTS
    if run < 3:
        return x, y
    runs = np.pad(y, (0, -len(y) % run), mode="edge").reshape(-1, run)
    kept = np.sort([runs.argmin(axis=1), runs.argmax(axis=1)], axis=0) + run * np.arange(len(runs))
    return x[kept.T.ravel()], y[kept.T.ravel()]
