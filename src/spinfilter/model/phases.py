"""Phase patterns, which cancel the errors of real pulses and change nothing for ideal ones."""

import math
from dataclasses import replace

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, choose, require_count
from spinfilter.model.sequence import MAX_PULSES, Sequence

PATTERNS = ("cpmg", "xy4", "xy8", "xy16", "random-xy8", "xy8-ur6")

XY4 = np.radians([0, 90, 0, 90])
XY8 = np.concatenate([XY4, XY4[::-1]])
_CYCLES = {"cpmg": np.zeros(1), "xy4": XY4, "xy8": XY8, "xy16": np.append(XY8, XY8 + np.pi)}
# Genov et al.'s universally robust cycle of six (Phys. Rev. Lett. 118, 133202).
_UR6 = np.radians([0, 120, 0, 0, 120, 0])


def with_phases(sequence: Sequence, name: str, *, seed: int = 0) -> Sequence:
    """The same pulse times, with the phase pattern called `name`.

    Args:
        name: "cpmg" (all x), "xy4", "xy8" or "xy16", which repeat and stop where the pulses do;
            "random-xy8", in which each cycle after the first gains a random phase; or "xy8-ur6",
            which is XY8 that ends on a six-pulse cycle, for 6, 10, 14, ... pulses.
        seed: Fixes the phases of "random-xy8".

    Returns:
        A copy of the sequence with these phases.

    Examples:
        >>> import spinfilter as sf
        >>> phases = sf.with_phases(sf.cpmg(4, "1 us"), "xy4").pulse_phases
        >>> phases.round(2)
        array([0.  , 1.57, 0.  , 1.57])
    """
    name = choose("phase pattern", name, PATTERNS)
    require_count("seed", seed, least=0, most=2**63)
    if name == "random-xy8":
        phases = _random_xy8(sequence.pulses, seed)
    elif name == "xy8-ur6":
        phases = _xy8_ur6(sequence.pulses)
    else:
        phases = _CYCLES[name]
    return replace(sequence, phases=tuple(phases.tolist()))


def suitable_pattern(pulses: int) -> str:
    """The name of a pattern that cancels pulse errors to first order over this many pulses.

    The odd pulses' errors must cancel among themselves, and so must the even ones', since the
    control gains an unknown phase between them. x and y phases can do so only in fours, so the
    other even counts end on six pulses with phases 120° apart. No pattern does it for 1, 2, 3 or
    5 pulses, and other odd counts are left with the error of one to three.
    """
    require_count("pulses", pulses, least=0, most=MAX_PULSES)
    return "xy8-ur6" if fits_pattern("xy8-ur6", pulses) else "xy8"


def fits_pattern(name: str, pulses: int) -> bool:
    """Whether this pattern exists for this many pulses."""
    return name != "xy8-ur6" or (pulses % 4 == 2 and pulses >= 6)


def pattern_phase(sequence: Sequence) -> float:
    """The phase that ideal pulses with these phases give the second level over the first."""
    phases = sequence.pulse_phases
    return 2 * (math.fsum(phases[1::2]) - math.fsum(phases[::2]))


def _random_xy8(pulses: int, seed: int) -> FloatArray:
    # Raw bits, because NumPy may change how a Generator turns them into floats.
    offsets = 2 * np.pi * (np.random.PCG64(seed).random_raw(pulses // 8 + 1) / 2.0**64)
    offsets[0] = 0.0
    return np.asarray(np.add.outer(offsets, XY8).ravel()[:pulses] % (2 * np.pi))


def _xy8_ur6(pulses: int) -> FloatArray:
    if not fits_pattern("xy8-ur6", pulses):
        raise InputError(f"xy8-ur6 is for 6, 10, 14, ... pulses; use xy8 for {pulses}")
    return np.append(np.resize(XY8, pulses - 6), _UR6)


def toggled_phases(phases: FloatArray) -> FloatArray:
    """The phases Θ of these pulses as the toggling frame sees them."""
    return np.cumsum((-1.0) ** np.arange(len(phases)) * np.diff(phases, prepend=0.0))


def played_phases(toggled: FloatArray) -> FloatArray:
    """The inverse of `toggled_phases`, with the first pulse's phase taken as zero."""
    return np.asarray(toggled_phases(toggled - toggled[0]) % (2 * np.pi))
