"""Radio frequency as the search models it: flat segments in the rotating wave."""

from functools import cache

import numpy as np

from spinfilter.control.task import Task
from spinfilter.evolve.gate_error.lanes import Nuclei, by_lane
from spinfilter.model.arrays import FloatArray
from spinfilter.model.devices import ticks_to_cover

# Ramps of one period keep the counter-rotating field from kicking the nuclei at each edge.
# They may take no more than this share of the longest gate each.
_LONGEST_RAMP = 0.005


class Carrier:
    """The timing of a task's segments at one frequency, in s. A frequency of 0 is no drive.

    Attributes:
        margin: From a pulse's centre to the nearest edge of a segment.
        dead_time: How much shorter than its gap a flat segment of the same area is.
        least_gap: The shortest gap that holds a segment.
        drives: Gives `drives` of `kernels.gaps` for some nuclei.
    """

    def __init__(self, task: Task, frequency: float) -> None:
        self.frequency = frequency
        self.margin = self.rise = 0.0
        if frequency:
            rise = min(1 / frequency, _LONGEST_RAMP * task.max_duration)
            self.rise = ticks_to_cover(rise, task.grid) * task.grid
            self.margin = ticks_to_cover(task.rf_margin, task.grid) * task.grid
        self.dead_time = 2 * self.margin + self.rise
        self.least_gap = 2 * (self.margin + self.rise) + task.grid * bool(frequency)
        self.drives = cache(self._drives)

    def _drives(self, nuclei: Nuclei) -> FloatArray:
        own, unit = nuclei.frequencies, nuclei.unit
        x, y, z = nuclei.nodes.coils.T[..., None]
        across, detuning = x * nuclei.nz - z * nuclei.nx + 1j * y, own - self.frequency
        # A ramped segment is a flat one smoothed, which weakens it off resonance by this factor.
        cycles = detuning * self.rise
        smoothing = np.pi / 4 * (np.sinc(cycles + 0.5) + np.sinc(cycles - 0.5))
        # The light shift that the smoothing wrongly removes, and the Bloch-Siegert shift.
        restored = (1 - smoothing**2) / np.where(abs(cycles) > 1e-6, detuning, np.inf)
        shift = abs(across) ** 2 * (restored + 1 / np.maximum(own + self.frequency, 1e-300)) / 2
        across = across * smoothing
        return by_lane(np.stack([detuning * unit, across.real, across.imag, shift / unit], axis=-1))
