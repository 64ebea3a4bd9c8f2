"""Products over a program's steps, which share their work where programs begin alike."""

from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import Generic, TypeVar

from spinfilter.model.program import Microwave, Program, Wait

Unitary = Wait | Microwave | Program
Factor = TypeVar("Factor")

# Gates and waits recur from point to point, and this many are remembered. A point differs from the
# one before it only in its last few steps, so no more beginnings are.
_STEPS, _BEGINNINGS = 32, 8


class Products(Generic[Factor]):
    """The product of each step's factor, where `multiply` takes the later one first."""

    def __init__(
        self, factor: Callable[[Unitary], Factor], multiply: Callable[[Factor, Factor], Factor]
    ) -> None:
        self._factor, self._multiply = lru_cache(_STEPS)(factor), multiply
        self._known = deque[tuple[tuple[Unitary, ...], Factor]](maxlen=_BEGINNINGS)

    def __call__(self, steps: tuple[Unitary, ...]) -> Factor:
        alike = [known for known in self._known if known[0] == steps[: len(known[0])]]
        alike = alike or [(steps[:1], self._factor(steps[0]))]
        done, total = max(alike, key=lambda known: len(known[0]))
        for count in range(len(done), len(steps)):
            total = self._multiply(self._factor(steps[count]), total)
            self._known.append((steps[: count + 1], total))
        return total
