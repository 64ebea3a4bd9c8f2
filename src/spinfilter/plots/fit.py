"""A fit: data, model and residual with the dips named, and a map of the spins."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spinfilter.infer.spins.result import Fit, FittedTrace
from spinfilter.infer.spins.tables import headline, spin_table, trace_table
from spinfilter.model.errors import counted
from spinfilter.plots.chart import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Axis,
    Chart,
    Curve,
    Guide,
    Mark,
    Panel,
    Section,
    Stack,
    broken,
    in_rows,
)
from spinfilter.plots.couplings import coupling_map
from spinfilter.plots.dips import as_marks, dip_names
from spinfilter.plots.next_step import Given, next_measurement
from spinfilter.plots.traces import swept_axis

_POINTS_A_ROW = 1200
_FEW_POINTS = 200
_MOST_ROWS = 8


def fit_chart(fit: Fit, **given: Any) -> Chart:
    """Each trace with its model and, below it, the residual. Doubtful spins carry a "?".

    Args:
        given: The fields of `Given`.
    """

    def sections() -> Iterator[Section]:
        tables = {"Spins": spin_table(fit), "Traces": trace_table(fit)}
        for heading, (header, rows) in tables.items():
            if rows:
                yield Section(heading, table=[header, *rows])
        yield from next_measurement(fit, Given(**given))

    stacks = [_stack(fit, fitted) for fitted in fit.traces]
    stacks += [coupling_map(fit.spins)] if fit.spins else []
    return Chart(headline(fit), in_rows(stacks), fit.warnings, lambda: list(sections()))


def _stack(fit: Fit, fitted: FittedTrace) -> Stack:
    trace = fitted.trace
    x, label = swept_axis(trace)
    order = np.argsort(x, kind="stable")
    x, signal, model = x[order], trace.signal[order], fitted.model[order]
    size = 1.8 if len(x) > _FEW_POINTS else 4
    doubts = {spin.name: "?" for spin in fit.spins if not spin.confident}
    dips = (
        replace(
            dip,
            half_spacing=dip.half_spacing - fit.delay,
            coherence=fitted.offset + fitted.contrast * dip.coherence,
            spins=tuple(name + doubts.get(name, "") for name in dip.spins),
        )
        for dip in fitted.dips
    )
    alone = {name: broken(x, y[order]) for name, y in fitted._alone().items()}
    marks: list[Mark] = [
        Curve(x, signal, "data", GREY, width=0, dots=size),
        Curve(*broken(x, model), "model", BLUE, width=0.7),
        *(Curve(*own, "", ORANGE, width=1.5, only=name) for name, own in alone.items()),
        dip_names(as_marks(dips)),
    ]
    is_swept = trace.pulses is None and trace.counts is not None
    quantity = "signal" if is_swept else f"signal, {counted(fitted.pulses, 'pulse')}"
    noise = Guide("y", -2 * fitted.noise, 2 * fitted.noise)
    title = f"{trace.label}: rms {fitted.rms:.3g}, noise {fitted.noise:.3g}"
    at, misses = broken(x, signal - model)
    # A point between two gaps has no line.
    residual = Curve(at, misses, "", RED, width=0.5, dots=1.5 if len(at) > len(x) else 0)
    panels = [
        Panel(Axis(quantity), marks, title, 2.1),
        Panel(Axis("residual"), [noise, residual], height=0.8),
    ]
    rows = min(max(1, _MOST_ROWS // len(fit.traces)), -(-len(x) // _POINTS_A_ROW))
    folds = np.unique(x[np.linspace(0, len(x) - 1, rows + 1).astype(int)])
    return Stack(Axis(label, (x[0], x[-1])), panels, folds.tolist())
