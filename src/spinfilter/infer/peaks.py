"""Peaks and runs in a row of values. scipy.signal finds them too, but is slow to import."""

import numpy as np
from numpy.typing import NDArray

from spinfilter.model.arrays import FloatArray, IntArray


def maxima(values: FloatArray, *, ends: bool = False) -> IntArray:
    """The places of the local maxima, left to right. A flat top counts once, at its middle.

    Args:
        ends: Whether a maximum may lie at either end.
    """
    starts = np.flatnonzero(np.diff(values, prepend=np.nan))
    levels = np.pad(values[starts], 1, constant_values=-np.inf if ends else np.inf)
    tops = np.flatnonzero(levels[1:-1] > np.maximum(levels[:-2], levels[2:]))
    return np.asarray((starts[tops] + np.append(starts, len(values))[tops + 1] - 1) // 2)


def runs(chosen: NDArray[np.bool_]) -> list[slice]:
    """Each unbroken run of true values, left to right."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))
