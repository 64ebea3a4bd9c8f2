"""A gate as numbers that a descent can change."""

import math
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.terms.leakage import toggled_phases
from spinfilter.evolve.terms.term import Playback
from spinfilter.model.arrays import FloatArray
from spinfilter.model.sequence import half_spacings


class Shape(NamedTuple):
    """Each pulse's time and phase, and each gap's drive.

    Attributes:
        x: Each pulse's half spacing, s. A wait is the sum of its two pulses', so the echo is
            always balanced. One may be negative, as within a composite pulse.
        toggled: Each pulse's phase, as `leakage.toggled_phases` gives it.
        rabis, phases: Of the radio frequency in each gap, or empty.
        frequency: Of the radio frequency, or 0.
    """

    x: FloatArray
    toggled: FloatArray
    rabis: FloatArray = np.empty(0)
    phases: FloatArray = np.empty(0)
    frequency: float = 0.0
    error: float = math.inf

    @classmethod
    def of_playback(cls, play: Playback) -> "Shape":
        """The nearest balanced shape. Each gap takes the drive that plays at its middle."""
        sequence, rf, _ = play
        shape = cls(half_spacings(sequence)[:-1], toggled_phases(sequence.pulse_phases))
        if not rf:
            return shape
        middles = np.cumsum(sequence.waits) - sequence.waits / 2
        rabis, phases = np.zeros((2, len(middles)))
        for segment in rf:
            inside = abs(middles - segment.start - segment.duration / 2) < segment.duration / 2
            gained = 2 * np.pi * (segment.frequency - rf[0].frequency) * middles[inside]
            rabis[inside], phases[inside] = segment.rabi, segment.phase + gained
        return shape._replace(rabis=rabis, phases=phases, frequency=rf[0].frequency)

    @property
    def pulses(self) -> int:
        """How many there are."""
        return len(self.x)

    @property
    def waits(self) -> FloatArray:
        """Before, between and after the pulses, s."""
        return np.convolve(self.x, [1, 1])

    @property
    def duration(self) -> float:
        """s."""
        return 2 * float(self.x.sum())

    def vector(self, unit: float) -> FloatArray:
        """The four arrays in a row, with times in this unit."""
        return np.concatenate([self.x / unit, self.toggled, self.rabis * unit, self.phases])

    def moved_to(self, vector: FloatArray, unit: float) -> "Shape":
        """The inverse of `vector`."""
        pulses, drives = self.pulses, 2 * self.pulses + len(self.rabis)
        x, toggled, rabis = (
            vector[:pulses],
            vector[pulses : 2 * pulses],
            vector[2 * pulses : drives],
        )
        return Shape(x * unit, toggled, rabis / unit, vector[drives:], self.frequency)
