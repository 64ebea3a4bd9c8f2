"""Pulses of finite width, which can fail to flip the control."""

import math

from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.leakage import leakage_of
from spinfilter.evolve.terms.term import Playback, Term


class PulseErrors(Term):
    """The estimate of `gates.leakage`, which `gates.simulation` replaces in a gate's figures."""

    line = "pulses"
    advice = "The pulses cost the most; shorter or better calibrated ones would help."

    def apply(self, overlaps: Overlaps, play: Playback) -> Overlaps:
        if not (self.scene.pulse and play.sequence.pulses and (leakage := leakage_of(self.scene))):
            return overlaps
        # The model holds for small errors. This keeps a large one a probability.
        return overlaps.depleted(-math.expm1(-leakage.linearised(*leakage.inputs(play)).error))
