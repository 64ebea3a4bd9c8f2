"""Radio frequency between the π pulses (DDRF): where it fits, and the plain gate's phases."""

import math

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, require_count
from spinfilter.model.program import RfSegment
from spinfilter.model.sequence import Sequence
from spinfilter.model.units import format_quantity

MOST_SEGMENTS = 10_000


def gap_phases(
    sequence: Sequence, precession: tuple[float, float], frequency: float, *, conditional: bool
) -> FloatArray:
    """The RF phase for each gap, with which a nucleus's rotations in all gaps add up.

    The nucleus gains on the carrier at the mean of its two frequencies, and the phase follows.
    A further π from gap to gap makes the rotation conditional (Bradley et al., PRX 9, 031045).

    Args:
        precession: The nucleus's frequencies for the control's two levels, Hz. One is negative
            if it turns the other way.
    """
    centres = np.concatenate([[0], sequence.pulse_times[:-1] + sequence.waits[1:-1] / 2])
    gained = 2 * np.pi * (sum(precession) / 2 - frequency) * np.append(centres, sequence.duration)
    return np.asarray(gained + np.pi * conditional * np.arange(sequence.pulses + 1))


def fill_gaps(
    sequence: Sequence,
    frequency: float,
    rabis: FloatArray,
    phases: FloatArray,
    *,
    margin: float = 0.0,
    rise: float = 0.0,
) -> tuple[RfSegment, ...]:
    """One segment in each gap, `margin` clear of the pulses' centres and of both ends, in s.

    A negative Rabi frequency turns the phase by π, and a gap with none is left silent.
    """
    starts = np.append(0.0, sequence.pulse_times) + margin
    rows = np.column_stack([starts, sequence.waits - 2 * margin, rabis, phases]).tolist()
    return tuple(
        RfSegment(
            start, length, frequency, abs(rabi), (phase + math.pi * (rabi < 0)) % math.tau, rise
        )
        for start, length, rabi, phase in rows
        if rabi
    )


def require_clear(rf: tuple[RfSegment, ...], sequence: Sequence, width: float) -> None:
    """Refuse segments that overlap one another, a π pulse of this width, or the sequence's end."""
    if not rf:
        return
    require_count("the number of RF segments", len(rf), most=MOST_SEGMENTS)
    times, slack, free_from = sequence.pulse_times, 1e-11 * sequence.duration, 0.0
    for number, segment in enumerate(rf, 1):
        start, end = segment.start + slack, segment.start + segment.duration - slack
        first, last = np.searchsorted(times, [start - width / 2, end + width / 2])
        if start < free_from:
            raise InputError(f"RF segment {number} starts before the one before it ends")
        if end > sequence.duration:
            raise InputError(f"RF segment {number} ends after the gate does")
        if first < last:
            wide = f" of {format_quantity(width, 'time')}" if width else ""
            raise InputError(f"RF segment {number} overlaps π pulse {first + 1}{wide}")
        free_from = end


def rotation_rate(
    half_spacing: float,
    precession: ArrayLike,
    rabis: ArrayLike,
    frequency: float,
    *,
    conditional: bool,
) -> float:
    """The plain gate's angle over 2π·rabi·duration, for a weak drive and a_perp = 0.

    The formula is that of van Ommen et al., arXiv:2409.13610.

    Args:
        rabis: The nucleus's Rabi frequency in each level, over the stated one.
    """
    first, second = np.sinc(2 * np.subtract(precession, frequency) * half_spacing) * rabis
    return float(second - first if conditional else second + first) / 2


def rf_energy(rf: tuple[RfSegment, ...]) -> float:
    """∫rabi² dt without the ramps' shape, Hz²·s. The heat that a drive makes grows with it."""
    return math.fsum(segment.rabi**2 * segment.duration for segment in rf)
