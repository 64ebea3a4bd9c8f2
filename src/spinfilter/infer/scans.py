"""Sweeps at one spacing: of the pulse count, and of the radio frequency of a DDRF sequence."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from spinfilter.evolve.engines.coupled import both_effects
from spinfilter.evolve.engines.driven import coil_vectors, evolve_driven
from spinfilter.evolve.engines.exact import overlap, sweep_vectors
from spinfilter.evolve.engines.finite import require_affordable
from spinfilter.filters.noise import noise_decay
from spinfilter.infer.dips import Mark, name_minima, own_depths, source_names
from spinfilter.infer.signal import exact_signal
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.ddrf import MOST_SEGMENTS, fill_gaps, gap_phases
from spinfilter.model.errors import InputError, require_count, require_positive
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import MAX_FREQUENCY
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.model.units import format_quantity
from spinfilter.reduce.nitrogen import NITROGEN

MOST_COUNTS, _MOST_FREQUENCIES = 5000, 100_000
# A coil of unknown direction is averaged over this many, at the least.
_AZIMUTHS = 4
# A line is split by this many of its spin's couplings at most, and by none that turns it less
# than this far in the whole sequence, in turns.
_SPLITTINGS, _LEAST_TURNS = 3, 0.05
# Rough time for one nucleus in one RF segment, and for making that segment, ns.
_NUCLEUS_COST, _SEGMENT_COST = 1000, 20_000
# This many frequencies are chosen points, and no search for dips.
_FEW = 4
_ONCE = np.ones(1)


@dataclass(frozen=True, kw_only=True)
class Scan:
    """L at each of `values`, which are pulse counts or radio frequencies in Hz.

    Attributes:
        depths_at: How far each of `names` alone lowers L at the point with this index.
    """

    swept: Literal["pulses", "rf_frequency"]
    values: FloatArray
    coherence: FloatArray
    warnings: tuple[str, ...]
    depths_at: Callable[[int], FloatArray] = field(repr=False)
    names: tuple[str, ...] = field(repr=False)

    @cached_property
    def dips(self) -> tuple[Mark, ...]:
        """The minima, with the spins that make them."""
        return name_minima(self.names, self.values, self.coherence, self.depths_at)


def scan_pulses(register: Register, sequences: list[Sequence | None], pulse: Pulse | None) -> Scan:
    """L after each of the sequences. None stands for no pulses in no time."""
    signal, found = np.ones(len(sequences)), dict[str, str]()
    for at, sequence in enumerate(sequences):
        if sequence is not None:
            (signal[at],), messages = exact_signal(register, sequence, _ONCE, pulse)
            # Warnings that differ only in their figures are one, and the last stands for all.
            found |= {re.sub(r"[\d.]+( [nµm]?s)?", "", text): text for text in messages}

    def depths_at(at: int) -> FloatArray:
        sequence = sequences[at]
        return own_depths(register, sequence, _ONCE, pulse=pulse)[:, 0] if sequence else np.zeros(0)

    return Scan(
        swept="pulses",
        values=np.array([sequence.pulses if sequence else 0 for sequence in sequences]),
        coherence=signal,
        warnings=tuple(found.values()),
        depths_at=depths_at,
        names=source_names(register),
    )


def scan_rf(
    register: Register,
    sequence: Sequence,
    frequencies: FloatArray,
    rabi: float,
    pulse: Pulse | None,
) -> Scan:
    """L with radio frequency in every gap, at each of `frequencies`.

    At each, the phases are those of the conditional gate on a nucleus without a_perp that has this
    frequency in the control's second level (Bradley et al., PRX 9, 031045).
    """
    _require_drivable(register, sequence, frequencies, rabi, pulse)
    gamma, (first, second) = _driven_gamma(register), register.levels
    larmor, margin = abs(gamma * register.field), pulse.width / 2 if pulse else 0.0
    owners, vectors, coils = _samples(register, gamma, sequence.duration)
    gaps, rabis = len(sequence.waits), np.full(len(sequence.waits), float(rabi))
    require_affordable(len(frequencies) * gaps * (_NUCLEUS_COST * len(owners) + _SEGMENT_COST))

    alone = np.empty((len(frequencies), len(register.spins)))
    for at, frequency in enumerate(frequencies.tolist()):
        lines = larmor + (frequency - larmor) * first / second, frequency
        phases = gap_phases(sequence, lines, frequency, conditional=True)
        rf = fill_gaps(sequence, frequency, rabis, phases, margin=margin)
        plus, minus = evolve_driven(vectors, coils, sequence, rf).swapaxes(0, 1)
        each = overlap(plus, minus, register.dimensions[owners])
        alone[at] = np.bincount(owners, each) / np.bincount(owners)

    # Pulse errors, flip-flops and a tilt are taken to do what they do without the drive.
    quiet = replace(register, bath=None, noise=replace(register.noise, control=()))
    undriven, found = exact_signal(quiet, sequence, _ONCE, pulse)
    plain = sweep_vectors(register.vectors, register.dimensions, sequence, _ONCE)
    decay = np.exp(-noise_decay(sequence, register.control_spectra))
    return Scan(
        swept="rf_frequency",
        values=frequencies,
        coherence=decay * both_effects(plain, undriven, alone.prod(axis=1)),
        warnings=found + _rf_warnings(register, sequence, frequencies, rabi),
        depths_at=lambda at: 1 - alone[at],
        names=register.names,
    )


def _require_drivable(
    register: Register,
    sequence: Sequence,
    frequencies: FloatArray,
    rabi: float,
    pulse: Pulse | None,
) -> None:
    require_count("the number of radio frequencies", len(frequencies), most=_MOST_FREQUENCIES)
    require_count("the number of pulses", sequence.pulses, most=MOST_SEGMENTS - 1)
    require_positive("rabi", rabi, limit=MAX_FREQUENCY, unit="Hz")
    for end in (frequencies.min(), frequencies.max()):
        require_positive("the radio frequency", end, limit=MAX_FREQUENCY, unit="Hz")
    if not register.spins:
        raise InputError("the register lists no spin for the radio frequency to drive")
    if driven := [spin.name for spin in register.spins if spin.rabi]:
        raise InputError(f"{driven[0]} has a drive of its own, which cannot be joined with DDRF")
    if sequence.waits.min() <= (pulse.width if pulse else 0):
        raise InputError("the pulses leave no room for radio frequency; use a longer spacing")


def _driven_gamma(register: Register) -> float:
    """γ of the isotope that the sweep looks for: the bath's, or else that of most spins."""
    if register.bath:
        return ISOTOPES[register.bath.isotope].gamma
    others = [spin for spin in register.spins if spin.isotope not in NITROGEN] or register.spins
    return Counter(spin.gyromagnetic_ratio for spin in others).most_common(1)[0][0] or 1.0


