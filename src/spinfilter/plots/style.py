"""The look that all plots share."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spinfilter.model.errors import one_line

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
BLUE, ORANGE, GREEN, RED, PURPLE = COLOURS[:5]
GREY = "#777777"


class Picture(Figure):
    """A figure that can show itself, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open it in a window, or show it below the cell."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 4.0, **layout: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. It needs no screen and leaves pyplot's state alone."""
    figure = Picture(figsize=(9, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **layout).ravel())
    _style(figure)
    return figure, panels


def new_mosaic(names: Any, *, height: float, **layout: Any) -> tuple[Figure, dict[str, Axes]]:
    """Like `new_figure`, with the axes named and laid out as in `Figure.subplot_mosaic`."""
    figure = Picture(figsize=(9, height), layout="constrained")
    panels = figure.subplot_mosaic(names, **layout)
    _style(figure)
    return figure, panels


def _style(figure: Figure) -> None:
    for axes in figure.axes:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
        axes.set_axisbelow(True)


def legend_above(axes: Axes, side: str, **options: Any) -> None:
    """A small legend that stands on the top edge of `axes`, at its "left" or "right" end."""
    options |= {"loc": f"lower {side}", "bbox_to_anchor": (1 if side == "right" else 0, 1)}
    axes.legend(frameon=False, fontsize="small", borderaxespad=0, **options)


def plain(text: str) -> str:
    """A user's text, made safe from Matplotlib's maths parser and its hiding of "_" labels."""
    shown = one_line(text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown
