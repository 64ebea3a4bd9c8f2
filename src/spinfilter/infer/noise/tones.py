"""The collapses that one tone causes in a trace, and a quick scan over its frequency."""

from functools import lru_cache

import numpy as np

from spinfilter.filters.closed_forms import cpmg_weak_integral
from spinfilter.infer.noise.problem import Problem
from spinfilter.model.arrays import FloatArray

_TABLE_STEPS = 200  # For each pulse, in one turn of a tone. Enough to rank starts.


def tone_filter(turns: FloatArray, pulses: int) -> FloatArray:
    """The filter, from 0 to 1, of a tone that makes so many turns in a half spacing."""
    chi = cpmg_weak_integral(turns, pulses=pulses, half_spacing=1.0)
    return np.asarray(np.abs(chi * np.pi * turns / max(pulses, 2)) ** 2)


def tabled_filter(turns: FloatArray, pulses: int) -> FloatArray:
    """`tone_filter`, quickly and roughly."""
    table = _one_period(pulses)
    return np.asarray(table[(turns * table.size + 0.5).astype(np.int64) % table.size])


@lru_cache(maxsize=16)
def _one_period(pulses: int) -> FloatArray:
    return tone_filter(np.linspace(0, 1, _TABLE_STEPS * pulses, endpoint=False), pulses)


def scan_costs(
    problem: Problem, smooth: FloatArray, dips: FloatArray, squares: FloatArray
) -> FloatArray:
    """χ² of L = smooth·dips for each row of dips, from sums that need no copy of the rows."""
    weights, signal = problem.error**-2, problem.signal
    power = squares @ (weights * smooth**2)
    if not problem.free_levels:
        offset, contrast = problem.levels(0, smooth)
        signal = signal - offset
        overlap = dips @ (weights * smooth * signal)
        return np.asarray(weights @ signal**2 - 2 * contrast * overlap + contrast**2 * power)
    signal = signal - np.average(signal, weights=weights)
    overlap, total = dips @ (weights * smooth * signal), dips @ (weights * smooth)
    spread = power - total**2 / weights.sum() + 1e-12 * weights.sum()
    return np.asarray(weights @ signal**2 - overlap**2 / spread)
