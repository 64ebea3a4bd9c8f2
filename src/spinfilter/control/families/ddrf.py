"""Families `plain-ddrf` and `ddrf`: radio frequency in the gaps between the pulses.

The plain gate is CPMG with one amplitude and evenly stepped phases. Only its two short end gaps
have another amplitude, which cancels the control's phase. From the best of those gates, each gap's
amplitude, phase and length is then set free.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from spinfilter.control.limits import NO_ROOM_FOR_RF, require_coil
from spinfilter.control.search.breeding import generations, leaders
from spinfilter.control.search.driven_shapes import detune, starts_for
from spinfilter.control.search.shapes import finish_shapes, shape_breeder, shaper_for
from spinfilter.control.task import Candidate, Task
from spinfilter.evolve.gate_error import Shape, Shaper
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.phases import with_phases
from spinfilter.model.sequence import cpmg
from spinfilter.threads import parallel_map

# The work of each search at effort 1, in rough nanoseconds of one core.
_PLAIN_BUDGET, _BUDGET = 0.3e9, 3.6e9
# With the spacings held the problem is nearly linear, and a few steps solve it.
_PLAIN_ROUNDS, _ROUNDS = (2, 6), (4, 8, 20)
_GENERATIONS = 4


def search_plain_ddrf(task: Task) -> Candidate:
    """The best gate with one spacing, one amplitude and one step of the phase."""
    require_coil(task)

    def refine(shape: Shape, steps: int) -> Shape:
        return shaper_for(task, shape, rough=True).refine(shape, steps, ties=_plain_ties(shape))

    def finished(shape: Shape) -> list[Candidate]:
        return list(round_plain(task, shaper_for(task, shape, rough=False), shape))

    moves = starts_for(task).propose, partial(detune, task)
    breeder = shape_breeder(task, *moves, rounds=_PLAIN_ROUNDS, first_share=0.8)
    breeder = replace(breeder, refine=refine)
    pool = breeder.search([], _PLAIN_BUDGET * task.effort, generations=2)
    return _best(task, list(chain(*parallel_map(finished, leaders(task, pool, 2)))))


def round_plain(task: Task, shaper: Shaper, shape: Shape) -> Iterator[Candidate]:
    """A plain gate, polished, with its spacing on the grid points to either side."""
    lanes, ties = shaper.corrected(shape), _plain_ties(shape)
    shape = shaper.refine(shape, 20, lanes=lanes, ties=ties)
    for ticks in {math.floor(shape.x[0] / task.grid), math.ceil(shape.x[0] / task.grid)}:
        even = shape._replace(x=np.full(shape.pulses, ticks * task.grid))
        even = shaper.refine(even, 10, lanes=lanes, ties=ties[:, 1:])
        if shaper.fits(even) and (train := shaper.train(even)).rf:
            sequence = with_phases(
                cpmg(shape.pulses, ticks * task.grid), task.pattern(shape.pulses)
            )
            yield Candidate(task.score(sequence, train.rf), sequence, train, train.rf)


def search_ddrf(task: Task, plain: Candidate) -> Candidate:
    """The best gate with each gap shaped, which is never worse than the plain one."""
    moves = starts_for(task).propose, starts_for(task).mutate
    breeder = shape_breeder(task, *moves, rounds=_ROUNDS, first_share=0.4)
    with task.meter.part(0.0, 0.9):
        seeds, budget = [Shape.of_train(plain.unrounded)], _BUDGET * task.effort
        pool = breeder.search(seeds, budget, generations=generations(task, _GENERATIONS))
    return _best(task, [plain, *finish_shapes(task, pool)])


def _best(task: Task, found: list[Candidate]) -> Candidate:
    if not found:
        raise InputError(NO_ROOM_FOR_RF)
    return max(found, key=task.merit)


def _plain_ties(shape: Shape) -> FloatArray:
    """The spacing, the amplitude, the first phase, its step, and the amplitude at both ends."""
    pulses, gaps = shape.pulses, shape.pulses + 1
    ties = np.zeros((2 * (pulses + gaps), 5))
    ties[:pulses, 0] = ties[2 * pulses + 1 : 3 * pulses, 1] = ties[-gaps:, 2] = 1
    ties[-gaps:, 3] = np.linspace(-1, 1, gaps)
    ties[[2 * pulses, 3 * pulses], 4] = 1
    return ties
