"""Family `alternating`: the paper's ±c slices, proposed by the filter and refined exactly."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

import numpy as np

from spinfilter.control.search.breeding import leaders
from spinfilter.control.search.proposals import SLICE_PULSES, detuning_for, some_orders
from spinfilter.control.search.rounding import finish_trials
from spinfilter.control.task import Candidate, Task
from spinfilter.evolve.gate_error import Trial
from spinfilter.model.goal import Goal
from spinfilter.threads import parallel_map

_FEWEST_STARTS, _MOST_STARTS, _FINALISTS = 12, 750, 16


def search_alternating(task: Task) -> Candidate:
    """The best sequence of slices whose half spacings take two values in turn."""
    starts = (start for goal in task.goals for start in _starts(task, goal))
    # Each octave of durations gets its own starts, which a wider limit then does not thin out.
    octaves = defaultdict[int, list[Trial]](list)
    for start in (start for start in starts if task.allows(start.pulses)):
        octaves[math.frexp(start.duration)[1]].append(start)

    def refined(own: list[Trial]) -> list[Trial]:
        rough = task.error.by_spacings(rough=True, duration=own[0].duration)
        # Larger problems get fewer starts, for the same time.
        scale = min(1.0, 32 * 128 / (len(rough.lanes.weights) * task.max_pulses))
        most = max(_FEWEST_STARTS, round(_MOST_STARTS * task.effort * scale))
        return [rough.refine(start, 8) for start in own[:: math.ceil(len(own) / most)]]

    pool = list(chain(*parallel_map(refined, octaves.values())))
    finalists = leaders(task, pool, max(4, round(_FINALISTS * min(task.effort, 1))))
    return max(finish_trials(task, finalists, 30), key=task.merit)


def _starts(task: Task, goal: Goal) -> Iterator[Trial]:
    step = task.step(goal)
    yield _trial(task.least_half_spacing, 0.0, 1, task.fewest_pulses)
    first = math.ceil((task.least_half_spacing / step - 1) / 2)
    last = math.floor((task.max_duration / 4 / step - 1) / 2)
    for order in some_orders(first, last):
        centre = (2 * order + (1 if goal.conditional else 2)) * step
        needed = task.pulses_needed(goal, centre)
        most = min(2 * task.most_slices(2), int(task.max_duration / (2 * centre)))
        for n in SLICE_PULSES:
            for slices in range(max(1, min(int(0.9 * needed), most) // n), most // n + 1):
                for c in _detunings(goal, order, needed / (slices * n), n):
                    yield _trial(centre, c * step / n, slices, n)


def _detunings(goal: Goal, order: int, strength: float, pulses_per_slice: int) -> list[float]:
    """c for the given axis, which is (−1)ᵏ·σ_φ with φ = c·π/2; or else for the needed strength."""
    if goal.axis is not None:
        flips = order + (math.remainder(goal.angle, math.tau) < 0)
        return [math.remainder(2 * goal.axis / math.pi + 2 * flips, 4)]
    c = max(0.05, float(detuning_for(strength, pulses_per_slice)))
    return [c, -c]


def _trial(centre: float, offset: float, slices: int, pulses_per_slice: int) -> Trial:
    owner = np.arange(slices * pulses_per_slice, dtype=np.int64) // pulses_per_slice % 2
    return Trial(np.array([centre + offset, centre - offset])[:slices], owner)
