"""Running a simulation, and joining its result to the quick model's for the other nuclei."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from spinfilter.evolve.engines.driven import evolution_at_pulses
from spinfilter.evolve.engines.ensemble import join, spin_weight
from spinfilter.evolve.engines.exact import rotation_matrix
from spinfilter.evolve.engines.finite import require_affordable
from spinfilter.evolve.engines.joint import JointSystem, Samples, Timeline
from spinfilter.evolve.engines.quaternions import complex_parts, relative
from spinfilter.evolve.gate.core import choose_core
from spinfilter.evolve.gate.draws import (
    Draws,
    enumerated,
    plain_samples,
    real_samples,
    sampled,
)
from spinfilter.evolve.terms.bath import UnresolvedBath
from spinfilter.evolve.terms.couplings import Couplings
from spinfilter.evolve.terms.crosstalk import Crosstalk
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.pulses import PulseErrors
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.scorer import TERMS, Scorer
from spinfilter.evolve.terms.shifts import NuclearDephasing, Uncertainty
from spinfilter.evolve.terms.term import Playback
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.threads import parallel_map

# The terms that the core's state vectors hold, the first four of them even without real pulses.
_INDEPENDENT = TargetRotation, Crosstalk, NuclearDephasing, Uncertainty
_SIMULATED = (*_INDEPENDENT, Couplings, PulseErrors)
# Batches are added in rounds until the standard error is this share of 1 − score, or negligible.
_ROUND, _MOST_ROUNDS, _PRECISION, _NEGLIGIBLE = 4, 4, 0.04, 5e-6
# Amplitudes in all state vectors: the most for an exact sum, which then takes some seconds, and
# the most at which more parts in each pulse are affordable.
_MOST_EXACT, _MOST_EXTRAPOLATED = 400_000, 40_000
_MOST_FURTHER_PARTS = 24
# The most that a nucleus turns in one part of a pulse, rad. Its gate angle is then right to 6e-4.
_PART_ANGLE = 0.16
# To see what the core's size leaves out, it is cut by this many spins.
_CUT = 3
# What a pulse, and each part of it, takes in ns however few the states are.
_PULSE_COST, _PART_COST = 4e5, 2e4


class Simulated(NamedTuple):
    """A gate's figures.

    Attributes:
        flips: Of every spin.
        error: One σ of the score, from sampling and from the size of the core.
    """

    overlaps: Overlaps
    flips: FloatArray
    control_phase: float
    error: float


def simulate(scorer: Scorer, play: Playback, *, seed: int = 0, rough: bool = False) -> Simulated:
    """The figures of a playback for the scorer's goals, which must leave nothing free.

    Args:
        rough: Take one round of samples, and leave the size of the core unchecked.
    """
    scene = scorer.scene
    listed = join(map(scene.nominal, range(len(scene.register.spins))))
    bath, weights = scorer[UnresolvedBath], spin_weight(scene.register.dimensions)
    nuclei = join([listed.weighted(weights), bath.probes, bath.driven])
    paths = evolution_at_pulses(nuclei.vectors, nuclei.coils, play.sequence, play.rf)
    records = complex_parts(relative(paths))[1] * np.sqrt(nuclei.weights)
    core, truncated = choose_core(scorer, records[:, : len(listed.weights)])
    whole = _Simulation(scorer, play, core, records)
    batches = [] if truncated else enumerated(whole.scene, core, _MOST_EXACT // whole.amplitudes)
    with threadpool_limits(1):
        if batches:
            work = whole.amplitudes * sum(len(batch.weights) for batch in batches)
            further = min(_MOST_FURTHER_PARTS, _MOST_EXTRAPOLATED // work)
            return whole.figures(np.sum(whole.run(batches, further), axis=0))
        changes: list[FloatArray] = []
        for _ in range(1 if rough else _MOST_ROUNDS):
            seeds = ((seed, len(batches) + k) for k in range(_ROUND))
            batches += [sampled(scene, len(core), len(nuclei.weights), each) for each in seeds]
            changes += whole.run(batches[-_ROUND:])
            found = whole.figures(np.mean(changes, axis=0))
            scores = [whole.figures(change).overlaps.score for change in changes]
            error = float(np.std(scores, ddof=1)) / math.sqrt(len(scores))
            if error < _PRECISION * (1 - found.overlaps.score) + _NEGLIGIBLE:
                break
        if truncated and not rough and len(core) > len(scene.targets):
            cut = _Simulation(
                scorer, play, core[: max(len(scene.targets), len(core) - _CUT)], records
            )
            other = cut.figures(np.mean(cut.run(batches), axis=0))
            error = math.hypot(error, float(found.overlaps.score - other.overlaps.score))
    return found._replace(error=error)


class _Simulation:
    """One choice of core.

    Each batch runs twice: as it is, and with perfect pulses and no couplings. The quick model is
    exact for the second, so only the difference is taken from the samples.
    """

    def __init__(
        self, scorer: Scorer, play: Playback, core: list[int], records: ComplexArray
    ) -> None:
        self.play, self.core, self.records = play, core, records
        self.scene = Scorer(scorer.scene, _INDEPENDENT).scene
        scene, sequence = self.scene, play.sequence
        register = scene.register.only(scene.register.names[index] for index in core)
        self.real, self.plain = JointSystem(register), JointSystem(register, coupled=False)
        self.ideal = np.ones((2, 1, 1), dtype=np.complex128)
        for goal, size in zip(scene.goals, self.real.sizes, strict=False):
            own = rotation_matrix(goal.ideal(goal.axis or 0.0, goal.nuclear_phase or 0.0), size)
            self.ideal = np.array([np.kron(*pair) for pair in zip(self.ideal, own, strict=True)])
        self.amplitudes = 2 * self.ideal.shape[-1] * self.real.states
        angles = np.full(sequence.pulses, np.pi)
        self.timeline = Timeline(
            sequence.pulse_times,
            sequence.pulse_phases,
            angles,
            sequence.duration,
            play.rf,
            scene.pulse,
        )
        fastest = float(np.linalg.norm(register.vectors, axis=-1).max())
        self.parts = (
            math.ceil(math.tau * fastest * scene.pulse.width / _PART_ANGLE) if scene.pulse else 1
        )

        alone = Scorer(replace(scene, register=register, pulse=None, keep=()), _INDEPENDENT)
        self.exact = alone.overlaps(play)
        coherences, flips = (each[0] for each in scorer[Crosstalk].effects(play))
        rest = Overlaps().dephased(coherences[~np.isin(scene.others, core)].prod(keepdims=True))
        for kind in set(TERMS).difference(_SIMULATED):
            rest = scorer[kind].apply(rest, play)
        self.rest, swaps = scorer[Couplings].effects(rest, play, outside=tuple(core))
        self.flips = np.zeros(len(scene.register.spins))
        self.flips[scene.others] = flips
        self.flips[core[len(scene.targets) :]] = alone[Crosstalk].effects(play)[1][0]
        self.flips += swaps[0]

    def run(self, batches: list[Draws], further: int = 0) -> list[FloatArray]:
        """For each batch, `_measure` as it is and when plain, shaped (2, quantity).

        Args:
            further: Cut each pulse into this many more parts, and extrapolate to infinitely many.
        """
        layers = (len(self.timeline.times) + 1) * (
            self.parts * len(self.core) + self.real.states / 8
        )
        parts = 3 * (self.parts + further) if further and self.scene.pulse else self.parts
        calls = len(batches) * len(self.timeline.times) * (_PULSE_COST + parts * _PART_COST)
        require_affordable(self.amplitudes * sum(len(b.weights) for b in batches) * layers + calls)

        def run_one(draws: Draws) -> FloatArray:
            sequence = self.play.sequence
            samples = real_samples(self.scene, self.core, draws, sequence, self.records)
            if further and self.scene.pulse:
                # The error falls as 1/parts², so Richardson's rule removes it.
                coarse, fine = (
                    self._measure(
                        self.real, draws, samples, self.timeline, k * (self.parts + further)
                    )
                    for k in (1, 2)
                )
                real = (4 * fine - coarse) / 3
            else:
                real = self._measure(self.real, draws, samples, self.timeline, self.parts)
            samples = plain_samples(self.scene, self.core, draws, sequence.pulses + 1)
            timeline = self.timeline._replace(pulse=None)
            return np.array([real, self._measure(self.plain, draws, samples, timeline, 1)])

        return list(parallel_map(run_one, batches))

    def figures(self, measured: FloatArray) -> Simulated:
        """The whole register's figures, from the mean of `run`."""
        real, plain = measured
        change = math.hypot(*real[1:3]) - math.hypot(*plain[1:3])
        direct = (self.exact.direct + real[0] - plain[0]) * self.rest.direct / 2
        cross = np.maximum(np.abs(self.exact.cross) + change, 0) * self.rest.cross / 2
        flips = self.flips.copy()
        flips[self.core[len(self.scene.targets) :]] += real[3:] - plain[3:]
        flips = np.clip(flips, 0, 1)
        overlaps = Overlaps(
            np.ravel(direct)[0], cross[0], self.exact.dimension, flips @ self.scene.kept
        )
        phase = math.atan2(real[2], real[1]) + math.pi * bool(np.less(self.rest.cross, 0).item())
        return Simulated(overlaps, flips, phase, 0.0)

    def _measure(
        self, system: JointSystem, draws: Draws, samples: Samples, timeline: Timeline, parts: int
    ) -> FloatArray:
        """The batch's sums of `Overlaps.direct`, both parts of `cross`, and each spin's flips."""
        size, count, targets = self.ideal.shape[-1], len(draws.weights), len(self.scene.targets)
        dimensions, m = system.sizes[targets:], draws.states[self.core[targets:]]
        place = np.zeros(count, dtype=int)
        for dimension, own in zip(dimensions, m, strict=True):
            place = place * dimension + np.rint((dimension - 1) / 2 - own).astype(int)
        # Every state of the control and the targets, beside the sample's state of the others.
        others = np.eye(system.states // size)[:, place]
        starts = np.einsum("ac,es->aecs", np.eye(2 * size), others).astype(np.complex128)
        ends = system.evolve(
            starts.reshape(2, system.states, -1, count), samples, timeline, parts=parts
        )
        blocks = ends[:: (-1) ** len(timeline.times)].reshape(2, size, -1, 2, size, count)
        plus, minus = np.einsum("lij,lieljs->les", self.ideal.conj(), blocks) / size
        direct = (abs(plus) ** 2 + abs(minus) ** 2).sum(axis=0)
        cross = 2 * (plus.conj() * minus).sum(axis=0)
        populations = (abs(blocks) ** 2).sum(axis=(0, 1, 3, 4)).reshape(*dimensions, count) / (
            2 * size
        )
        flips = []
        for axis, (dimension, before) in enumerate(zip(dimensions, m, strict=True)):
            own = np.moveaxis(populations, axis, 0).reshape(dimension, -1, count).sum(axis=1)
            after = ((dimension - 1) / 2 - np.arange(dimension)) @ own
            flips.append(2 * before * (before - after) / spin_weight(dimension))
        return np.asarray(np.array([direct, cross.real, cross.imag, *flips]) @ draws.weights)
