"""How far a long loop has got, for whoever waits for it."""

from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from operator import length_hint
from typing import TypeVar

Item = TypeVar("Item")


@dataclass
class Tally:
    """Of the outermost loop that is under way: what it goes through, and how much is done."""

    step: tuple[str, int, int] | None = None


# Threads of a pool do not inherit it, so only the loops of the thread that waits count.
watching: ContextVar[Tally | None] = ContextVar("tally", default=None)


def tallied(what: str, items: Iterable[Item], total: int | None = None) -> Iterator[Item]:
    """`items`, counted off if somebody is watching. `total` is for those without a length."""
    if (tally := watching.get()) is None or tally.step:
        yield from items
        return
    total = length_hint(items) if total is None else total
    try:
        tally.step = what, 0, total
        for done, item in enumerate(items, 1):
            yield item
            tally.step = what, done, total
    finally:
        tally.step = None
