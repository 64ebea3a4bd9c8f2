"""Sweeps at one spacing: of the pulse count, and of the radio frequency of a DDRF sequence."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from spinfilter.evolve.resonances import all_lines
from spinfilter.infer.dips import Mark, name_minima, own_depths, source_names
from spinfilter.infer.signal import blur_warnings, checked_signal, exact_signal, sparse_warning
from spinfilter.model.arrays import FloatArray
from spinfilter.model.centres import NITROGEN
from spinfilter.model.ddrf import MOST_SEGMENTS, fill_gaps, gap_phases
from spinfilter.model.errors import InputError, require_count, require_positive
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import MAX_FREQUENCY
from spinfilter.model.playable import too_strong
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.model.setup import Setup, SetupInUse
from spinfilter.model.tally import tallied
from spinfilter.model.units import format_quantity
from spinfilter.reduce import reduce

MOST_COUNTS, _MOST_FREQUENCIES = 5000, 100_000
# This many frequencies are chosen points, and no search for dips.
_FEW = 4
_NEAR = 0.01  # Within this share of a line, a frequency is meant for it.
_ONCE = np.ones(1)


@dataclass(frozen=True, kw_only=True)
class Scan:
    """L at each of `values`, which are pulse counts or radio frequencies in Hz.

    Attributes:
        depths_at: How far each of `names` alone lowers L at the point with this index.
        measured: The coherence with photon noise, if that was asked for.
    """

    swept: Literal["pulses", "rf_frequency"]
    values: FloatArray
    coherence: FloatArray
    warnings: tuple[str, ...]
    depths_at: Callable[[int], FloatArray] = field(repr=False)
    names: tuple[str, ...] = field(repr=False)
    measured: FloatArray | None = None

    @cached_property
    def dips(self) -> tuple[Mark, ...]:
        """The minima, with the spins that make them."""
        return name_minima(self.names, self.values, self.coherence, self.depths_at)


def scan_pulses(register: Register, sequences: list[Sequence | None], pulse: Pulse | None) -> Scan:
    """L after each of the sequences. None stands for no pulses in no time."""
    signal, found = np.ones(len(sequences)), dict[str, str]()
    for at, sequence in enumerate(tallied("pulse counts", sequences)):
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
    lab: Setup,
    phased_for: float | None = None,
) -> Scan:
    """L with the `rf_drives` of each of `frequencies`, perhaps as made for another field in T."""
    believed = register if phased_for is None else replace(register, field=phased_for)
    drives = rf_drives(believed, sequence, frequencies, rabi, lab.pulse)
    if not register.spins:
        raise InputError("the register lists no spin for the radio frequency to drive")
    setup = SetupInUse(lab.pulse, driven_gamma(register), axial=lab.axial)
    undriven = checked_signal(register, sequence, setup, 1, sequence.duration)
    found, alone = undriven.driven(drives, len(frequencies))
    warnings = found.warnings + blur_warnings(register, sequence.duration)
    if cause := too_strong([rabi], lab):
        warnings += (f"The setup cannot play this sweep: {cause}.",)
    return Scan(
        swept="rf_frequency",
        values=frequencies,
        coherence=found.value,
        warnings=warnings + _rf_warnings(register, sequence, frequencies, rabi),
        depths_at=lambda at: 1 - alone[at],
        names=register.names,
    )


def rf_drives(
    register: Register,
    sequence: Sequence,
    frequencies: FloatArray,
    rabi: float,
    pulse: Pulse | None,
) -> Iterator[tuple[RfSegment, ...]]:
    """Radio frequency in every gap, for each of `frequencies`.

    At each, the phases are those of the conditional gate on a nucleus without a_perp that has this
    frequency in the control's second level (Bradley et al., PRX 9, 031045). Near a line of a
    spin with a tensor or a quadrupole, they follow that spin's line in the other level instead.
    """
    _require_drivable(register, sequence, frequencies, rabi, pulse)
    gamma, (first, second) = driven_gamma(register), register.levels
    larmor, margin = abs(gamma * register.field), pulse.width / 2 if pulse else 0.0
    rabis, own = np.full(len(sequence.waits), float(rabi)), _own_lines(register, gamma)

    def drive(frequency: float) -> tuple[RfSegment, ...]:
        lines = larmor + (frequency - larmor) * (first / second if second else 0.0), frequency
        if len(own) and (apart := abs(own[:, 0] / frequency - 1)).min() < _NEAR:
            lines = own[apart.argmin(), 1], frequency
        phases = gap_phases(sequence, lines, frequency, conditional=True)
        return fill_gaps(sequence, frequency, rabis, phases, margin=margin)

    return map(drive, frequencies.tolist())


def _own_lines(register: Register, gamma: float) -> FloatArray:
    """Each line that the swept isotope's Larmor frequency does not explain, and its partner, Hz."""
    several, pairs = all_lines(reduce(register)), [np.empty((0, 2))]
    for spin in register.spins:
        if spin.name in several:
            pairs.append(several[spin.name])
        elif spin.hyperfine_tensor and spin.gyromagnetic_ratio != gamma:
            pairs.append(np.array([register.dressed(spin.name).precession]))
    return np.concatenate([*pairs, *(each[:, ::-1] for each in pairs)])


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
    if driven := [spin.name for spin in register.spins if spin.rabi]:
        raise InputError(f"{driven[0]} has a drive of its own, which cannot be joined with DDRF")
    if sequence.waits.min() <= (pulse.width if pulse else 0):
        raise InputError("the pulses leave no room for radio frequency; use a longer spacing")


def driven_gamma(register: Register) -> float:
    """γ of the isotope that the sweep looks for: the bath's, or else that of most spins."""
    if register.bath:
        return ISOTOPES[register.bath.isotope].gamma
    others = [spin for spin in register.spins if spin.isotope not in NITROGEN] or register.spins
    gammas = Counter(spin.gyromagnetic_ratio for spin in others) or Counter([ISOTOPES["13C"].gamma])
    return gammas.most_common(1)[0][0] or 1.0


def _rf_warnings(
    register: Register, sequence: Sequence, frequencies: FloatArray, rabi: float
) -> tuple[str, ...]:
    found = []
    # A dip is as wide as the sequence resolves, or as the drive broadens it.
    width = max(1 / sequence.duration, rabi)
    if len(frequencies) > _FEW and np.ptp(frequencies) > width * (len(frequencies) - 1):
        found.append(sparse_warning(len(frequencies), np.ptp(frequencies) / width))
    if sum(register.levels) == 0:
        found.append(
            f"With control {register.control}, each spin makes a pair of broad dips that mirror"
            " each other about the Larmor frequency. Their minima are not its lines, so take its"
            " a_par from a fit."
        )
    if bath := register.bath:
        larmor, reach = abs(ISOTOPES[bath.isotope].gamma * register.field), 3 * (bath.width + rabi)
        if abs(frequencies - larmor).min() < reach:
            found.append(
                f"Within about {format_quantity(reach, 'frequency', 2)} of"
                f" {format_quantity(larmor, 'frequency', 4)} the drive also turns the bath, which"
                " lowers L further. That is left out."
            )
    return tuple(found)
