"""One stand-in for each instrument: `read(path)` yields what each point of a file plays."""

import itertools
from typing import NamedTuple

import numpy as np


class Played(NamedTuple):
    """One sequence. `areas` are ∫amplitude·dt in s, with the π pulse's peak as 1.

    `rf` holds pieces (start, sample time, samples, frequency, phase at time zero). `lasers` and
    `counting` hold (start, end). `bits` is what the shot records for each bit.
    """

    starts: np.ndarray
    ends: np.ndarray
    phases: np.ndarray
    areas: np.ndarray
    length: float
    rf: tuple = ()
    lasers: tuple = ()
    counting: tuple = ()
    bits: dict | None = None

    @property
    def centres(self):
        return (self.starts + self.ends) / 2

    @property
    def widths(self):
        return self.ends - self.starts

    def voltage(self, times):
        """The RF channel's output, with the strongest segment's amplitude as 1."""
        total = np.zeros(len(times))
        for start, step, samples, frequency, phase in self.rf:
            places = np.floor((times - start) / step + 1e-7).astype(int)
            on = (places >= 0) & (places < len(samples))
            carrier = np.cos(2 * np.pi * frequency * times[on] + phase)
            total[on] += np.asarray(samples)[places[on]] * carrier
        return total


def from_steps(steps, **others):
    """From (duration, complex amplitude) steps. Those that touch, on one axis, make one pulse."""
    groups, time, axis = [], 0.0, 0
    for duration, level in steps:
        assert duration >= 0
        if duration and level:
            if not axis or abs((level / axis).imag) > 1e-4 * abs(level / axis):
                groups.append([time, time, 0])
                axis = level
            groups[-1][1:] = time + duration, groups[-1][2] + duration * level
        elif duration:
            axis = 0
        time += duration
    pulses = [(start, end, np.angle(area), abs(area)) for start, end, area in groups]
    return Played(*np.array(pulses).reshape(-1, 4).T, time, **others)


def highs(durations, levels):
    """(start, end) of each time for which a digital line is high."""
    found, time = [], 0.0
    for on, group in itertools.groupby(zip(durations, levels, strict=True), lambda s: bool(s[1])):
        length = sum(duration for duration, _ in group)
        found += [(time, time + length)] * on
        time += length
    return tuple(found)


def runs(samples, tick):
    """(duration, value) of each run of equal samples."""
    changes = np.flatnonzero(np.diff(samples, prepend=np.nan))
    counts = np.diff(changes, append=len(samples))
    return list(zip((counts * tick).tolist(), samples[changes].tolist(), strict=True))
