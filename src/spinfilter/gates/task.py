"""One design problem: the goals, the limits, and the score that decides between sequences."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinfilter.gates.scorer import Scorer
from spinfilter.gates.terms.crosstalk import Crosstalk
from spinfilter.gates.terms.rotation import TargetRotation
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, require_count, require_positive
from spinfilter.model.phases import suitable_pattern, with_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.model.units import format_quantity
from spinfilter.physics.goal import Goal
from spinfilter.physics.resonances import resonance_step, turn_per_pulse

MOST_PULSES = 1024
MOST_TARGETS = 8


class Candidate(NamedTuple):
    """A sequence on the grid, its fidelity, and the sequence it was rounded from."""

    fidelity: float
    sequence: Sequence
    unrounded: Sequence


@dataclass(frozen=True, kw_only=True)
class Task:
    """The arguments of `design`, checked. Times are in s."""

    register: Register
    goals: tuple[Goal, ...]
    max_duration: float
    max_pulses: int
    min_spacing: float
    grid: float
    device: str | None = None
    pulse: Pulse | None = None
    phases: str | None = None
    effort: float = 1.0

    def __post_init__(self) -> None:
        require_positive("max_duration", self.max_duration, limit=1.0, unit="s")
        require_count("max_pulses", self.max_pulses, least=2, most=MOST_PULSES)
        require_positive("min_spacing", self.min_spacing, limit=1.0, unit="s", or_zero=True)
        require_positive("grid", self.grid, limit=1.0, unit="s")
        require_positive("effort", self.effort, limit=100)
        require_count("the number of targets", len(self.goals), most=MOST_TARGETS)
        if self.grid < 0.999e-12:
            raise InputError("the grid must be 1 ps or coarser")
        if len({goal.target for goal in self.goals}) < len(self.goals):
            raise InputError("each target may be named only once")
        for goal in self.goals:
            self.register.index(goal.target)
        if 4 * self.least_ticks > self.most_ticks:
            least = format_quantity(4 * self.least_ticks * self.grid, "time")
            raise InputError(
                f"too little time: two pulses at the least spacing take {least}; raise max_duration"
            )

    @property
    def least_ticks(self) -> int:
        """The shortest half spacing, in grid steps."""
        return max(1, math.ceil(self.min_spacing / 2 / self.grid - 1e-6))

    @property
    def most_ticks(self) -> int:
        """The longest duration, in grid steps."""
        return math.floor(self.max_duration / self.grid + 1e-6)

    @property
    def least_half_spacing(self) -> float:
        """The shortest half spacing, s."""
        return self.least_ticks * self.grid

    def vectors(self, goal: Goal) -> FloatArray:
        """The precession vectors of a goal's target."""
        return np.asarray(self.register.vectors[self.register.index(goal.target)])

    def step(self, goal: Goal) -> float:
        """The half spacing of its first resonance, s. Whole multiples keep it in step."""
        return float(resonance_step(self.vectors(goal)))

    def pulses_needed(self, goal: Goal, half_spacing: float) -> float:
        """The filter's count of pulses for a goal, on a resonance at this half spacing."""
        return goal.least_angle / turn_per_pulse(self.vectors(goal), half_spacing)

    def most_slices(self, size: int) -> int:
        """The most slices of `size` pulses that fit."""
        return min(self.max_pulses, self.most_ticks // (2 * self.least_ticks)) // size

    @cached_property
    def scorer(self) -> Scorer:
        """Scores under everything that the register states, but with instantaneous pulses."""
        return Scorer(self.register, self.goals, self.max_duration)

    @cached_property
    def ideal_scorer(self) -> Scorer:
        """Scores on the listed spins alone."""
        terms = TargetRotation, Crosstalk
        return Scorer(self.register, self.goals, self.max_duration, terms=terms)

    @cached_property
    def real_scorer(self) -> Scorer:
        """Scores under everything."""
        return Scorer(self.register, self.goals, self.max_duration, pulse=self.pulse)

    def phased(self, sequence: Sequence) -> Sequence:
        """`sequence` with the phases it is to be played with."""
        if len(sequence.phases) > 1 and self.phases is None:
            return sequence
        # xy8-ur6 fits only some pulse counts, and the search tries them all.
        automatic = self.phases in (None, "xy8-ur6")
        name = suitable_pattern(sequence.pulses) if automatic else str(self.phases)
        return with_phases(sequence, name)

    def score(self, sequence: Sequence) -> float:
        """The fidelity under everything, real pulses included."""
        return float(self.real_scorer.fidelity(self.phased(sequence))[0])
