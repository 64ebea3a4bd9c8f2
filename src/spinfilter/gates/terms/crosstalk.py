"""The other listed spins, which must not entangle with the control."""

from functools import cached_property

import numpy as np

from spinfilter.dynamics.exact import overlap, sweep_vectors
from spinfilter.gates.terms.term import Term, evolve
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.sequence import Sequence
from spinfilter.physics.ensemble import NO_NODES, Nodes, shifted, spin_weight
from spinfilter.physics.fidelity import Overlaps

# Screening looks at the most strongly coupled spins only.
_MOST_ROUGH_SPINS = 120


class Crosstalk(Term):
    """The product of the other spins' coherences."""

    line = "crosstalk"
    advice = "Crosstalk costs the most; more time would help."

    @cached_property
    def _copies(self) -> tuple[Nodes, IntArray, IntArray]:
        """All spins' nodes in a row, where each spin starts, and each node's 2I + 1."""
        each = [self.scene.nodes[index] for index in self.scene.others]
        sizes = np.array([len(nodes.weights) for nodes in each], dtype=np.int64)
        dimensions = np.repeat(self.scene.register.dimensions[self.scene.others], sizes)
        joined = Nodes(*map(np.concatenate, zip(NO_NODES, *each, strict=True)))
        return joined, np.cumsum(sizes) - sizes, dimensions

    def apply(self, overlaps: Overlaps, sequence: Sequence, scales: FloatArray) -> Overlaps:
        nodes, starts, dimensions = self._copies
        if len(starts) == len(dimensions) and len(scales) > 1:
            return overlaps.dephased(sweep_vectors(nodes.vectors, dimensions, sequence, scales))
        return overlaps.dephased(self.coherences(sequence, scales).prod(axis=-1))

    def coherences(self, sequence: Sequence, scales: FloatArray) -> FloatArray:
        """L of each spin, shaped (scale, spin)."""
        nodes, starts, dimensions = self._copies
        pairs = evolve(nodes.vectors, sequence, scales)
        each = overlap(pairs[..., 0, :], pairs[..., 1, :], dimensions)
        return np.add.reduceat(each * nodes.weights, starts, axis=-1)

    def residuals(self, *, rough: bool) -> list[Nodes]:
        register, nodes = self.scene.register, []
        coupled = [i for i in self.scene.others if register.vectors[i, 0, 0] > 0]
        coupled.sort(key=lambda i: -register.vectors[i, 0, 0])
        for index in coupled[: _MOST_ROUGH_SPINS if rough else None]:
            vectors = register.vectors[index][None]
            if not rough and (sigmas := self.scene.spreads[index]).any():
                # What matters of the shifts is their sum along z, so two copies do.
                moves = (shifted(register, index, np.diag(sigmas)) - vectors)[..., 1].mean(axis=-1)
                vectors = vectors + np.linalg.norm(moves) * np.array([[[0, 1]], [[0, -1]]])
            weight = spin_weight(register.dimensions[index]) / len(vectors)
            nodes.append(Nodes(vectors, np.full(len(vectors), weight)))
        return nodes
