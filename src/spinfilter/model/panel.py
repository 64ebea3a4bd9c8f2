"""Curves over one variable, ready to be drawn or tabulated."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from spinfilter.model.arrays import FloatArray


@dataclass(frozen=True)
class Curve:
    """One column of numbers.

    Attributes:
        key: Its name in a table. An ending of _s, _hz or _rad gives its unit.
        label: Its name in a plot.
        style: "dashed" and "dotted" are for approximations and guides.
    """

    key: str
    label: str
    values: FloatArray
    style: Literal["solid", "dashed", "dotted", "points"] = "solid"


@dataclass(frozen=True)
class Panel:
    """Curves that share both axes.

    Attributes:
        quantity: What the vertical axis shows.
        marks: Places along `x` to tick off, such as pulses.
    """

    x: Curve
    quantity: str
    curves: tuple[Curve, ...]
    _: KW_ONLY
    title: str = ""
    logarithmic: bool = False
    marks: tuple[float, ...] = ()

    @property
    def columns(self) -> dict[str, FloatArray]:
        """All values by key, with `x` first."""
        return {curve.key: curve.values for curve in (self.x, *self.curves)}
