"""The best gates beside the best CPMG gates."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spinfilter.control.compare import Comparison
from spinfilter.model.gate import Gate
from spinfilter.plots.style import BLUE, GREEN, GREY, ORANGE, new_figure, plain


def plot_all_targets(rows: tuple[Comparison, ...]) -> Figure:
    """Each spin's gate error, the best spin first."""
    figure, (axes,) = new_figure()
    ranked = sorted((row for row in rows if row.best), key=lambda row: _error(row.best))
    places = [float(place) for place in range(len(ranked))]
    errors = [_error(row.best) for row in ranked], [_error(row.cpmg) for row in ranked]
    axes.vlines(places, *errors, color=GREY, linewidth=0.8)
    _draw(axes, places, ranked, "o")
    axes.set_xticks(places, [plain(row.target) for row in ranked], rotation=90)
    axes.set(xlabel="target")
    return figure


def plot_tradeoff(rows: tuple[Comparison, ...]) -> Figure:
    """One target's gate error against the time allowed."""
    figure, (axes,) = new_figure()
    found = [row for row in rows if row.best]
    _draw(axes, [row.max_duration * 1e6 for row in found], found, "o-")
    axes.set(xlabel="longest duration allowed (µs)", xlim=(0, None))
    axes.set_title(plain(rows[0].target), loc="right")
    return figure


def _draw(axes: Axes, x: list[float], rows: list[Comparison], style: str) -> None:
    axes.plot(x, [_error(row.cpmg) for row in rows], style, color=ORANGE, label="best CPMG gate")
    if any(row.plain_ddrf for row in rows):
        errors = [_error(row.plain_ddrf) for row in rows]
        axes.plot(x, errors, style, color=GREEN, label="plain DDRF gate")
    axes.plot(x, [_error(row.best) for row in rows], style, color=BLUE, label="designed gate")
    axes.set(ylabel="error, 1 − score", yscale="log")
    axes.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)


def _error(gate: Gate | None) -> float:
    return max(1 - gate.score, 1e-12) if gate else math.nan
