"""A gate's figures with real pulses or coupled nuclei, from state vectors.

The control and the nuclei that matter most, the core, evolve together with nothing left out. Each
other nucleus acts on them as a classical spin: it detunes the pulses, shifts its neighbours, and
makes the control's phase wander from pulse to pulse as much as its own entanglement would. What it
does over the whole gate is known from the quick model, and multiplies the result.
"""

import math
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.driven import evolution_at_pulses
from spinfilter.evolve.engines.exact import rotation_matrix
from spinfilter.evolve.engines.joint import JointSystem, Samples
from spinfilter.evolve.engines.quaternions import complex_parts, relative
from spinfilter.evolve.gate.core import Cores, choose_cores
from spinfilter.evolve.gate.draws import (
    Draws,
    enumerated,
    plain_samples,
    real_samples,
    sampled,
)
from spinfilter.evolve.method import require_affordable
from spinfilter.evolve.terms.bath import BathProbes
from spinfilter.evolve.terms.couplings import FlipFlops
from spinfilter.evolve.terms.crosstalk import Crosstalk
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.leakage import leakage_of
from spinfilter.evolve.terms.population import OtherCentres
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.scorer import Scorer
from spinfilter.evolve.terms.term import ONCE
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.limits import MOST_PULSES
from spinfilter.model.pulse import Pulse
from spinfilter.model.tally import tallied
from spinfilter.model.train import Train
from spinfilter.reduce.nodes import join, spin_weight
from spinfilter.reduce.operators import m_values
from spinfilter.threads import one_blas_thread, parallel_map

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
# A measurement has this many sums for the overlaps, and then one for each other spin's flips.
_OVERLAPS = 3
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


