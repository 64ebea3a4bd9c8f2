"""Family `sliced`: every slice's spacing optimised on the evolution of the whole register.

With real pulses, the best of those are then bred further with every pulse's time and phase free.

The filter proposes the starts, and each descends. The best are mutated for some generations, and
the finalists are rounded so that each slice makes up for the others.
"""

from functools import partial

import numpy as np

from spinfilter.control.search.breeding import Breeder, generations, leaders
from spinfilter.control.search.proposals import mutate, propose
from spinfilter.control.search.rounding import finish_trials
from spinfilter.control.search.shapes import finish_shapes, mutate_shape, shape_breeder, shape_of
from spinfilter.control.task import Candidate, Task
from spinfilter.evolve.gate_error import Objective, Shape, Trial
from spinfilter.threads import parallel_map

# The work of each stage at effort 1, in rough nanoseconds of one core.
_BUDGET, _SEEDING_BUDGETS, _SHAPING_BUDGET = 3e9, {4: 3.2e9, 2: 0.6e9}, 1.2e9
_GENERATIONS, _SHAPED_GENERATIONS = 20, 3
_SHAPING_ROUNDS = 8, 8, 20
_FINALISTS, _POLISHING_STEPS = 6, 200
# Errors cancel well between free phases. This share of a lone pulse's is typically left.
_UNCANCELLED = 0.01
_SHAPED_SEEDS = 20


def search_sliced(task: Task, *simpler: Candidate) -> Candidate:
    """The best sliced sequence found. The simpler ones are sliced too, and seed it."""
    seeds = [Trial.of_sequence(candidate.sequence) for candidate in simpler]
    if task.error.needs_shapes:
        found = _shape(task, seeds, _UNCANCELLED * task.error.failures)
    else:
        pool = _breed(task, 2, seeds, _BUDGET * task.effort)
        finalists = leaders(task, pool, max(2, round(_FINALISTS * min(task.effort, 1) ** 0.5)))
        found = finish_trials(task, finalists, _POLISHING_STEPS)
    return max((*simpler, *found), key=task.merit)


def _rough(task: Task, trial: Trial) -> Objective:
    return task.error.by_spacings(rough=True, duration=trial.duration)


def _breed(
    task: Task, size: int, seeds: list[Trial], budget: float, per_pulse: float = 0.0
) -> list[Trial]:
    """A population of sequences with `size` pulses a slice."""
    breeder = Breeder(
        task=task,
        propose=partial(propose, task, size),
        mutate=partial(mutate, task),
        refine=lambda trial, steps: _rough(task, trial).refine(trial, steps),
        step_cost=lambda trial: _rough(task, trial).step_cost(trial),
    )
    count = generations(task, _GENERATIONS)
    return breeder.search(seeds, budget, generations=count, per_pulse=per_pulse)


def _shape(task: Task, seeds: list[Trial], per_pulse: float) -> list[Candidate]:
    # Pulse errors cancel most easily among four pulses of equal spacing, but pairs have twice the
    # freedom. Both seed the second stage.
    sizes, starts = [size for size in _SEEDING_BUDGETS if task.most_slices(size)], list(seeds)
    count = max(2, round(_SHAPED_SEEDS * min(task.effort, 4)))
    with task.meter.part(0.0, 0.5):
        for k, size in enumerate(sizes):
            with task.meter.part(k / len(sizes), (k + 1) / len(sizes)):
                own = seeds if size == 2 else []
                pool = _breed(task, size, own, _SEEDING_BUDGETS[size] * task.effort, per_pulse)
            starts += leaders(task, pool, count, per_pulse)

    def fresh(rng: np.random.Generator) -> Shape:
        trials = [propose(task, sizes[0], rng) for _ in range(8)]
        refined = parallel_map(lambda trial: _rough(task, trial).refine(trial, 10), trials)
        return shape_of(task, min(refined, key=lambda trial: trial.error), rng)

    breeder = shape_breeder(
        task, fresh, partial(mutate_shape, task), rounds=_SHAPING_ROUNDS, first_share=0.2
    )
    with task.meter.part(0.5, 0.9):
        shapes, count = [shape_of(task, t) for t in starts], generations(task, _SHAPED_GENERATIONS)
        shapes = breeder.search(shapes, _SHAPING_BUDGET * task.effort, generations=count)
    return finish_shapes(task, shapes)
