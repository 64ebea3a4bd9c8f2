"""The nuclei that a centre may have besides the listed ones, and how they crowd every line."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.signal import Species
from spinfilter.infer.spins.chart import Chart
from spinfilter.infer.spins.prior import NATURAL, SpinPrior
from spinfilter.model.arrays import FloatArray
from spinfilter.model.sequence import Sequence

# The χ² from which a fit lists a typical spin, which is also what `Unseen.a_perp` stands for.
LISTED = NATURAL.price(np.array([[3e4, 2e4]]))
_SAMPLES, _THINNED = 8000, 8
_BLOCK = 256  # Lines at a time. The rivals of all samples at once would take 130 MB.
_STRONGEST = 3e6  # Hz. Beyond lie only the few sites next to the control.
_GOLDEN = (5**0.5 - 1) / 2
_FRINGES = 1.5  # The widths of a line within which another one spoils its fit.


class Lines(NamedTuple):
    """Couplings, shaped (spin, 2), and the duration that parts each from its neighbours, s."""

    spins: FloatArray
    needed: FloatArray


@dataclass(frozen=True, eq=False)
class Crystal:
    """Couplings that cover a fit's prior evenly, in another way for each seed."""

    species: Species
    prior: SpinPrior
    seed: int

    @cached_property
    def nuclei(self) -> Lines:
        """Each has its nearest neighbour at a random distance."""
        chance = np.random.default_rng([self.seed, 0]).exponential(size=_SAMPLES)
        return Lines(self._spins, self.lines(self._spins).needed / chance)

    @cached_property
    def numbers(self) -> FloatArray:
        """How many nuclei each of those stands for."""
        cells = (self._spins**2).sum(axis=1) * np.pi * np.ptp(self._reach) / _SAMPLES
        return np.asarray(self.prior.density(self._spins) * cells)

    def lines(self, spins: FloatArray) -> Lines:
        """With neighbours at their usual distance."""
        chart, others = Chart(self.species.larmor, self.species.levels), self._spins[::_THINNED]
        theirs = chart.coordinates(others)[0]

        def density(block: FloatArray) -> FloatArray:
            ours = chart.coordinates(block)[0][:, None]
            reach = 0.3 * abs(ours - chart.larmor) + self.prior.core / 20
            # A nucleus with half the a_perp still distorts a line, and weaker ones only together.
            rivals = np.minimum(np.outer(4 / (block[:, 1] + 1) ** 2, others[:, 1] ** 2), 1)
            rivals *= (theirs > ours - reach) & (theirs < ours + reach)
            return np.asarray(_THINNED * (rivals @ self.numbers[::_THINNED]) / (2 * reach[:, 0]))

        blocks = np.split(spins, range(_BLOCK, len(spins), _BLOCK))
        return Lines(spins, _FRINGES * np.concatenate([density(block) for block in blocks]))

    def resolved(self, lines: Lines, sequence: Sequence, scales: FloatArray) -> FloatArray:
        """From 0 to 1, whether a sequence parts each from its neighbours, shaped (spin, scale).

        No number of shots makes up for that. A line is as narrow as the sequence is long, until
        the nuclei around it turn by more than π. The sequence is a round's, at a half spacing of 1.
        """
        across = np.minimum(lines.spins[:, 1], 4 * self.prior.core)
        turns = sequence.pulses * across / (np.pi * self.species.larmor)
        # Slices of two pulses at ±c couple more weakly, by the paper's cos((2k + 1)·c·π/4).
        c = 2 * (sequence.blocks[0].waits[0] - 1)
        turns = np.outer(turns, abs(np.cos(np.pi * c * self.species.larmor * scales)))
        blur = lines.needed[:, None] * (1 + turns) / (sequence.duration * scales)
        return np.asarray(1 / (1 + np.square(blur * blur)))

    def seen(self, a_perp: float) -> FloatArray:
        """The χ² that each nucleus would have had in a plain scan that shows all above this a_perp.

        A faint dip's grows as a_perp⁴, and a deep one's only with its width. The bath hides its
        neighbours.
        """
        (along, across), edge = self._spins.T, 2 * self.prior.core
        faint = (across / a_perp) ** 2
        return np.asarray(LISTED * 2 * faint**2 / (1 + faint) * along**4 / (along**4 + edge**4))

    @cached_property
    def _spins(self) -> FloatArray:
        turns = _GOLDEN * np.arange(_SAMPLES) + np.random.default_rng(self.seed).random()
        sizes, angles = np.exp(np.linspace(*self._reach, _SAMPLES)), np.pi * (turns % 1)
        return np.asarray(sizes[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))

    @property
    def _reach(self) -> tuple[float, float]:
        return np.log(min(self.prior.core / 2, _STRONGEST / 10)), np.log(_STRONGEST)
