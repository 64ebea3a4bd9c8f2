"""The one pulse-sequence value, and the sequences of the paper."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from spinfilter.model.arrays import FloatArray, IntArray, finite_array
from spinfilter.model.checked import public_value
from spinfilter.model.display import summarised
from spinfilter.model.errors import InputError, require_count, require_finite, require_positive
from spinfilter.model.held import Held, Many, default
from spinfilter.model.quantities import (
    Angle,
    Fraction,
    Frequency,
    Time,
    Values,
    fraction,
    hertz,
    radians,
    seconds,
)

MAX_PULSES = 1_000_000
MAX_DURATION = 1e4
# Sweeps stretch a template whose half spacing is 1 s, so a sequence itself may be longer.
_LONGEST_TEMPLATE = 1e7


@dataclass(frozen=True)
class Block:
    """Free evolutions, in s, with a π pulse between each and the next; played `repeats` times."""

    waits: tuple[float, ...]
    repeats: int = 1

    def __post_init__(self) -> None:
        waits = finite_array("waits", self.waits, signed=False)
        if waits.ndim != 1 or not waits.size:
            raise InputError("a block needs a list of one wait or more")
        object.__setattr__(self, "waits", tuple(waits.tolist()))
        require_count("repeats", self.repeats, most=MAX_PULSES)

    @property
    def pulses(self) -> int:
        """Pulses in one repeat."""
        return len(self.waits) - 1

    @property
    def period(self) -> float:
        """Length of one repeat, s."""
        return math.fsum(self.waits)


@summarised("pulses duration:time")
@public_value()
class Sequence:
    """π pulses on the control. It keeps its repeats, so periodic parts cost log N.

    Attributes:
        blocks: Played in order, with no pulse between one and the next.
        phases: The pulses' phases in rad, from x towards y, repeated as often as needed.
            They matter only for pulses of finite width.
    """

    blocks: Many[Block]
    phases: Held[Iterable[Angle], tuple[float, ...]] = default((0.0,))

    def __post_init__(self) -> None:
        object.__setattr__(self, "phases", radians.each("phases", self.phases) or (0.0,))
        finite_array("phases", self.phases)
        require_count("the number of pulses", self.pulses, least=0, most=MAX_PULSES)
        require_positive("the duration", self.duration, limit=_LONGEST_TEMPLATE, unit="s")

    @cached_property
    def pulses(self) -> int:
        """The number of π pulses."""
        return sum(block.pulses * block.repeats for block in self.blocks)

    @cached_property
    def duration(self) -> float:
        """From the start of the first wait to the end of the last, s."""
        return math.fsum(block.period * block.repeats for block in self.blocks)

    @property
    def pulse_times(self) -> FloatArray:
        """The pulses' centres, s."""
        return self._pulse_times.copy()

    @cached_property
    def _pulse_times(self) -> FloatArray:
        times, start = [], 0.0
        for block in self.blocks:
            starts = start + block.period * np.arange(block.repeats)
            times.append(np.add.outer(starts, np.cumsum(block.waits[:-1])).ravel())
            start += block.period * block.repeats
        # Rounding must not reorder pulses that coincide, or push one past the end.
        return np.minimum(np.maximum.accumulate(np.concatenate(times)), self.duration)

    @property
    def pulse_phases(self) -> FloatArray:
        """The phase of each pulse, rad."""
        return np.resize(np.array(self.phases), self.pulses)

    @property
    def waits(self) -> FloatArray:
        """The free evolutions before, between and after the pulses, s."""
        times = np.concatenate([[0.0], self._pulse_times, [self.duration]])
        return np.diff(times)

    @cached_property
    def imbalance(self) -> float:
        """∫s(t)dt in s, which is zero when a static detuning of the control is refocused."""
        waits = self.waits
        return math.fsum(waits[::2].tolist()) - math.fsum(waits[1::2].tolist())

    def scaled(self, factor: Fraction) -> "Sequence":
        """The same pattern with every time multiplied by `factor`."""
        factor = fraction("factor", factor)
        blocks = (Block(tuple(factor * w for w in b.waits), b.repeats) for b in self.blocks)
        return Sequence(tuple(blocks), self.phases)


