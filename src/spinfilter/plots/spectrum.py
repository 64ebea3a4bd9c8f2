"""A computed spectrum, with its dips named."""

import math
from itertools import pairwise

import numpy as np

from spinfilter.infer.dips import Mark
from spinfilter.infer.scans import Scan
from spinfilter.infer.spectrum import Sweep
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.plots.chart import GREEN, GREY, ORANGE, Axis, Chart, Curve, Panel, Stack
from spinfilter.plots.dips import MOST_DIPS, as_marks, dip_names

_USUAL_ROWS, _MOST_ROWS = 4, 12


def spectrum_chart(sweep: Sweep | Scan, *, title: str = "", by_duration: bool = False) -> Chart:
    """L against what was swept. A picture runs over as many rows as it takes to name the dips."""
    if isinstance(sweep, Scan):
        unit, label = (1, "pulses") if sweep.swept == "pulses" else (1e3, "radio frequency (kHz)")
        x, marks = sweep.values / unit, [m._replace(place=m.place / unit) for m in sweep.dips]
    else:
        x = (sweep.duration if by_duration else sweep.half_spacing) * 1e6
        label = "duration (µs)" if by_duration else "half spacing (µs)"
        marks = sorted(as_marks(sweep.dips + sweep.side_dips, sweep.half_spacing[-1] / x[-1]))
    filtered = None if isinstance(sweep, Scan) else sweep.prediction
    dots = 3 if len(x) < 50 else 0
    curves = [Curve(x, sweep.coherence, "exact" if filtered else "", width=0.9, dots=dots)]
    if filtered:
        curves += [
            Curve(x, filtered.coherence, "filter, cos(A·t·F)", ORANGE, stroke="dashed", dots=dots),
            Curve(x, filtered.gaussian, "its Gaussian limit", GREEN, stroke="dotted", dots=dots),
        ]
    if sweep.measured is not None:
        curves.insert(0, Curve(x, sweep.measured, "", GREY, width=0, dots=1.5))
    values = np.concatenate([np.asarray(curve.y) for curve in curves])
    y = Axis("coherence L", (min(values.min(), 0) - 0.12, max(values.max(), 1) + 0.05))
    folds = x[_row_bounds(x, marks)]
    is_crowded = _most_in_a_row(folds, marks) > MOST_DIPS
    note = (
        "Only the deepest dips are named. A shorter stretch names them all." if is_crowded else ""
    )
    panel = Panel(y, [*curves, dip_names(marks)], note, 1.6 if len(folds) > 2 else 2.6)
    stack = Stack(Axis(label, (x[0], x[-1])), [panel], folds.tolist())
    return Chart(title or "Spectrum", [[stack]], sweep.warnings)


def _row_bounds(x: FloatArray, marks: list[Mark]) -> IntArray:
    """Where the rows start and end. They are equally long, unless that leaves a dip unnamed."""
    least = min(_USUAL_ROWS, max(1, math.ceil(2 * len(marks) / MOST_DIPS)))
    for rows in range(least, _MOST_ROWS + 1):
        bounds = np.linspace(0, len(x) - 1, rows + 1).astype(np.int64)
        if _most_in_a_row(x[bounds], marks) <= MOST_DIPS:
            return bounds
    groups = np.array_split([mark.place for mark in marks], _MOST_ROWS)
    between = [(before[-1] + after[0]) / 2 for before, after in pairwise(groups)]
    return np.array([0, *x.searchsorted(between), len(x) - 1])


def _most_in_a_row(edges: FloatArray, marks: list[Mark]) -> int:
    places = np.array([mark.place for mark in marks])
    return max(int(((low <= places) & (places <= high)).sum()) for low, high in pairwise(edges))
