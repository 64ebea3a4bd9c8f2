"""Finding the loop in a list of instructions, for generators with little memory."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

# Enough to step over the pulses of one phase cycle, or of one gate, that look alike.
_PERIODS_TRIED = 256


class Loop(NamedTuple):
    """The `period` instructions from `start` on are played `repeats` times in a row."""

    start: int
    period: int
    repeats: int

    @property
    def stop(self) -> int:
        """The first instruction after the loop."""
        return self.start + self.period * self.repeats

    @property
    def saving(self) -> int:
        """How many fewer instructions there are with the loop than without."""
        return self.period * (self.repeats - 1)


def find_loop(instructions: Sequence[Hashable], *, least_period: int = 1) -> Loop | None:
    """The loop that saves the most, if any. Its period is one at which the middle one recurs."""
    numbers: dict[Hashable, int] = {}
    codes = np.array([numbers.setdefault(each, len(numbers)) for each in instructions])
    middle, best = len(codes) // 2, Loop(0, 0, 1)
    if len(codes) < 2:
        return None
    distances = np.unique(np.abs(np.flatnonzero(codes == codes[middle]) - middle))
    for period in distances[distances >= least_period][:_PERIODS_TRIED].tolist():
        if best.saving >= len(codes) - period:
            break
        differs = codes[period:] != codes[:-period]
        # Only so long a run of matches saves more, and a search of bytes rules one out quickly.
        if bytes((best.saving // period + 1) * period) not in differs.tobytes():
            continue
        breaks = np.flatnonzero(np.concatenate([[True], differs, [True]]))
        run = int(np.argmax(np.diff(breaks)))
        best = Loop(int(breaks[run]), period, int(breaks[run + 1] - breaks[run] - 1) // period + 1)
    return best if best.saving else None


def same_loop(instructions: Sequence[Hashable], like: Loop) -> Loop | None:
    """The loop with the start and the period of `like`, even if it is played only once."""
    start, period, repeats = like.start, like.period, 0
    body = instructions[start : start + period]
    if len(body) < period:
        return None
    while instructions[start + repeats * period : start + (repeats + 1) * period] == body:
        repeats += 1
    return Loop(start, period, repeats)
