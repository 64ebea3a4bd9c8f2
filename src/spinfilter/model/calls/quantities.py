"""Which parameter is which quantity, and which bare numbers are surely in another unit."""

import math
from typing import Literal

from spinfilter.model.errors import InputError
from spinfilter.model.units import Kind

Quantity = Kind | Literal["count"]

# A name means the same throughout the package. "Owner.name" is an exception to that.
_NAMES: dict[Quantity, str] = {
    "time": """
        correlation_time dark decay_time delay delay_error duration durations ends grid half_spacing
        largest_shift laser least_wait least_width max_duration min_spacing nuclear_t2_star period
        pulse_times range rise settling spacing start t2 t2_error t2_star time times width window
        Plan.step sliced.slices
    """,
    "frequency": """
        a_par a_par_error a_perp a_perp_error coupling couplings cutoff detuning detuning_spread
        frequencies frequency hyperfine larmor_shift max_coupling max_rabi rabi rf_frequency
        sample_rates zz Bath.width GaussianLineNoise.centre GaussianLineNoise.rms
        GaussianLineNoise.width OrnsteinUhlenbeckNoise.rms
    """,
    "field": "field field_error Drift.shifts Drift.tolerance",
    "angle": """
        angle axis control_phase field_tilt nuclear_phase phase phases rf_azimuth compose.steps
    """,
    "gamma": "gamma",
    "density": "OneOverFNoise.level TabulatedNoise.levels WhiteNoise.level",
    "fraction": "amplitude_error amplitude_spread concentration factor factors scale",
    "length": "radius Spin.position",
    "count": "pulses pulse_counts repeats",
}
_QUANTITIES = {name: kind for kind, names in _NAMES.items() for name in names.split()}

SI_UNITS: dict[Quantity, str] = {
    "time": "s",
    "frequency": "Hz",
    "field": "T",
    "angle": "rad",
    "gamma": "Hz/T",
    "density": "Hz^2/Hz",
    "length": "m",
}
# In T. The strongest magnets for magnetic resonance stay below it.
_STRONGEST_FIELD = 30.0


def quantity_of(owner: str, name: str) -> Quantity | None:
    """What the numbers in the parameter or attribute `name` of `owner` measure, if anything."""
    return _QUANTITIES.get(f"{owner}.{name}") or _QUANTITIES.get(name)


def require_si(value: float, kind: Quantity | None, name: str) -> None:
    """Refuse a bare number that can only have been meant in gauss or in degrees."""
    if kind == "field" and _STRONGEST_FIELD < abs(value) < math.inf:
        raise InputError(
            f'a bare number is in tesla, and {value:g} T is too much; write "{value:g} G" for gauss'
        )
    if kind == "angle" and math.tau < abs(value) < math.inf and _is_degrees(value, name):
        raise InputError(
            f"a bare number is in radians, and {value:g} rad is more than a turn; write"
            f' "{value:g} deg" for degrees, or "{value:g} rad" if that is meant'
        )


def _is_degrees(value: float, name: str) -> bool:
    """A phase may have run up to any value, but not a round one. A rotation is seldom so large."""
    if 2 * value % 1 == 0:
        return True
    is_part_of_pi = abs(math.remainder(value, math.pi / 12)) < 1e-6
    return name == "angle" and abs(value) > 2 * math.tau and not is_part_of_pi
