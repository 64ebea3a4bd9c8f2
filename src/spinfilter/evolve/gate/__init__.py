"""The third question: how good a gate is, on samples that no search has seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from spinfilter.evolve.engines.driven import driven_cost
from spinfilter.evolve.gate.budget import budget_lines, error_budget
from spinfilter.evolve.gate.budget import line_advice as line_advice
from spinfilter.evolve.gate.simulation import Simulated, simulate
from spinfilter.evolve.gate.spread import Spread, spread
from spinfilter.evolve.gate.targets import Targets as Targets
from spinfilter.evolve.gate.targets import at_worst_azimuth
from spinfilter.evolve.method import Accuracy, Method, Result, choose, require_affordable
from spinfilter.evolve.terms.bath import BathProbes
from spinfilter.evolve.terms.couplings import FlipFlops
from spinfilter.evolve.terms.crosstalk import Crosstalk
from spinfilter.evolve.terms.population import OtherCentres
from spinfilter.evolve.terms.pulses import PulseErrors
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.scorer import Scorer
from spinfilter.evolve.terms.term import Scene
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Budget, Rotation
from spinfilter.model.goal import Goal
from spinfilter.model.limits import MOST_PULSES
from spinfilter.model.phases import pattern_phase
from spinfilter.model.tally import tallied
from spinfilter.model.train import Train
from spinfilter.reduce import System
from spinfilter.reduce.effect import PARTS

Run = Callable[[Scorer, Train, int], Simulated]
# About how often all nuclei are evolved for a gate's score, budget and drifts.
_PASSES = 45


def gate(
    system: System,
    train: Train,
    goals: tuple[Goal, ...],
    keep: tuple[str, ...] | None,
    *,
    accuracy: Accuracy = Accuracy.FINAL,
    seed: int = 0,
) -> Result["GateFigures"]:
    """The figures of a train that is meant to make these rotations and leave `keep` unflipped.

    The result's error is that of the score. A `keep` of None is all spins but the targets.
    """
    method = choose(METHODS, system, accuracy)
    scene = Scene(system, goals, train.sequence.duration, keep, bool(train.rf))
    if train.rf or (scene.pulse and train.sequence.pulses > MOST_PULSES):
        one = driven_cost(scene.nuclei.vectors, Scorer(scene).lanes, train, scene.pulse)
        require_affordable(_PASSES * one)
    return _figures(method, system, train, TargetRotation(scene).calibrated(train), keep, seed)


@dataclass(frozen=True, eq=False)
class GateFigures:
    """What a train does as a gate, as `Gate` defines the figures.

    Attributes:
        rotations: The goals, with their free axes and phases set to what it does.
    """

    rotations: tuple[Rotation, ...]
    fidelity: float
    score: float
    control_phase: float
    flips: dict[str, float]
    _scorer: Scorer
    _train: Train

    @property
    def phase_shifts(self) -> dict[str, float]:
        """The z rotation of each other spin, rad."""
        shifts = self._scorer[Crosstalk].phase_shifts(self._train)
        return dict(zip(self.flips, shifts.tolist(), strict=True))

    @property
    def bath_scatter(self) -> float:
        """The relative standard deviation of the bath's error among baths of 100 nuclei."""
        return self._scorer[BathProbes].scatter(self._train)

    def budget(self, rounding: float) -> Budget:
        """Where its error comes from, if `rounding` of it is due to the grid."""
        return error_budget(self._scorer.scene, self._train, self.fidelity, rounding)

    def spread(self, error: float) -> Spread | None:
        """Of the true score, if the register is unsure of anything. `error` is the score's."""
        scene = self._scorer.scene
        is_unsure = scene.system.errors.any() or scene.system.population
        return spread(self._scorer, self._train, self.score, error) if is_unsure else None

    def drifted(self, shifts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The fidelity and the score after each of these small shifts of the field, in T.

        What only the simulation knows is taken to cost the same at every shift: the same share of
        the fidelity, and the same flips.
        """
        scene = self._scorer.scene
        lines = set(budget_lines(scene)) - {PulseErrors.line}
        each = tallied("drifts of the field", (0.0, *shifts))
        scorers = (Scorer(replace(scene, drift=shift), lines) for shift in each)
        found = [one.overlaps(self._train) for one in scorers]
        quick, scores = np.array([(one.fidelity.item(), one.score.item()) for one in found]).T
        fidelities, flips = np.minimum(quick[1:] * self.fidelity / quick[0], 1), quick - scores
        flips = np.maximum(flips[1:] - flips[0] + self.fidelity - self.score, 0)
        return fidelities, fidelities - flips


# A gate's report asks again for what its design has just simulated.
@lru_cache(maxsize=4)
def _figures(
    method: Method[Run],
    system: System,
    train: Train,
    rotations: tuple[Rotation, ...],
    keep: tuple[str, ...] | None,
    seed: int,
) -> Result[GateFigures]:
    goals = tuple(map(Goal.fixed, rotations))
    scene = Scene(system, goals, train.sequence.duration, keep, bool(train.rf))
    scorer = Scorer(at_worst_azimuth(scene, train))
    overlaps, flips, phase, error = method.run(scorer, train, seed)
    figures = GateFigures(
        rotations,
        overlaps.fidelity.item(),
        overlaps.score.item(),
        math.remainder(phase, math.tau),
        dict(zip(scene.other_names, flips[scene.others].tolist(), strict=True)),
        scorer,
        train,
    )
    return method.result(system, figures, error, system.remarks(train))


def _quick(scorer: Scorer, train: Train, seed: int) -> Simulated:
    scene, overlaps = scorer.scene, scorer.overlaps(train)
    flips = scorer[FlipFlops].effects(overlaps, train)[1][0] + scorer[OtherCentres].flips(train)
    flips[scene.others] += scorer[Crosstalk].effects(train)[1][0]
    phase = pattern_phase(train.sequence) + math.pi * np.less(overlaps.cross, 0).item()
    phase += float(scene.system.net_drift(train)) + scorer[TargetRotation].control_phase(train)
    return Simulated(overlaps, flips, phase, 0.0)


_INDEPENDENT = frozenset(
    {"levels", "shifts", "errors", "bath", "spectra", "dephasing", "exchange", "phases"}
    | {"population"}
)

METHODS: tuple[Method[Run], ...] = (
    Method("quick model", Accuracy.QUICK, PARTS - {"mediated"}, 1, _quick),
    Method("independent nuclei", Accuracy.FINAL, _INDEPENDENT, 1, _quick),
    Method("state vectors", Accuracy.FINAL, PARTS, 400, simulate),
    # The same figures, but their error is that of the sampling alone.
    Method(
        "state vectors, unchecked", Accuracy.ROUGH, PARTS, 300, partial(simulate, checked=False)
    ),
)
