"""How well the targets follow their goals."""

import numpy as np

from spinfilter.evolve.engines.ensemble import join
from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.quaternions import multiply
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.leakage import leakage_of
from spinfilter.evolve.terms.term import Playback, Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Rotation

# For a longer train, the mean effect of failing pulses is left to the line for the pulses.
_MOST_PULSES = 4096


class TargetRotation(Term):
    """Each target against its ideal gate, at the best axis and phase that the goal leaves free."""

    line = "target_rotation"
    advice = "The sequence misses the rotation even with no other spin there."

    def apply(self, overlaps: Overlaps, play: Playback) -> Overlaps:
        scene = self.scene
        moments, dimension = np.ones((len(play.scales), 2, 2)), 2
        turns = self._turns(play)
        for k, (goal, index) in enumerate(zip(scene.goals, scene.targets, strict=True)):
            nodes, size = scene.nodes[index], int(scene.register.dimensions[index])
            alone = len(nodes.weights) == 1
            pairs = scene.evolve(nodes if alone else join([scene.nominal(index), nodes]), play)
            pairs = pairs if turns is None else multiply(pairs, turns[k])
            a = overlap(goal.ideal(*goal.closest(pairs[:, :1])), pairs[:, not alone :], size)
            moments *= np.einsum("n,sni,snj->sij", nodes.weights, a, a)
            dimension *= size
        return Overlaps(moments[:, 0, 0] + moments[:, 1, 1], 2 * moments[:, 0, 1], dimension)

    def pairs(self, play: Playback) -> FloatArray:
        """U± of the targets as they are listed, shaped (target, 2, 4)."""
        pairs = self.scene.evolve(join(map(self.scene.nominal, self.scene.targets)), play)[0]
        turns = self._turns(play)
        return np.asarray(pairs if turns is None else multiply(pairs, turns))

    def calibrated(self, play: Playback) -> tuple[Rotation, ...]:
        """The goals with their free axes and phases set to what the playback does."""
        pairs = zip(self.scene.goals, self.pairs(play), strict=True)
        return tuple(goal.matched(pair) for goal, pair in pairs)

    def _turns(self, play: Playback) -> FloatArray | None:
        """What failing pulses add to each target's rotation on average, if anything."""
        if self.scene.pulse is None or play.rf or not 0 < play.sequence.pulses <= _MOST_PULSES:
            return None
        leakage = leakage_of(self.scene)
        return leakage.mean_turns(*leakage.inputs(play)) if leakage else None
