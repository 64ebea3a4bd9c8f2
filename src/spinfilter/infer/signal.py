"""The control's coherence under one sequence, with everything that its register states."""

import math

import numpy as np

from spinfilter.evolve.engines.coupled import nuclear_signal
from spinfilter.evolve.engines.finite import require_affordable
from spinfilter.filters.noise import noise_decay
from spinfilter.infer.tilt import beside_nitrogen, own_nitrogen
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, require_count, require_finite
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import MAX_DURATION, Sequence
from spinfilter.model.units import MAX_SWEEP_POINTS, format_quantity

_NO_NITROGEN = (
    "The field's tilt acts only on the centre's own nitrogen, which is not listed. Add it as a spin"
    ' with a_perp = 0 and isotope = "14N", a_par = "-2.16 MHz" or "15N", "3.03 MHz".'
)


def exact_signal(
    register: Register, sequence: Sequence, scales: FloatArray, pulse: Pulse | None
) -> tuple[FloatArray, tuple[str, ...]]:
    """L with noise and bath at each of the finite `scales`, and what to know about it."""
    if pulse is not None and not isinstance(pulse, Pulse):
        raise InputError("pulse must be a Pulse, such as Pulse(40e-9); the count is pulses=")
    require_count("the number of points", scales.size, least=0, most=MAX_SWEEP_POINTS)
    longest = sequence.duration * float(scales.max(initial=0))
    require_finite("the longest duration", longest, limit=MAX_DURATION, unit="s")
    require_affordable(spin_cost(sequence) * len(register.spins) * scales.size)

    if nitrogen := own_nitrogen(register):
        others = beside_nitrogen(register, nitrogen.at, sequence, pulse is not None)
        signal, found = nuclear_signal(others, sequence, scales, pulse)
        signal = signal * nitrogen.tilted.coherence(sequence, scales)
    else:
        signal, found = nuclear_signal(register, sequence, scales, pulse)
        found += (_NO_NITROGEN,) * bool(register.field_tilt)
    found = register.caveats + found
    if pulse and (pulse.amplitude_spread or pulse.detuning_spread):
        found += ("The pulses' spreads of amplitude and detuning count in gates, but not here.",)
    if spectra := register.control_spectra:
        signal *= np.exp(-noise_decay(sequence, spectra, scale=scales))
    t2_star = register.shortest_t2_star
    if longest > t2_star / 2:
        found += (
            f"Sequences last up to {format_quantity(longest, 'time', 3)}, so the nuclear T2* of"
            f" {format_quantity(t2_star, 'time', 3)} will blur the dips. The signal leaves it out.",
        )
    return signal, found


def spin_cost(sequence: Sequence) -> float:
    """Rough time for one nucleus at one scale, ns."""
    return sum(3 * len(block.waits) + math.log2(block.repeats) for block in sequence.blocks)
