"""Long evolutions as a product of short ones, in each of which the filter holds."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spinfilter.files.arguments import RegisterLike, register_of
from spinfilter.filters.frames import Frame, frames_for
from spinfilter.filters.resonance import axis_of
from spinfilter.filters.validity import describe_error, orders
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.display import summarised
from spinfilter.model.errors import InputError, require_count
from spinfilter.model.sequence import MAX_PULSES, Block, Sequence, half_spacings

MAX_SLICES = 10_000


@summarised("limit ends:time error validity")
@dataclass(frozen=True, kw_only=True)
class SlicedEvolution:
    """One nucleus's evolution, slice by slice. Angles are in rad.

    Attributes:
        limit: The filter that was used, "weak" or "strong".
        ends: The time at which each slice ends, s.
        angles: Each slice's conditional rotation.
        axes: Its axis φ in the frame that turns with the nucleus, measured towards −y: from the
            dressed x for weak coupling, and from the applied field for strong.
        unconditional_angles: Each slice's unconditional rotation, which is zero if weak.
        coherence: L after each slice.
        propagators: U₊ and U₋ at the end, in the frame and shape of the exact `propagators`.
        error: The slices' estimated errors added up, which errs on the high side.
        validity: The same in words.
    """

    limit: str
    ends: FloatArray
    angles: FloatArray
    axes: FloatArray
    unconditional_angles: FloatArray
    coherence: FloatArray
    propagators: ComplexArray
    error: float
    validity: str


def sliced_evolution(
    register: RegisterLike,
    name: str,
    sequence: Sequence,
    *,
    pulses_per_slice: int | Iterable[int] = 2,
) -> SlicedEvolution:
    """U = Πⱼ exp(−i·H₀·Δtⱼ)·Uⱼ, where Uⱼ is the first-order filter propagator of slice j.

    Alternating ±c slices keep one axis. Cut into slices of n pulses, a CPMG of N pulses at the
    offset c has an axis that turns by c·π·n/N from each slice to the next.

    Args:
        pulses_per_slice: One count, which the last slice may fall short of, or one for each slice.

    Returns:
        Each slice's rotation and axis, the coherence after it, and the propagators at the end.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> slices = sf.sliced_evolution(register, "C", sf.cpmg(32, "0.556 us"), pulses_per_slice=8)
        >>> slices.coherence.round(1)
        array([ 0.9,  0.6,  0.2, -0.3])
    """
    register = register_of(register)
    pieces = cut(sequence, pulses_per_slice)
    dimension = register.spins[register.index(name)].dimension
    candidates = (_evolve(frame, pieces, dimension) for frame in frames_for(register, name))
    return min(candidates, key=lambda evolution: evolution.error)


def cut(sequence: Sequence, pulses_per_slice: int | Iterable[int]) -> list[FloatArray]:
    """The waits of each slice.

    A slice ends where its echo does, at ∫s = 0, or else halfway to the next pulse. So a row of
    CPMG slices comes apart at its seams.
    """
    if isinstance(pulses_per_slice, Iterable):
        counts = list(pulses_per_slice)
        for count in counts:
            require_count("pulses_per_slice", count, most=MAX_PULSES)
        if sum(counts) != sequence.pulses:
            raise InputError(f"the slices hold {sum(counts)} pulses, not {sequence.pulses}")
        seams = np.cumsum(counts, dtype=np.int64)[:-1]
    else:
        require_count("pulses_per_slice", pulses_per_slice, most=MAX_PULSES)
        seams = np.arange(pulses_per_slice, sequence.pulses, pulses_per_slice)
    require_count("the number of slices", len(seams) + 1, most=MAX_SLICES)

    waits, echo = sequence.waits, half_spacings(sequence)[seams - 1]
    before = np.where((echo >= 0) & (echo <= waits[seams]), echo, waits[seams] / 2)
    waits[seams] -= before
    return np.split(np.insert(waits, seams, before), seams + np.arange(1, len(seams) + 1))


def _evolve(frame: Frame, pieces: list[FloatArray], dimension: int) -> SlicedEvolution:
    turns = np.zeros((len(pieces), 2), dtype=np.complex128)
    phases, flipped, error, parallel = np.zeros(2), False, 0.0, 0.0
    for j, waits in enumerate(pieces):
        levels = [1, 0] if flipped else [0, 1]
        if waits.any():
            found = orders(frame, Sequence((Block(tuple(waits)),)))
            turns[j] = found.first[levels] * np.exp(1j * phases)
            error, parallel = error + float(found.error), parallel + float(found.parallel)
        rates = 2 * np.pi * frame.rates[levels]
        phases += rates * waits[::2].sum() + rates[::-1] * waits[1::2].sum()
        flipped ^= len(waits) % 2 == 0

    total, coherence = np.array([np.eye(dimension, dtype=np.complex128)] * 2), []
    rotate = _Rotations(dimension)
    for pair in turns:
        total = rotate.across(pair) @ total
        coherence.append(np.vdot(*total).real / dimension)
    tilt = rotate.across(np.array(-1j * frame.tilt))
    propagators = tilt @ (rotate.along(phases)[..., None] * total) @ tilt.conj().T
    # The two levels' frames part ways if the sequence does not end on an echo.
    coherence[-1] = np.vdot(*propagators).real / dimension
    conditional = (turns[:, 0] - turns[:, 1]) / 2
    return SlicedEvolution(
        limit=frame.kind,
        ends=np.cumsum([math.fsum(waits) for waits in pieces]),
        angles=np.abs(conditional),
        axes=axis_of(conditional),
        unconditional_angles=np.abs(turns.mean(axis=1)),
        coherence=np.array(coherence),
        propagators=propagators,
        error=error,
        validity=describe_error(error, parallel),
    )


class _Rotations:
    """Rotation matrices of a spin with 2I + 1 = dimension."""

    def __init__(self, dimension: int) -> None:
        self.m = (dimension - 1) / 2 - np.arange(dimension)
        ladder = np.diag([math.sqrt(k * (dimension - k)) / 2 for k in range(1, dimension)], 1)
        self.m_x, self.states_x = np.linalg.eigh(ladder + ladder.T)

    def along(self, angles: FloatArray) -> ComplexArray:
        """The diagonal of exp(−i·angle·Iz)."""
        return np.exp(-1j * angles[..., None] * self.m)

    def across(self, turns: ComplexArray) -> ComplexArray:
        """exp(−i·θ·(cos φ·Ix − sin φ·Iy)) for each θ·e^(iφ)."""
        states = self.along(-np.angle(turns))[..., None] * self.states_x
        phases = np.exp(-1j * np.abs(turns)[..., None, None] * self.m_x)
        return np.asarray((states * phases) @ states.conj().swapaxes(-1, -2))
