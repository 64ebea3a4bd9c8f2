"""Pulses and ramps as they reach the centre. Every method samples them here."""

import math

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.pulse import envelope


def piece_areas(shape: str, steps: int) -> FloatArray:
    """The shares of the rotation in 2·steps equally long, constant pieces that stand for a pulse.

    This is Blanes and Moan's commutator-free rule, whose error falls as 1/steps⁴.
    """
    nodes = (np.arange(steps)[:, None] + 0.5 + np.array([-1, 1]) / math.sqrt(12)) / steps
    mixing = 0.5 + np.array([[1, -1], [-1, 1]]) / math.sqrt(3)
    areas = (envelope(shape, nodes - 0.5) @ mixing).ravel()
    return np.asarray(areas / areas.sum())


def ramp_factor(cycles: FloatArray | float) -> FloatArray:
    """How much sin² ramps weaken a flat RF segment at a frequency with so many cycles in a ramp."""
    return np.asarray(np.pi / 4 * (np.sinc(cycles + 0.5) + np.sinc(cycles - 0.5)))
