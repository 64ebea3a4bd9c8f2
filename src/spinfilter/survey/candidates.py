"""Which spins are worth a search. The rule drops only those far below F = 0.9."""

import math

from spinfilter.evolve.resonances import bath_overlap, resonance_step, turn_per_pulse
from spinfilter.model.register import Register
from spinfilter.reduce import reduce
from spinfilter.survey.settings import Search

# A stronger spin splits the control's line so far that short pulses no longer cover it.
MAX_COUPLING = 1e6
# A gate that falls this far short of its angle has F = (3 + 2·cos(shortfall))/5 = 0.9.
_MOST_SHORTFALL = math.acos(0.75)
# F = (3 + 2·L)/5 is 0.9 at L = 3/4. The estimate is rough, so twice that decay is let through.
_MOST_DECAY = -2 * math.log(0.75)


def is_candidate(register: Register, name: str, search: Search) -> bool:
    """Whether a spin is not too strong, can turn far enough, and is not buried in the bath."""
    spin = register.spins[register.index(name)]
    needed = min(search.least_angle / 2, search.least_angle - _MOST_SHORTFALL)
    return (
        register.dressed(name).regime != "uncoupled"
        and math.hypot(spin.a_par, spin.a_perp) <= MAX_COUPLING
        and _largest_turn(register, name, search) >= needed
        and _bath_decay(register, name, search) <= _MOST_DECAY
    )


def _largest_turn(register: Register, name: str, search: Search) -> float:
    """The filter's rotation on the first resonance, with all the pulses that fit, in rad."""
    vectors = register.vectors[register.index(name)]
    pulses = min(search.max_pulses, search.max_duration / (2 * float(resonance_step(vectors))))
    return pulses * turn_per_pulse(vectors, search.max_duration)


def _bath_decay(register: Register, name: str, search: Search) -> float:
    """−ln L that the bath causes under the longest gate, whose filter is the narrowest."""
    frequency = sum(register.dressed(name).precession) / 2
    rate = search.least_angle / register.spins[register.index(name)].a_perp
    return rate**2 / 2 * bath_overlap(reduce(register), frequency, search.max_duration)
