"""The decay that a Gaussian line of unit variance causes, with its slopes.

Each function returns three rows: −ln L, and its slopes by the centre and by ln(width).
"""

import numpy as np

from spinfilter.infer.spins.data import Data
from spinfilter.kernels.fitting import line_sums
from spinfilter.model.arrays import FloatArray


def line_decay(
    centre: float, width: float, data: Data, times: FloatArray, *, revivals: bool = False
) -> FloatArray:
    """For classical noise. With `revivals`, traces that are echoes see a bath of nuclei."""
    rows = np.empty((3, len(times)))
    for pattern, points in data.groups:
        own = times[points]
        if revivals and pattern.is_echo:
            rows[:, points] = _echo_sums(centre, width, own, pattern.pulses)
        else:
            sums = np.empty((3, len(own)))
            line_sums(centre, width, own, *pattern.autocorrelation, sums)
            rows[:, points] = sums
    rows[1] -= 2 * rows[0] / centre
    # The filter's 1/f² is taken at the centre, since the line is narrow.
    return rows / (2 * centre**2)


def _echo_sums(centre: float, width: float, times: FloatArray, pulses: int) -> FloatArray:
    """The mean of 16·sin²a·sin²(σ − a)·|Σₖ (−1)ᵏ·e^(2ikσ)|², with k up to the pulse count.

    Here σ = 2π·f·τ for f across the line, and a = π·centre·τ. Classical noise has σ/2 in place of
    a. But in the level m = 0 all nuclei precess alike, so the echo revives fully at each period.
    """
    k = np.arange(1 - pulses, pulses)[:, None]
    weights = (pulses - abs(k)) * (-1.0) ** k
    waves = 8 * weights * np.exp(4j * np.pi * centre * times * k)
    by_phase, spread = 4j * np.pi * times * k, 8 * (np.pi * width * times) ** 2
    turn = np.exp(2j * np.pi * centre * times)
    same, next_ = waves * np.exp(-spread * k**2), waves * turn * np.exp(-spread * (k + 1) ** 2)
    total = (same - next_).real.sum(axis=0)
    by_centre = (by_phase * same - (by_phase + 2j * np.pi * times) * next_).real.sum(axis=0)
    by_width = -2 * spread * (k**2 * same - (k + 1) ** 2 * next_).real.sum(axis=0)
    shared = (1 - turn.real) / 2
    by_centre = shared * by_centre + np.pi * times * turn.imag * total
    return np.array([shared * total, by_centre, shared * by_width])
