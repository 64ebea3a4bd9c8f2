"""Starting shapes for real pulses, the changes that a search makes to them, and its last step."""

from collections.abc import Callable
from functools import partial

import numpy as np

from spinfilter.control.search.breeding import Breeder, leaders
from spinfilter.control.search.rounding import round_shape
from spinfilter.control.task import Candidate, Task
from spinfilter.evolve.gate_error import Shape, Shaper, Trial
from spinfilter.model.arrays import FloatArray
from spinfilter.model.phases import toggled_phases, with_phases
from spinfilter.model.sequence import cpmg
from spinfilter.threads import parallel_map

Generator = np.random.Generator

_FINALISTS, _POLISHING_STEPS = 4, 60
# Three pulses with these phases make one that is right to first order in both the amplitude and
# the detuning (Tycko and Pines, Chem. Phys. Lett. 111, 462).
_COMPOSITE = np.radians([0, 120, 0])
# How often a start is made of composite pulses, where they fit.
_COMPOSITE_SHARE = 0.25


def shape_of(task: Task, trial: Trial, rng: Generator | None = None) -> Shape:
    """A trial with the usual phases. Given a generator, at times with composite pulses instead."""
    x = trial.x[trial.owner]
    fits = task.phases_are_free and 3 * len(x) <= task.max_pulses
    if not (rng and fits and rng.random() < _COMPOSITE_SHARE):
        return Shape(x, usual_phases(task, len(x)))
    apart = 2 * task.least_half_spacing
    phases = with_phases(cpmg(len(x), 1.0), task.pattern(len(x))).pulse_phases
    triples = np.column_stack([x - apart, 2 * apart - x, x - apart]).ravel()
    return Shape(triples, toggled_phases(np.add.outer(phases, _COMPOSITE).ravel()))


def usual_phases(task: Task, pulses: int) -> FloatArray:
    """The task's phase pattern, as a shape holds it."""
    return toggled_phases(with_phases(cpmg(pulses, 1.0), task.pattern(pulses)).pulse_phases)


def mutate_shape(task: Task, parent: Shape, rng: Generator) -> Shape:
    """`parent` with one stretch of pulses changed."""
    step = task.step(task.goals[rng.integers(len(task.goals))])
    # Four pulses can cancel their own errors, so they come and go together more often than two.
    size = min(int(rng.choice([2, 4, 4])), parent.pulses)
    start = int(rng.integers(parent.pulses - size + 1))
    child = _MOVES[rng.integers(len(_MOVES))](parent, slice(start, start + size), step, rng)
    if not 2 <= child.pulses <= task.max_pulses:
        child = _jitter(parent, slice(None), step, rng)
    return (
        child if task.phases_are_free else child._replace(toggled=usual_phases(task, child.pulses))
    )


def shape_breeder(
    task: Task,
    propose: Callable[[Generator], Shape],
    mutate: Callable[[Shape, Generator], Shape],
    *,
    rounds: tuple[int, ...],
    first_share: float,
) -> Breeder[Shape]:
    """One that sets every unknown of a shape free."""
    rough = partial(shaper_for, task, rough=True)
    return Breeder(
        task=task,
        propose=propose,
        mutate=mutate,
        refine=lambda shape, steps: rough(shape).refine(shape, steps),
        step_cost=lambda shape: rough(shape).step_cost(shape),
        rounds=rounds,
        promoted=3,
        first_share=first_share,
    )


def shaper_for(task: Task, shape: Shape, *, rough: bool) -> Shaper:
    """The model for shapes like this one."""
    return task.error.by_shape(rough=rough, driven=bool(shape.frequency), duration=shape.duration)


def finish_shapes(task: Task, pool: list[Shape]) -> list[Candidate]:
    """The best of a population, polished and on the grid."""
    effort = min(task.effort, 1) ** 0.5
    steps = max(20, round(_POLISHING_STEPS * effort))

    def finished(shape: Shape) -> Candidate | None:
        return round_shape(task, shaper_for(task, shape, rough=False), shape, steps)

    finalists = leaders(task, pool, max(2, round(_FINALISTS * effort)))
    return [found for found in parallel_map(finished, finalists) if found]


def _reordered(shape: Shape, order: FloatArray) -> Shape:
    return Shape(shape.x[order.astype(int)], shape.toggled[order.astype(int)])


def _remove(shape: Shape, part: slice, step: float, rng: Generator) -> Shape:
    return _reordered(shape, np.delete(np.arange(shape.pulses), part))


def _insert(shape: Shape, part: slice, step: float, rng: Generator) -> Shape:
    """Four pulses whose errors cancel, at a spacing like their neighbours' or a short one."""
    multiple = (
        max(1, round(abs(shape.x[part.start]) / step)) if rng.random() < 0.6 else rng.integers(1, 9)
    )
    odd, even = rng.uniform(0, 2 * np.pi, 2)
    x = np.insert(shape.x, part.start, np.full(4, multiple * step))
    return Shape(x, np.insert(shape.toggled, part.start, [odd, even, odd + np.pi, even + np.pi]))


def _move(shape: Shape, part: slice, step: float, rng: Generator) -> Shape:
    places = np.arange(shape.pulses)
    rest = np.delete(places, part)
    return _reordered(shape, np.insert(rest, 2 * rng.integers(len(rest) // 2 + 1), places[part]))


def _change_order(shape: Shape, part: slice, step: float, rng: Generator) -> Shape:
    """Two orders further on, the target feels the same slice and the other spins do not."""
    x = shape.x.copy()
    x[part] += step * rng.choice([-4, 4] if x[part].min() > 4.3 * step else [4])
    return shape._replace(x=x)


def _new_phases(shape: Shape, part: slice, step: float, rng: Generator) -> Shape:
    toggled, around = shape.toggled.copy(), slice(part.start, part.stop + 6)
    toggled[around] = rng.uniform(0, 2 * np.pi, len(toggled[around]))
    return shape._replace(toggled=toggled)


def _jitter(shape: Shape, part: slice, step: float, rng: Generator) -> Shape:
    noise = rng.standard_normal((2, shape.pulses))
    return shape._replace(
        x=shape.x + 0.06 * step * noise[0], toggled=shape.toggled + 0.4 * noise[1]
    )


_MOVES = _remove, _insert, _move, _change_order, _new_phases, _jitter
