"""Pulses of finite width, which can fail to flip the control."""

import math

from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.leakage import leakage_of
from spinfilter.evolve.terms.term import Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.train import Train


class PulseErrors(Term):
    """The estimate of `leakage`, which the simulation replaces in a gate's figures."""

    line = "pulses"
    advice = "The pulses cost the most; shorter or better calibrated ones would help."
    simulated = True

    def apply(self, overlaps: Overlaps, train: Train, scales: FloatArray) -> Overlaps:
        if not (self.scene.pulse and train.sequence.pulses and (leakage := leakage_of(self.scene))):
            return overlaps
        # The model holds for small errors. This keeps a large one a probability.
        error = leakage.linearised(*leakage.inputs(train), matrix=False).error
        return overlaps.depleted(-math.expm1(-error))
