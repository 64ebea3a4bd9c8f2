"""One design problem: the goals, the limits, and the score that decides between sequences."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.resonances import resonance_step, turn_per_pulse
from spinfilter.evolve.terms.crosstalk import Crosstalk
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.scorer import Scorer
from spinfilter.evolve.terms.term import Playback, Scene
from spinfilter.model.arrays import FloatArray
from spinfilter.model.ddrf import rf_energy
from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError, require_count, require_positive
from spinfilter.model.goal import Goal
from spinfilter.model.phases import suitable_pattern, with_phases
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.model.units import format_quantity

MOST_PULSES = 1024
MOST_TARGETS = 8
# What it costs to drive at the full amplitude for the whole time allowed. It only breaks ties.
POWER_COST = 2e-4

Progress = Callable[[int, int], None]


class Candidate(NamedTuple):
    """A sequence on the grid, its score in the quick model, and what it was rounded from."""

    score: float
    sequence: Sequence
    unrounded: Playback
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
class Task:
    """The arguments of `design`, checked. Times are in s."""

    register: Register
    goals: tuple[Goal, ...]
    max_duration: float
    max_pulses: int
    min_spacing: float
    grid: float
    device: Device | None = None
    pulse: Pulse | None = None
    phases: str | None = None
    effort: float = 1.0
    keep: tuple[str, ...] | None = None
    max_rabi: float | None = None
    meter: Meter = field(default_factory=Meter, compare=False)

    def __post_init__(self) -> None:
        require_positive("max_duration", self.max_duration, limit=1.0, unit="s")
        require_count("max_pulses", self.max_pulses, least=2, most=MOST_PULSES)
        require_positive("min_spacing", self.min_spacing, limit=1.0, unit="s", or_zero=True)
        require_positive("grid", self.grid, limit=1.0, unit="s")
        require_positive("effort", self.effort, limit=100)
        require_count("the number of targets", len(self.goals), most=MOST_TARGETS)
        if self.max_rabi is not None:
            require_positive("max_rabi", self.max_rabi, limit=1e7, unit="Hz")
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

    @property
    def is_digital(self) -> bool:
        """Whether the device has only a few phases."""
        return self.device is not None and self.device.phases is not None

    @property
    def phases_are_free(self) -> bool:
        """Whether the search may choose each pulse's phase."""
        return self.pulse is not None and self.phases is None and not self.is_digital

    @property
    def rf_margin(self) -> float:
        """The least time from a pulse's centre to the radio frequency."""
        return self.least_half_spacing + (self.pulse.width / 2 if self.pulse else 0.0)

    @cached_property
    def scene(self) -> Scene:
        """With real pulses, and no radio frequency."""
        return Scene(self.register, self.goals, self.max_duration, self.pulse, self.keep)

    @cached_property
    def scorer(self) -> Scorer:
        """Scores under everything that the register states, but with instantaneous pulses."""
        return Scorer(replace(self.scene, pulse=None))

    @cached_property
    def ideal_scorer(self) -> Scorer:
        """Scores the fidelity on the listed spins alone."""
        return Scorer(replace(self.scene, pulse=None, keep=()), (TargetRotation, Crosstalk))

    @cached_property
    def real_scorer(self) -> Scorer:
        """Scores with real pulses too."""
        return Scorer(self.scene) if self.pulse else self.scorer

    @cached_property
    def driven_scorer(self) -> Scorer:
        """Scores with radio frequency too."""
        return Scorer(replace(self.scene, driven=True))

    def pattern(self, pulses: int) -> str:
        """The name of the phase pattern for this many pulses."""
        if self.phases not in (None, "xy8-ur6"):
            return str(self.phases)
        # xy8-ur6 fits only some pulse counts, and the search tries them all.
        if self.device is None or self.device.phases is None:
            return suitable_pattern(pulses)
        return "xy8" if self.device.has_phase(math.pi / 2) else "cpmg"

    def phased(self, sequence: Sequence) -> Sequence:
        """`sequence` with the phases it is to be played with."""
        if len(sequence.phases) > 1 and self.phases is None and not self.is_digital:
            return sequence
        return with_phases(sequence, self.pattern(sequence.pulses))

    def score(self, sequence: Sequence, rf: tuple[RfSegment, ...] = ()) -> float:
        """The quick model's score, under everything."""
        scorer = self.driven_scorer if rf else self.real_scorer
        return scorer.score(Playback(self.phased(sequence) if self.pulse else sequence, rf))

    def merit(self, candidate: Candidate) -> float:
        """A candidate's score, less a little for its radio-frequency power."""
        most = (self.max_rabi or 1.0) ** 2 * self.max_duration
        return candidate.score - POWER_COST * rf_energy(candidate.rf) / most