def pack(sequence: Sequence) -> tuple[FloatArray, IntArray, IntArray]:
    """For kernels: all blocks' waits in a row, the bounds of each block in it, and its repeats."""
    return pack_blocks(list(sequence.blocks))


def pack_blocks(blocks: list[Block]) -> tuple[FloatArray, IntArray, IntArray]:
    """The same for blocks that need not make one sequence."""
    return (
        np.array([wait for block in blocks for wait in block.waits]),
        np.array([0, *accumulate(len(block.waits) for block in blocks)], dtype=np.int64),
        np.array([block.repeats for block in blocks], dtype=np.int64),
    )


def resolve_half_spacing(half_spacing: Time | None, spacing: Time | None) -> float:
    """The half spacing, from whichever of the two was given."""
    half_spacing, spacing = seconds("half_spacing", half_spacing), seconds("spacing", spacing)
    if half_spacing is not None and spacing is None:
        require_positive("half_spacing", half_spacing, unit="s")
        return half_spacing
    if spacing is not None and half_spacing is None:
        require_positive("spacing", spacing, unit="s")
        return spacing / 2
    raise InputError("give either half_spacing or spacing (the whole time between pulses)")


def cpmg(pulses: int, half_spacing: Time | None = None, *, spacing: Time | None = None) -> Sequence:
    """(τ – π – τ) repeated `pulses` times, where τ is the half spacing in s.

    Returns:
        The sequence, which lasts 2·pulses·τ. `spacing` is 2τ, and may be given in its place.

    Examples:
        >>> import spinfilter as sf
        >>> sf.cpmg(32, "5 us")
        <Sequence: pulses 32, duration 320 µs>
    """
    return sliced([(pulses, resolve_half_spacing(half_spacing, spacing))])


def sliced(slices: Iterable[tuple[int, Time]]) -> Sequence:
    """CPMG slices in a row, each given as (pulses, half spacing in s).

    Returns:
        The sequence of all the slices.

    Examples:
        >>> import spinfilter as sf
        >>> sf.sliced([(2, "1 us"), (4, "1.5 us")])
        <Sequence: pulses 6, duration 16 µs>
    """
    blocks = []
    for pulses, given in slices:
        half_spacing = seconds("half_spacing", given)
        require_count("pulses", pulses, most=MAX_PULSES)
        require_positive("half_spacing", half_spacing, unit="s")
        blocks.append(Block((half_spacing, half_spacing), pulses))
    return Sequence(tuple(blocks))


