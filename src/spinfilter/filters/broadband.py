"""Decay under spectra that span many of the filter's peaks: 1/f noise and tables.

In the variable u = f·t, the filter does not depend on how far the sequence is stretched, and F_w²
has no feature narrower than 1. So one grid of unit panels, cut again at every corner of every
stretched spectrum, resolves all peaks for all stretches at once. Far above the pulse rate, F_w²
is replaced by its mean, which falls as 1/u².
"""

from collections.abc import Callable

import numpy as np

from spinfilter.filters.integrals import terms
from spinfilter.filters.weak import weak_integral
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, warn_user
from spinfilter.model.noise import OneOverFNoise, TabulatedNoise
from spinfilter.model.sequence import Sequence

# Eight nodes integrate one period of a sine to 2e-10.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_CHUNK = 8192
_MAX_CORNERS = 1_000_000
_TOLERANCE = 1e-5

Weight = Callable[[FloatArray], FloatArray]


def power_law_decay(sequence: Sequence, noise: OneOverFNoise, times: FloatArray) -> FloatArray:
    """−ln L for each duration in `times`, which are positive."""
    power, corners = noise.exponent, np.maximum(noise.cutoff * times, 1e-60)
    reach = float(min(max(32 * (sequence.pulses + 1), 256), _most_panels(sequence)))
    if reach < 4 * sequence.pulses:
        raise InputError(f"{sequence.pulses:,} pulses are too many to integrate 1/f noise over")
    if corners.max() > reach / 4:
        reach = min(8 * reach, _most_panels(sequence))
    inside = np.minimum(corners, reach)
    # Panels that halve towards zero follow the power law there.
    low = 2.0 ** np.arange(np.floor(np.log2(min(inside.min(), 1))), 0)
    edges = np.unique(np.concatenate([np.arange(reach + 1), low, inside]))
    flat, sloped = _panels(sequence, edges, lambda u: u**-power)
    at = np.searchsorted(edges, inside)
    below = np.append(0, np.cumsum(flat))
    above = np.append(np.cumsum(sloped[::-1])[::-1], 0)
    # F_w² integrates to 1/2 for every sequence, which fixes the height of the tail.
    tail, start = max(0.5 - below[-1], 0) * reach, np.maximum(corners, reach)
    flat_part = below[at] + tail * (1 / reach - 1 / start)
    sloped_part = above[at] + tail * start ** (-1 - power) / (1 + power)
    total = flat_part * (times / corners) ** power + sloped_part * times**power
    return np.asarray(2 * np.pi**2 * noise.level * times * total)


def table_decay(sequence: Sequence, noise: TabulatedNoise, times: FloatArray) -> FloatArray:
    """−ln L for each duration in `times`, which are positive."""
    f, levels = np.array(noise.frequencies), np.array(noise.levels)
    pieces = np.array_split(times, -(-times.size * f.size // _MAX_CORNERS))
    return np.concatenate([_table_piece(sequence, f, levels, piece) for piece in pieces])


def jumps(sequence: Sequence) -> tuple[FloatArray, FloatArray]:
    """The steps of s(t), ends included: their times as fractions of the duration, and sizes."""
    times = np.concatenate([[0], sequence.pulse_times / sequence.duration, [1]])
    steps = np.diff((-1.0) ** np.arange(sequence.pulses + 1), prepend=0, append=0)
    distinct, which = np.unique(times, return_inverse=True)
    sizes = np.bincount(which, steps)
    return distinct[sizes != 0], sizes[sizes != 0].astype(float)


def _table_piece(
    sequence: Sequence, f: FloatArray, levels: FloatArray, times: FloatArray
) -> FloatArray:
    corners = np.outer(times, f)
    places, sizes = jumps(sequence)
    mean = (sizes**2).sum() / (2 * np.pi) ** 2
    # The most by which the running integral of u²·F_w² strays from that of its mean.
    swing = (np.abs(sizes).sum() ** 2 + (1 / np.diff(places)).sum()) / (2 * np.pi) ** 2
    low, most = corners.min(), _most_panels(sequence)
    span = min(128 * (sequence.pulses + 1), most)
    while True:
        reach = min(low + span, corners.max())
        tail, roughness = _table_tail(corners, levels, reach)
        total = _table_head(sequence, corners, levels, reach) + mean * tail
        # Doubt that moves L by less than 1e-9 is no reason to go on.
        doubt = float((swing * roughness / (total + 1e-5 / times)).max())
        if doubt < _TOLERANCE or span == most:
            break
        span = min(int(span * np.clip(1.5 * np.sqrt(doubt / _TOLERANCE), 2, 64)), most)
    if doubt > 0.01:
        message = (
            f"The noise table has detail above {reach / times.max():.3g} Hz that is too costly to"
            " resolve; the filter is averaged there, so the decay may be wrong."
        )
        warn_user(message)
    return np.asarray(2 * np.pi**2 * times * total)


def _table_head(
    sequence: Sequence, corners: FloatArray, levels: FloatArray, reach: float
) -> FloatArray:
    """∫S·F_w² du below `reach`, from the weight and the centre of F_w² in each row of the table."""
    inside = np.minimum(corners, reach)
    grid = np.arange(np.ceil(inside.min()), reach)
    edges, at = np.unique(np.append(inside, grid), return_inverse=True)
    at = at[: inside.size].reshape(inside.shape)
    weight, moment = (
        np.diff(np.append(0, np.cumsum(panels))[at])
        for panels in _panels(sequence, edges, lambda u: u)
    )
    widths = np.maximum(np.diff(corners), 1e-300)
    upper = np.clip(moment - corners[:, :-1] * weight, 0, weight * widths) / widths
    return np.asarray((weight - upper) @ levels[:-1] + upper @ levels[1:])


def _table_tail(
    corners: FloatArray, levels: FloatArray, reach: float
) -> tuple[FloatArray, FloatArray]:
    """∫S/u² du above `reach`, and the total variation of S/u² there."""
    low, high = np.maximum(corners[:, :-1], reach), np.maximum(corners[:, 1:], reach)
    passed = np.clip((low - corners[:, :-1]) / np.maximum(np.diff(corners), 1e-30), 0, 1)
    first, last = levels[:-1] + passed * np.diff(levels), levels[1:]
    rise = (high - low) / low
    ramp = np.where(rise > 1e-5, np.log1p(rise) / np.maximum(rise, 1e-5) - low / high, rise / 2)
    integral = (first * rise / high + (last - first) * ramp / low).sum(axis=1)
    ends = np.where(rise > 0, np.maximum(first / low**2, last / high**2), 0)
    return integral, np.abs(np.diff(ends, prepend=0, append=0)).sum(axis=1)


def _panels(sequence: Sequence, edges: FloatArray, weight: Weight) -> FloatArray:
    """∫F_w² du and ∫weight·F_w² du over each panel, shaped (2, panel)."""
    out = np.empty((2, len(edges) - 1))
    for start in range(0, len(edges) - 1, _CHUNK):
        part = edges[start : start + _CHUNK + 1]
        half = np.diff(part) / 2
        u = part[:-1] + np.outer(_NODES + 1, half)
        chi = weak_integral(sequence, u / sequence.duration)
        power = (chi.real**2 + chi.imag**2) * (half / sequence.duration**2)
        out[:, start : start + _CHUNK] = _WEIGHTS @ power, _WEIGHTS @ (power * weight(u))
    return out


def _most_panels(sequence: Sequence) -> int:
    """As many as take a few seconds, and fit in 200 MB."""
    return min(4_000_000, 10**9 // terms(sequence))
