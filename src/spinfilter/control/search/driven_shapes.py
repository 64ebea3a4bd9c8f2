"""Starting shapes with radio frequency, and the changes that a search makes to them."""

from functools import lru_cache

import numpy as np

from spinfilter.control.limits import NO_ROOM_FOR_RF
from spinfilter.control.search.shapes import shaper_for, usual_phases
from spinfilter.control.task import Task
from spinfilter.evolve.gate_error import Carrier, Shape, gate_error
from spinfilter.evolve.resonances import all_lines, drive_lines, signed_frequencies
from spinfilter.model.arrays import FloatArray
from spinfilter.model.ddrf import gap_phases, rotation_rate
from spinfilter.model.errors import InputError
from spinfilter.model.goal import Goal
from spinfilter.model.sequence import cpmg

Generator = np.random.Generator

# The drive turns the target, so further pulses add only freedom, and past these mostly errors.
_PULSES = 2, 4, 6, 8, 12, 16, 20, 24, 28, 32, 36, 40, 48, 56, 64, 80
# Durations are cut into this many stretches, and each offers its few quietest spacings.
_STRETCHES, _QUIETEST = 10, 3
_MOST_SPACINGS, _MOST_LANES = 5000, 400_000
# The carrier's greatest detuning, in cycles a half spacing. A gap's drive is about this wide.
_DETUNING = 0.7
_TRIES, _GLANCES = 30, 8
_AFRESH = 0.5  # How often only the spacing of a good gate is inherited.
# With room for this many Rabi periods, even steps would start no gate near the shortest.
_MANY_TURNS = 2 * _STRETCHES


class Starts:
    """Plain gates, on CPMG trains that by themselves leave all the nuclei alone."""

    def __init__(self, task: Task) -> None:
        self.task = task
        idle = tuple(Goal(goal.target, 0.0) for goal in task.goals)
        system = task.system(driven=False).keeping("levels", "bath", "dephasing", "exchange")
        self._error = gate_error(system, idle, task.keep, task)
        self._fastest = max(task.register.dressed(task.goals[0].target).precession)
        driven, places = task.system(driven=True), task.register.index
        self._lines = {goal: drive_lines(driven, places(goal.target)) for goal in task.goals}
        # Near another line of its own, a nucleus strays from its qubit while the pulses play. The
        # quick model does not know what that does to them.
        self._clearest = {
            name: _clearest(task.register.dressed(name).precession, lines)
            for name, lines in all_lines(driven).items()
        }
        least = Carrier(task, self._fastest).least_gap
        allowed = sorted({n if task.allows(n) else n + 2 for n in _PULSES})
        most = min(task.max_pulses, task.max_duration / (2 * least) - 1e-9)
        counts = [n for n in allowed if task.allows(n) and n <= most]
        if not counts:
            raise InputError(NO_ROOM_FOR_RF)
        self._trains = [(n, self._quiet_spacings(n, least)) for n in counts]

    def _quiet_spacings(self, pulses: int, least: float) -> FloatArray:
        # Eight points to the width of a resonance.
        wanted = 4 * self._fastest * self.task.max_duration * min(self.task.effort, 1) ** 0.5
        points = int(
            max(
                _STRETCHES * _QUIETEST,
                min(wanted, _MOST_SPACINGS, _MOST_LANES / self._error.lanes),
            )
        )
        # Where time itself costs, or the drive needs little, each factor in it gets as many starts.
        rabi = (self.task.max_rabi or 0.0) * min(abs(own).max() for _, own in self._lines.values())
        is_short = self._error.costs_time or rabi * self.task.max_duration > _MANY_TURNS
        spread = np.geomspace if is_short else np.linspace
        spacings = spread(least, self.task.max_duration / (2 * pulses), points + 2)[1:-1]
        scores = self._error.scores(cpmg(pulses, 1.0), spacings)
        # Only the peaks count, so that the few of one stretch differ.
        scores[(np.diff(scores, prepend=0) < 0) | (np.diff(scores, append=0) > 0)] -= 1
        stretches = np.array_split(np.arange(points), _STRETCHES)
        return np.concatenate([spacings[s[np.argsort(-scores[s])[:_QUIETEST]]] for s in stretches])

    def propose(self, rng: Generator) -> Shape:
        """A start on any of the trains."""
        # Many pulses are tried more often, since they resolve a crowded register better.
        return self._quietest(*self._trains[int(len(self._trains) * rng.random() ** 0.5)], rng)

    def mutate(self, parent: Shape, rng: Generator) -> Shape:
        """`parent` changed a little, or a new start with its spacing and about its pulses."""
        half_spacing = parent.duration / (2 * parent.pulses)
        most = min(1.4 * parent.pulses, self.task.max_duration / (2 * half_spacing))
        near = [pulses for pulses, _ in self._trains if 0.7 * parent.pulses <= pulses <= most]
        if near and rng.random() < _AFRESH:
            return self._quietest(int(rng.choice(near)), np.array([half_spacing]), rng)
        return _changed(self.task, parent, rng)

    def _quietest(self, pulses: int, spacings: FloatArray, rng: Generator) -> Shape:
        """Of several random starts, the one that disturbs the other nuclei least.

        They share their pulses and angles, since more pulses and less drive always seem better.
        """
        angles = {goal: self.task.some_angle(goal, rng) for goal in self.task.goals}

        starts = (self._start(pulses, spacings, angles, rng) for _ in range(_GLANCES))
        return min(starts, key=lambda shape: shaper_for(self.task, shape, rough=True).glance(shape))

    def _start(
        self, pulses: int, spacings: FloatArray, angles: dict[Goal, float], rng: Generator
    ) -> Shape:
        """Of a few random starts, the first whose amplitude is within the limit, if any is."""
        strongest, tried = self.task.max_rabi or 0.0, []
        for _ in range(_TRIES):
            goal, half_spacing = (
                self.task.goals[rng.integers(len(self.task.goals))],
                rng.choice(spacings),
            )
            precession, rabis = tuple(self._lines[goal][0].tolist()), self._lines[goal][1]
            line = max(precession[rng.random() < 0.8], 0) or max(precession)
            line = self._clearest.get(goal.target, line)
            frequency = max(line + rng.uniform(-_DETUNING, _DETUNING) / half_spacing, line / 2)
            frequency = Carrier(self.task, frequency).quiet_frequency(half_spacing)
            rate = rotation_rate(
                half_spacing, precession, rabis, frequency, conditional=goal.conditional
            )
            rabi = angles[goal] / (4 * np.pi * pulses * half_spacing * (rate or 1e-9))
            tried.append((abs(rabi), rabi, half_spacing, frequency))
            # With a lower bar at random, weak drives are favoured. They disturb the others less.
            if abs(rabi) <= strongest * rng.uniform(0.1, 1) and len(self.task.goals) == 1:
                break
        _, rabi, half_spacing, frequency = tried[-1] if abs(rabi) <= strongest else min(tried)
        phases = gap_phases(
            cpmg(pulses, half_spacing), precession, frequency, conditional=goal.conditional
        )
        return Shape(
            np.full(pulses, half_spacing),
            usual_phases(self.task, pulses),
            np.clip(
                rabi * _boosts(Carrier(self.task, frequency), pulses, half_spacing),
                -strongest,
                strongest,
            ),
            phases + rng.uniform(0, 2 * np.pi),
            frequency,
        )


