"""The traces that a fit is given, each with the sequence that was played for it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spinfilter.infer.spins.start import Problem
from spinfilter.model.errors import InputError, located, require_count
from spinfilter.model.measurement import LEVELS, Trace
from spinfilter.model.phases import with_phases
from spinfilter.model.pulse import require_room
from spinfilter.model.sequence import Block, Sequence, cpmg
from spinfilter.model.units import format_quantity

MAX_POINTS = 500_000
MAX_TRACES = 64
MAX_PULSES = 4096
_LEAST_COUNTS = 6  # More than the four values of a trace's own scale and decay.
LEAST_POINTS = 20
# Larmor periods in a half spacing and in a sequence, beyond which a unit is surely wrong.
_FEWEST_PERIODS, _MOST_PERIODS = 0.02, 1e6

Played = int | Sequence | Iterable[int | Sequence] | None


def check_traces(listed: tuple[Trace, ...]) -> None:
    """Refuse traces that are past the limits, or that cannot be fitted."""
    require_count("the number of traces", len(listed), most=MAX_TRACES)
    require_count("the number of points", sum(len(t.signal) for t in listed), most=MAX_POINTS)
    for trace in listed:
        swept, name, least = trace.half_spacing, "spacings", LEAST_POINTS
        if trace.pulse_counts is not None:
            swept, name, least = trace.duration, "counts", _LEAST_COUNTS
        elif trace.rf_frequency is not None:
            swept, name = trace.rf_frequency, "frequencies"
        # Among others and on a stated scale, even repeats of one point say something.
        is_aimed = len(listed) > 1 and trace.quantity in LEVELS
        if (size := len(swept if is_aimed else np.unique(swept))) < least:
            raise InputError(f"{trace.label}: has {size} {name}; a fit needs {least}")
        if not np.ptp(trace.signal):
            raise InputError(f"{trace.label}: the signal is the same at every point")


def with_sequences(
    traces: tuple[Trace, ...], pulses: Played, phases: str | None
) -> list[tuple[Trace, Sequence]]:
    """Each trace and its sequence at a half spacing of 1, or in a sweep of the count its longest.

    Args:
        phases: A pattern, which takes the place of the sequences' own phases.
    """
    given = list(pulses) if isinstance(pulses, Iterable) else [pulses] * len(traces)
    if len(given) != len(traces):
        raise InputError(f"pulses has {len(given)} entries for {len(traces)} traces")
    return [_played(trace, entry, phases) for trace, entry in zip(traces, given, strict=True)]


def _played(
    trace: Trace, entry: int | Sequence | None, phases: str | None
) -> tuple[Trace, Sequence]:
    own, counts = trace.sequence, trace.pulse_counts
    with located(trace.label):
        if counts is None:
            stated = own if isinstance(own, Sequence) else trace.pulses
            return trace, _at_unit_spacing(stated if entry is None else entry, phases)
        if not callable(own):
            return trace, _at_unit_spacing(int(counts.max()), phases)
        # Every count is made once here, so that a fault in one has its trace's name.
        made = {count: own(count) for count in np.unique(counts).tolist()}
        for count, sequence in made.items():
            if not isinstance(sequence, Sequence) or sequence.pulses != count:
                raise InputError(f"its function must return a sequence of {count} pulses")
        # A single slice would not show the mean half spacing, so the longest sets the scale.
        longest = _at_unit_spacing(made[max(made)], phases)
        factor = longest.duration / made[max(made)].duration
        made = {
            n: replace(s, phases=() if phases else s.phases).scaled(factor) for n, s in made.items()
        }
        return replace(trace, sequence=made.__getitem__), longest


def _at_unit_spacing(entry: int | Sequence | None, phases: str | None) -> Sequence:
    if entry is None:
        raise InputError("the number of π pulses is not stated; give pulses")
    if isinstance(entry, Sequence) and not entry.pulses:
        # A pulse at the very end changes nothing, and gives a free precession its half spacing.
        return Sequence((Block((2.0, 0.0)),))
    require_count("pulses", entry.pulses if isinstance(entry, Sequence) else entry, most=MAX_PULSES)
    if not isinstance(entry, Sequence):
        return cpmg(entry, 1.0)
    entry = replace(entry, phases=()) if phases else entry
    # The repeated block sets the half spacing: an odd slice at the end does not shift it.
    first = entry.blocks[0]
    if not first.pulses or first.repeats * first.pulses < entry.pulses / 2:
        raise InputError("a sequence must repeat, as CPMG and alternating ones do")
    if entry.blocks == cpmg(entry.pulses, first.period / 2).blocks:
        return replace(cpmg(entry.pulses, 1.0), phases=entry.phases)
    return entry.scaled(2 * first.pulses / first.period)


def require_sensible_times(problem: Problem) -> None:
    """Refuse times whose unit is surely wrong, or that leave the pulses no room."""
    for trace, sequence in zip(problem.traces, problem.sequences, strict=True):
        longest = float(trace.half_spacing[-1])
        periods = problem.larmor * longest
        if (short := periods < _FEWEST_PERIODS) or periods * sequence.duration > _MOST_PERIODS:
            raise InputError(
                f"{trace.label}: half spacings up to {format_quantity(longest, 'time', 3)} are far"
                f" too {'short' if short else 'long'} for a Larmor frequency of"
                f" {format_quantity(problem.larmor, 'frequency', 3)}; check the field and the unit"
                " of time"
            )
        if problem.pulse is not None:
            # A few points may be too short for the pulses, as where a sweep starts from zero.
            typical = float(np.quantile(trace.half_spacing, 0.25)) + (problem.delay or 0.0)
            with located(trace.label):
                require_room(sequence, problem.pulse.width, scale=typical)
                with_phases(sequence, problem.phases or "cpmg")
