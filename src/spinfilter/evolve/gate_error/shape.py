"""A gate as numbers that a descent can change."""

import math
from typing import NamedTuple

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.phases import toggled_phases
from spinfilter.model.sequence import half_spacings
from spinfilter.model.train import Train

# A raised-cosine ramp of this many periods has no weight at the carrier. A segment then kicks no
# nucleus at its edges, and the coil's field along the axis leaves the control no phase.
QUIET_RAMP = 1.5


class Shape(NamedTuple):
    """Each pulse's time and phase, and each gap's drive.

    Attributes:
        x: Each pulse's half spacing, s. A wait is the sum of its two pulses', so the echo is
            always balanced. One may be negative, as within a composite pulse.
        toggled: Each pulse's phase, as `toggled_phases` gives it.
        rabis, phases: Of the radio frequency in each gap, or empty.
        frequency: Of the radio frequency, or 0.
        ramp: The length of its ramps, in periods.
    """

    x: FloatArray
    toggled: FloatArray
    rabis: FloatArray = np.empty(0)
    phases: FloatArray = np.empty(0)
    frequency: float = 0.0
    ramp: float = QUIET_RAMP
    error: float = math.inf

    @classmethod
    def of_train(cls, train: Train) -> "Shape":
        """The nearest balanced shape. Each gap takes the drive that plays at its middle."""
        sequence, rf = train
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

    def with_carrier(self, frequency: float) -> "Shape":
        """With another carrier, whose phase at the middle of each gap is the same."""
        middles = np.cumsum(self.waits) - self.waits / 2
        middles[[0, -1]] = 0, self.duration
        gained = 2 * np.pi * (frequency - self.frequency) * middles
        return self._replace(frequency=frequency, phases=self.phases - gained)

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
        return Shape(x * unit, toggled, rabis / unit, vector[drives:], self.frequency, self.ramp)
