"""The rotation asked for, and the axis and phase with which a sequence comes closest to it.

A quaternion is taken here as two complex numbers, α = w + iz and β = x + iy. The ideal gate is
α = cos(angle/2)·e^(ip/2) and β = ±sin(angle/2)·e^(i(p/2 − axis)), with p the nuclear phase.
"""

import math
from dataclasses import dataclass

import numpy as np

from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.errors import require_finite
from spinfilter.model.gate import Rotation
from spinfilter.model.quantities import radians


@dataclass(frozen=True)
class Goal:
    """A `Rotation` whose axis and nuclear phase may be left free, as None."""

    target: str
    angle: float
    axis: float | None = None
    nuclear_phase: float | None = None
    conditional: bool = True

    def __post_init__(self) -> None:
        require_finite("angle", self.angle, limit=1e3, unit="rad")
        require_finite("axis", self.axis or 0.0, limit=1e3, unit="rad")

    @classmethod
    def fixed(cls, rotation: Rotation) -> "Goal":
        """The goal that leaves nothing free."""
        return cls(**vars(rotation))

    @property
    def least_angle(self) -> float:
        """The angle from 0 to π that gives the same gate, about this axis or its opposite."""
        return abs(math.remainder(self.angle, math.tau))

    def nearest(self, pair: FloatArray) -> FloatArray:
        """The T± that best match U±, both shaped (..., 2, 4)."""
        return self._ideal(*self._directions(pair))

    def ideal(self, axis: float, phase: float) -> FloatArray:
        """T± as quaternions, shaped (2, 4)."""
        return self._ideal(*np.exp(1j * np.array([phase / 2, phase / 2 - axis])))

    def matched(self, pair: FloatArray) -> Rotation:
        """The rotation that best matches one U±."""
        axis, phase = self.axis, self.nuclear_phase
        if axis is None or phase is None:
            half, turn = np.angle(self._directions(pair)).tolist()
            axis, phase = _wrapped(half - turn) if axis is None else axis, _wrapped(2 * half)
        angle, axis, phase = (radians.stated(float(x)) for x in (self.angle, axis, phase))
        return Rotation(self.target, angle, axis, phase, bool(self.conditional))

    def reached(self, pair: FloatArray) -> float:
        """The angle, from 0 to π, of the rotation of this kind that is nearest to one U±."""
        alpha, beta = pair[:, 0] + 1j * pair[:, 3], (pair[:, 1] + 1j * pair[:, 2]) * self._signs
        options = [(abs(alpha @ [1, sign]), abs(beta @ [1, sign])) for sign in (1, -1)]
        cosine, sine = math.cos(self.least_angle / 2), math.sin(self.least_angle / 2)
        along, across = max(options, key=lambda parts: cosine * parts[0] + sine * parts[1])
        return 2 * math.atan2(across, along)

    @property
    def _signs(self) -> FloatArray:
        return np.array([1.0, -1.0 if self.conditional else 1.0])

    def _directions(self, pair: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """e^(ip/2) and e^(i(p/2 − axis)) at the axis and phase that best match U±."""
        if self.axis is not None and self.nuclear_phase is not None:
            half = np.full(pair.shape[:-2], np.exp(0.5j * self.nuclear_phase))
            return half, half * np.exp(-1j * self.axis)
        w, x, y, z = np.moveaxis(pair, (-1, -2), (0, 1))
        alphas, betas = w + 1j * z, x + 1j * y
        options = []
        # The control's phase is free, so U₋ may match T₋ or −T₋.
        for sign in (1, -1):
            alpha = math.cos(self.angle / 2) * (alphas[0] + sign * alphas[1])
            beta = math.sin(self.angle / 2) * (betas[0] + sign * self._signs[1] * betas[1])
            if self.axis is not None:
                alpha, beta = alpha + beta * np.exp(1j * self.axis), 0 * beta
            options.append((abs(alpha) + abs(beta), alpha, beta))
        (one, *first), (other, *second) = options
        half, turn = (_unit(np.where(one >= other, *z)) for z in zip(first, second, strict=True))
        return half, turn if self.axis is None else half * np.exp(-1j * self.axis)

    def _ideal(self, half: ComplexArray, turn: ComplexArray) -> FloatArray:
        alpha, beta = math.cos(self.angle / 2) * half, math.sin(self.angle / 2) * turn
        found = np.empty((*half.shape, 2, 4))
        for level, sign in enumerate(self._signs):
            found[..., level, 0], found[..., level, 3] = alpha.real, alpha.imag
            found[..., level, 1], found[..., level, 2] = sign * beta.real, sign * beta.imag
        return found


def _unit(z: ComplexArray) -> ComplexArray:
    """z/|z|, or 1 where z is 0."""
    z = z + (z == 0)
    return np.asarray(z * (1 / abs(z)))


def _wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi
