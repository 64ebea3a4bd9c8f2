"""The coherence that all of a register's listed nuclei leave, with the couplings between them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.engines.exact import sweep_vectors
from spinfilter.evolve.engines.expansion import pair_expansion
from spinfilter.evolve.engines.finite import is_exact, pulsed_coherence, require_affordable
from spinfilter.evolve.engines.finite_cluster import joined
from spinfilter.evolve.engines.groups import eigenstates, group_coherence, group_cost
from spinfilter.model.arrays import FloatArray, finite_array
from spinfilter.model.errors import warn_user
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence

# With instantaneous pulses, this many states of coupled nuclei are evolved together: six 13C.
_EXACT_STATES = 64
# Triples may change L by this much before the expansion to pairs earns a warning.
_TRUSTED_TRIPLES = 0.02
# Real pulses may change L by this much before the mean-field approximation earns a warning.
_TRUSTED_CHANGE = 0.1
# Two effects on L multiply. Where L is below this, their ratio is unsafe and they add.
_LEAST_DIVISOR = 0.3


class Signal(NamedTuple):
    """L at each scale, and what to know about it."""

    coherence: FloatArray
    warnings: tuple[str, ...] = ()


def coherence(register: Register, sequence: Sequence, *, scale: ArrayLike = 1.0) -> FloatArray:
    """L = Re tr(U₊†U₋)/dimension of the listed nuclei, without noise or bath.

    Couplings between nuclei are exact for up to 64 coupled states, and expanded to pairs beyond.

    Args:
        scale: Factors by which to stretch the sequence, any shape.

    Returns:
        L, from −1 to 1, in the shape of `scale`.

    Examples:
        >>> from spinfilter import Register, Spin, cpmg
        >>> register = Register(0.04035, spins=[Spin("C18", 36.308e3, 26.62e3)])
        >>> round(float(coherence(register, cpmg(68, 4.994e-6))), 1)
        -1.0
    """
    signal = nuclear_signal(register, sequence, finite_array("scale", scale, signed=False))
    for message in signal.warnings:
        warn_user(message)
    return signal.coherence


def nuclear_signal(
    register: Register, sequence: Sequence, scales: FloatArray, pulse: Pulse | None = None
) -> Signal:
    """L at `scales` of any shape, for real pulses or instantaneous ones."""
    nuclei = register.vectors, register.dimensions
    coupled = bool(len(register.pairs.zz) and scales.size)
    if pulse is not None and is_exact(register.dimensions):
        everyone = np.arange(len(register.spins))[None]
        system = joined(*eigenstates(register, everyone)) if coupled else None
        return Signal(pulsed_coherence(*nuclei, sequence, pulse, scale=scales, system=system))
    signal, found = Signal(sweep_vectors(*nuclei, sequence, scales))
    independent = signal
    if coupled:
        signal, found = _with_couplings(register, sequence, scales.ravel())
        signal = signal.reshape(scales.shape)
    if pulse is not None:
        real = pulsed_coherence(*nuclei, sequence, pulse, scale=scales)
        if sequence.pulses and (change := abs(real - independent).max(initial=0)) > _TRUSTED_CHANGE:
            found += (
                f"The real pulses change L by up to {change:.2f}. With this many spins that"
                " change is approximate, and may be off by a third of itself.",
            )
        signal = both_effects(independent, real, signal) if coupled else real
    return Signal(signal, found)


def both_effects(plain: FloatArray, first: FloatArray, second: FloatArray) -> FloatArray:
    """L with two effects, from L with neither and with each: first·second/plain, kept finite."""
    inverse = plain / np.maximum(plain**2, _LEAST_DIVISOR**2)
    return np.asarray(np.clip(first + (second - plain) * (1 + (first - plain) * inverse), -1, 1))


def _with_couplings(register: Register, sequence: Sequence, scales: FloatArray) -> Signal:
    is_coupled = np.zeros(len(register.spins), dtype=bool)
    is_coupled[register.pairs.first] = is_coupled[register.pairs.second] = True
    if is_exact(dimensions := register.dimensions[is_coupled], _EXACT_STATES):
        require_affordable(len(scales) * group_cost(math.prod(dimensions.tolist()), sequence))
        (together,) = group_coherence(register, np.flatnonzero(is_coupled)[None], sequence, scales)
        others = register.vectors[~is_coupled], register.dimensions[~is_coupled]
        return Signal(together.real * sweep_vectors(*others, sequence, scales))
    signal, error = pair_expansion(register, sequence, scales)
    # An expansion that leaves the range of L has failed by at least that much.
    error = max(error, float(abs(signal).max()) - 1)
    warning = (
        "Couplings between nuclei are taken a pair at a time, which is not enough for sequences"
        f" this long: groups of three would change L by about {min(error, 1):.2f}."
    )
    return Signal(np.clip(signal.real, -1, 1), (warning,) * (error > _TRUSTED_TRIPLES))