def _samples(
    register: Register, gamma: float, duration: float
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Equally likely copies of each spin: whose they are, their vectors, and their coils.

    They differ in the states of the spin's strongest partners, and in the coil's direction.
    """
    first, second, zz, _ = register.pairs
    strong = abs(zz) * duration > _LEAST_TURNS
    ends, zz = np.column_stack([first, second])[strong], zz[strong]
    owners, vectors, coils = [], [], []
    for at, spin in enumerate(register.spins):
        own, shifts = np.flatnonzero((ends == at).any(axis=1)), np.zeros(1)
        for pair in own[np.argsort(-abs(zz[own]))[:_SPLITTINGS]]:
            size = register.dimensions[ends[pair].sum() - at]
            shifts = np.add.outer(shifts, zz[pair] * (np.arange(size) - (size - 1) / 2)).ravel()
        if spin.rf_azimuth is None and register.vectors[at, 0, 0]:
            shifts = shifts.repeat(math.ceil(_AZIMUTHS / len(shifts)))
        spread = np.linspace(0, 2 * np.pi, len(shifts), endpoint=False)
        azimuths = spread if spin.rf_azimuth is None else np.full(len(shifts), spin.rf_azimuth)
        owners += [at] * len(shifts)
        vectors.append(register.vectors[at] + shifts[:, None, None] * register.frames[at, ::2, 2])
        coils.append(coil_vectors(register, at, azimuths, gamma))
    return np.array(owners), np.concatenate(vectors), np.concatenate(coils)


def _rf_warnings(
    register: Register, sequence: Sequence, frequencies: FloatArray, rabi: float
) -> tuple[str, ...]:
    found = []
    # A dip is as wide as the sequence resolves, or as the drive broadens it.
    width = max(1 / sequence.duration, rabi)
    if len(frequencies) > _FEW and np.ptp(frequencies) > width * (len(frequencies) - 1):
        found.append(
            f"The sweep's {len(frequencies):,} points can step over a dip; it needs"
            f" {math.ceil(3 * np.ptp(frequencies) / width):,} to put three on each."
        )
    if bath := register.bath:
        larmor, reach = bath.line(register.field, register.levels).centre, 3 * (bath.width + rabi)
        if abs(frequencies - larmor).min() < reach:
            found.append(
                f"Within about {format_quantity(reach, 'frequency', 2)} of"
                f" {format_quantity(larmor, 'frequency', 4)} the drive also turns the bath, which"
                " lowers L further. That is left out."
            )
    return tuple(found)
