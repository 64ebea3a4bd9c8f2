"""Finding the dips of a spectrum, and the spins that make them."""

from dataclasses import dataclass

import numpy as np

from spinfilter.dynamics.exact import sweep_vectors
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence

# Only the deepest minima are explained, which bounds the work on a very long sweep.
_MOST_MINIMA = 5000
# A spin shares a dip if it alone makes this part of what the leading spin makes.
_SHARE = 0.5


@dataclass(frozen=True)
class Dip:
    """A minimum of a spectrum.

    Attributes:
        half_spacing: Where it lies, s.
        coherence: The signal there.
        spins: The spins that make it, the strongest first.
        order: The resonance order k of the first spin that lies nearest.
        depth: 1 − L of the first spin alone.
    """

    half_spacing: float
    coherence: float
    spins: tuple[str, ...]
    order: int
    depth: float


def mean_half_spacing(sequence: Sequence) -> float:
    """duration/2N in s, which is what a sweep sets. With no pulse, it is half the duration."""
    return sequence.duration / (2 * max(sequence.pulses, 1))


def find_dips(
    register: Register,
    sequence: Sequence,
    half_spacing: FloatArray,
    signal: FloatArray,
    *,
    least_depth: float = 0.1,
) -> tuple[Dip, ...]:
    """The minima of `signal` that a listed spin explains: one for each resonance, left to right.

    Args:
        sequence: The pattern that was swept, at any scale, such as `cpmg(32, 1.0)`.
        half_spacing: Rising, s.
        signal: Computed or measured, with its dips pointing down.
        least_depth: A spin that lowers L by less than this is not named.
    """
    at = _minima(signal)
    if not at.size or not register.spins:
        return ()
    scales = half_spacing[at] / mean_half_spacing(sequence)
    depths = np.empty((len(register.spins), at.size), dtype=np.float32)
    for spin, row in enumerate(depths):
        alone = register.vectors[spin : spin + 1], register.dimensions[spin : spin + 1]
        row[:] = 1 - sweep_vectors(*alone, sequence, scales)
    leaders, deepest = depths.argmax(axis=0), depths.max(axis=0)

    frequencies = register.vectors[:, :, 1].mean(axis=1)[leaders]
    resonances = _resonance_numbers(sequence, frequencies * scales)
    names = register.names
    found: dict[tuple[int, int], Dip] = {}
    for j in np.argsort(-deepest, kind="stable"):
        # An overdriven resonance has many minima, of which the deepest stands for all.
        key = int(leaders[j]), int(resonances[j])
        if deepest[j] >= least_depth and key not in found:
            sharing = np.flatnonzero(depths[:, j] >= max(_SHARE * deepest[j], least_depth))
            ranked = sharing[np.argsort(-depths[sharing, j], kind="stable")]
            place = float(half_spacing[at[j]])
            found[key] = Dip(
                place,
                float(signal[at[j]]),
                tuple(names[spin] for spin in ranked),
                int(2 * frequencies[j] * place),
                float(deepest[j]),
            )
    return tuple(sorted(found.values(), key=lambda dip: dip.half_spacing))


def _minima(signal: FloatArray) -> IntArray:
    at = np.flatnonzero((signal[1:-1] < signal[:-2]) & (signal[1:-1] <= signal[2:])) + 1
    return at[np.argsort(signal[at], kind="stable")[:_MOST_MINIMA]]


def _resonance_numbers(sequence: Sequence, frequencies: FloatArray) -> FloatArray:
    """Which peak of the repeats' grating each frequency is nearest to."""
    block = max(sequence.blocks, key=lambda block: block.repeats)
    if block.repeats == 1:
        return np.floor(2 * frequencies * mean_half_spacing(sequence))
    return np.rint(frequencies * block.period - block.pulses % 2 / 2)
