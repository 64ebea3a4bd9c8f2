"""The control alone during a real pulse, at many detunings and amplitudes."""

import math

import numpy as np

from spinfilter.evolve.engines.driven import evolve_timeline
from spinfilter.evolve.engines.quaternions import about_z, multiply
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.pulse import Pulse
from spinfilter.model.units import format_quantity
from spinfilter.reduce.envelope import piece_areas

# Steps in a shaped pulse, and as many again for each turn of the detuning: good to about 1e-6.
_STEPS, _MOST_STEPS = 48, 50_000


def pulse_parts(
    pulse: Pulse, detunings: FloatArray, amplitudes: FloatArray, parts: int = 1
) -> FloatArray:
    """The rotation in each of some equal parts of a pulse about x, shaped (part, ..., 4).

    Each is taken between two backward waits of half its length, so that it takes no time.

    Args:
        detunings: Hz, in place of the pulse's own.
        amplitudes: The rotation on resonance, in units of π, in place of the pulse's own.
    """
    areas = np.full(parts, 1 / parts)
    if pulse.shape != "rectangular":
        steps = _STEPS * (1 + float(abs(detunings).max()) * pulse.width)
        if steps > _MOST_STEPS:
            far = format_quantity(float(abs(detunings).max()), "frequency", 3)
            raise InputError(f"the spins detune the {pulse.shape} pulse by {far}; shorten it")
        areas = piece_areas(pulse.shape, parts * math.ceil(steps / parts))
    # The control is one more spin, whose varying field is the drive.
    rabi, detuning = np.broadcast_arrays(amplitudes / (2 * pulse.width), detunings)
    vectors = np.stack([np.stack([sign * rabi, detuning], axis=-1) for sign in (1, -1)], axis=-2)
    edges = np.linspace(0, pulse.width, len(areas) + 1)
    ends = (np.arange(len(areas)) + 1) % (len(areas) // parts) == 0
    turns = evolve_timeline(vectors, np.zeros(3), edges, areas * len(areas), ends, restart=True)
    back = about_z(-np.pi * detuning * pulse.width / parts)
    return multiply(back, multiply(turns[..., 0, :], back))
