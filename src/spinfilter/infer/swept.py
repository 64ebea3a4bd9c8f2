"""A computed signal that knows what was swept, so that it can be plotted."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from spinfilter.model.arrays import FloatArray


class SweptSignal(np.ndarray[Any, np.dtype[np.float64]]):
    """An array of L with its axis. Whatever is computed from it, or cut out of it, has no axis.

    Attributes:
        swept, axis: The name of the argument that was swept, and its values in SI.
        explain: Finds the dips, and the spins that make them.
    """

    swept: str | None = None
    axis: FloatArray | None = None
    explain: Callable[[], Any] | None = None

    @classmethod
    def of(
        cls, signal: FloatArray, swept: str, axis: FloatArray, explain: Callable[[], Any]
    ) -> Self:
        """`signal` with its axis, in the same memory."""
        view = signal.view(cls)
        view.swept, view.axis, view.explain = swept, axis, explain
        return view

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return np.array_repr(np.asarray(self))
