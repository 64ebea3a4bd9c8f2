"""Starting points from the filter picture, and the random changes that a search makes to them.

All half spacings near a whole multiple of the target's step keep it in step with the pulses.
Odd multiples 2k + 1 are its conditional resonances, and even ones its unconditional ones.
"""

import math
from functools import cache

import numpy as np

from spinfilter.control.task import Task
from spinfilter.evolve.gate_error import Trial
from spinfilter.evolve.resonances import alignment
from spinfilter.filters.weak import weak_filter
from spinfilter.model.arrays import FloatArray
from spinfilter.model.goal import Goal
from spinfilter.model.sequence import alternating

Generator = np.random.Generator

SLICE_PULSES = 2, 4, 6, 8, 12, 16  # Those that slices at ±c are tried with.
_MOVES = (
    "repeat",
    "insert",
    "remove",
    "skip two orders",
    "next resonance",
    "reorder",
    "jitter",
    "drift",
    "drift",
)
# In units of c, so well within the width of a resonance.
_JITTER = 0.2
# Half of the starts drift off a resonance in a few slow waves, each by about so many half turns of
# the target over the gate.
_SMOOTH_SHARE, _WAVES, _DRIFT = 0.5, 4, 4.0


def detuning_for(strength: FloatArray | float, pulses_per_slice: int) -> FloatArray:
    """The c at which ±c slices couple with this fraction of CPMG's strength."""
    strengths, cs = _strength_curve(pulses_per_slice)
    return np.asarray(np.interp(strength, strengths, cs))


@cache
def _strength_curve(pulses_per_slice: int) -> tuple[FloatArray, FloatArray]:
    cs = np.linspace(1.99, 0, 24)
    trains = (alternating(2, pulses_per_slice, c=c, frequency=1.0) for c in cs)
    filters = np.array([float(weak_filter(train, 1.0)) for train in trains])
    return filters / filters[-1], cs


def propose(task: Task, size: int, rng: Generator) -> Trial:
    """A random start with `size` pulses a slice: one train of slices for each target, in a row."""
    goals = [task.goals[i] for i in rng.permutation(len(task.goals))]
    x = np.concatenate([_train(task, goal, size, rng) for goal in goals])[: task.most_slices(size)]
    if size == 2 and _needs_single_echoes(task) and rng.random() < 0.5:
        return Trial.of_slices(np.repeat(x, 2) * rng.uniform(0.3, 1.7, 2 * len(x)), 1)
    return Trial.of_slices(x, size)


def _needs_single_echoes(task: Task) -> bool:
    """Whether a target's two precession axes are over 90° apart, where CPMG slices may do little.

    The strongly coupled spin-1/2 control is one such case. A single echo still turns such a
    nucleus, and echoes of unequal length add up where equal ones cancel.
    """
    return any(alignment(task.vectors(goal)) < 0 for goal in task.goals)


def _train(task: Task, goal: Goal, size: int, rng: Generator) -> FloatArray:
    """Slices for one target: CPMG on or near a resonance, ±c alternation, or a tapered coupling."""
    step = task.step(goal)
    most = max(1, task.most_slices(size) // len(task.goals))
    longest = task.max_duration / len(task.goals) / (2 * size)
    # Prefer half spacings short enough for the rotation to fit in the time.
    lowest = max(step, task.least_half_spacing)
    further = task.some_angle(goal, rng) / goal.least_angle if goal.least_angle else 1.0
    needed = further * task.pulses_needed(goal, longest) / size
    highest = max(lowest, longest / min(max(needed, 1), most))
    centre = math.exp(rng.uniform(math.log(0.7 * lowest), math.log(highest)))
    order = max(round((centre / step - 1) / 2), math.ceil((lowest / step - 1) / 2))
    multiple = 2 * order + (1 if goal.conditional else 2)
    needed = further * task.pulses_needed(goal, multiple * step) / size
    fitting = max(1, min(most, int(longest / (multiple * step))))
    fewest = min(fitting, max(1.0, 0.9 * needed))
    slices = round(math.exp(rng.uniform(math.log(fewest), math.log(fitting))))

    if rng.random() < _SMOOTH_SHARE:
        slices = fitting if rng.random() < 0.5 else slices
        return np.asarray((multiple + _drift(slices, size, rng)) * step)
    shape = rng.integers(3)
    envelope = np.ones(slices)
    if shape == 2:
        envelope = np.sin(np.pi * (np.arange(slices) + 0.5) / slices) ** rng.uniform(0.3, 2)
    x = np.full(slices, float(multiple))
    if shape > 0:
        c = detuning_for(needed * envelope / envelope.sum(), size) * rng.choice([-1, 1])
        x += c / size * (-1) ** np.arange(slices)
    if rng.random() < 0.5:
        # Two orders further on, the target feels the same slice and the other spins do not.
        x += 4 * rng.binomial(rng.integers(1, 4), rng.random(), slices)
    x += rng.normal(0, rng.choice([0.003, 0.03, 0.2]), slices)
    if goal.axis is not None:
        x[0] += rng.uniform(0, 2 / size)  # The first slice sets the axis of all that follow.
    return np.asarray(x * step)


def _drift(slices: int, size: int, rng: Generator) -> FloatArray:
    """A slow detuning, in steps. Pulses cancel their errors best where spacings are alike."""
    waves = np.cos(np.pi * np.outer(np.arange(_WAVES), np.arange(slices) + 0.5) / slices)
    return np.asarray(rng.normal(0, _DRIFT, _WAVES) @ waves / (slices * size))


def mutate(task: Task, parent: Trial, rng: Generator) -> Trial:
    """`parent` with a few slices added, removed, moved or retuned."""
    step = task.step(task.goals[rng.integers(len(task.goals))])
    size = len(parent.owner) // len(parent.x)
    if size == 1:
        return Trial(parent.x + step * rng.normal(0, 0.5, len(parent.x)), parent.owner)
    x = parent.x.tolist()
    for _ in range(rng.geometric(0.5)):
        i, j = rng.integers(len(x), size=2).tolist()
        move = _MOVES[rng.integers(len(_MOVES))]
        full = len(x) >= task.most_slices(size) and move in ("repeat", "insert")
        if full or move == "jitter" or (move == "remove" and len(x) == 1):
            x = (np.array(x) + step * rng.normal(0, _JITTER / size, len(x))).tolist()
        elif move == "drift":
            x = (np.array(x) + step * _drift(len(x), size, rng) * rng.random()).tolist()
        elif move == "repeat":
            x.insert(i, step * max(1, round(x[j] / step)))
        elif move == "insert":
            x.insert(i, step * rng.integers(1, 6))
        elif move == "remove":
            x.pop(i)
        elif move == "skip two orders":
            x[i] += step * rng.choice([-4, 4] if x[i] > 4.3 * step else [4, 1])
        elif move == "next resonance":
            x[i] += step * rng.choice([-2, -1, 1, 2])
        else:
            x.insert(j, x.pop(i))
    return Trial.of_slices(np.array(x), size)


def some_orders(first: int, last: int) -> list[int]:
    """Every low order, and a thinning sample of the high ones."""
    sample = np.geomspace(1, max(last - first + 1, 1), 60).astype(int)
    return sorted({*range(first, min(last, first + 24) + 1), *(first - 1 + sample).tolist()})
