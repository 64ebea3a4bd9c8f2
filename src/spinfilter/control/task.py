"""One design problem: the goals, the limits, and the score that decides between sequences."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.gate_error import GateError, gate_error
from spinfilter.evolve.resonances import resonance_step, turn_per_pulse
from spinfilter.model.arrays import FloatArray
from spinfilter.model.ddrf import rf_energy
from spinfilter.model.errors import require_positive
from spinfilter.model.goal import Goal
from spinfilter.model.limits import POWER_COST, Limits
from spinfilter.model.program import RfSegment
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.model.setup import NO_SETUP, Setup, SetupInUse
from spinfilter.model.train import Train
from spinfilter.reduce import System, reduce

Progress = Callable[[int, int], None]

NEGLIGIBLE = 1e-6  # An error that no lab could see. Below it, the shorter gate wins.
_WAYS_ROUND = 0.5, 0.4, 0.1  # The shortest, the other way round, and with a whole turn more.


class Candidate(NamedTuple):
    """A sequence on the grid, its score in the quick model, and what it was rounded from."""

    score: float
    sequence: Sequence
    unrounded: Train
    rf: tuple[RfSegment, ...] = ()


class Meter:
    """Turns the progress of each part of a search into that of the whole, in per cent."""

    def __init__(self, progress: Progress | None = None) -> None:
        self.progress, self.span = progress, (0.0, 1.0)

    @contextmanager
    def part(self, start: float, stop: float) -> Iterator[None]:
        """A part that takes this stretch of the present one."""
        whole = low, high = self.span
        self.span = low + start * (high - low), low + stop * (high - low)
        try:
            yield
            self.report(1.0)
        finally:
            self.span = whole

    def report(self, done: float) -> None:
        """Say that this share of the present part is done."""
        if self.progress:
            self.progress(round(100 * (self.span[0] + done * (self.span[1] - self.span[0]))), 100)


@dataclass(frozen=True, kw_only=True)
class Task(Limits):
    """The arguments of `design`, checked.

    Attributes:
        setup, asked_spacing: As they were given, for the gate to store. `min_spacing` also allows
            for the pulse and the device.
    """

    register: Register
    goals: tuple[Goal, ...]
    setup: Setup = NO_SETUP
    asked_spacing: float = 0.0
    effort: float = 1.0
    keep: tuple[str, ...] | None = None
    meter: Meter = field(default_factory=Meter, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("effort", self.effort, limit=100)

    def vectors(self, goal: Goal) -> FloatArray:
        """The precession vectors of a goal's target."""
        return np.asarray(self.register.vectors[self.register.index(goal.target)])

    def step(self, goal: Goal) -> float:
        """The half spacing of its first resonance, s. Whole multiples keep it in step."""
        return float(resonance_step(self.vectors(goal)))

    def pulses_needed(self, goal: Goal, half_spacing: float) -> float:
        """The filter's count of pulses for a goal, on a resonance at this half spacing."""
        return goal.least_angle / turn_per_pulse(self.vectors(goal), half_spacing)

    def some_angle(self, goal: Goal, rng: np.random.Generator) -> float:
        """One by which a start may turn its target, rad.

        A longer way round to the same rotation averages out more of a shift of its frequency.
        """
        if not (self.error.is_blurred and goal.least_angle):
            return goal.least_angle
        return abs(goal.least_angle + math.tau * float(rng.choice([0, -1, 1], p=_WAYS_ROUND)))

    def system(self, *, driven: bool) -> System:
        """The centre in the lab, with or without its coil."""
        lab = replace(self.setup, pulse=self.pulse)
        return gate_system(self.register, self.goals[0].target, lab, driven=driven)

    @cached_property
    def error(self) -> GateError:
        """The quick model of the gates that it allows."""
        return gate_error(self.system(driven=bool(self.max_rabi)), self.goals, self.keep, self)

    def score(self, sequence: Sequence, rf: tuple[RfSegment, ...] = ()) -> float:
        """The quick model's score, under everything."""
        return self.error.score(Train(self.phased(sequence) if self.pulse else sequence, rf))

    def merit(self, candidate: Candidate) -> float:
        """A candidate's score, less a little for its radio-frequency power and its duration."""
        most = (self.max_rabi or 1.0) ** 2 * self.max_duration
        time = candidate.sequence.duration / self.max_duration
        return candidate.score - POWER_COST * rf_energy(candidate.rf) / most - NEGLIGIBLE * time


def gate_system(register: Register, target: str, lab: Setup, *, driven: bool) -> System:
    """The system of a gate, whose Rabi frequencies are stated for its first target's isotope."""
    gamma = register.spins[register.index(target)].gyromagnetic_ratio
    return reduce(
        register, SetupInUse(lab.pulse, gamma, axial=lab.axial) if driven else SetupInUse(lab.pulse)
    )
