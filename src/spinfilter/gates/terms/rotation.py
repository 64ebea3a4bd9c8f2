"""How well the targets follow their goals."""

import numpy as np

from spinfilter.dynamics.exact import overlap
from spinfilter.dynamics.quaternions import multiply
from spinfilter.gates.real_pulses import width_offsets
from spinfilter.gates.terms.term import Term, evolve
from spinfilter.model.arrays import FloatArray
from spinfilter.model.sequence import Sequence
from spinfilter.physics.fidelity import Overlaps


class TargetRotation(Term):
    """Each target against its ideal gate, at the best axis and phase that the goal leaves free."""

    line = "target_rotation"
    advice = "The sequence misses the rotation even with no other spin there."

    def apply(self, overlaps: Overlaps, sequence: Sequence, scales: FloatArray) -> Overlaps:
        scene, register = self.scene, self.scene.register
        moments, dimension = np.ones((len(scales), 2, 2)), 2
        for goal, index in zip(scene.goals, scene.targets, strict=True):
            (vectors, weights), own = scene.nodes[index], register.vectors[[index]]
            pairs = evolve(np.concatenate([own, vectors]), sequence, scales)
            if scene.pulse is not None:
                pairs = multiply(pairs, width_offsets(own, sequence, scene.pulse))
            size = int(register.dimensions[index])
            a = overlap(goal.ideal(*goal.closest(pairs[:, :1])), pairs[:, 1:], size)
            moments *= np.einsum("n,sni,snj->sij", weights, a, a)
            dimension *= size
        return Overlaps(moments[:, 0, 0] + moments[:, 1, 1], 2 * moments[:, 0, 1], dimension)
