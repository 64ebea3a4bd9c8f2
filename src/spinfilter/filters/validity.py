"""How far a first-order prediction can be trusted: the second order, and the Magnus bounds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.filters.frames import Frame
from spinfilter.filters.integrals import MAX_ORDERED_TERMS, require_affordable
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.sequence import Sequence

# Errors of a rotation, rad.
HOLDS, BROKEN = 0.1, 1.0

# The second order can grow and then cancel itself, leaving higher orders behind. So it is also
# read on the way, at fractions of the duration that share no period with a sequence.
_CHECKPOINTS = np.array([0.17, 0.31, 0.47, 0.59, 0.73, 0.89, np.inf])
_CHUNK = 8192


@dataclass(frozen=True, kw_only=True)
class Validity:
    """The size of what the filter keeps and leaves out. All are rotation angles, 2‖Ω‖, in rad.

    Attributes:
        first_order: The rotation that the filter describes, for the level that turns more.
        second_order: The next Magnus term; (A·t)²·|F⁽²⁾|/2 for weak coupling.
        first_order_bound: A·t for weak coupling and ω·t for strong, whatever the sequence.
        second_order_bound: A quarter of that squared, likewise.
        resonant_bound: second_order_bound·F, which holds near a resonance of many pulses.
        converges: Whether first_order_bound < 2π, which suffices for the series to converge.
        parallel: What the dropped coupling along z does: it changes the first order, and it
            turns the nucleus about z if the sequence is not an echo.
        error: The estimated distance from exact evolution: the largest second order on the way,
            the part of the third that grows steadily, and `parallel`. It is not a bound.
    """

    first_order: float
    second_order: float
    first_order_bound: float
    second_order_bound: float
    resonant_bound: float
    converges: bool
    parallel: float
    error: float

    @property
    def holds(self) -> bool:
        """Whether `error` is under 0.1 rad."""
        return self.error < HOLDS

    def __str__(self) -> str:
        return describe_error(self.error, self.parallel)


class Orders(NamedTuple):
    """Rotations in rad, shaped like the sweep that they were computed for.

    Attributes:
        first: θ·e^(iφ), with a last axis for the starting level.
        second, parallel: As in `Validity`.
        largest_first: The largest size of the first order on the way.
        higher: That of the second, plus the steady part of the third.
    """

    first: ComplexArray
    second: FloatArray
    parallel: FloatArray
    largest_first: FloatArray
    higher: FloatArray

    @property
    def conditional(self) -> FloatArray:
        """The angle that changes sign with the control's starting level."""
        return np.asarray(np.abs(self.first[..., 0] - self.first[..., 1]) / 2)

    @property
    def unconditional(self) -> FloatArray:
        """The angle that does not."""
        return np.asarray(np.abs(self.first.mean(axis=-1)))

    @property
    def error(self) -> FloatArray:
        """As in `Validity`."""
        return self.higher + self.parallel


def orders(frame: Frame, sequence: Sequence, scale: ArrayLike = 1.0) -> Orders:
    """What `frame` keeps and leaves out, with the sequence stretched by each scale."""
    axes = max(np.ndim(scale), frame.rates.ndim - 1)
    stops = sequence.duration * _CHECKPOINTS.reshape(-1, *[1] * axes)
    running, second = frame.complete().magnus_terms(sequence, scale=scale, until=stops)
    whole = running[-1]
    first, unrefocused = whole, 0.0
    if frame.dropped:
        first = frame.magnus_terms(sequence, scale=scale)[0]
        unrefocused = 2 * np.pi * abs(frame.dropped * sequence.imbalance)
    # The true precession rate is hypot(rate, drive), which detunes the filter a little.
    most = 2 * np.pi * abs(frame.drive) * sequence.duration * np.asarray(scale, dtype=float)
    tilt = abs(frame.drive) / np.abs(frame.rates).max(axis=-1, initial=abs(frame.drive) + 1e-300)
    third = most * np.minimum(tilt, most / 4) ** 2 / 2
    return Orders(
        first,
        np.abs(second[-1]).max(axis=-1),
        np.abs(whole - first).max(axis=-1) + unrefocused * np.asarray(scale, dtype=float),
        np.abs(running).max(axis=(0, -1)),
        np.abs(second).max(axis=(0, -1)) + third,
    )


def pieces(sequence: Sequence, points: int, *, nuclei: int = 1) -> list[slice]:
    """Parts of a sweep that are small enough for `orders`, unless all of it is too much."""
    integrals = (len(_CHECKPOINTS) + 1) * points * nuclei
    require_affordable(sequence, integrals, most=MAX_ORDERED_TERMS)
    return [slice(start, start + _CHUNK) for start in range(0, points, _CHUNK)]


def assess(frame: Frame, sequence: Sequence, found: Orders) -> Validity:
    """The validity of the orders `found` for one scale."""
    most = 2 * math.pi * abs(frame.drive) * sequence.duration
    first = float(np.abs(found.first).max())
    return Validity(
        first_order=first,
        second_order=float(found.second),
        first_order_bound=most,
        second_order_bound=most**2 / 4,
        resonant_bound=most * first / 4,
        converges=most < 2 * math.pi,
        parallel=float(found.parallel),
        error=float(found.error),
    )


def describe_error(error: float, parallel: float) -> str:
    """An estimated error of a rotation, of which `parallel` is a part, as a verdict."""
    shares = {"higher orders": error - parallel, "the parallel coupling that it drops": parallel}
    cause = " and ".join(name for name, share in shares.items() if share >= error / 4)
    if error >= BROKEN:
        return f"the filter does not hold here, because of {cause}; trust only exact evolution"
    size = f"about {math.degrees(error):.2g}°" if error > 1e-3 else "under 0.1°"
    if error >= HOLDS:
        return f"the filter is only a rough guide, with an error of {size} from {cause}"
    return f"the filter holds, with an error of {size}"
