"""A population search: screen many starts, breed from the best, and hand over the finalists.

The landscape has very many minima, and a descent takes milliseconds. The work is counted in
operations and the seed is fixed, so neither the clock nor the number of threads changes the result.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Generic, Protocol, TypeVar

import numpy as np

from spinfilter.control.task import NEGLIGIBLE, Task
from spinfilter.threads import parallel_map

_PARENTS = 24


class Member(Protocol):
    """What the population holds."""

    @property
    def error(self) -> float: ...
    @property
    def pulses(self) -> int: ...
    @property
    def duration(self) -> float: ...


Kind = TypeVar("Kind", bound=Member)


@dataclass(frozen=True, kw_only=True)
class Breeder(Generic[Kind]):
    """One kind of sequence, and how to vary it.

    Attributes:
        refine: A member after at most this many steps downhill.
        step_cost: The rough time of one such step, ns.
        rounds: The steps that new members get in each, after which one in `promoted` goes on.
        first_share: The part of the work that goes to fresh proposals.
    """

    task: Task
    propose: Callable[[np.random.Generator], Kind]
    mutate: Callable[[Kind, np.random.Generator], Kind]
    refine: Callable[[Kind, int], Kind]
    step_cost: Callable[[Kind], float]
    rounds: tuple[int, ...] = (10, 40)
    promoted: int = 5
    first_share: float = 0.3

    def search(
        self, seeds: Iterable[Kind], budget: float, *, generations: int, per_pulse: float = 0.0
    ) -> list[Kind]:
        """A population bred from the seeds and from proposals, for `budget` in ns.

        Args:
            per_pulse: An error that each pulse adds, and that `refine` does not know of.
        """
        rng = np.random.default_rng(0)
        pool = self._raced(list(seeds))
        pool += self._generation(lambda: self.propose(rng), budget * self.first_share)
        parents: list[Kind] = []

        def offspring() -> Kind:
            return self.mutate(parents[int(len(parents) * rng.random() ** 2)], rng)

        for left in range(generations, 0, -1):
            if min(member.error for member in pool) < 0.01 * NEGLIGIBLE:
                break
            self.task.meter.report(1 - (1 - self.first_share) * left / generations)
            parents = leaders(self.task, pool, 3 + _PARENTS * left // generations, per_pulse)
            pool += self._generation(offspring, budget * ((1 - self.first_share) / generations))
        return pool

    def refined(self, members: list[Kind], steps: int) -> list[Kind]:
        """Each member after at most this many steps, on all cores."""
        # Batches, so that threads spend their time in the kernel and not in handing over work.
        size = 4 if len(members) > 16 else 1
        batches = [members[start : start + size] for start in range(0, len(members), size)]
        done = parallel_map(lambda batch: [self.refine(each, steps) for each in batch], batches)
        return list(chain.from_iterable(done))

    def _generation(self, make: Callable[[], Kind], budget: float) -> list[Kind]:
        """As many new members as `budget` pays for: a few steps for all, and more for the best."""
        members: list[Kind] = []
        steps = sum((steps + 1) / self.promoted**k for k, steps in enumerate(self.rounds))
        while budget > 0 or len(members) < self.promoted:
            members.append(make())
            budget -= 100_000 + self.step_cost(members[-1]) * steps
        return self._raced(members)

    def _raced(self, members: list[Kind]) -> list[Kind]:
        """The members that passed the first round, each as far as it got."""
        passed: list[Kind] = []
        for count, steps in enumerate(self.rounds):
            members = sorted(self.refined(members, steps), key=lambda member: member.error)
            best = math.ceil(len(members) / self.promoted)
            members, passed = members[:best], passed + members[best : len(members) * bool(count)]
        return members + passed


def generations(task: Task, usual: int) -> int:
    """How many to breed. More effort buys both more of them and larger ones."""
    return max(2, round(usual * min(task.effort, 4) ** 0.5))


def leaders(task: Task, pool: Sequence[Kind], count: int, per_pulse: float = 0.0) -> list[Kind]:
    """The best members, but only one for each pulse count and rough duration, to keep variety."""
    niches: dict[tuple[int, int], Kind] = {}
    pool = [member for member in pool if task.allows(member.pulses)]
    ranks = (rank(task, m.error + per_pulse * m.pulses, m.duration, m.pulses) for m in pool)
    for member in (pool[i] for i in np.argsort(list(ranks), kind="stable")):
        niches.setdefault((member.pulses, round(10 * np.log(max(member.duration, 1e-12)))), member)
        if len(niches) == count:
            break
    return list(niches.values())


def rank(task: Task, error: float, duration: float, pulses: int) -> float:
    """The error, with a negligible price on time and pulses to break ties."""
    return error + NEGLIGIBLE * (duration / task.max_duration + pulses / task.max_pulses)
