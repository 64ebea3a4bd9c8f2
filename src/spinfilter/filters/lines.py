"""Decay under a Gaussian line, from a pure tone to one wider than the pulse rate.

The line is integrated on nodes that lie closer than the filter's finest detail.
"""

from functools import cache

import numpy as np

from spinfilter.filters.broadband import jumps
from spinfilter.filters.integrals import MAX_FOURIER_TERMS, require_affordable
from spinfilter.filters.weak import weak_integral
from spinfilter.model.arrays import FloatArray
from spinfilter.model.noise import GaussianLineNoise
from spinfilter.model.sequence import Sequence

# A Gaussian is cut off at this many standard deviations, where it has fallen to 2e-11.
_REACH = 7.0
_CHUNK = 32_768


def line_decay(sequence: Sequence, line: GaussianLineNoise, times: FloatArray) -> FloatArray:
    """−ln L = 2π²·rms²·⟨|χ|²⟩ over the line, for each duration in `times`, which are positive."""
    blur = 2 * np.pi * line.width * times
    mean = np.empty(times.size)
    wide = np.zeros(times.size, dtype=bool)
    if blur.max() > _REACH * sequence.pulses:
        places, sizes = jumps(sequence)
        wide = blur * np.diff(places).min() > _REACH
        if wide.any():
            mean[wide] = _forgetful(line, times[wide], float(sizes @ sizes))

    # Durations that need about the same number of nodes share a rule.
    grades = np.ceil(2 * np.log2(1 + blur / _REACH)).astype(int) * (blur > 0.25) - (blur == 0)
    require_affordable(sequence, int(2.3 * (blur[~wide] + _REACH).sum()), most=MAX_FOURIER_TERMS)
    for grade in np.unique(grades[~wide]).tolist():
        nodes, weights = _rule(grade)
        frequencies = (line.centre + line.width * nodes) / sequence.duration
        chosen, step = np.flatnonzero((grades == grade) & ~wide), max(_CHUNK // len(nodes), 1)
        for part in (chosen[start : start + step] for start in range(0, len(chosen), step)):
            chi = weak_integral(sequence, np.outer(frequencies, times[part]))
            stretch = times[part] / sequence.duration
            mean[part] = weights @ (chi.real**2 + chi.imag**2) * stretch**2
    return np.asarray(2 * np.pi**2 * line.rms**2 * mean)


def _rule(grade: int) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights for the mean over a unit Gaussian."""
    if grade <= 0:
        return _hermite(1 if grade else 5)
    # |χ|² holds no lag beyond the duration, so even steps this fine leave no alias.
    step = 2 * np.pi / (_REACH * 2 ** (grade / 2))
    nodes = np.asarray(step * np.arange(-int(_REACH / step), int(_REACH / step) + 1), dtype=float)
    return nodes, step * np.exp(-(nodes**2) / 2) / np.sqrt(2 * np.pi)


@cache
def _hermite(count: int) -> tuple[FloatArray, FloatArray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _forgetful(line: GaussianLineNoise, times: FloatArray, jumps_squared: float) -> FloatArray:
    """⟨|χ|²⟩ when the noise forgets itself between pulses: a white part, and a cost for each."""
    from scipy.special import dawsn

    memory, x = 1 / (2 * np.pi * line.width), line.centre / (np.sqrt(2) * line.width)
    moment = 1 - 2 * x * dawsn(x) if x < 1e3 else -(1 + 1.5 / x**2) / (2 * x**2)
    white = np.sqrt(2 * np.pi) * memory * np.exp(-(min(x, 1e3) ** 2))
    return np.asarray(white * times - jumps_squared * memory**2 * moment)