def simulate(scorer: Scorer, train: Train, seed: int, *, checked: bool = True) -> Simulated:
    """The figures of a train for the scorer's goals, which must leave nothing free.

    Args:
        checked: Whether the error includes what the core leaves out, which takes a second run.
    """
    scene, bath = scorer.scene, scorer[BathProbes]
    listed = join(map(scene.nominal, range(len(scene.kept))))
    nuclei = join([listed.weighted(spin_weight(scene.nuclei.dimensions)), bath.probes, bath.driven])
    paths = evolution_at_pulses(nuclei.vectors, nuclei.coils, train)
    records = complex_parts(relative(paths))[1] * np.sqrt(nuclei.weights)
    cores = choose_cores(scorer, train, records[:, : len(listed.weights)])
    with one_blas_thread():
        whole = _Simulations(scorer, train, cores, records)
        main, largest = whole.each[0], max(len(each.core) for each in whole.each)
        most = _MOST_EXACT // main.amplitudes
        batches = enumerated(main.scene, main.core, train.sequence, most) if cores.whole else []
        if batches:
            work = main.amplitudes * sum(len(batch.weights) for batch in batches)
            further = min(_MOST_FURTHER_PARTS, _MOST_EXTRAPOLATED // work)
            return main.figures(main.run(batches, further).sum(axis=0))
        changes: list[FloatArray] = []
        for _ in range(_MOST_ROUNDS):
            seeds = ((seed, len(batches) + k) for k in range(_ROUND))
            batches += [sampled(scene, largest, len(nuclei.weights), each) for each in seeds]
            changes += list(whole.run(batches[-_ROUND:]))
            found = whole.figures(np.mean(changes, axis=0))
            scores = [whole.figures(change).overlaps.score for change in changes]
            error = float(np.std(scores, ddof=1)) / math.sqrt(len(scores))
            if error < _PRECISION * (1 - found.overlaps.score) + _NEGLIGIBLE:
                break
        if checked and cores.groups and not cores.whole:
            cut = _Simulations(scorer, train, cores.cut(_CUT), records)
            other = cut.figures(cut.run(batches).mean(axis=0))
            error = math.hypot(error, float(found.overlaps.score - other.overlaps.score))
    return found._replace(error=error)


class _Simulations:
    """The core, and each tight group outside it, which adds what it changes beside the targets."""

    def __init__(self, scorer: Scorer, train: Train, cores: Cores, records: ComplexArray) -> None:
        self._outside = [group for group in cores.tight if group not in cores.groups]
        members = [list(chain(*cores.groups)), *([[], *self._outside] if self._outside else [])]
        self.each = [_Simulation(scorer, train, scorer.scene.targets + m, records) for m in members]
        self._bounds = np.cumsum([_OVERLAPS + len(own) for own in members])[:-1]
        # A kept spin outside the cores also flips where the control was in the wrong level.
        outer = sorted({*np.flatnonzero(scorer.scene.kept).tolist()} - {*chain(*members)})
        is_affordable = 0 < train.sequence.pulses <= MOST_PULSES  # The work grows as their square.
        if outer and is_affordable and (leakage := leakage_of(scorer.scene)):
            self.each[0].flips[outer] += leakage.flips(train, outer)

    def run(self, batches: list[Draws]) -> FloatArray:
        """What `_Simulation.run` gives for each, joined along the last axis."""
        return np.concatenate([each.run(batches) for each in self.each], axis=-1)

    def figures(self, measured: FloatArray) -> Simulated:
        """The whole register's figures, from the mean of `run`."""
        main, *others = map(_Simulation.figures, self.each, np.hsplit(measured, self._bounds))
        direct, cross, flips = main.overlaps.direct, main.overlaps.cross, main.flips
        for group, own in zip(self._outside, others[1:], strict=True):
            direct = direct + own.overlaps.direct - others[0].overlaps.direct
            cross = cross + own.overlaps.cross - others[0].overlaps.cross
            flips[group] = own.flips[group]
        kept = flips @ self.each[0].scene.kept
        return main._replace(
            overlaps=main.overlaps._replace(direct=direct, cross=cross, flips=kept)
        )


class _Simulation:
    """One choice of core.

    Each batch runs twice: as it is, and with perfect pulses and no couplings. The quick model is
    exact for the second, so only the difference is taken from the samples.
    """

    def __init__(
        self, scorer: Scorer, train: Train, core: list[int], records: ComplexArray
    ) -> None:
        self.train, self.core, self.records = train, core, records
        # The neighbours' shifts are no longer Gaussian here, but those of their sampled states.
        self.scene = scene = replace(scorer.scene, system=scorer.scene.system.without("pairs"))
        self._pairs, own = scorer.scene.system.pairs, scorer.scene.system.only(core)
        self.real, self.plain = JointSystem(own), JointSystem(own.without("pairs"))
        # The targets' states in which a gate starts, and where it should take them.
        self.begins: FloatArray = np.ones((1, 1))
        self.ideal = np.ones((2, 1, 1), dtype=np.complex128)
        for at, goal in enumerate(scene.goals):
            begins, size = own.nuclei.qubit_states(at), own.nuclei.qubit_size(at)
            turn = rotation_matrix(goal.ideal(goal.axis or 0.0, goal.nuclear_phase or 0.0), size)
            self.begins = np.kron(self.begins, begins).astype(float)
            self.ideal = np.array([*map(np.kron, self.ideal, begins @ turn)])
        self.amplitudes = 2 * self.ideal.shape[-1] * self.real.states
        self.flat = train.flat
        self.parts = self.real.parts(scene.pulse, _PART_ANGLE, len(scene.targets))

        alone = Scorer(
            replace(scene, system=own.keeping("levels", "shifts", "errors", "population"), keep=())
        )
        self.exact = Overlaps()
        for kind in (TargetRotation, Crosstalk):
            self.exact = alone[kind].apply(self.exact, train, ONCE)
        coherences, flips = (each[0] for each in scorer[Crosstalk].effects(train))
        rest = Overlaps().dephased(coherences[~np.isin(scene.others, core)].prod(keepdims=True))
        for term in scorer.terms:
            rest = rest if term.simulated else term.apply(rest, train, ONCE)
        self.rest, swaps = scorer[FlipFlops].effects(rest, train, outside=tuple(core))
        self.flips = np.zeros(len(scene.kept))
        self.flips[scene.others] = flips
        self.flips[core[len(scene.targets) :]] = alone[Crosstalk].effects(train)[1][0]
        self.flips += swaps[0] + scorer[OtherCentres].flips(train)

    def run(self, batches: list[Draws], further: int = 0) -> FloatArray:
        """For each batch, `_measure` as it is and when plain, shaped (batch, 2, quantity).

        Args:
            further: Cut each pulse into this many more parts, and extrapolate to infinitely many.
        """
        layers = (len(self.flat.times) + 1) * (self.parts * len(self.core) + self.real.states / 8)
        parts = 3 * (self.parts + further) if further and self.scene.pulse else self.parts
        calls = len(batches) * len(self.flat.times) * (_PULSE_COST + parts * _PART_COST)
        require_affordable(self.amplitudes * sum(len(b.weights) for b in batches) * layers + calls)

        def run_one(draws: Draws) -> FloatArray:
            samples = real_samples(
                self.scene, self._pairs, self.core, draws, self.train, self.records
            )
            if further and self.scene.pulse:
                # The error falls as 1/parts², so Richardson's rule removes it.
                coarse, fine = (
                    self._measure(
                        self.real, draws, samples, self.scene.pulse, k * (self.parts + further)
                    )
                    for k in (1, 2)
                )
                real = (4 * fine - coarse) / 3
            else:
                real = self._measure(self.real, draws, samples, self.scene.pulse, self.parts)
            samples = plain_samples(self.scene, self.core, draws, len(self.flat.times) + 1)
            return np.array([real, self._measure(self.plain, draws, samples, None, 1)])

        return np.array(list(tallied("samples", parallel_map(run_one, batches), len(batches))))

    def figures(self, measured: FloatArray) -> Simulated:
        """The whole register's figures, from the mean of `run`."""
        real, plain = measured
        change = math.hypot(*real[1:3]) - math.hypot(*plain[1:3])
        direct = (self.exact.direct + real[0] - plain[0]) * self.rest.direct / 2
        cross = np.maximum(np.abs(self.exact.cross) + change, 0) * self.rest.cross / 2
        flips = self.flips.copy()
        flips[self.core[len(self.scene.targets) :]] += real[_OVERLAPS:] - plain[_OVERLAPS:]
        flips = np.clip(flips, 0, 1)
        inside = np.ravel(self.exact.inside * self.rest.inside)[0]
        overlaps = Overlaps(
            np.ravel(direct)[0], cross[0], self.exact.dimension, flips @ self.scene.kept, inside
        )
        phase = math.atan2(real[2], real[1]) + math.pi * bool(np.less(self.rest.cross, 0).item())
        return Simulated(overlaps, flips, phase, 0.0)

    def _measure(
        self, system: JointSystem, draws: Draws, samples: Samples, pulse: Pulse | None, parts: int
    ) -> FloatArray:
        """The batch's sums of `Overlaps.direct`, both parts of `cross`, and each spin's flips."""
        (states, size), count = self.begins.shape, len(draws.weights)
        targets = len(self.scene.targets)
        dimensions, m = system.sizes[targets:], draws.states[self.core[targets:]]
        place = np.zeros(count, dtype=int)
        for dimension, own in zip(dimensions, m, strict=True):
            place = place * dimension + np.rint((dimension - 1) / 2 - own).astype(int)
        # Every state of the control and the targets, beside the sample's state of the others.
        others = np.eye(system.states // states)[:, place]
        starts = np.einsum("ac,es->aecs", np.kron(np.eye(2), self.begins), others) + 0j
        ends = system.evolve(
            starts.reshape(2, system.states, -1, count), samples, self.flat, pulse, parts=parts
        )
        blocks = ends.reshape(2, states, -1, 2, size, count)
        plus, minus = np.einsum("lij,lieljs->les", self.ideal.conj(), blocks) / size
        direct = (abs(plus) ** 2 + abs(minus) ** 2).sum(axis=0)
        cross = 2 * (plus.conj() * minus).sum(axis=0)
        populations = (abs(blocks) ** 2).sum(axis=(0, 1, 3, 4)).reshape(*dimensions, count) / (
            2 * size
        )
        flips = []
        for axis, (dimension, before) in enumerate(zip(dimensions, m, strict=True)):
            own = np.moveaxis(populations, axis, 0).reshape(dimension, -1, count).sum(axis=1)
            after = m_values(dimension) @ own
            flips.append(2 * before * (before - after) / spin_weight(dimension))
        return np.asarray(np.array([direct, cross.real, cross.imag, *flips]) @ draws.weights)
