"""A sequence of real pulses, laid out for the propagators."""

import math
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.phases import pattern_phase
from spinfilter.model.pulse import Pulse, is_zero_wait, margins, require_room
from spinfilter.model.sequence import Block, Sequence
from spinfilter.reduce.envelope import mixed

Parts = list[tuple[list[float], int]]


class PulseTrain(NamedTuple):
    """Parts that repeat in both times and phases. A pulse stands between two waits of a part.

    Attributes:
        waits: From centre to centre, s.
        kicks: The z rotation of the control, in turns, that each wait takes on so that all pulses
            can have phase zero.
        gains, kinds: The distinct factors on the pulses' amplitude, and which of them the pulse
            before each wait has.
        bounds, repeats: Where each part lies in `waits`, and how often it is played.
        overhang: The time by which a pulse on the very start or end lengthens the sequence, s.
        imbalance: ∫s(t)dt without the overhang, s.
        azimuth: Where perfect pulses take a control that starts along x, rad.
    """

    waits: FloatArray
    kicks: FloatArray
    gains: tuple[float, ...]
    kinds: IntArray
    bounds: IntArray
    repeats: IntArray
    overhang: tuple[float, float]
    imbalance: float
    azimuth: float
    pulses: int
    pulse: Pulse

    def lag(self, scales: FloatArray) -> FloatArray:
        """∫s(t)dt with the overhang, when stretched by each of `scales`, s."""
        return np.asarray(
            self.imbalance * scales + self.overhang[0] + (-1) ** self.pulses * self.overhang[1]
        )

    def read(self, coherences: ComplexArray) -> FloatArray:
        """L along `azimuth`, from the off-diagonal element of the control's density matrix."""
        return np.asarray(2 * (np.exp(1j * self.azimuth) * coherences).real)

    @property
    def products(self) -> float:
        """Roughly how many matrix products one propagator takes."""
        return len(self.waits) + 1 + 1.5 * sum(map(math.log2, self.repeats.tolist()))


def pulse_train(sequence: Sequence, pulse: Pulse, *, least_scale: float) -> PulseTrain:
    """Lay out `sequence`, and refuse it if its pulses overlap at `least_scale`."""
    require_room(sequence, pulse.width, scale=least_scale)
    return _laid_out(sequence, pulse)


# A fit or a search plays one sequence many times over.
@lru_cache(maxsize=8)
def _laid_out(sequence: Sequence, pulse: Pulse) -> PulseTrain:
    parts = repeating_parts(sequence, len(sequence.phases))
    all_waits, bounds, all_repeats = pack_parts(parts)
    factors, arrived = mixed(pulse, sequence.pulse_phases)
    gains = np.array(sorted({*(factors := factors.round(12)).tolist()}))
    kind = gains.searchsorted(factors)
    kicks, kinds, done, imbalance = np.zeros(bounds[-1]), np.zeros(bounds[-1], np.int64), 0, 0.0
    for start, (waits, repeats) in zip(bounds, parts, strict=False):
        count = len(waits) - 1
        turns = arrived[done : done + count] / (2 * np.pi)
        kinds[start + 1 : start + 1 + count] = kind[done : done + count]
        kicks[start : start + count] -= turns
        kicks[start + 1 : start + 1 + count] += turns
        once = math.fsum(waits[::2]) - math.fsum(waits[1::2])
        imbalance += (-1) ** done * once * (repeats % 2 if count % 2 else repeats)
        done += count * repeats

    early, _, late = (pulse.width / 2 * is_zero_wait(gap, sequence) for gap in margins(sequence))
    return PulseTrain(
        waits=all_waits,
        kicks=kicks,
        gains=tuple(gains.tolist()) or (1.0,),
        kinds=kinds,
        bounds=bounds,
        repeats=all_repeats,
        overhang=(early, late),
        imbalance=0.0 if is_zero_wait(abs(imbalance), sequence) else imbalance,
        azimuth=(-1) ** sequence.pulses * pattern_phase(sequence),
        pulses=sequence.pulses,
        pulse=pulse,
    )


def repeating_parts(sequence: Sequence, period: int) -> Parts:
    """(waits, repeats), where what repeats has a multiple of `period` pulses."""
    parts: Parts = []
    for block in sequence.blocks:
        cycle = period // math.gcd(period, block.pulses)
        cycles, rest = divmod(block.repeats, cycle)
        # Squaring works on whole matrices, so it does not pay for a few pulses.
        if cycles > 1 and block.pulses * block.repeats > 4:
            parts.append((_unrolled(block, cycle), cycles))
        else:
            rest = block.repeats
        if rest:
            if not parts or parts[-1][1] > 1:
                parts.append(([0.0], 1))
            first, *others = _unrolled(block, rest)
            parts[-1][0][-1] += first
            parts[-1][0].extend(others)
    return parts


def pack_parts(parts: Parts) -> tuple[FloatArray, IntArray, IntArray]:
    """For kernels, as `pack` does for a sequence's blocks."""
    return (
        np.array([wait for waits, _ in parts for wait in waits]),
        np.array([0, *accumulate(len(waits) for waits, _ in parts)], dtype=np.int64),
        np.array([repeats for _, repeats in parts], dtype=np.int64),
    )


def _unrolled(block: Block, times: int) -> list[float]:
    if not block.pulses:
        return [block.waits[0] * times]
    first, *inner, last = block.waits
    return [first, *inner, *[last + first, *inner] * (times - 1), last]
