"""One nucleus as each filter sees it: a frame that turns, and a small field across that frame."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.filters.integrals import ordered
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence


@dataclass(frozen=True)
class Frame:
    """H/h = rate·I_along + drive·I_across, with the drive times s_z in the weak frame.

    Attributes:
        kind: "weak" or "strong".
        rates: For each of the control's two levels, Hz.
        drive: The perturbation, Hz.
        dropped: A further rate, times s_z, that the filter leaves out, Hz.
        along: The frame's axis as (x, z) in the dressed frame. `across` is a quarter turn on,
            so that (across, y, along) is right-handed.
    """

    kind: str
    rates: tuple[float, float]
    drive: float
    dropped: float = 0.0
    along: tuple[float, float] = (0.0, 1.0)

    def complete(self) -> "Frame":
        """The same frame with nothing left out."""
        first, second = self.rates
        return replace(self, rates=(first + self.dropped, second - self.dropped), dropped=0.0)

    def magnus_terms(
        self, sequence: Sequence, *, scale: ArrayLike = 1.0, until: ArrayLike = np.inf
    ) -> tuple[ComplexArray, FloatArray]:
        """The first two orders as rotations in rad, each shaped (..., starting level).

        The first is θ·e^(iφ), about cos φ·across − sin φ·y. The second is about `along`.

        Args:
            scale: Factors by which to stretch the sequence.
            until: Where to stop, in s of the unstretched sequence.
        """
        stretch = 2 * np.pi * np.asarray(scale, dtype=float)[..., None]
        rates = 1j * stretch * self.rates
        _, single, double = ordered(sequence, rates, conditional=self.kind == "weak", until=until)
        drive = stretch * self.drive
        return drive * single, drive**2 / 2 * double.imag


def weak_frame(register: Register, name: str) -> Frame:
    """The dressed frame, perturbed by the coupling across it."""
    frequency, coupling, parallel, *_ = register.dressed(name)
    return Frame("weak", (frequency, frequency), coupling, parallel)


def strong_frame(register: Register, name: str) -> Frame:
    """The frame of the whole hyperfine field, perturbed by the applied field across it.

    Any part of the applied field along the hyperfine field joins the frame's rates.
    """
    first, second = register.vectors[register.index(name)]
    length = math.hypot(*(first - second))
    if not length:
        return weak_frame(register, name)
    x, z = along = (first - second) / length
    rates = float(first @ along), float(second @ along)
    return Frame("strong", rates, float(first @ (z, -x)), along=(float(x), float(z)))
