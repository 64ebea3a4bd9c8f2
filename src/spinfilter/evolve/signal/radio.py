"""Each nucleus alone under radio frequency, for a sweep of its frequency."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from spinfilter.evolve.engines.driven import evolve_driven
from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.groups import levels_effects
from spinfilter.evolve.engines.levels import evolve_copies
from spinfilter.evolve.method import require_affordable
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.sequence import Sequence
from spinfilter.model.tally import tallied
from spinfilter.model.train import Train
from spinfilter.reduce import System
from spinfilter.reduce.operators import m_values

# A coil of unknown direction is averaged over this many, at the least.
_AZIMUTHS = 4
# A line is split by this many of its spin's couplings at most, and by none that turns it less
# than this far in the whole sequence, in turns.
_SPLITTINGS, _LEAST_TURNS = 3, 0.05
# Rough time for one nucleus in one RF segment, and for making that segment, ns.
_NUCLEUS_COST, _SEGMENT_COST = 1000, 20_000
_TILE = 1000  # Spins times frequencies whose rotations stay in the cache.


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
            shifts = np.add.outer(shifts, zz[pair] * m_values(size)[::-1]).ravel()
        if spin.rf_azimuth is None and nuclei.vectors[at, 0, 0]:
            shifts = shifts.repeat(math.ceil(_AZIMUTHS / len(shifts)))
        spread = np.linspace(0, 2 * np.pi, len(shifts), endpoint=False)
        azimuths = spread if spin.rf_azimuth is None else np.full(len(shifts), spin.rf_azimuth)
        owners += [at] * len(shifts)
        vectors.append(nuclei.vectors[at] + shifts[:, None, None] * nuclei.frames[at, ::2, 2])
        coils.append(system.coils(at, azimuths))
    return np.array(owners), np.concatenate(vectors), np.concatenate(coils)


class RadioSweep:
    """The trains of one sweep, which fill each gap alike, for a fit to try many spins on.

    It keeps the rotating wave alone, and averages over the direction of a coil across the field.
    """

    def __init__(self, trains: list[Train]) -> None:
        tones = [train.tones()[0] for train in trains]
        self._waits, self._driven = trains[0].sequence.waits.tolist(), tones[0].duration.tolist()
        self._rabi = float(tones[0].rabi[0])
        self._frequencies = np.array([train.rf[0].frequency for train in trains])
        self._carriers = np.exp(1j * np.array([each.phase for each in tones]).T)

    @property
    def cost(self) -> float:
        """Rough time for one spin, ns."""
        return 200.0 * self._carriers.size

    def each(self, vectors: FloatArray, dimension: int) -> FloatArray:
        """Each spin's own L, shaped (spin, frequency), from its vectors in the field's axes."""
        pieces = np.array_split(vectors, max(1, len(vectors) * len(self._frequencies) // _TILE))
        return np.concatenate([self._coherence(piece, dimension) for piece in pieces])

    def _coherence(self, vectors: FloatArray, dimension: int) -> FloatArray:
        """A rotation is its matrix's first column (a, b), shaped (level, coil, spin, point)."""
        x, z = vectors.transpose(2, 1, 0)[:, :, None, :, None]
        precession, tilt = np.hypot(x, z), np.arctan2(x, z)
        azimuths = np.linspace(0, 2 * np.pi, _AZIMUTHS, endpoint=False)[:, None, None]
        drive = self._rabi * (np.cos(azimuths) * np.cos(tilt) + 1j * np.sin(azimuths))
        detuning = precession - self._frequencies
        nutation = np.hypot(detuning, abs(drive))

        @cache
        def gap(wait: float, driven: float) -> tuple[ComplexArray, ComplexArray]:
            """About each level's own axis, for a carrier whose phase is 0 in the middle."""
            sine = np.pi * driven * np.sinc(nutation * driven)
            frame = precession * (wait - driven) + self._frequencies * driven
            still = np.cos(np.pi * nutation * driven) - 1j * sine * detuning
            return still * np.exp(-1j * np.pi * frame), -1j * sine * drive

        a, b = np.cos(tilt / 2) + 0j, -np.sin(tilt / 2) + 0j
        cosine, sine = (each((tilt - tilt[::-1]) / 2) for each in (np.cos, np.sin))
        for wait, driven, carrier in zip(self._waits, self._driven, self._carriers, strict=True):
            still, turned = gap(round(wait, 14), round(driven, 14))
            turned = turned * carrier
            a, b = still * a - turned.conj() * b, turned * a + still.conj() * b
            # Each pulse swaps the levels, and so takes the nucleus to the other one's axis.
            a, b = (cosine * a - sine * b)[::-1], (sine * a + cosine * b)[::-1]
        cosine, sine = np.cos(tilt / 2), np.sin(tilt / 2)
        a, b = cosine * a - sine * b, sine * a + cosine * b
        first, second = np.stack([a.real, a.imag, b.real, b.imag], axis=-1)
        return np.asarray(overlap(first, second, dimension).mean(axis=0))
