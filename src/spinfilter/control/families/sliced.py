"""Family `sliced`: every slice's spacing optimised on the evolution of the whole register.

With real pulses, the best of those are then bred further with every pulse's time and phase free.
"""

from functools import partial

import numpy as np

from spinfilter.control.search.breeding import Breeder, generations, leaders, rank
from spinfilter.control.search.proposals import mutate, propose
from spinfilter.control.search.rounding import round_to_grid
from spinfilter.control.search.shapes import finish_shapes, mutate_shape, shape_of
from spinfilter.control.task import Candidate, Task
from spinfilter.evolve.gate_error import Objective, Shape, Trial
from spinfilter.threads import parallel_map

# The work of each stage at effort 1, in rough nanoseconds of one core.
_BUDGET, _SHAPING_BUDGET = 3e9, 11e9
# With a coil, the time is shared with the families that use it.
_SHARE_WITH_COIL = 0.35
_FINALISTS, _POLISHING_STEPS = 6, 200
# Errors cancel well between free phases. This share of a lone pulse's is typically left.
_UNCANCELLED = 0.01
_SHAPED_SEEDS = 24


def search_sliced(task: Task, *simpler: Candidate) -> Candidate:
    """The best sliced sequence found. The simpler ones are sliced too, and seed it."""
    seeds = [Trial.of_sequence(candidate.sequence) for candidate in simpler]
    rough, budget = task.error.by_spacings(rough=True), _BUDGET * task.effort
    if not task.error.needs_shapes:
        fine, pool = task.error.by_spacings(rough=False), _breed(task, rough, 2, seeds, budget)
        finalists = leaders(task, pool, max(2, round(_FINALISTS * min(task.effort, 1) ** 0.5)))
        found = list(
            parallel_map(lambda t: round_to_grid(task, fine, t, _POLISHING_STEPS), finalists)
        )
    else:
        found = _shape(task, rough, seeds, _UNCANCELLED * task.error.failures)
    ranked = sorted(
        found, key=lambda c: rank(task, 1 - c.score, c.sequence.duration, c.sequence.pulses)
    )
    return max((*simpler, *ranked[:1]), key=lambda candidate: candidate.score)


def _breed(
    task: Task,
    objective: Objective,
    size: int,
    seeds: list[Trial],
    budget: float,
    per_pulse: float = 0.0,
) -> list[Trial]:
    """A population of sequences with `size` pulses a slice."""
    breeder = Breeder(
        task=task,
        propose=partial(propose, task, size),
        mutate=partial(mutate, task),
        refine=objective.refine,
        step_cost=objective.step_cost,
    )
    return breeder.search(seeds, budget, generations=generations(task), per_pulse=per_pulse)


def _shape(task: Task, rough: Objective, seeds: list[Trial], per_pulse: float) -> list[Candidate]:
    # Pulse errors cancel most easily among four pulses of equal spacing, but pairs have twice the
    # freedom. Both seed the second stage.
    sizes, starts = [size for size in (4, 2) if task.most_slices(size)], list(seeds)
    effort = task.effort * (_SHARE_WITH_COIL if task.max_rabi else 1)
    count = max(2, round(_SHAPED_SEEDS * min(effort, 4)))
    with task.meter.part(0.0, 0.2):
        for k, size in enumerate(sizes):
            with task.meter.part(k / len(sizes), (k + 1) / len(sizes)):
                own = seeds if size == 2 else []
                pool = _breed(task, rough, size, own, _BUDGET * effort, per_pulse)
            starts += leaders(task, pool, count, per_pulse)
    shaper = task.error.by_shape(rough=True)

    def fresh(rng: np.random.Generator) -> Shape:
        trials = (rough.refine(propose(task, sizes[0], rng), 10) for _ in range(8))
        return shape_of(task, min(trials, key=lambda trial: trial.error), rng)

    breeder = Breeder(
        task=task,
        propose=fresh,
        mutate=partial(mutate_shape, task),
        refine=shaper.refine,
        step_cost=shaper.step_cost,
        first_share=0.15,
    )
    with task.meter.part(0.2, 0.9):
        budget = _SHAPING_BUDGET * effort
        shapes = breeder.search(
            [shape_of(task, t) for t in starts], budget, generations=generations(task)
        )
    return finish_shapes(task, task.error.by_shape(rough=False), shapes)
