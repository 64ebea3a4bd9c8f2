"""Naming the dips of a spectrum, so that no label hides another."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from spinfilter.model.arrays import FloatArray
from spinfilter.plots.style import GREY, plain
from spinfilter.sensing.dips import Dip

# What fits side by side above axes that span a figure.
MOST_LABELS = 48
_LONGEST_NAME = 12


def label_dips(
    axes: Axes, dips: Iterable[Dip], *, unit: float = 1e-6, most: int = MOST_LABELS
) -> None:
    """Write the spins' names above `axes`, each with a line down to its dip.

    Set the x limits first. If there are too many dips, each spin's deepest comes first.

    Args:
        unit: What 1 on the x axis stands for, s.
        most: The most labels to draw.
    """
    left, right = axes.get_xlim()
    shown = _choose([dip for dip in dips if left <= dip.half_spacing / unit <= right], most)
    places = np.array([dip.half_spacing / unit for dip in shown])
    fractions = (places - left) / (right - left)
    for dip, place, at, moved in zip(
        shown, places, fractions, _spread(fractions, 0.85 / most), strict=True
    ):
        line = {"color": GREY, "linewidth": 0.5}
        axes.annotate(
            "",
            (place, dip.coherence),
            (at, 1.0),
            textcoords="axes fraction",
            arrowprops={"arrowstyle": "-", "shrinkA": 0, "shrinkB": 0, "alpha": 0.4, **line},
            zorder=1,
        )
        axes.annotate(
            _label(dip),
            (at, 1.0),
            (moved, 1.07),
            xycoords="axes fraction",
            arrowprops={"arrowstyle": "-", "relpos": (0.5, 0), "shrinkA": 0, "shrinkB": 0, **line},
            rotation=90,
            horizontalalignment="center",
            verticalalignment="bottom",
            fontsize=7,
        )


def _label(dip: Dip) -> str:
    names = [n if len(n) <= _LONGEST_NAME else n[: _LONGEST_NAME - 1] + "…" for n in dip.spins[:2]]
    return plain("+".join(names) + "+…" * (len(dip.spins) > 2))


def _choose(dips: list[Dip], most: int) -> list[Dip]:
    deepest = sorted(dips, key=lambda dip: -dip.depth)
    firsts = {dip.spins[0]: dip for dip in reversed(deepest)}
    ranked = sorted(deepest, key=lambda dip: firsts[dip.spins[0]] is not dip)
    return sorted(ranked[:most], key=lambda dip: dip.half_spacing)


def _spread(places: FloatArray, gap: float) -> FloatArray:
    """Rising places in [0, 1] that lie `gap` apart or more, each near where it was."""
    steps = gap * np.arange(len(places))
    rest = places - steps
    rising = (np.maximum.accumulate(rest) + np.minimum.accumulate(rest[::-1])[::-1]) / 2
    return np.asarray(np.clip(rising, 0, 1 - gap * (len(places) - 1)) + steps)
