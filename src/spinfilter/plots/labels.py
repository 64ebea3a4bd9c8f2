"""Words in a picture, placed so that none hides another."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation, Transform

from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import one_line
from spinfilter.plots.chart import GREY, Names
from spinfilter.plots.dips import MOST_DIPS

_MOST_NAMES = 60
# The sides of its point on which a name may stand, the best first.
_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
# In points: the room that one letter takes, the gap between a point and its name, and the line
# from a panel's top to the name of a dip.
_LETTER, _GAP, _LEADER = (4.6, 8.0), 4.0, 11.0


def plain(text: str) -> str:
    """A text, made safe from Matplotlib's maths parser and its hiding of "_" labels."""
    shown = one_line(text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def raised(axes: Axes, points: float) -> Transform:
    """Fractions of the panel, moved up by so many points."""
    return axes.transAxes + ScaledTranslation(0, points / 72, axes.figure.dpi_scale_trans)


def name_dips(axes: Axes, names: Names) -> float:
    """Write the names above `axes`, each with a line down to its dip. Set the x limits first.

    Returns:
        The height that they take, in points.
    """
    left, right = axes.get_xlim()
    every = zip(names.x, names.y, names.texts, strict=True)
    shown = sorted([dip for dip in every if left <= dip[0] <= right][:MOST_DIPS])
    fractions = np.array([(x - left) / (right - left) for x, _, _ in shown])
    above = raised(axes, _LEADER)
    line = {"arrowstyle": "-", "shrinkA": 0, "shrinkB": 0, "color": GREY, "linewidth": 0.5}
    upright: dict[str, Any] = {"rotation": 90, "ha": "center", "va": "bottom", "fontsize": 7}
    spread = _spread(fractions, 0.85 / MOST_DIPS)
    for (x, y, text), at, moved in zip(shown, fractions, spread, strict=True):
        down, slanted = line | {"alpha": 0.4}, line | {"relpos": (0.5, 0)}
        axes.annotate("", (x, y), (at, 1), textcoords="axes fraction", arrowprops=down, zorder=1)
        axes.annotate(plain(text), (at, 1), (moved, 1), "axes fraction", above, slanted, **upright)
    return _LEADER + _GAP + 1.1 * _LETTER[0] * max((len(text) for _, _, text in shown), default=0)


def _spread(places: FloatArray, gap: float) -> FloatArray:
    """Rising places in [0, 1] that lie `gap` apart or more, each near where it was."""
    steps = gap * np.arange(len(places))
    rest = places - steps
    rising = (np.maximum.accumulate(rest) + np.minimum.accumulate(rest[::-1])[::-1]) / 2
    return np.asarray(np.clip(rising, 0, 1 - gap * (len(places) - 1)) + steps)


def name_points(axes: Axes, names: Names) -> None:
    """Put each name in the first place where it covers no point and no other name, if any."""
    points = np.column_stack([names.x, names.y])[:_MOST_NAMES]
    centres = axes.transData.transform(points) * 72 / axes.figure.dpi
    taken = [(centre, np.array([2.0, 2.0])) for centre in centres]
    style: dict[str, Any] = {"fontsize": 7, "ha": "center", "va": "center"}
    style["textcoords"] = "offset points"
    for text, point, centre in zip(names.texts, points, centres, strict=False):
        half = np.multiply(_LETTER, (len(text), 1)) / 2
        for place in _SIDES * (half + _GAP):
            if not any((abs(centre + place - other) < half + size).all() for other, size in taken):
                taken.append((centre + place, half))
                axes.annotate(plain(text), tuple(point), tuple(place), **style)
                break