@lru_cache(maxsize=1)
def starts_for(task: Task) -> Starts:
    """Both families with a drive start from the same trains."""
    return Starts(task)


def _clearest(own: tuple[float, float], lines: FloatArray) -> float:
    """Which of a qubit's two frequencies lies further from the nearest other of these lines."""
    return max(own, key=lambda frequency: np.sort(abs(lines - frequency).ravel())[1])


def _boosts(carrier: Carrier, pulses: int, half_spacing: float) -> FloatArray:
    """Each gap's amplitude, so that the two at the ends together have the power of one other."""
    inner, end = (max(k * half_spacing - carrier.dead_time, carrier.rise) for k in (2, 1))
    return np.pad(np.ones(pulses - 1), 1, constant_values=(inner / end / 2) ** 0.5)


def detune(task: Task, parent: Shape, rng: Generator) -> Shape:
    """`parent` with a carrier near its own."""
    half_spacing = parent.duration / (2 * parent.pulses)
    change = max(rng.normal(0, _DETUNING / 6) / half_spacing, -parent.frequency / 2)
    return parent.with_carrier(
        Carrier(task, parent.frequency + change).quiet_frequency(half_spacing)
    )


def _changed(task: Task, parent: Shape, rng: Generator) -> Shape:
    """`parent` detuned, or with a few gaps changed by whole periods, or with its phases shaken."""
    move = rng.choice(["detune", "periods", "pulse phases"], p=[0.2, 0.65, 0.15])
    if move == "detune":
        return detune(task, parent, rng)
    if move == "pulse phases" and task.phases_are_free:
        return parent._replace(toggled=parent.toggled + rng.normal(0, 0.7, parent.pulses))
    x, size = parent.x.copy(), min(int(rng.choice([1, 2, 4, 4, 8])), parent.pulses)
    start = rng.integers(parent.pulses - size + 1)
    line = float(signed_frequencies(task.vectors(task.goals[0])).mean())
    x[start : start + size] += rng.choice([-2, -2, -1, -1, 1, 2]) / (2 * line)
    # The target gains on the carrier in the added time, and the later phases follow it.
    added = np.convolve(x - parent.x, [1, 1])
    gained = 2 * np.pi * (line - parent.frequency) * (np.cumsum(added) - added / 2)
    return parent._replace(x=x, phases=parent.phases + gained)
