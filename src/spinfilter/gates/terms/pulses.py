"""Pulses of finite width, which can fail to flip the control."""

import math
from functools import cached_property

import numpy as np

from spinfilter.dynamics.driven import evolution_at_pulses
from spinfilter.dynamics.quaternions import relative
from spinfilter.gates.leakage import Leakage, toggled_phases
from spinfilter.gates.terms.rotation import TargetRotation
from spinfilter.gates.terms.term import Playback, Term
from spinfilter.kernels.jit import as_input
from spinfilter.model.sequence import Sequence, half_spacings
from spinfilter.physics.fidelity import Overlaps

# More samples than a descent has, and other ones.
_BATCHES, _SEED = 8, 1000


class PulseErrors(Term):
    """The estimate of `gates.leakage`, which `gates.simulation` replaces in a gate's figures."""

    line = "pulses"
    advice = "The pulses cost the most; shorter or better calibrated ones would help."

    @cached_property
    def leakage(self) -> Leakage | None:
        """The model of the scene's pulses, if they are real."""
        pulse = self.scene.pulse
        return Leakage(self.scene, pulse, batches=_BATCHES, seed=_SEED) if pulse else None

    def apply(self, overlaps: Overlaps, play: Playback) -> Overlaps:
        sequence = play.sequence
        if self.leakage is None or not sequence.pulses:
            return overlaps
        vectors, _, coils = self.leakage.nuclei
        records = relative(evolution_at_pulses(vectors, coils, sequence, play.rf)[:-1])
        phases = toggled_phases(sequence.pulse_phases)
        model = self.leakage.linearised(
            as_input(records.transpose(1, 2, 0)), half_spacings(sequence)[:-1], phases
        )
        # The rotation has been counted as if the pulses never failed.
        hold, missed = self.hold(sequence), 0.0
        for goal, pair in zip(
            self.scene.goals, TargetRotation(self.scene).pairs(play), strict=True
        ):
            counted, real = (goal.reached(pair) * share - goal.least_angle for share in (1, hold))
            missed += goal.conditional * (math.sin(real / 2) ** 2 - math.sin(counted / 2) ** 2)
        # The model holds for small errors. This keeps a large one a probability.
        return overlaps.depleted(-np.expm1(-missed - model.error))

    def hold(self, sequence: Sequence) -> float:
        """The mean share of a conditional rotation that is left when pulses can fail."""
        x = half_spacings(sequence)[:-1]
        if self.leakage is None or x.sum() <= 0:
            return 1.0
        return self.leakage.hold(x, toggled_phases(sequence.pulse_phases))
