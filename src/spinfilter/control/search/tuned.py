"""The best CPMG and alternating gates at a given order k, offset c, or both."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from spinfilter.control.search.proposals import SLICE_PULSES, some_orders
from spinfilter.control.search.rounding import round_to_grid
from spinfilter.control.task import Candidate, Task
from spinfilter.control.tuning import Ladder, require_tuning
from spinfilter.evolve.gate_error import Trial
from spinfilter.model.errors import InputError
from spinfilter.model.sequence import cpmg_slices
from spinfilter.model.train import Train
from spinfilter.threads import parallel_map

# The pulses in a slice that each family tries. None is one slice for the whole gate.
_SLICES: dict[str, list[int | None]] = {"cpmg": [None], "alternating": [*SLICE_PULSES]}
# Where c is free, descents start from these, which are closer than a resonance's finest detail.
_OFFSETS = np.linspace(-1.75, 1.75, 15).tolist()
_FINALISTS = 16
# How far the grid may move a c that is given. This turns the axis by 4.5°.
_NEAR = 0.05


def search_tuned(
    task: Task, family: str | None, order: int | None, c: float | None
) -> dict[str, Candidate]:
    """The best of `family`, or of each of the two. k and c refer to the first target."""
    require_tuning(order, c)
    if family not in (None, *_SLICES):
        raise InputError(f"`c` and `order` are for the families cpmg and alternating, not {family}")
    goal = task.goals[0]
    ladder = Ladder.of(task.register, goal.target, conditional=goal.conditional)
    rough, fine = task.error.by_spacings(rough=True), task.error.by_spacings(rough=False)

    def finished(trial: Trial) -> Candidate:
        if c is None:
            return round_to_grid(task, fine, trial, 30)
        sequence = Trial(np.rint(trial.x / task.grid) * task.grid, trial.owner).sequence()
        return Candidate(task.score(sequence), sequence, Train(trial.sequence()))

    def is_as_asked(name: str, found: Candidate) -> bool:
        mean = found.sequence.duration / (2 * found.sequence.pulses)
        alternates = len(cpmg_slices(found.sequence)) > 1
        return order in (None, ladder.order(mean)) and alternates == (name == "alternating")

    found = {}
    for name in [family] if family else _SLICES:
        trials = list(_trials(task, ladder, _SLICES[name], order, c))
        errors = list(parallel_map(lambda t: rough.refine(t, 4 * (c is None)).error, trials))
        finalists = (finished(trials[at]) for at in np.argsort(errors, kind="stable")[:_FINALISTS])
        kept = (each for each in finalists if is_as_asked(name, each))
        if best := max(kept, key=lambda each: each.score, default=None):
            found[name] = best
    if not found:
        raise InputError(
            "no gate with this `c` and `order` fits the limits on time and spacing, and the grid"
        )
    return found


def _trials(
    task: Task, ladder: Ladder, sizes: Iterable[int | None], order: int | None, c: float | None
) -> Iterator[Trial]:
    """All that keep the limits once they are on the grid."""
    ends = (ladder.order(time) for time in (task.least_half_spacing, task.max_duration / 4))
    orders = [order] if order is not None else some_orders(*ends)
    counts = filter(task.allows, range(2, task.max_pulses + 1, 2))
    offsets = _OFFSETS if c is None else [c]
    for pulses, size, k, offset in itertools.product(counts, sizes, orders, offsets):
        if size and (pulses % size or pulses == size):
            continue
        n, signs = size or pulses, (1, -1) if size else (1,)
        halves = np.array([ladder.half_spacing(k, sign * offset, n) for sign in signs])
        owner = np.arange(pulses, dtype=np.int64) // n % 2
        ticks = np.rint(halves / task.grid)
        if size and ticks[0] == ticks[1]:
            continue  # That is CPMG, whose c counts all the pulses.
        # One tick moves c by n·grid/step.
        if c is not None and n * abs(ticks * task.grid - halves).max() > _NEAR * ladder.step:
            continue
        if ticks.min() >= task.least_ticks and 2 * ticks[owner].sum() <= task.most_ticks:
            yield Trial(halves, owner)
