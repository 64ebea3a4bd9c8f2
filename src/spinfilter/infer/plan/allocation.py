"""Sharing a time among points, so that as little as possible stays open.

Information adds up, so the best shares follow from a multiplicative iteration: each grows with
what its point would still gain (Yu, Annals of Statistics 38, 1593).
"""

from typing import NamedTuple

import numpy as np

from spinfilter.model.arrays import FloatArray, IntArray

# The optimum has very few points. It leans too hard on the samples, and a fit needs several dips of
# a spin and their flanks to believe in it. So the iteration stops early.
_STEPS = 4


class Design(NamedTuple):
    """What points would show if each had all of the time, in standard deviations.

    Attributes:
        slopes, dips: As in `Sensitivity`, the dips in units of the χ² that finds a spin.
        worths, dip_worths: Of settling each unknown, and of finding each unseen nucleus.
    """

    slopes: FloatArray
    dips: FloatArray
    worths: FloatArray
    dip_worths: FloatArray

    def best_shares(self) -> FloatArray:
        """Each point's share of the time."""
        shares = np.full(self.dips.shape[1], 1 / self.dips.shape[1], dtype=self.dips.dtype)
        for _ in range(_STEPS):
            effects = self._covariance(shares).astype(shares.dtype) @ self.slopes
            gains = self.worths.astype(shares.dtype) @ np.square(effects).mean(axis=0)
            unseen = self.dip_worths * np.exp(-self.dips @ shares)
            gains += unseen.astype(shares.dtype) @ self.dips
            shares *= gains / (gains.max() + 1e-30) + 1e-9
            shares /= shares.sum()
        return shares.astype(np.float64)

    def outcome(self, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The share of each unknown's variance that is removed, and each nucleus's χ²."""
        return 1 - self._covariance(shares).diagonal(), self.dips @ shares

    def _covariance(self, shares: FloatArray) -> FloatArray:
        information = np.mean((self.slopes * shares) @ self.slopes.swapaxes(1, 2), axis=0)
        return np.asarray(np.linalg.inv(np.eye(len(information)) + information))


def spread_over(weights: FloatArray, count: int) -> IntArray:
    """So many places, each as often as its weight asks."""
    totals = np.cumsum(weights)
    return np.asarray(np.searchsorted(totals, totals[-1] * (np.arange(count) + 0.5) / count))