def alternating(
    slices: int,
    pulses_per_slice: int,
    *,
    c: float = 1.0,
    order: int = 0,
    frequency: Frequency | None = None,
    half_spacing: Time | None = None,
) -> Sequence:
    """Slices tuned to +c and −c in turn, with half spacings τ₀·(1 ± c/((2k + 1)·n)).

    Args:
        pulses_per_slice: n.
        order: The resonance order k.
        frequency: The nucleus's dressed frequency f in Hz, which sets τ₀ = (2k + 1)/(4f).
        half_spacing: τ₀ itself in s, in place of `frequency`.

    Returns:
        The sequence of slices·pulses_per_slice pulses.

    Examples:
        >>> import spinfilter as sf
        >>> sf.alternating(2, 2, half_spacing="1 us").pulse_times * 1e6
        array([1.5, 4.5, 6.5, 7.5])
    """
    frequency, half_spacing = hertz("frequency", frequency), seconds("half_spacing", half_spacing)
    require_count("slices", slices, most=MAX_PULSES)
    require_count("pulses_per_slice", pulses_per_slice, most=MAX_PULSES // slices)
    require_count("order", order, least=0, most=MAX_PULSES)
    require_finite("c", c)
    if frequency is not None and half_spacing is None:
        require_positive("frequency", frequency, unit="Hz")
        half_spacing = (2 * order + 1) / (4 * frequency)
    elif frequency is not None or half_spacing is None:
        raise InputError("give either frequency or half_spacing")
    require_positive("half_spacing", half_spacing, unit="s")
    reach = (2 * order + 1) * pulses_per_slice
    if abs(c) >= reach:
        raise InputError(f"c = {c:g} leaves a slice no time; keep |c| below {reach}")
    plus, minus = (half_spacing * (1 + sign * c / reach) for sign in (1, -1))
    halves = np.repeat([plus, minus], pulses_per_slice)
    pairs = [Block(tuple(np.convolve(halves, [1, 1])), slices // 2)] if slices > 1 else []
    last = [Block((plus, plus), pulses_per_slice)] if slices % 2 else []
    return Sequence((*pairs, *last))


def udd(pulses: int, duration: Time) -> Sequence:
    """Uhrig's sequence, with pulse j at duration·sin²(πj/(2N + 2)).

    Returns:
        The sequence, which lasts `duration`.

    Examples:
        >>> import spinfilter as sf
        >>> sf.udd(2, "8 us").pulse_times * 1e6
        array([2., 6.])
    """
    duration = seconds("duration", duration)
    require_count("pulses", pulses, most=MAX_PULSES)
    require_positive("duration", duration, unit="s")
    angles = np.pi * np.arange(1, pulses + 1) / (2 * pulses + 2)
    return from_times(duration * np.sin(angles) ** 2, duration)


def from_times(pulse_times: Values, duration: Time) -> Sequence:
    """Pulses centred on any rising times from 0 to `duration`, in s.

    Returns:
        The sequence, with every phase 0.

    Examples:
        >>> import spinfilter as sf
        >>> sf.from_times(["1 us", "3 us"], "4 us").waits * 1e6
        array([1., 2., 1.])
    """
    duration = seconds("duration", duration)
    pulse_times = seconds.values("pulse_times", pulse_times)
    require_positive("duration", duration, unit="s")
    times = finite_array("pulse_times", pulse_times, signed=False).ravel()
    require_count("the number of pulses", times.size, least=0, most=MAX_PULSES)
    waits = np.diff(times, prepend=0.0, append=duration)
    if (waits < 0).any():
        place = int(np.argmax(waits < 0))
        fault = "after the end" if place == times.size else f"after pulse {place + 1}"
        raise InputError(f"pulse_times must rise, but pulse {place} comes {fault}")
    return Sequence((Block(tuple(waits.tolist())),))


def lags(sequence: Sequence) -> FloatArray:
    """∫s(t)dt up to each pulse, and then up to the end, s."""
    return np.cumsum((-1.0) ** np.arange(sequence.pulses + 1) * sequence.waits)


def half_spacings(sequence: Sequence) -> FloatArray:
    """τ of each pulse's own echo τ – π – τ, s. One more value follows, which is 0 if all close."""
    return (-1.0) ** np.arange(sequence.pulses + 1) * lags(sequence)


def with_repeats(sequence: Sequence) -> Sequence:
    """The same pulses as one block repeated, or else as CPMG slices, if they are either."""
    times, tolerance = sequence.pulse_times, 1e-12 * sequence.duration
    for size in np.flatnonzero(len(times) % np.arange(1, len(times) // 2 + 1) == 0) + 1:
        period = sequence.duration * size / len(times)
        if (
            abs(times[size:] - times[:-size] - period).max() <= tolerance
            and times[size - 1] <= period
        ):
            waits = np.diff(times[:size], prepend=0.0, append=period).round(18)
            return Sequence((Block(tuple(waits), len(times) // int(size)),), sequence.phases)
    runs = cpmg_slices(sequence)
    if min((pulses for pulses, _ in runs), default=0) < 2:
        return sequence
    return Sequence(sliced(runs).blocks, sequence.phases)


def cpmg_slices(sequence: Sequence) -> list[tuple[int, float]]:
    """(pulses, half spacing) of each CPMG slice, or nothing if the sequence is not made of them."""
    *halves, rest = half_spacings(sequence).tolist()
    tolerance = 1e-11 * sequence.duration
    if abs(rest) > tolerance or min(halves, default=0) <= tolerance:
        return []
    starts = np.flatnonzero(abs(np.diff(halves, prepend=0)) > tolerance).tolist()
    return [(b - a, float(f"{halves[a]:.11g}")) for a, b in pairwise([*starts, len(halves)])]
