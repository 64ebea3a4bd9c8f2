"""Asking for a user's spectrum: its limits, and what to tell with it."""

import math

from spinfilter.evolve.method import require_affordable
from spinfilter.evolve.resonances import all_lines
from spinfilter.evolve.signal import Signal, signal
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import require_count, require_finite
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import MAX_DURATION, Sequence
from spinfilter.model.setup import SetupInUse
from spinfilter.model.units import MAX_SWEEP_POINTS, format_quantity
from spinfilter.reduce import reduce


def exact_signal(
    register: Register, sequence: Sequence, scales: FloatArray, pulse: Pulse | None
) -> tuple[FloatArray, tuple[str, ...]]:
    """L with noise and bath at each of the finite `scales`, and what to know about it."""
    longest = sequence.duration * float(scales.max(initial=0))
    setup = None if pulse is None else SetupInUse(pulse)
    found = checked_signal(register, sequence, setup, scales.size, longest)(scales)
    return found.value, found.warnings + blur_warnings(register, longest)


def checked_signal(
    register: Register, sequence: Sequence, setup: SetupInUse | None, points: int, longest: float
) -> Signal:
    """The signal, if a sweep of so many points, up to this duration, is within the limits."""
    require_count("the number of points", points, least=0, most=MAX_SWEEP_POINTS)
    require_finite("the longest duration", longest, limit=MAX_DURATION, unit="s")
    require_affordable(spin_cost(sequence) * len(register.spins) * points)
    return signal(reduce(register, setup), sequence)


def blur_warnings(register: Register, longest: float) -> tuple[str, ...]:
    """A warning if the nuclear T₂*, which a signal leaves out, shows within this duration."""
    if longest <= register.shortest_t2_star / 2:
        return ()
    return (
        f"Sequences last up to {format_quantity(longest, 'time', 3)}, so the nuclear T2* of"
        f" {format_quantity(register.shortest_t2_star, 'time', 3)} will blur the dips.",
    )


def sparse_warning(points: int, widths: float) -> str:
    """For a sweep of too few points across so many widths of a dip."""
    return (
        f"The sweep's {points:,} points can step over a dip; it needs {math.ceil(3 * widths):,} to"
        " put three on each."
    )


def filter_caveats(register: Register) -> tuple[str, ...]:
    """A warning if pulses turn a spin with several lines, of which the filter knows one."""
    several = all_lines(reduce(register))
    if not (names := [name for name in several if register.dressed(name).regime != "uncoupled"]):
        return ()
    return (f"The filter sees only one line of {', '.join(names)}, and misses the others' dips.",)


def spin_cost(sequence: Sequence) -> float:
    """Rough time for one nucleus at one scale, ns."""
    return sum(3 * len(block.waits) + math.log2(block.repeats) for block in sequence.blocks)
