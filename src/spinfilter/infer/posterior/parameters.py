"""Named parameters with Gaussian priors and bounds, which can be fixed or tied together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spinfilter.model.arrays import FloatArray

Mask = NDArray[np.bool_]
Places = int | slice | list[int]


class Prior(NamedTuple):
    """A parameter's mean and standard deviation before the fit, and its bounds."""

    mean: float
    width: float
    lowest: float = -np.inf
    highest: float = np.inf


class Tie(NamedTuple):
    """The parameter at one place is always factor·leader + shift."""

    place: int
    leader: int
    factor: float = 1.0
    shift: float = 0.0


@dataclass(frozen=True, eq=False)
class Parameters:
    """The arrays hold the fields of each one's `Prior`. Equal bounds fix a parameter."""

    names: tuple[str, ...]
    mean: FloatArray
    width: FloatArray
    lowest: FloatArray
    highest: FloatArray
    ties: tuple[Tie, ...] = ()

    @classmethod
    def of(cls, priors: Mapping[str, Prior]) -> "Parameters":
        """From each name's prior, in order."""
        mean, width, lowest, highest = np.reshape(list(priors.values()), (-1, 4)).T.astype(float)
        return cls(tuple(priors), mean, width, lowest, highest)

    @property
    def priors(self) -> dict[str, Prior]:
        """The inverse of `of`."""
        rows = zip(self.mean, self.width, self.lowest, self.highest, strict=True)
        return dict(zip(self.names, map(Prior._make, rows), strict=True))

    def changed(self, places: Places, **values: ArrayLike) -> "Parameters":
        """With these values at some places of the arrays that they name, such as `highest`."""
        arrays: dict[str, Any] = {key: getattr(self, key).copy() for key in values}
        for key, array in arrays.items():
            array[places] = values[key]
        return replace(self, **arrays)

    def fixed(self, places: Places, values: ArrayLike) -> "Parameters":
        """With some parameters held at these values."""
        return self.changed(places, lowest=values, highest=values)

    @cached_property
    def _leads(self) -> Mask:
        return ~np.isin(np.arange(len(self.names)), [tie.place for tie in self.ties])

    @cached_property
    def free(self) -> Mask:
        """Which are neither fixed nor tied to another."""
        return np.asarray((self.lowest < self.highest) & self._leads)

    @cached_property
    def precision(self) -> FloatArray:
        """1/width². A tied parameter has no prior of its own."""
        return np.asarray(self._leads / self.width**2)

    def pulls(self, values: FloatArray) -> FloatArray:
        """How many standard deviations each value is from what was expected."""
        return np.asarray((values - self.mean) / self.width * self._leads)

    def inside(self, values: FloatArray) -> FloatArray:
        """The nearest values that keep to the bounds and the ties."""
        values = np.minimum(np.maximum(values, self.lowest), self.highest)
        for place, leader, factor, shift in self.ties:
            values[place] = factor * values[leader] + shift
        return values

    def directions(self, size: int) -> FloatArray:
        """Columns by which each of `size` unknowns moves them all. These are the first of them."""
        columns = np.eye(size)
        for place, leader, factor, _ in self.ties:
            columns[place, leader] = factor
        return columns
