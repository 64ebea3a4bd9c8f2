"""The cluster-correlation expansion (CCE) to pairs, for many coupled nuclei.

    L = Π Lᵢ · Π (1 + rᵢⱼ),   1 + rᵢⱼ = Lᵢⱼ/(Lᵢ·Lⱼ)

is the expansion of Yang and Liu, Phys. Rev. B 78, 085315 (2008). On a dip, where an Lᵢ is near
zero, products of its r diverge. So the pairs of such a spin are added and not multiplied, which
leaves each term finite.
"""

import math
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.exact import sweep_each
from spinfilter.evolve.engines.groups import group_coherence, group_cost
from spinfilter.evolve.method import require_affordable
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.sequence import Sequence
from spinfilter.model.tally import tallied
from spinfilter.reduce import System
from spinfilter.reduce.nodes import spin_weight

# Below this |Lᵢ|, a spin is on a dip.
_DIP = 0.3
# Stands in for an Lᵢ of zero. It cancels between the two products.
_TINY = 1e-30
# The standard deviation that sampling the weak pairs adds to the bound on their effect. The
# effect is far below that bound, and L moves by about 1e-3.
_SAMPLING_ERROR = 0.04
# This many pairs are cheap enough to keep, unless their bound is below the second figure.
_SURE_PAIRS, _NEGLIGIBLE = 100, 1e-7
# Among this many pairs or more, those whose squared phase is below the second figure are faint.
_MANY_PAIRS, _FAINT = 3000, 1e-4
# Pairs times scales in one working array.
_BATCH = 2**18
# The check on the next order adds a neighbour to each of the pairs that matter most, and looks at
# a few points of the sweep.
_CHECKED_PAIRS, _NEIGHBOURS, _CHECKED_POINTS = 40, 3, 6
# Where |L| is below this, the signal is gone at any order.
_COLLAPSED = 0.05


class Expansion(NamedTuple):
    """L of all spins at each scale, and an estimate of how far the next order would move it."""

    coherence: ComplexArray
    error: float


