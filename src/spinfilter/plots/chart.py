"""A figure as plain values. `picture` draws it with Matplotlib, and `page` with Plotly.

All text is plain, whatever characters it has, and all numbers are in the units of their axis.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.model.arrays import FloatArray

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
BLUE, ORANGE, GREEN, RED, PURPLE = COLOURS[:5]
GREY, BLACK = "#777777", "#000000"
# A logarithmic axis shows no error below this.
LEAST_ERROR = 1e-12

Stroke = Literal["solid", "dashed", "dotted"]


@dataclass(frozen=True)
class Axis:
    """One direction of a panel.

    Attributes:
        limits: Its two ends, of which None fits the data.
        ticks: The only places to mark, with their names.
    """

    label: str = ""
    limits: tuple[float | None, float | None] = (None, None)
    _: KW_ONLY
    scale: Literal["linear", "log"] = "linear"
    ticks: dict[float, str] | None = None


@dataclass(frozen=True)
class Curve:
    """Points, joined by a line or not. A NaN breaks the line.

    Attributes:
        label: Its name in the legend, if it is to be there.
        width, dots: Of the line and of each point, in points. 0 leaves them out.
        bars, band: The error of each y, drawn as a bar or as a band.
        notes: What a page says of each point under the pointer.
        picks: The choice that a click on each point makes, on a page.
        only: If given, it is drawn only on a page, while this is the choice.
    """

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str = BLUE
    _: KW_ONLY
    stroke: Stroke = "solid"
    width: float = 1.2
    dots: float = 0.0
    hollow: bool = False
    bars: ArrayLike | None = None
    band: ArrayLike | None = None
    notes: Sequence[str] = ()
    picks: Sequence[str] = ()
    only: str | None = None


@dataclass(frozen=True)
class Boxes:
    """Rectangles, as in a bar chart or a timeline.

    Attributes:
        x, y: The two edges of each, or one value for all.
        edge: The width of their outline in points, which shows what is too narrow to see.
        parted: Whether the outline is white instead, to part neighbours.
    """

    x: tuple[ArrayLike, ArrayLike]
    y: tuple[ArrayLike, ArrayLike]
    label: str = ""
    colour: str = BLUE
    _: KW_ONLY
    edge: float = 0.0
    parted: bool = False
    notes: Sequence[str] = ()

    @property
    def corners(self) -> FloatArray:
        """Shaped (box, 4, 2), going round each."""
        left, right, low, high = np.broadcast_arrays(*map(np.atleast_1d, (*self.x, *self.y)))
        ring = [(left, low), (right, low), (right, high), (left, high)]
        return np.array(ring, dtype=float).transpose(2, 0, 1)


@dataclass(frozen=True)
class Guide:
    """A line right across a panel at one value of x or y, or a band up to another."""

    axis: Literal["x", "y"]
    at: float
    to: float | None = None
    _: KW_ONLY
    label: str = ""
    colour: str = GREY
    stroke: Stroke = "solid"


@dataclass(frozen=True)
class Names:
    """Words at points, the weightiest first. Those that would hide another are left out.

    Attributes:
        dips: Whether they are minima of a crowded curve, which a picture names above the panel.
    """

    x: Sequence[float]
    y: Sequence[float]
    texts: Sequence[str]
    dips: bool = False


Mark = Curve | Boxes | Guide | Names


@dataclass(frozen=True)
class Panel:
    """Marks against one vertical axis. `height` is in inches of a picture that is 9 wide."""

    y: Axis
    marks: Sequence[Mark]
    title: str = ""
    height: float = 2.4

    @property
    def labels(self) -> list[str]:
        """The entries of its legend."""
        return [mark.label for mark in self.marks if not isinstance(mark, Names) and mark.label]


@dataclass(frozen=True)
class Stack:
    """Panels above one another, which share their horizontal axis and zoom together.

    Attributes:
        folds: Values of x, from the first to the last. A picture cannot be zoomed, so it repeats
            the panels for each stretch between two.
    """

    x: Axis
    panels: Sequence[Panel]
    folds: Sequence[float] = ()


class Section(NamedTuple):
    """Words that a page has beside its figures.

    Attributes:
        table: A header, and rows. One that starts with a choice makes it when it is clicked.
        command: A line for the shell.
    """

    heading: str
    text: str = ""
    table: Sequence[Sequence[str]] = ()
    command: str = ""


@dataclass(frozen=True)
class Chart:
    """A whole figure.

    Attributes:
        rows: From the top. Stacks that share a row have equally many panels, and None is a gap.
        sections: Called only for a page, since they may take time.
    """

    title: str
    rows: Sequence[Sequence[Stack | None]]
    warnings: Sequence[str] = ()
    sections: Callable[[], Sequence[Section]] = tuple

    def marks(self) -> Iterator[Mark]:
        """Those of all panels."""
        for stack in (stack for row in self.rows for stack in row if stack):
            for panel in stack.panels:
                yield from panel.marks


def single(x: Axis, y: Axis, marks: Sequence[Mark], title: str = "", height: float = 2.4) -> Stack:
    """A panel with a horizontal axis of its own."""
    return Stack(x, [Panel(y, marks, title, height)])


def in_rows(stacks: Sequence[Stack | None], columns: int = 1) -> list[list[Stack | None]]:
    """The stacks, so many to a row."""
    padded = [*stacks, *[None] * (-len(stacks) % columns)]
    return [padded[start : start + columns] for start in range(0, len(padded), columns)]


def named(names: Sequence[str], label: str = "", *, downwards: bool = False) -> Axis:
    """An axis with one name at each of 0, 1, 2 and so on."""
    first, last = -0.6, max(len(names), 1) - 0.4
    limits = (last, first) if downwards else (first, last)
    return Axis(label, limits, ticks=dict(enumerate(names)))


def flat_limits(values: FloatArray) -> tuple[float | None, float | None]:
    """Limits around a constant, whose rounding noise must not fill a panel. Else none."""
    finite = values[np.isfinite(values)]
    if not finite.size or np.ptp(finite) > 1e-6 * max(abs(finite[0]), 1e-3):
        return None, None
    margin = max(0.1 * abs(float(finite[0])), 0.1)
    return float(finite[0]) - margin, float(finite[0]) + margin


def broken(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A sweep's curve that stops at each gap between its points, of which nothing is known."""
    steps = np.diff(x)
    if len(steps) < 3:
        return x, y
    # In a sweep of equal ratios the steps grow too, but smoothly.
    around = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
    gaps = 1 + np.flatnonzero((steps > 3 * around) & (steps > 6 * np.median(steps)) & (steps > 0))
    return np.insert(x, gaps, x[gaps - 1]), np.insert(y, gaps, np.nan)


def thinned(x: FloatArray, y: FloatArray, most: int) -> tuple[FloatArray, FloatArray]:
    """At most about so many points of a sweep: the lowest and the highest of each run."""
    if len(x) <= most:
        return x, y
    run = math.ceil(2 * len(x) / most)
    runs = np.pad(y, (0, -len(y) % run), mode="edge").reshape(-1, run)
    kept = np.sort([runs.argmin(axis=1), runs.argmax(axis=1)], axis=0) + run * np.arange(len(runs))
    return x[kept.T.ravel()], y[kept.T.ravel()]
