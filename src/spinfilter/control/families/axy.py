"""Family `axy`: AXY-n with the Fourier coefficient that the filter asks for, tuned on the grid."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate

import numpy as np

from spinfilter.control.search.lattice import coordinate_search
from spinfilter.control.task import Candidate, Task
from spinfilter.model.decoupling import axy, axy_positions, axy_range
from spinfilter.model.errors import InputError
from spinfilter.model.sequence import Block, Sequence
from spinfilter.model.train import Train

_HARMONICS = range(1, 32, 2)


def search_axy(task: Task) -> Candidate:
    """The best AXY gate."""
    # Real pulses are slow to score, so they only choose among the climbs' results and nudge one.
    ideal, starts = task if task.pulse is None else replace(task, pulse=None), []
    for composites, waits in _starts(task):
        ticks = tuple(round(wait / task.grid) for wait in waits)
        if _allowed(task, composites, ticks):
            score = ideal.score(_sequence(composites, ticks, task.grid))
            starts.append((score, composites, ticks))

    step = task.step(task.goals[0])
    stride = 2 ** math.ceil(math.log2(1 + step / task.grid / 100))
    found = []
    for _, composites, ticks in sorted(starts)[-max(1, round(4 * min(task.effort, 1))) :]:
        # Climbing on the pulses' places, not the waits, leaves the resonance where it is.
        start = tuple(accumulate(ticks))
        _, places = coordinate_search(partial(_score, ideal, composites), start, stride=stride)
        found.append((_score(task, composites, places), composites, places))
    if not found:
        raise InputError(
            "no AXY sequence fits these limits; it needs 10 pulses or more, some close together"
        )
    _, composites, places = max(found)
    score, places = coordinate_search(partial(_score, task, composites), places, moves=2)
    sequence = _sequence(composites, _waits(places), task.grid)
    return Candidate(score, sequence, Train(sequence))


def _starts(task: Task) -> Iterator[tuple[int, list[float]]]:
    """Numbers of five-pulse groups, each with the three waits of half a group, in s."""
    goal = task.goals[0]
    step, coupling = task.step(goal), task.register.dressed(goal.target).coupling
    counts = [n for n in range(2, task.max_pulses // 5 + 1, 2) if task.allows(5 * n)]
    for harmonic in _HARMONICS[: max(4, round(len(_HARMONICS) * task.effort**0.5))]:
        spacing = 2 * harmonic * step
        low, high = axy_range(harmonic)
        for composites in counts[:: 1 + len(counts) // 16]:
            if composites * spacing > task.max_duration:
                break
            # The rotation is 2π·A·t·|coefficient|/2.
            needed = goal.least_angle / (math.pi * coupling * composites * spacing)
            for coefficient in (min(needed, 0.9 * high), max(-needed, 0.9 * low)):
                try:
                    first, second = axy_positions(coefficient, harmonic)[:2]
                except InputError:
                    continue
                yield composites, [spacing * x for x in (first, second - first, 0.5 - second)]


def _waits(places: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(np.diff(places, prepend=0).tolist())


def _allowed(task: Task, composites: int, ticks: tuple[int, ...]) -> bool:
    apart = min(2 * ticks[0], *ticks[1:]) >= 2 * task.least_ticks
    return apart and 2 * composites * sum(ticks) <= task.most_ticks


def _score(task: Task, composites: int, places: tuple[int, ...]) -> float:
    ticks = _waits(places)
    if not _allowed(task, composites, ticks):
        return -math.inf
    return task.score(_sequence(composites, ticks, task.grid))


def _sequence(composites: int, ticks: tuple[int, ...], grid: float) -> Sequence:
    half = [tick * grid for tick in ticks]
    return Sequence((Block((*half, *half[::-1]), composites),), _phases())


@cache
def _phases() -> tuple[float, ...]:
    return axy(1, 1.0, coefficient=0.5).phases