def pair_expansion(system: System, sequence: Sequence, scales: FloatArray) -> Expansion:
    """The expansion to second order, at each of a row of `scales`."""
    groups, weights, strong = _sampled_pairs(system, sequence, float(scales.max()))
    sizes, counts = np.unique(system.nuclei.dimensions[groups].prod(axis=1), return_counts=True)
    require_affordable(len(scales) * float(counts @ [group_cost(n, sequence) for n in sizes]))
    signal, effects = np.empty(len(scales), dtype=np.complex128), np.zeros(len(groups))
    step = max(256, _BATCH // max(len(groups), len(system.nuclei.vectors)))
    for start in tallied("parts of the sweep", range(0, len(scales), step)):
        part = slice(start, start + step)
        alone = _alone(system, np.arange(len(system.nuclei.vectors)), sequence, scales[part])
        together = group_coherence(system, groups, sequence, scales[part])
        apart = alone[groups[:, 0]] * alone[groups[:, 1]]
        together -= apart
        effects = np.maximum(effects, abs(together.real).max(axis=1))
        signal[part] = _combined(alone, groups, together * (weights[:, None] / apart))
    leading = groups[np.argsort(-effects)[:_CHECKED_PAIRS]]
    triples = _triples(system, leading, strong)
    return Expansion(signal, _next_order(system, triples, sequence, scales, signal))


def _alone(system: System, spins: IntArray, sequence: Sequence, scales: FloatArray) -> FloatArray:
    """Lᵢ of these spins, shaped (spin, scale)."""
    nuclei = system.nuclei
    found = sweep_each(nuclei.vectors[spins], nuclei.dimensions[spins], sequence, scales)
    return np.where(abs(found) < _TINY, _TINY, found)


def _combined(alone: FloatArray, groups: IntArray, ratios: ComplexArray) -> ComplexArray:
    """L from each Lᵢ and rᵢⱼ. `ratios` is used up."""
    on_dip = abs(alone) < _DIP
    pair, at = np.nonzero(on_dip[groups[:, 0]] | on_dip[groups[:, 1]])
    first, second = groups[pair].T
    # A last row takes the pairs whose spins are both on a dip.
    row = np.where(on_dip[first, at], np.where(on_dip[second, at], -1, first), second)
    sums = np.zeros((len(alone) + 1, alone.shape[1]), dtype=np.complex128)
    np.add.at(sums, (row, at), ratios[pair, at])
    ratios[pair, at] = 0
    dips = (alone * (1 + sums[:-1])).prod(axis=0) + alone.prod(axis=0) * sums[-1]
    return np.asarray(dips * (1 + ratios).prod(axis=0))


def _bounds(system: System, among: IntArray, sequence: Sequence, duration: float) -> FloatArray:
    """What multiplies (π·zz·duration/2)² in a rough bound on the effect of each of these pairs."""
    pairs = system.pairs
    first, second, flip_flop = pairs.first[among], pairs.second[among], pairs.flip_flop[among]
    across, along = system.nuclei.vectors[:, 0, 0], system.nuclei.vectors[:, :, 1]
    waits, frequencies = sequence.pulses + 1, np.linalg.norm(system.nuclei.vectors, axis=-1).T
    # The coupling shifts a spin's line, which shows as far as the control can turn that spin.
    slowest = np.maximum(abs(along).min(axis=1), _TINY)
    turn = np.minimum(1, across * np.minimum(np.pi * duration, waits / slowest))
    # Flip-flops show once the control's levels detune them differently, until both detune them.
    one, other = (np.pi * duration * (level[first] - level[second]) for level in frequencies)
    shown = np.minimum(1, abs(one - other))
    allowed = waits / np.maximum(waits, np.minimum(abs(one), abs(other)))
    sizes = spin_weight(system.nuclei.dimensions)
    effects = (turn[first] + turn[second]) ** 2 + flip_flop * (shown * allowed) ** 2
    return np.asarray(effects * sizes[first] * sizes[second])


def _sampled_pairs(
    system: System, sequence: Sequence, scale: float
) -> tuple[IntArray, FloatArray, IntArray]:
    """The pairs to evolve, shaped (pair, 2), how many each stands for, and the first sample.

    Far pairs are too many to evolve, and together too strong to drop. So they are sampled: first
    by their coupling alone, which is quick, and then by the bound on their effect.
    """
    pairs, duration = system.pairs, scale * sequence.duration
    phases = (np.pi / 2 * duration * pairs.zz) ** 2
    among, weights = _sample(phases, _FAINT if len(phases) > _MANY_PAIRS else _TINY)
    bounds = weights * phases[among] * _bounds(system, among, sequence, duration)
    ranked = np.sort(np.append(bounds, 0))
    affordable = (ranked * np.cumsum(ranked)).searchsorted(_SAMPLING_ERROR**2)
    threshold = ranked[min(affordable, max(len(ranked) - _SURE_PAIRS, 0))]
    kept, again = _sample(bounds, max(threshold, _NEGLIGIBLE))
    chosen = among[kept]
    groups = np.column_stack([pairs.first[chosen], pairs.second[chosen]])
    return groups, weights[kept] * again, among


def _sample(sizes: FloatArray, threshold: float) -> tuple[IntArray, FloatArray]:
    """Indices and weights. A size of p times the threshold is kept with the chance p, at 1/p."""
    chance = np.minimum(1, sizes * (1 / threshold))
    # Taking them at whole steps of the summed chance needs no random numbers.
    summed = np.cumsum(chance)
    kept = summed.searchsorted(np.arange(0.5, summed[-1:].sum(), 1))
    return kept, 1 / chance[kept]


def _next_order(
    system: System,
    triples: IntArray,
    sequence: Sequence,
    scales: FloatArray,
    signal: ComplexArray,
) -> float:
    """The largest change of L from these triples."""
    alive = np.flatnonzero(abs(signal) > _COLLAPSED)
    if not (len(triples) and len(alive)):
        return 0.0
    at = alive[np.argsort(-scales[alive])[:: math.ceil(len(alive) / _CHECKED_POINTS)]]
    spins, places = np.unique(triples, return_inverse=True)
    alone = _alone(system, spins, sequence, scales[at])[places.reshape(-1, 3).T]
    sides = np.array([[0, 1], [0, 2], [1, 2]])
    pairs, copies = _distinct(triples[:, sides].swapaxes(0, 1).reshape(-1, 2))
    ratios = group_coherence(system, pairs, sequence, scales[at])[copies].reshape(3, -1)
    ratios = ratios / alone[sides].prod(axis=1).reshape(3, -1) - 1
    expected = _combined(alone.reshape(3, -1), sides, ratios).reshape(len(triples), -1)
    exact = group_coherence(system, triples, sequence, scales[at])
    others = signal[at] / np.where(abs(expected) > abs(signal[at]), expected, signal[at])
    return float(abs(((exact - expected) * others).real.sum(axis=0)).max())


def _triples(system: System, leading: IntArray, among: IntArray) -> IntArray:
    """Each leading pair with each of the spins that these pairs couple most strongly to it."""
    pairs = system.pairs
    first, second, zz = pairs.first[among], pairs.second[among], pairs.zz[among]
    members, rows = np.unique(leading, return_inverse=True)
    row_of = np.full(len(system.nuclei.vectors), -1)
    row_of[members] = np.arange(len(members))
    strengths = np.zeros((len(members) + 1, len(system.nuclei.vectors)))
    touching = np.flatnonzero(np.maximum(row_of[first], row_of[second]) >= 0)
    first, second, zz = first[touching], second[touching], zz[touching]
    strengths[row_of[first], second] = strengths[row_of[second], first] = abs(zz)
    felt = strengths[rows.reshape(-1, 2)].sum(axis=1)
    np.put_along_axis(felt, leading, 0, axis=1)
    nearest = np.argpartition(-felt, min(_NEIGHBOURS, felt.shape[1] - 1), axis=1)[:, :_NEIGHBOURS]
    pair, rank = np.nonzero(np.take_along_axis(felt, nearest, axis=1))
    return _distinct(np.sort(np.column_stack([leading[pair], nearest[pair, rank]])))[0]


def _distinct(groups: IntArray) -> tuple[IntArray, IntArray]:
    """The different rows, and where each of the given ones is among them."""
    codes = groups @ (groups.max(initial=0) + 1) ** np.arange(groups.shape[1])
    _, first, copies = np.unique(codes, return_index=True, return_inverse=True)
    return groups[first], copies
