"""Families `plain-ddrf` and `ddrf`: radio frequency in the gaps between the pulses.

The plain gate is CPMG with one amplitude and evenly stepped phases. From the best of those, each
gap's amplitude, phase and length is then set free.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from spinfilter.gates.limits import require_coil
from spinfilter.gates.search.breeding import Breeder, leaders
from spinfilter.gates.search.shapes import finish_shapes, usual_phases
from spinfilter.gates.search.shaping import Shape, Shaper
from spinfilter.gates.task import Candidate, Task
from spinfilter.model.arrays import FloatArray
from spinfilter.model.ddrf import gap_phases, rotation_rate
from spinfilter.model.errors import InputError
from spinfilter.model.phases import with_phases
from spinfilter.model.sequence import cpmg
from spinfilter.physics.goal import Goal

Generator = np.random.Generator

# The work of each search at effort 1, in rough nanoseconds of one core.
_PLAIN_BUDGET, _BUDGET = 4e9, 24e9
_GENERATIONS = 16
# More pulses than this only add errors, since the drive and not the pulses turns the target.
_MOST_PULSES = 48
# The carrier is detuned by whole steps of this over the longest duration, up to this many.
_DETUNING_STEP, _DETUNINGS = 1.5, 4


def search_plain_ddrf(task: Task) -> Candidate:
    """The best gate with one spacing, one amplitude and one step of the phase."""
    require_coil(task)
    rough, fine = (Shaper(task, rough=level, driven=True) for level in (True, False))
    breeder = _breeder(
        rough, _retuned, lambda shape, steps: _refine_plain(rough, shape, steps // 2)
    )
    rng, budget = np.random.default_rng(0), _PLAIN_BUDGET * task.effort
    pool = breeder.breed(
        breeder.first_generation([], 2 * budget, rng), budget / 2, rng, generations=2
    )
    return _best(
        task, [each for shape in leaders(task, pool, 4) for each in round_plain(fine, shape)]
    )


def round_plain(shaper: Shaper, shape: Shape) -> Iterator[Candidate]:
    """A plain gate, polished, with its spacing on the grid points to either side."""
    task, lanes, ties = shaper.task, shaper.corrected(shape), _plain_ties(shape)
    shape = shaper.refine(shape, 20, lanes=lanes, ties=ties)
    for ticks in {math.floor(shape.x[0] / task.grid), math.ceil(shape.x[0] / task.grid)}:
        even = shape._replace(x=np.full(shape.pulses, ticks * task.grid))
        even = shaper.refine(even, 10, lanes=lanes, ties=ties[:, 1:])
        if shaper.fits(even) and (play := shaper.playback(even)).rf:
            sequence = with_phases(
                cpmg(shape.pulses, ticks * task.grid), task.pattern(shape.pulses)
            )
            yield Candidate(task.score(sequence, play.rf), sequence, play, play.rf)


def search_ddrf(task: Task, plain: Candidate) -> Candidate:
    """The best gate with each gap shaped, which is never worse than the plain one."""
    rough = Shaper(task, rough=True, driven=True)
    breeder = _breeder(rough, partial(_mutate, task), rough.refine)
    rng, budget = np.random.default_rng(1), _BUDGET * task.effort
    generations = max(2, round(_GENERATIONS * min(task.effort, 4) ** 0.5))
    with task.meter.part(0.0, 0.9):
        pool = breeder.first_generation([Shape.of_playback(plain.unrounded)], 1.5 * budget, rng)
        pool = breeder.breed(pool, 0.8 * budget, rng, generations=generations)
    return _best(task, [plain, *finish_shapes(Shaper(task, rough=False, driven=True), pool)])


def _best(task: Task, found: list[Candidate]) -> Candidate:
    if not found:
        raise InputError("no radio frequency fits between the pulses; allow more time")
    return max(found, key=task.merit)


def _breeder(
    shaper: Shaper,
    mutate: Callable[[Shape, Generator], Shape],
    refine: Callable[[Shape, int], Shape],
) -> Breeder[Shape]:
    propose = partial(_propose, shaper)
    return Breeder(
        task=shaper.task, propose=propose, mutate=mutate, refine=refine, step_cost=shaper.step_cost
    )


def _propose(shaper: Shaper, rng: Generator) -> Shape:
    """Of a few random plain gates, one whose amplitude is within the limit if any is."""
    strongest = shaper.task.max_rabi or 0.0
    for _ in range(20):
        shape = _plain(shaper, shaper.task.goals[rng.integers(len(shaper.task.goals))], rng)
        if abs(shape.rabis[0]) <= strongest:
            break
    return shape._replace(rabis=np.clip(shape.rabis, -strongest, strongest))


def _plain(shaper: Shaper, goal: Goal, rng: Generator) -> Shape:
    task = shaper.task
    precession = task.register.dressed(goal.target).precession
    detuning = _DETUNING_STEP / task.max_duration * rng.integers(-_DETUNINGS, _DETUNINGS + 1)
    line = precession[rng.random() < 0.75] or max(precession)
    frequency = max(line + detuning * (rng.random() < 0.5), line / 2)
    carrier = shaper.carrier(frequency)
    most = max(
        2, min(task.max_pulses, _MOST_PULSES, int(task.max_duration / 2 / carrier.least_gap))
    )
    pulses = 2 * max(1, round(math.exp(rng.uniform(math.log(2), math.log(most))) / 2))
    half_spacing = task.max_duration / (2 * pulses) * rng.uniform(0.12, 1)
    # At whole Larmor periods the pulses themselves leave all weakly coupled nuclei alone.
    larmor = abs(task.scene.gamma * task.register.field)
    if half_spacing * larmor > 1:
        half_spacing = math.floor(2 * half_spacing * larmor) / (2 * larmor)
    sequence = cpmg(pulses, max(half_spacing, carrier.least_gap))
    rate = rotation_rate(half_spacing, precession, frequency, conditional=goal.conditional)
    rabi = goal.least_angle / (2 * np.pi * sequence.duration * (rate or 1e-9))
    phases = gap_phases(sequence, precession, frequency, conditional=goal.conditional)
    x, offset = np.full(pulses, sequence.duration / (2 * pulses)), rng.uniform(0, 2 * np.pi)
    return Shape(
        x, usual_phases(task, pulses), np.full(pulses + 1, rabi), phases + offset, frequency
    )


def _plain_ties(shape: Shape) -> FloatArray:
    """The spacing, the amplitude, the first phase and its step."""
    pulses, gaps = shape.pulses, shape.pulses + 1
    ties = np.zeros((2 * (pulses + gaps), 4))
    ties[:pulses, 0] = ties[2 * pulses : -gaps, 1] = ties[-gaps:, 2] = 1
    ties[-gaps:, 3] = np.linspace(-1, 1, gaps)
    return ties


def _refine_plain(shaper: Shaper, shape: Shape, steps: int) -> Shape:
    return shaper.refine(shape, steps, ties=_plain_ties(shape))


def _retuned(parent: Shape, rng: Generator) -> Shape:
    """The same plain gate, a few periods of the carrier longer or shorter in each gap."""
    periods = rng.choice([-3, -2, -1, 1, 2, 3]) / 2
    return parent._replace(x=abs(parent.x + periods / parent.frequency))


def _mutate(task: Task, parent: Shape, rng: Generator) -> Shape:
    """`parent` with a few gaps lengthened or shortened, or with its drive or phases shaken."""
    noise = rng.standard_normal((3, parent.pulses + 1))
    move = rng.choice(["periods", "drive", "pulse phases"], p=[0.5, 0.35, 0.15])
    if move == "periods":
        x, start = parent.x.copy(), rng.integers(parent.pulses)
        stretch = slice(start, start + rng.choice([1, 2, 4, parent.pulses]))
        x[stretch] += rng.choice([-4, -2, -1, 1, 2, 4]) / (2 * parent.frequency)
        return parent._replace(x=x)
    if move == "pulse phases" and task.phases_are_free:
        return parent._replace(toggled=parent.toggled + noise[0, 1:])
    size = rng.uniform(0.2, 1) * abs(parent.rabis).mean()
    drive = parent.rabis * np.exp(1j * parent.phases) + size * (noise[1] + 1j * noise[2])
    return parent._replace(rabis=np.minimum(abs(drive), task.max_rabi or 0), phases=np.angle(drive))
