"""Each nucleus alone under radio frequency, for a sweep of its frequency."""

import math
from collections.abc import Iterable

import numpy as np

from spinfilter.evolve.engines.driven import evolve_driven
from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.groups import levels_effects
from spinfilter.evolve.engines.levels import evolve_copies
from spinfilter.evolve.method import require_affordable
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.sequence import Sequence
from spinfilter.model.tally import tallied
from spinfilter.model.train import Train
from spinfilter.reduce import System

# A coil of unknown direction is averaged over this many, at the least.
_AZIMUTHS = 4
# A line is split by this many of its spin's couplings at most, and by none that turns it less
# than this far in the whole sequence, in turns.
_SPLITTINGS, _LEAST_TURNS = 3, 0.05
# Rough time for one nucleus in one RF segment, and for making that segment, ns.
_NUCLEUS_COST, _SEGMENT_COST = 1000, 20_000


def driven_coherences(
    system: System, trains: Iterable[Train], count: int, sequence: Sequence
) -> tuple[FloatArray, FloatArray, Train]:
    """For this many trains on one sequence: each spin's L, the control's phase, and the last."""
    owners, vectors, coils = _samples(system, sequence.duration)
    require_affordable(
        count * (sequence.pulses + 1) * (_NUCLEUS_COST * len(owners) + _SEGMENT_COST)
    )
    alone, phases = np.empty((count, len(system.nuclei.vectors))), np.empty(count)
    for at, train in enumerate(tallied("frequencies", trains, count)):
        plus, minus = evolve_driven(vectors, coils, train).swapaxes(0, 1)
        each = overlap(plus, minus, system.nuclei.dimensions[owners])
        for index, own in system.nuclei.matrices.items():
            its = owners == index
            each[its] = levels_effects(evolve_copies(own, vectors[its], coils[its], train, None))[0]
        alone[at] = np.bincount(owners, each) / np.bincount(owners)
        phases[at] = system.net_drift(train)
    return alone, phases, train


def _samples(system: System, duration: float) -> tuple[IntArray, FloatArray, FloatArray]:
    """Equally likely copies of each spin: whose they are, their vectors, and their coils.

    They differ in the states of the spin's strongest partners, and in the coil's direction.
    """
    nuclei, (first, second, zz, _) = system.nuclei, system.pairs
    strong = abs(zz) * duration > _LEAST_TURNS
    ends, zz = np.column_stack([first, second])[strong], zz[strong]
    owners, vectors, coils = [], [], []
    for at, spin in enumerate(system.register.spins):
        own, shifts = np.flatnonzero((ends == at).any(axis=1)), np.zeros(1)
        for pair in own[np.argsort(-abs(zz[own]))[:_SPLITTINGS]]:
            size = nuclei.dimensions[ends[pair].sum() - at]
            shifts = np.add.outer(shifts, zz[pair] * (np.arange(size) - (size - 1) / 2)).ravel()
        if spin.rf_azimuth is None and nuclei.vectors[at, 0, 0]:
            shifts = shifts.repeat(math.ceil(_AZIMUTHS / len(shifts)))
        spread = np.linspace(0, 2 * np.pi, len(shifts), endpoint=False)
        azimuths = spread if spin.rf_azimuth is None else np.full(len(shifts), spin.rf_azimuth)
        owners += [at] * len(shifts)
        vectors.append(nuclei.vectors[at] + shifts[:, None, None] * nuclei.frames[at, ::2, 2])
        coils.append(system.coils(at, azimuths))
    return np.array(owners), np.concatenate(vectors), np.concatenate(coils)
