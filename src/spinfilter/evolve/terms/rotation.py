"""How well the targets follow their goals."""

import numpy as np

from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.quaternions import multiply
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.leakage import leakage_of
from spinfilter.evolve.terms.term import Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Rotation
from spinfilter.model.train import Train
from spinfilter.reduce.nodes import join

# For a longer train, the mean effect of failing pulses is left to the line for the pulses.
_MOST_PULSES = 4096


class TargetRotation(Term):
    """Each target against its ideal gate, at the best axis and phase that the goal leaves free."""

    line = "target_rotation"
    advice = "The sequence misses the rotation even with no other spin there."
    simulated = True

    def apply(self, overlaps: Overlaps, train: Train, scales: FloatArray) -> Overlaps:
        scene = self.scene
        moments, dimension = np.ones((len(scales), 2, 2)), 2
        turns = self._turns(train)
        for k, (goal, index) in enumerate(zip(scene.goals, scene.targets, strict=True)):
            nodes, size = scene.nodes[index], int(scene.nuclei.dimensions[index])
            alone = len(nodes.weights) == 1
            pairs = scene.evolve(
                nodes if alone else join([scene.nominal(index), nodes]), train, scales
            )
            pairs = pairs if turns is None else multiply(pairs, turns[k])
            a = overlap(goal.ideal(*goal.closest(pairs[:, :1])), pairs[:, not alone :], size)
            moments *= np.einsum("n,sni,snj->sij", nodes.weights, a, a)
            dimension *= size
        found = Overlaps(moments[:, 0, 0] + moments[:, 1, 1], 2 * moments[:, 0, 1], dimension)
        # An odd number of pulses leaves the control in the wrong level.
        return found.depleted(train.sequence.pulses % 2)

    def pairs(self, train: Train) -> FloatArray:
        """U± of the targets as they are listed, shaped (target, 2, 4)."""
        pairs = self.scene.evolve(join(map(self.scene.nominal, self.scene.targets)), train)[0]
        turns = self._turns(train)
        return np.asarray(pairs if turns is None else multiply(pairs, turns))

    def calibrated(self, train: Train) -> tuple[Rotation, ...]:
        """The goals with their free axes and phases set to what the train does."""
        pairs = zip(self.scene.goals, self.pairs(train), strict=True)
        return tuple(goal.matched(pair) for goal, pair in pairs)

    def _turns(self, train: Train) -> FloatArray | None:
        """What failing pulses add to each target's rotation on average, if anything."""
        if self.scene.pulse is None or train.rf or not 0 < train.sequence.pulses <= _MOST_PULSES:
            return None
        leakage = leakage_of(self.scene)
        return leakage.mean_turns(*leakage.inputs(train)) if leakage else None
