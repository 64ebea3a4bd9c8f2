"""How well the targets follow their goals."""

import numpy as np

from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.levels import qubit_turns
from spinfilter.evolve.engines.quaternions import multiply
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.leakage import leakage_of
from spinfilter.evolve.terms.term import ONCE, Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Rotation
from spinfilter.model.train import Train
from spinfilter.reduce.nodes import Nodes, join

# For a longer train, the mean effect of failing pulses is left to the line for the pulses.
_MOST_PULSES = 4096


class TargetRotation(Term):
    """Each target against its ideal gate, at the best axis and phase that the goal leaves free."""

    line = "target_rotation"
    advice = "The sequence misses the rotation even with no other spin there."
    simulated = True

    def apply(self, overlaps: Overlaps, train: Train, scales: FloatArray) -> Overlaps:
        scene = self.scene
        moments, dimension, inside = np.ones((3, len(scales))), 2, np.ones(len(scales))
        turns = self._turns(train)
        for k, (goal, index) in enumerate(zip(scene.goals, scene.targets, strict=True)):
            nodes, size = scene.nodes[index], scene.nuclei.qubit_size(index)
            alone = len(nodes.weights) == 1
            copies = nodes if alone else join([scene.nominal(index), nodes])
            pairs = self._evolve(index, copies, train, scales)
            if index in scene.nuclei.matrices:
                inside *= (pairs[:, not alone :] ** 2).sum(axis=(2, 3)) @ nodes.weights / 2
            pairs = pairs if turns is None else multiply(pairs, turns[k])
            a = overlap(goal.nearest(pairs[:, :1]), pairs[:, not alone :], size)
            plus, minus = a[..., 0], a[..., 1]
            moments *= np.array([plus * plus, minus * minus, plus * minus]) @ nodes.weights
            dimension *= size
        found = Overlaps(moments[0] + moments[1], 2 * moments[2], dimension, inside=inside)
        # An odd number of pulses leaves the control in the wrong level.
        return found.depleted(train.sequence.pulses % 2)

    def amplitudes(self, which: int, copies: Nodes, train: Train) -> FloatArray:
        """a± of copies of one target, shaped (copy, 2). The first sets any free axis or phase."""
        goal, index, turns = self.scene.goals[which], self.scene.targets[which], self._turns(train)
        pairs = self._evolve(index, copies, train, ONCE)
        pairs = pairs if turns is None else multiply(pairs, turns[which])
        ideal = goal.nearest(pairs[:, :1])
        return np.asarray(overlap(ideal, pairs, self.scene.nuclei.qubit_size(index))[0])

    def pairs(self, train: Train) -> FloatArray:
        """U± of the targets as they are listed, shaped (target, 2, 4)."""
        each = (self._evolve(at, self.scene.nominal(at), train, ONCE) for at in self.scene.targets)
        pairs = np.concatenate([*each], axis=1)[0]
        turns = self._turns(train)
        return np.asarray(pairs if turns is None else multiply(pairs, turns))

    def calibrated(self, train: Train) -> tuple[Rotation, ...]:
        """The goals with their free axes and phases set to what the train does."""
        pairs = zip(self.scene.goals, self.pairs(train), strict=True)
        return tuple(goal.matched(pair) for goal, pair in pairs)

    def control_phase(self, train: Train) -> float:
        """What the control's second level gains from targets that have further states, rad."""
        scene, phase = self.scene, 0.0
        for index in scene.nuclei.matrices.keys() & set(scene.targets):
            (vectors, _, coils), own = scene.nominal(index), scene.nuclei.matrices[index]
            phase += qubit_turns(own, vectors, coils, train, scene.pulse)[1]
        return phase

    def flip_residuals(self, *, rough: bool) -> list[Nodes]:
        # A line that shares one of the qubit's two states takes the nucleus out of it.
        return [
            self.scene.lines(at)
            .take(np.flatnonzero(abs(np.arange(len(own.lines)) - own.row) == 1))
            .weighted(1 / 2)
            for at, own in self.scene.nuclei.matrices.items()
            if at in self.scene.targets
        ]

    def _evolve(self, index: int, nodes: Nodes, train: Train, scales: FloatArray) -> FloatArray:
        """As `Scene.evolve`. A scan over many scales leaves out a qubit's other states."""
        if (own := self.scene.nuclei.matrices.get(index)) and scales is ONCE:
            return qubit_turns(own, nodes.vectors, nodes.coils, train, self.scene.pulse)[0][None]
        return self.scene.evolve(nodes, train, scales)

    def _turns(self, train: Train) -> FloatArray | None:
        """What failing pulses add to each target's rotation on average, if anything."""
        if self.scene.pulse is None or train.rf or not 0 < train.sequence.pulses <= _MOST_PULSES:
            return None
        leakage = leakage_of(self.scene)
        return leakage.mean_turns(*leakage.inputs(train)[:3]) if leakage else None
