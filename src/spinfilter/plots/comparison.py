"""The best gates beside the best CPMG gates."""

import math
from collections.abc import Sequence

import numpy as np

from spinfilter.control.compare import Comparison
from spinfilter.model.gate import Gate
from spinfilter.model.units import format_quantity
from spinfilter.plots.chart import (
    BLUE,
    GREEN,
    GREY,
    LEAST_ERROR,
    ORANGE,
    Axis,
    Chart,
    Curve,
    Section,
    named,
    single,
)
from spinfilter.plots.dips import short

_ERROR = Axis("error, 1 − score", scale="log")


def targets_chart(rows: Sequence[Comparison]) -> Chart:
    """Each spin's gate error, the best spin first."""
    ranked = sorted((row for row in rows if row.best), key=lambda row: _error(row.best))
    places = [float(place) for place in range(len(ranked))]
    ends = [(_error(row.best), _error(row.cpmg), math.nan) for row in ranked]
    gains = Curve(np.repeat(places, 3), np.ravel(ends), colour=GREY, width=0.8)
    x, marks = named([short(row.target) for row in ranked], "target"), _curves(places, ranked, 0)
    stack = single(x, _ERROR, [gains, *marks], height=3)
    return Chart("The best gate on each spin", [[stack]], _warnings(rows), lambda: _table(rows))


def tradeoff_chart(rows: Sequence[Comparison]) -> Chart:
    """One target's gate error against the time allowed."""
    found = [row for row in rows if row.best]
    curves = _curves([row.max_duration * 1e6 for row in found], found, 1.2)
    stack = single(Axis("longest duration allowed (µs)", (0, None)), _ERROR, curves, height=3)
    return Chart(
        f"The best gate on {rows[0].target}", [[stack]], _warnings(rows), lambda: _table(rows)
    )


def _curves(x: list[float], rows: list[Comparison], width: float) -> list[Curve]:
    kinds = {
        ("best CPMG gate", ORANGE): [row.cpmg for row in rows],
        ("plain DDRF gate", GREEN): [row.plain_ddrf for row in rows],
        ("designed gate", BLUE): [row.best for row in rows],
    }
    return [
        Curve(x, list(map(_error, gates)), *style, width=width, dots=6)
        for style, gates in kinds.items()
        if any(gates)
    ]


def _table(rows: Sequence[Comparison]) -> list[Section]:
    table = [("target", "score", "family", "pulses", "duration", "CPMG's score")]
    for row in rows:
        if best := row.best:
            played = str(best.sequence.pulses), format_quantity(best.duration, "time", 4)
            rival = f"{row.cpmg.score:.5f}" if row.cpmg else "-"
            table.append((row.target, f"{best.score:.5f}", best.family, *played, rival))
    return [Section("The designed gates", table=table)]


def _warnings(rows: Sequence[Comparison]) -> list[str]:
    """Each once, with the targets for which it holds."""
    targets: dict[str, dict[str, None]] = {}
    for row in rows:
        for text in row.best.warnings if row.best else [f"No gate: {row.reason}"]:
            targets.setdefault(text, {})[row.target] = None
    return [f"{', '.join(names)}: {text}" for text, names in targets.items()]


def _error(gate: Gate | None) -> float:
    return max(1 - gate.score, LEAST_ERROR) if gate else math.nan
