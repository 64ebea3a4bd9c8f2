"""Average gate fidelity on the control and its targets, the other nuclei traced out.

With a± = tr(T±†U±)/(2I + 1) multiplied over the targets, L the coherence that everything else
leaves the control, and d the dimension of control and targets together,

    F = (d·F_process + p)/(d + 1),   F_process = (⟨a₊²⟩ + ⟨a₋²⟩ + 2·|L·⟨a₊a₋⟩|)/4,

where p is the probability that the electron and the targets stay within their qubits.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.model.arrays import FloatArray
from spinfilter.model.goal import Goal


class Overlaps(NamedTuple):
    """⟨a₊²⟩ + ⟨a₋²⟩, 2·L·⟨a₊a₋⟩, d, the kept spins' flips, and p. By default, no error."""

    direct: FloatArray | float = 2.0
    cross: FloatArray | float = 2.0
    dimension: int = 2
    flips: FloatArray | float = 0.0
    inside: FloatArray | float = 1.0

    @property
    def process(self) -> FloatArray:
        """F_process."""
        return np.asarray((self.direct + np.abs(self.cross)) / 4)

    @property
    def fidelity(self) -> FloatArray:
        """F."""
        fidelity = (self.dimension * self.process + self.inside) / (self.dimension + 1)
        return np.asarray(np.minimum(1.0, fidelity))

    @property
    def score(self) -> FloatArray:
        """F less the flips."""
        return self.fidelity - self.flips

    def depleted(self, share: FloatArray | float) -> "Overlaps":
        """The same, once the control or a target ends in the wrong state this often."""
        return self._replace(direct=self.direct * (1 - share), cross=self.cross * (1 - share))

    def dephased(self, coherence: ArrayLike) -> "Overlaps":
        """The same, once something else leaves the control only this coherence."""
        return self._replace(cross=self.cross * np.asarray(coherence))


def coherence_bounds(goal: Goal, fidelity: float) -> tuple[float, float]:
    """The range in which a target's own |L|, as a spin 1/2, must lie for F to reach `fidelity`.

    U₊ and U₋ lie arccos|L| apart, and T₊ and T₋ a known distance. If the two differ by Δ, the
    triangle inequality gives F ≤ (3 + 2·cos Δ)/5. Higher spins and further targets only lower F.
    """
    wanted = math.acos(abs(math.cos(goal.angle))) if goal.conditional else 0.0
    gap = math.acos(min(1.0, max(0.0, (5 * fidelity - 3) / 2)))
    return math.cos(wanted + gap) - 1e-9, math.cos(max(wanted - gap, 0.0)) + 1e-9
