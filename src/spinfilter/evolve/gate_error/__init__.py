"""The second question: a gate's error as a search needs it, quickly and with slopes."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from spinfilter.evolve.engines.exact import sweep_vectors
from spinfilter.evolve.gate_error.objective import Objective as Objective
from spinfilter.evolve.gate_error.objective import Trial as Trial
from spinfilter.evolve.gate_error.rotating_wave import Carrier as Carrier
from spinfilter.evolve.gate_error.shape import Shape as Shape
from spinfilter.evolve.gate_error.shaping import Shaper as Shaper
from spinfilter.evolve.method import Accuracy, Method, choose
from spinfilter.evolve.terms.fidelity import Overlaps, coherence_bounds
from spinfilter.evolve.terms.leakage import leakage_of
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.scorer import BARE, Scorer
from spinfilter.evolve.terms.term import Scene
from spinfilter.model.arrays import FloatArray
from spinfilter.model.goal import Goal
from spinfilter.model.limits import Limits
from spinfilter.model.sequence import Sequence
from spinfilter.model.train import Train
from spinfilter.reduce import System
from spinfilter.reduce.effect import PARTS

_NUCLEAR = frozenset(
    {"levels", "pairs", "mediated", "shifts", "errors", "bath", "spectra", "dephasing", "exchange"}
    | {"population"}
)
# Of these, a search knows only the share that other parts hold.
_SUMMARISED = {"mediated"}
_LEAST_HORIZON = 2.5e-4  # s. Models of trains that are shorter still would be no smaller.

METHODS: tuple[Method[Callable[..., Any]], ...] = (
    Method("squares in the spacings", Accuracy.ROUGH, _NUCLEAR - _SUMMARISED, 1, Objective),
    Method("squares in all that is played", Accuracy.ROUGH, PARTS - _SUMMARISED, 10, Shaper),
)


def gate_error(
    system: System, goals: tuple[Goal, ...], keep: tuple[str, ...] | None, limits: Limits
) -> "GateError":
    """The error of any train within the limits. A `keep` of None is all spins but the targets."""
    return GateError(Scene(system, goals, limits.max_duration, keep), limits)


class GateError:
    """The quick model of one design problem.

    Attributes:
        needs_shapes: Whether, even without radio frequency, `by_spacings` leaves out an effect.
    """

    def __init__(self, scene: Scene, limits: Limits) -> None:
        self._driven, self._limits = Scorer(replace(scene, driven=True)), limits
        self._real = Scorer(replace(scene, system=scene.system.without("phases")))
        self._instant = Scorer(replace(scene, system=scene.system.keeping(*_NUCLEAR)))
        self._bare = Scorer(replace(self._instant.scene, keep=()), BARE)
        self.needs_shapes = choose(METHODS, self._real.scene.system, Accuracy.ROUGH).run is Shaper
        self._objectives, self._shapers = cache(self._objective), cache(self._shaper)

    def by_spacings(self, *, rough: bool, duration: float = math.inf) -> Objective:
        """As a sum of squares in the half spacings.

        Args:
            rough: Enough for screening many starts.
            duration: Of the trains that it is for. The same train then has the same error under
                any wider limit, and a short one needs fewer probes.
        """
        return self._objectives(rough, self._horizon(duration))

    def by_shape(self, *, rough: bool, driven: bool = False, duration: float = math.inf) -> Shaper:
        """As one in each pulse's time and phase, and if `driven` in each gap's radio frequency."""
        return self._shapers(rough, driven, self._horizon(duration))

    def _horizon(self, duration: float) -> float:
        longest = self._limits.max_duration
        doublings = math.ceil(math.log2(max(min(duration, longest) / _LEAST_HORIZON, 1)))
        return min(math.ldexp(_LEAST_HORIZON, doublings), longest)

    def _objective(self, rough: bool, duration: float) -> Objective:
        instant, real = (replace(s.scene, duration=duration) for s in (self._instant, self._real))
        return Objective(Scorer(instant), real, self._limits, rough=rough)

    def _shaper(self, rough: bool, driven: bool, duration: float) -> Shaper:
        scene = replace((self._driven if driven else self._real).scene, duration=duration)
        return Shaper(Scorer(scene), self._limits, rough=rough)

    @property
    def is_blurred(self) -> bool:
        """Whether a target's frequency is unsure or differs from shot to shot."""
        return bool(self._real.scene.shifts[self._real.scene.targets].any())

    def score(self, train: Train) -> float:
        """The score under everything, less the price of its time."""
        price = self._limits.time_price * train.sequence.duration
        return (self._driven if train.rf else self._real).score(train) - price

    def bare_score(self, train: Train) -> float:
        """The fidelity on the listed spins alone."""
        scene = (self._driven if train.rf else self._real).scene
        return Scorer(replace(scene, keep=()), BARE).score(train)

    def scores(self, sequence: Sequence, scales: FloatArray) -> FloatArray:
        """The scores of instantaneous pulses, stretched by each of `scales`."""
        price = self._limits.time_price * sequence.duration
        return self._instant.scores(sequence, scales) - price * scales

    @cached_property
    def lanes(self) -> int:
        """The cost of one of those, as the number of nuclei that it evolves."""
        return self._instant.lanes

    @property
    def costs_time(self) -> bool:
        """Whether time has a price, or the electron a measured decay time."""
        system = self._real.scene.system
        decays = system.without("dephasing", "exchange") is not system
        return decays or self._limits.time_price > 0

    @property
    def failures(self) -> float:
        """The probability that a lone pulse fails to flip the control."""
        leakage = leakage_of(self._real.scene)
        return leakage.per_pulse if leakage else 0.0

    def survivors(
        self, sequence: Sequence, scales: FloatArray, bar: float
    ) -> tuple[FloatArray, FloatArray]:
        """Those of very many scales whose bare fidelity reaches `bar`, and their fidelities.

        Cheap bounds on the targets alone rule out nearly all of them.
        """
        scene, train = self._bare.scene, Train(sequence)
        for goal, index in zip(scene.goals, scene.targets, strict=True):
            own = abs(sweep_vectors(scene.nuclei.vectors[[index]], np.array([2]), sequence, scales))
            low, high = coherence_bounds(goal, bar)
            scales = scales[(own >= low) & (own <= high)]
        scales = scales[self._bare[TargetRotation].apply(Overlaps(), train, scales).fidelity >= bar]
        fidelities = self._bare.overlaps(train, scales).fidelity
        return scales[fidelities >= bar], fidelities[fidelities >= bar]
