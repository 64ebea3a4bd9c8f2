"""Gates and pulses on a device's grid, so that an export plays exactly what was simulated."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spinfilter.model.devices import (
    SLACK,
    Device,
    nearest_ticks,
    require_long_enough,
    ticks_to_cover,
    time_of,
)
from spinfilter.model.pulse import Pulse, require_room, span
from spinfilter.model.quantities import radians
from spinfilter.model.sequence import Block, Sequence
from spinfilter.model.train import Train


@dataclass(frozen=True)
class Grid:
    """A device, and the π pulse that it plays."""

    device: Device
    pulse: Pulse | None

    def __post_init__(self) -> None:
        if self.pulse:
            require_long_enough("a pulse", self.pulse.width, self.device)
            width = self.seconds(self.ticks(self.pulse.width))
            object.__setattr__(self, "pulse", replace(self.pulse, width=width))

    def ticks(self, time: float) -> int:
        """The nearest whole number of ticks."""
        return nearest_ticks(time, self.device.grid)

    def seconds(self, ticks: float) -> float:
        """Ticks in s, without the noise of the product."""
        return time_of(ticks, self.device.grid)

    def width(self, angle: float = math.pi) -> int:
        """The ticks of a pulse of this angle."""
        return self.device.pulse_ticks(radians.stated(angle), self.pulse.width) if self.pulse else 0

    def reach(self, angle: float = math.pi) -> tuple[int, int]:
        """A pulse's ticks before and after its place. An odd one is centred half a tick late."""
        before, odd = divmod(self.width(angle), 2)
        return before, before + odd

    @property
    def gap(self) -> int:
        """The least idle ticks that the device needs after a pulse."""
        return ticks_to_cover(max(self.device.least_wait, self.device.settling), self.device.grid)

    @property
    def clearance(self) -> int:
        """The least between two pulses, which also lets the first one's tail arrive."""
        tail = span(self.pulse) - self.pulse.width if self.pulse else 0.0
        return max(self.gap, ticks_to_cover(tail, self.device.grid))

    def margins(self, train: Train) -> tuple[int, int]:
        """The idle ticks before a train's first pulse, and after its last one."""
        waits, (before, after) = train.sequence.waits, self.reach()
        return self.ticks(waits[0]) - before, self.ticks(waits[-1]) - after

    def fit(self, train: Train, factor: float = 1.0) -> Train:
        """`train` on the grid, with all its times multiplied by `factor`, the RF's period too.

        The times spent in either level are rounded as two running totals. A balanced sequence
        so stays balanced, which matters: one tick of 4 ns at the nitrogen's detuning is 3°.
        """
        waits = train.sequence.waits * factor / self.device.grid
        for level in (waits[::2], waits[1::2]):
            level[:] = np.diff(np.floor(np.cumsum(level) + 0.5 + SLACK), prepend=0)
        sequence = Sequence((Block(tuple(waits * self.device.grid)),), train.sequence.phases)
        if self.pulse:
            require_room(sequence, self.pulse.width)
        # The radio frequency also keeps clear of a pulse that is centred on either end.
        centres, (before, after) = np.cumsum([0, *waits]), self.reach()
        segments = []
        for segment in train.rf:
            start, end = (
                self.ticks(factor * t) for t in (segment.start, segment.start + segment.duration)
            )
            gap = int(np.searchsorted(centres[1:-1], (start + end) / 2))
            start, end = max(start, centres[gap] + after), min(end, centres[gap + 1] - before)
            if end > start:
                rise = min(self.ticks(factor * segment.rise), (end - start) // 2)
                times = {"start": start, "duration": end - start, "rise": rise}
                values = {key: ticks * self.device.grid for key, ticks in times.items()}
                rates = {"frequency": segment.frequency / factor, "rabi": segment.rabi / factor}
                segments.append(replace(segment, **values, **rates))
        return Train(sequence, tuple(segments))
