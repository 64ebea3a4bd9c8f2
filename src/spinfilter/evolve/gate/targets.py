"""What a train does to its targets alone."""

from dataclasses import replace

import numpy as np

from spinfilter.evolve.engines.exact import half_angles
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.scorer import Scorer
from spinfilter.evolve.terms.term import Scene
from spinfilter.model.arrays import FloatArray
from spinfilter.model.goal import Goal
from spinfilter.model.train import Train
from spinfilter.reduce import System
from spinfilter.reduce.effects.nuclear import Couplings, NuclearDephasing

# The directions of the coil among which the worst is taken.
_AZIMUTHS = np.linspace(0, 2 * np.pi, 12, endpoint=False)


class Targets:
    """The targets' part in a gate, which needs no simulation."""

    def __init__(self, system: System, train: Train, goals: tuple[Goal, ...]) -> None:
        scene = Scene(system, goals, train.sequence.duration, (), bool(train.rf))
        self._train, self._scorer = train, Scorer(scene, [TargetRotation.line])

    @property
    def fidelity(self) -> float:
        """That of the rotations, with nothing else counted."""
        return self._scorer.score(self._train)

    @property
    def angles(self) -> list[float]:
        """The angle, from 0 to π, through which each is turned on average."""
        pairs = self._scorer[TargetRotation].pairs(self._train)
        return list(map(Goal.reached, self._scorer.scene.goals, pairs))

    def turns(self, name: str, parts: list[Train]) -> tuple[FloatArray, FloatArray]:
        """Half the angle of one spin's U₊†U₋, and its tilt, after each beginning of the train."""
        scene = self._scorer.scene
        nucleus = scene.nominal(scene.system.register.index(name))
        pairs = np.array([scene.evolve(nucleus, part)[0, 0] for part in parts])
        tilts = 2 * np.arcsin(np.minimum(np.hypot(pairs[..., 1], pairs[..., 2]), 1)).mean(axis=-1)
        return half_angles(pairs), tilts


def at_worst_azimuth(scene: Scene, train: Train) -> Scene:
    """Where the coil's direction is unknown, the one that is worst once a lab has calibrated it."""
    if not train.rf or all(
        scene.system.register.spins[i].rf_azimuth is not None for i in scene.targets
    ):
        return scene
    free = replace(
        scene, goals=tuple(replace(g, axis=None, nuclear_phase=None) for g in scene.goals)
    )
    best = [TargetRotation(replace(free, azimuth=a)).calibrated(train) for a in _AZIMUTHS.tolist()]
    scenes = []
    for azimuth, turned in zip(_AZIMUTHS.tolist(), best, strict=True):
        # The stored values are for an azimuth of zero, and move as the best ones do.
        goals = (
            replace(
                goal,
                axis=(goal.axis or 0.0) + now.axis - before.axis,
                nuclear_phase=(goal.nuclear_phase or 0.0)
                + now.nuclear_phase
                - before.nuclear_phase,
            )
            for goal, now, before in zip(scene.goals, turned, best[0], strict=True)
        )
        scenes.append(replace(scene, goals=tuple(goals), azimuth=azimuth))
    lines = TargetRotation.line, NuclearDephasing.line, Couplings.line
    return min(scenes, key=lambda each: Scorer(each, lines).score(train))
