"""Naming the dips of a spectrum, so that no label hides another."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from spinfilter.infer.dips import Dip, Mark
from spinfilter.model.arrays import FloatArray
from spinfilter.plots.style import GREY, plain

# What fits side by side above axes that span a figure.
MOST_LABELS = 48
_LONGEST_NAME = 12


def label_dips(axes: Axes, dips: Iterable[Dip]) -> None:
    """`label_marks` for a sweep of the half spacing, where the x axis is in µs."""
    label_marks(axes, as_marks(dips, 1e-6))


def as_marks(dips: Iterable[Dip], unit: float) -> list[Mark]:
    """The dips at their half spacings in units of `unit`."""
    return [Mark(dip.half_spacing / unit, dip.coherence, dip.spins, dip.depth) for dip in dips]


def label_marks(axes: Axes, marks: Iterable[Mark]) -> None:
    """Write the spins' names above `axes`, each with a line down to its dip.

    Set the x limits first. If there are too many dips, the deepest are named.
    """
    left, right = axes.get_xlim()
    inside = [mark for mark in marks if left <= mark.place <= right]
    shown = sorted(sorted(inside, key=lambda mark: mark.coherence)[:MOST_LABELS])
    fractions = np.array([(mark.place - left) / (right - left) for mark in shown])
    spread = _spread(fractions, 0.85 / MOST_LABELS)
    for mark, at, moved in zip(shown, fractions, spread, strict=True):
        line = {"color": GREY, "linewidth": 0.5}
        axes.annotate(
            "",
            (mark.place, mark.coherence),
            (at, 1.0),
            textcoords="axes fraction",
            arrowprops={"arrowstyle": "-", "shrinkA": 0, "shrinkB": 0, "alpha": 0.4, **line},
            zorder=1,
        )
        axes.annotate(
            _label(mark.spins),
            (at, 1.0),
            (moved, 1.07),
            xycoords="axes fraction",
            arrowprops={"arrowstyle": "-", "relpos": (0.5, 0), "shrinkA": 0, "shrinkB": 0, **line},
            rotation=90,
            horizontalalignment="center",
            verticalalignment="bottom",
            fontsize=7,
        )


def _label(spins: tuple[str, ...]) -> str:
    names = [n if len(n) <= _LONGEST_NAME else n[: _LONGEST_NAME - 1] + "…" for n in spins[:2]]
    return plain("+".join(names) + ("+…" if len(spins) > 2 else ""))


def _spread(places: FloatArray, gap: float) -> FloatArray:
    """Rising places in [0, 1] that lie `gap` apart or more, each near where it was."""
    steps = gap * np.arange(len(places))
    rest = places - steps
    rising = (np.maximum.accumulate(rest) + np.minimum.accumulate(rest[::-1])[::-1]) / 2
    return np.asarray(np.clip(rising, 0, 1 - gap * (len(places) - 1)) + steps)
