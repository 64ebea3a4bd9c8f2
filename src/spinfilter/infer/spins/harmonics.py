"""False harmonics of real pulses, and the spins that may be nothing else.

A phase pattern repeats only after 8 or 16 pulses. With real pulses, a nucleus of mean frequency f
then dips wherever f times that period is a whole number, and each such series can pass for a spin.
"""

import numpy as np

from spinfilter.infer.spins.rounds import POOR
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray

_CYCLES = 8, 16  # Pulses, in XY8 and XY16. The dips of shorter patterns are among these.
_WEAKER = 0.4  # Even poor pulses turn a nucleus less than this, beside its own resonance.
_OFF_CENTRE = 0.3  # How far a dip's centre may lie from a harmonic, in its half widths.
_CROWD = 0.15  # Most spins have a mean frequency within this share of the Larmor frequency.
_SERIES = 3.5  # Dips, of which so many will not all be false by chance.


def suspected(state: State, *, ruled_out: bool = False) -> list[int]:
    """The places of the free spins whose dips all lie on false harmonics of a stronger one.

    Args:
        ruled_out: No pulses were found that make them. That clears all but a spin of one dip.
    """
    if state.setup.drive and state.variance_ratio < POOR:
        return []
    tilts, frequencies = _parents(state)
    found = []
    for place in range(state.setup.held, len(state.spins)):
        power = state.power(state.spins[[place]])
        power /= power.sum()
        pulses, stronger = power @ state.data.pulses, frequencies[_WEAKER * tilts > tilts[place]]
        inside = np.flatnonzero(power > 1e-3 * power.max())
        turns = 2 * np.outer(stronger, state.times[inside])
        # A spin on the stronger one's own resonances is its neighbour, and no false harmonic.
        apart = np.cos(2 * np.pi * turns) @ power[inside] > -0.8
        for cycle in (cycle for cycle in _CYCLES if pulses > 1.5 * cycle):
            match = np.exp(2j * np.pi * cycle * turns[apart]) @ power[inside]
            centred = abs(np.angle(match)) < 2 * np.pi * _OFF_CENTRE * cycle / pulses
            # A dip's own width spreads its phases, so that even a false one matches only so well.
            if (centred & (abs(match) > 0.75 * np.exp(-1.5 * (cycle / pulses) ** 2))).any():
                found.append(place)
                break
    # False harmonics come in families, of which some lie far from the crowd of true spins.
    if not (abs(frequencies[found] / state.larmor - 1) > _CROWD).any() and not (
        found and left_on_harmonics(state)
    ):
        return []
    # Where the pulses make false dips, any faint spin with few dips may be mending them.
    dips = 2 * frequencies * np.ptp(state.times)
    return [j for j in sorted({*found, *minor(state)}) if not ruled_out or dips[j] < 2]


def minor(state: State) -> list[int]:
    """The places of the free spins that have few dips, and are faint beside the strongest."""
    tilts, free = _parents(state)[0], range(state.setup.held, len(state.spins))
    return [j for j in free if tilts[j] < _WEAKER * tilts.max() and state.resonances(j) < _SERIES]


def _parents(state: State) -> tuple[FloatArray, FloatArray]:
    """How far a pulse turns each spin and the bath, and their mean frequencies."""
    bath = state.bath_coupling / state.larmor
    tilts = state.chart.tilt(state.spins)
    tilts = np.append(np.minimum(tilts, np.pi - tilts), bath)
    return tilts, np.append(state.frequencies, state.larmor)


def left_on_harmonics(state: State) -> bool:
    """Whether the residual dips, by six times its scatter, on the strongest one's harmonics."""
    tilts, frequencies = _parents(state)
    turns = 2 * _CYCLES[0] * frequencies[tilts.argmax()] * state.times
    nearest = np.rint(turns)
    dips = np.sinc((turns - nearest) * state.data.pulses / _CYCLES[0]) ** 2
    # They fade as the pulses fill less of the time.
    dips *= (nearest % _CYCLES[0] != _CYCLES[0] // 2) * (nearest > 0) / np.maximum(nearest, 4)
    dips *= state.gain * (state.data.pulses > 1.5 * _CYCLES[0])
    return bool(tilts.max() and -dips @ state.residual > 6 * np.linalg.norm(dips) > 0)
