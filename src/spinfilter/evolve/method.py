"""How a question chooses among its methods, and what every answer says of itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import Any, Generic, TypeVar

from spinfilter.model.errors import InputError
from spinfilter.reduce import Effect, System

Run = TypeVar("Run")
Value = TypeVar("Value")

_MOST_SECONDS = 1800


class Accuracy(IntEnum):
    """A first estimate, enough to guide a search, or enough to be reported."""

    QUICK = 0
    ROUGH = 1
    FINAL = 2


@dataclass(frozen=True, eq=False)
class Method(Generic[Run]):
    """One way to answer a question.

    Attributes:
        parts: Those of a system that it plays. It covers every effect that has no others.
        cost: Its rough time, relative to the others in its table.
        suits: Whether it is meant for a system of this size.
    """

    name: str
    accuracy: Accuracy
    parts: frozenset[str]
    cost: float
    run: Run
    suits: Callable[[System], bool] = lambda system: True

    def left_out(self, effects: tuple[type[Effect], ...]) -> tuple[type[Effect], ...]:
        """Those of the effects that it does not cover."""
        return tuple(effect for effect in effects if not effect.parts <= self.parts)

    def result(
        self, system: System, value: Value, error: float, remarks: Iterable[str]
    ) -> "Result[Value]":
        """Its answer."""
        return Result(value, error, self.name, self.left_out(system.effects), tuple(remarks))


@dataclass(frozen=True)
class Result(Generic[Value]):
    """An answer.

    Attributes:
        error: An estimate of what the method's samples and approximations cost it.
        left_out: Effects of the system that it does not count.
        remarks: What else to know of it.
    """

    value: Value
    error: float
    method: str
    left_out: tuple[type[Effect], ...]
    remarks: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that the user must be told with it."""
        if not self.left_out:
            return self.remarks
        names = "; ".join(effect.name for effect in self.left_out)
        return (*self.remarks, f"This prediction leaves out {names}.")


def choose(table: tuple[Method[Run], ...], system: System, accuracy: Accuracy) -> Method[Run]:
    """The cheapest method that has this accuracy. Only a quick one may drop an effect for speed."""
    system.check()
    effects: Any = system.effects  # mypy does not know that classes can be hashed.
    ranked: list[Method[Run]] = _ranked(table, effects, accuracy)
    return next(each for each in ranked if each.suits(system))


@lru_cache(maxsize=256)
def _ranked(
    table: tuple[Method[Run], ...], effects: tuple[type[Effect], ...], accuracy: Accuracy
) -> list[Method[Run]]:
    able = sorted((each for each in table if each.accuracy >= accuracy), key=lambda each: each.cost)
    if accuracy == Accuracy.QUICK:
        return able
    return sorted(able, key=lambda each: len(each.left_out(effects)))


def require_affordable(nanoseconds: float) -> None:
    """Refuse a calculation that would keep one core busy for longer than anyone waits."""
    if nanoseconds > 1e9 * _MOST_SECONDS:
        raise InputError(
            f"this would take about {nanoseconds / 6e10:,.0f} minutes, past the limit of"
            f" {_MOST_SECONDS // 60}; use fewer points, spins or pulses, or a shorter sequence"
        )
