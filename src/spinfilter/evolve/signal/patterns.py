"""A measured trace's sequence in the forms that the kernels take, and its decay by a line."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np

from spinfilter.kernels.fitting import Packed, line_sums
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.sequence import Sequence, cpmg, pack, pack_blocks

# Half spacings in s, the pulse count, the packed sequence, and each point's count if they differ.
Points = tuple[FloatArray, int, Packed, IntArray]

_ECHO_PULSES = 4  # Up to here, sweeps reach spacings at which the bath's a_par matters.


@dataclass(frozen=True, eq=False)
class Pattern:
    """A trace's sequence at a half spacing of 1.

    Attributes:
        swept: Whether the pulse count differs from point to point. `sequence` is then the longest.
        uneven: In such a sweep, the sequence of each count, unless that is CPMG.
    """

    sequence: Sequence
    swept: bool = False
    uneven: Callable[[int], Sequence] | None = None

    @cached_property
    def pulses(self) -> int:
        """The number of π pulses."""
        return int(self.sequence.pulses)

    @cached_property
    def _packed(self) -> Packed:
        """None for CPMG, which has a closed form."""
        first, *rest = self.sequence.blocks
        return None if first.waits == (1.0, 1.0) and not rest else pack(self.sequence)

    @cached_property
    def is_echo(self) -> bool:
        """Whether it is CPMG of so few pulses that the bath collapses and revives."""
        return self._packed is None and self.pulses <= _ECHO_PULSES

    @cached_property
    def comb(self) -> tuple[float, float]:
        """(period, phase): f resonates where period·f·half_spacing − phase is a whole number."""
        first = self.sequence.blocks[0]
        return first.period, first.pulses % 2 / 2

    @cached_property
    def cost(self) -> float:
        """Time for one spin at one point, relative to CPMG."""
        if self.swept:
            return 400.0 if self.uneven else 100.0
        return 1.0 if self._packed is None else 4.0 + 1.5 * len(self._packed[0])

    def at(self, times: FloatArray, counts: IntArray) -> Points:
        """Points at these half spacings, which if it is `swept` have these pulse counts."""
        if self.uneven:
            return times, self.pulses, *_packed_counts(self, tuple(counts.tolist()))
        return times, self.pulses, self._packed, counts if self.swept else counts[:0]

    def with_count(self, pulses: int) -> "Pattern":
        """One sequence of a sweep of the count."""
        return _one_count(self.uneven, pulses)

    def line_decay(
        self, centre: float, width: float, times: FloatArray, *, revivals: bool
    ) -> FloatArray:
        """−ln L from a Gaussian line of unit variance, and its slopes by the centre and ln(width).

        The line is classical noise. With `revivals`, an echo sees it as a bath of nuclei.
        """
        if revivals and self.is_echo:
            rows = _echo_sums(centre, width, times, self.pulses)
        else:
            rows = np.empty((3, len(times)))
            line_sums(centre, width, times, *self._autocorrelation, rows)
        rows[1] -= 2 * rows[0] / centre
        # The filter's 1/f² is taken at the centre, since the line is narrow.
        return rows / (2 * centre**2)

    @cached_property
    def _autocorrelation(self) -> tuple[FloatArray, FloatArray]:
        """Lags and weights with (2πf·|χ(f)|)² = Σ weight·cos(2πf·lag)."""
        if self._packed is None:
            # On a grid of half spacings, which spares a loop over the pulses.
            jumps = np.diff((-1.0) ** (np.arange(1, 2 * self.pulses + 1) // 2), prepend=0, append=0)
            weights = np.correlate(jumps, jumps, "full")[len(jumps) - 1 :]
            lags = np.flatnonzero(weights)
            return lags.astype(float), weights[lags] * np.where(lags, 2, 1)
        edges = np.concatenate([[0.0], self.sequence.pulse_times, [self.sequence.duration]])
        jumps = np.diff((-1.0) ** np.arange(len(edges) - 1), prepend=0, append=0)
        found = [(np.zeros(1), np.array([jumps @ jumps]))]
        for k in range(1, len(edges)):
            found.append(_tally(edges[k:] - edges[:-k], 2 * jumps[k:] * jumps[:-k]))
        return _tally(*map(np.concatenate, zip(*found, strict=True)))


@lru_cache(maxsize=1024)
def _one_count(uneven: Callable[[int], Sequence] | None, pulses: int) -> Pattern:
    return Pattern(uneven(pulses) if uneven else cpmg(pulses, 1.0))


@lru_cache(maxsize=64)
def _packed_counts(pattern: Pattern, counts: tuple[int, ...]) -> tuple[Packed, IntArray]:
    """The blocks of all points in a row, and the bounds of each point's among them."""
    each = [pattern.with_count(count).sequence.blocks for count in counts]
    bounds = np.cumsum([0, *map(len, each)], dtype=np.int64)
    return pack_blocks(list(chain(*each))), bounds


def _tally(lags: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    distinct, place = np.unique(lags.round(8), return_inverse=True)
    return distinct, np.bincount(place, weights).astype(float)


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
