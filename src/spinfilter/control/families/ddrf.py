"""Families `plain-ddrf` and `ddrf`: radio frequency in the gaps between the pulses.

The plain gate is CPMG with one amplitude and evenly stepped phases. Only its two short end gaps
have another amplitude, which cancels the control's phase. From the best of those gates, each gap's
amplitude, phase and length is then set free.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from spinfilter.control.limits import require_coil
from spinfilter.control.search.breeding import Breeder, generations, leaders
from spinfilter.control.search.driven_shapes import Starts, detune, mutate_drive
from spinfilter.control.search.shapes import finish_shapes
from spinfilter.control.task import Candidate, Task
from spinfilter.evolve.gate_error import Shape, Shaper
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.phases import with_phases
from spinfilter.model.sequence import cpmg

# The work of each search at effort 1, in rough nanoseconds of one core.
_PLAIN_BUDGET, _BUDGET = 2e9, 14e9
# With the spacings held, the problem is nearly linear in the drive, and a few steps solve it.
_SCREENING_STEPS = 4


def search_plain_ddrf(task: Task) -> Candidate:
    """The best gate with one spacing, one amplitude and one step of the phase."""
    require_coil(task)
    rough, fine = (task.error.by_shape(rough=level, driven=True) for level in (True, False))
    breeder = Breeder(
        task=task,
        propose=Starts(task).propose,
        mutate=partial(detune, task),
        refine=lambda shape, steps: rough.refine(shape, steps, ties=_plain_ties(shape)),
        step_cost=rough.step_cost,
        screening_steps=_SCREENING_STEPS,
        first_share=0.8,
    )
    pool = breeder.search([], _PLAIN_BUDGET * task.effort, generations=2)
    return _best(
        task, [each for shape in leaders(task, pool, 4) for each in round_plain(task, fine, shape)]
    )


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
    rough = task.error.by_shape(rough=True, driven=True)
    breeder = Breeder(
        task=task,
        propose=Starts(task).propose,
        mutate=partial(mutate_drive, task),
        refine=rough.refine,
        step_cost=rough.step_cost,
        screening_steps=_SCREENING_STEPS,
        first_share=0.55,
    )
    with task.meter.part(0.0, 0.9):
        seeds, budget = [Shape.of_train(plain.unrounded)], _BUDGET * task.effort
        pool = breeder.search(seeds, budget, generations=generations(task))
    return _best(
        task, [plain, *finish_shapes(task, task.error.by_shape(rough=False, driven=True), pool)]
    )


def _best(task: Task, found: list[Candidate]) -> Candidate:
    if not found:
        raise InputError("no radio frequency fits between the pulses; allow more time")
    return max(found, key=task.merit)


def _plain_ties(shape: Shape) -> FloatArray:
    """The spacing, the amplitude, the first phase, its step, and the amplitude at both ends."""
    pulses, gaps = shape.pulses, shape.pulses + 1
    ties = np.zeros((2 * (pulses + gaps), 5))
    ties[:pulses, 0] = ties[2 * pulses + 1 : 3 * pulses, 1] = ties[-gaps:, 2] = 1
    ties[-gaps:, 3] = np.linspace(-1, 1, gaps)
    ties[[2 * pulses, 3 * pulses], 4] = 1
    return ties
