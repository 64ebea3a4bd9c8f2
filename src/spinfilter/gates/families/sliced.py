"""Family `sliced`: every slice's spacing optimised on the exact evolution of the whole register.

The landscape has very many minima, and a descent takes about a millisecond. So the search screens
the filter's proposals, breeds from the best for some generations, and polishes the finalists. Its
budget is counted in operations and its seed is fixed, so neither the clock nor the number of
threads changes the result.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain

import numpy as np

from spinfilter.gates.search.objective import Objective, Trial
from spinfilter.gates.search.proposals import mutate, propose
from spinfilter.gates.search.rounding import round_to_grid
from spinfilter.gates.task import Candidate, Task
from spinfilter.kernels.threads import parallel_map

# The work of one search at effort 1, in rough nanoseconds of one core.
_BUDGET = 3e9
_FIRST_SHARE = 0.3
_GENERATIONS = 20
_PARENTS = 24
_SCREENING_STEPS, _REFINING_STEPS, _POLISHING_STEPS = 10, 40, 200
_PROMOTED = 5
# An error that no lab could see. Below it, the shorter gate wins.
_NEGLIGIBLE = 1e-6


def search_sliced(task: Task, *simpler: Candidate) -> Candidate:
    """The best sliced sequence found. The simpler ones are sliced too, and seed it."""
    seeds = [Trial.of_sequence(candidate.sequence) for candidate in simpler]
    rough, fine = Objective(task, rough=True), Objective(task, rough=False)
    budget = _BUDGET * task.effort
    if task.pulse is not None and task.most_slices(4):
        # Pulse errors cancel only among pulses of equal spacing, and XY4 needs four of them. That
        # halves the freedom, so pairs stay in the race, with each pulse at its measured cost.
        finalists = _breed(rough, 4, [], 0.5 * budget) + _breed(rough, 2, seeds, 0.3 * budget)
    else:
        finalists = _breed(rough, 2, seeds, budget)
    rounded = parallel_map(lambda trial: round_to_grid(fine, trial, _POLISHING_STEPS), finalists)
    best = min(
        rounded, key=lambda c: _rank(task, 1 - c.fidelity, c.sequence.duration, c.sequence.pulses)
    )
    return max((*simpler, best), key=lambda candidate: candidate.fidelity)


def _breed(objective: Objective, size: int, seeds: Iterable[Trial], budget: float) -> list[Trial]:
    """The finalists among sequences with `size` pulses a slice."""
    task, rng = objective.task, np.random.default_rng(0)
    pool = [objective.refine(seed, _REFINING_STEPS) for seed in seeds]
    pool += _generation(objective, partial(propose, task, size, rng), budget * _FIRST_SHARE)
    per_pulse = _pulse_cost(task, _leaders(task, pool, 5, 0.0))
    generations = max(2, round(_GENERATIONS * min(task.effort, 4) ** 0.5))
    for left in range(generations, 0, -1):
        if min(trial.error for trial in pool) < 0.01 * _NEGLIGIBLE:
            break
        parents = _leaders(task, pool, 3 + _PARENTS * left // generations, per_pulse)
        share = (1 - _FIRST_SHARE) / generations
        pool += _generation(objective, partial(_offspring, task, parents, rng), budget * share)
    count = max(2, round((6 if task.pulse is None else 12) * min(task.effort, 1) ** 0.5))
    return _leaders(task, pool, count, per_pulse)


def _pulse_cost(task: Task, trials: list[Trial]) -> float:
    """The error that each real pulse adds to sequences like these."""
    if task.pulse is None:
        return 0.0
    sequences = [trial.sequence() for trial in trials]
    costs = [(task.scorer.fidelity(s)[0] - task.score(s)) / s.pulses for s in sequences]
    return max(0.0, float(np.median(costs)))


def _offspring(task: Task, parents: list[Trial], rng: np.random.Generator) -> Trial:
    return mutate(task, parents[int(len(parents) * rng.random() ** 2)], rng)


def _generation(objective: Objective, make: Callable[[], Trial], budget: float) -> list[Trial]:
    """As many new trials as `budget` pays for: a few steps for all, and more for the best."""
    lanes = len(objective.lanes.weights)
    trials: list[Trial] = []
    while budget > 0 or len(trials) < _PROMOTED:
        trials.append(trial := make())
        size = len(trial.x) + 3
        step = 3000 + lanes * (6 * len(trial.owner) + 0.2 * size**2) + 0.05 * size**3
        budget -= 100_000 + step * (_SCREENING_STEPS + _REFINING_STEPS / _PROMOTED)
    screened = sorted(_refine(objective, trials, _SCREENING_STEPS), key=lambda trial: trial.error)
    return _refine(objective, screened[: len(screened) // _PROMOTED], _REFINING_STEPS)


def _refine(objective: Objective, trials: list[Trial], steps: int) -> list[Trial]:
    # Batches, so that threads spend their time in the kernel and not in handing over work.
    batches = [trials[start : start + 4] for start in range(0, len(trials), 4)]
    refined = parallel_map(lambda batch: [objective.refine(t, steps) for t in batch], batches)
    return list(chain.from_iterable(refined))


def _leaders(task: Task, pool: list[Trial], count: int, per_pulse: float) -> list[Trial]:
    """The best trials, but only one for each pulse count and rough duration, to keep variety."""
    niches: dict[tuple[int, int], Trial] = {}

    def rank(trial: Trial) -> float:
        pulses = len(trial.owner)
        return _rank(task, trial.error + per_pulse * pulses, trial.duration, pulses)

    for trial in sorted(pool, key=rank):
        niches.setdefault((len(trial.owner), round(10 * np.log(trial.duration))), trial)
        if len(niches) == count:
            break
    return list(niches.values())


def _rank(task: Task, error: float, duration: float, pulses: int) -> float:
    return error + _NEGLIGIBLE * (duration / task.max_duration + pulses / task.max_pulses)
