"""The physical effects. To add one, write a subclass of `Effect` and list it here."""

from spinfilter.reduce.effect import Effect
from spinfilter.reduce.effects.coil import CoilOnControl
from spinfilter.reduce.effects.environment import ControlNoise, UnresolvedBath
from spinfilter.reduce.effects.nuclear import Couplings, NuclearDephasing, Uncertainty
from spinfilter.reduce.effects.pulses import AmplitudeSpread, DetuningSpread, RealPulses
from spinfilter.reduce.effects.slow_noise import SlowNoise
from spinfilter.reduce.effects.tilt import FieldTilt

# In the order of the error budget.
EFFECTS: list[type[Effect]] = [
    FieldTilt,
    NuclearDephasing,
    Uncertainty,
    UnresolvedBath,
    ControlNoise,
    Couplings,
    RealPulses,
    AmplitudeSpread,
    DetuningSpread,
    SlowNoise,
    CoilOnControl,
]
