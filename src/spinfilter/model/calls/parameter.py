"""Reading one argument as its parameter's annotation asks."""

import os
from collections import abc
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache
from numbers import Number, Real
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spinfilter.model.calls.quantities import SI_UNITS, Quantity, require_si
from spinfilter.model.errors import InputError
from spinfilter.model.units import parse_counts, parse_quantity, parse_sweep, parse_unit

_LISTS = (tuple, list, abc.Iterable, abc.Sequence)
_JUDGED = ("field", "angle")


class Loader(NamedTuple):
    """Makes a value from text, such as a register from its path."""

    load: Callable[[Any], Any]
    text: str = "a path"


class WrongType(Exception):
    """The value, or the part of it that is the exception's argument, is of no type that fits."""


@dataclass(frozen=True)
class Parameter:
    """One parameter of a public function.

    Attributes:
        hint: Its annotation.
        kind: What its numbers measure.
        loaders: By the name of the class that each makes.
    """

    name: str
    hint: Any
    kind: Quantity | None
    loaders: Mapping[str, Loader]

    def read(self, value: Any) -> Any:
        """`value` with its quantities in SI and its files loaded."""
        return self._read(value, self.hint)

    def ready_types(self, hint: Any) -> frozenset[type]:
        """The types whose values fit `hint` with no closer look."""
        return _ready_types(hint, self.kind in _JUDGED)

    def _read(self, value: Any, hint: Any) -> Any:
        if type(value) in self.ready_types(hint):
            return value
        culprit = value
        for option in alternatives(hint):
            try:
                return self._read_as(value, option)
            except WrongType as wrong:
                culprit = culprit if wrong.args[0] is value else wrong.args[0]
        raise WrongType(culprit)

    def _read_as(self, value: Any, option: Any) -> Any:
        origin = get_origin(option) or option
        if option is float:
            return self._number(value)
        if option is np.ndarray:
            return self._array(value)
        if origin in _LISTS:
            return self._list(value, option)
        if _is_instance(value, origin):
            return value
        if isinstance(value, str | os.PathLike) and origin.__name__ in self.loaders:
            return self.loaders[origin.__name__].load(value)
        raise WrongType(value)

    def _number(self, value: Any) -> Any:
        if self.kind and self.kind != "count":
            if isinstance(value, str):
                return parse_quantity(value, self.kind)
            if (converted := self._from_units_library(value)) is not None:
                if converted.ndim:
                    raise WrongType(value)
                return float(converted)
        if not hasattr(value, "__float__") or isinstance(value, str) or np.ndim(value):
            raise WrongType(value)
        if isinstance(value, Real):
            require_si(float(value), self.kind, self.name)
        return value

    def _array(self, value: Any) -> Any:
        if isinstance(value, str) and self.kind:
            if self.kind == "count":
                counts = parse_counts(value)
                return counts if ":" in value else counts[0]
            first, last, points = parse_sweep(value, self.kind)
            return np.linspace(first, last, points) if points > 1 else first
        if (converted := self._from_units_library(value)) is not None:
            return converted
        if isinstance(value, np.ndarray) and value.dtype.kind in "UO":
            return self._array(value.tolist())
        if isinstance(value, list | tuple):
            ready = self.ready_types(np.ndarray).issuperset(map(type, value))
            return value if ready else [self._array(each) for each in value]
        if not isinstance(value, range) and not hasattr(value, "__array__"):
            return self._number(value)
        if self.kind in _JUDGED:
            for each in np.ravel(value).tolist():
                self._number(each)
        return value

    def _from_units_library(self, value: Any) -> NDArray[np.float64] | None:
        """A quantity of pint or Astropy in SI. NumPy would drop its unit without a word."""
        for number, unit in (("magnitude", "units"), ("value", "unit")):
            if self.kind in SI_UNITS and hasattr(value, number) and hasattr(value, unit):
                assert self.kind and self.kind != "count"
                size = parse_unit(str(getattr(value, unit)), self.kind)
                return np.asarray(np.multiply(getattr(value, number), size))
        return None

    def _list(self, value: Any, option: Any) -> Any:
        first, *rest = hints = get_args(option)
        if isinstance(value, str) and first is str and rest in ([], [...]):
            return value  # One name, which the function may take for a list of one.
        if isinstance(value, str | bytes) or not np.iterable(value):
            raise WrongType(value)
        items = tuple(value)
        if rest not in ([], [...]):
            if len(items) != len(hints):
                raise WrongType(value)
            return tuple(map(self._read, items, hints))
        if self.ready_types(first).issuperset(map(type, items)):
            return items
        return tuple(self._read(item, first) for item in items)


def read_numbers(values: Any, kind: Quantity | None) -> Any:
    """Text as numbers in SI, where only the call itself says what they measure."""
    try:
        return Parameter("values", ArrayLike, kind, {}).read(values)
    except WrongType:
        raise InputError("values must be numbers, unless `unit` is an SI unit such as s") from None


@cache
def alternatives(hint: Any) -> tuple[Any, ...]:
    """The members of a union, with np.ndarray for any array and `str` ahead of the others."""
    members = list(get_args(hint)) if get_origin(hint) in (Union, UnionType) else [hint]
    arrays = get_args(ArrayLike) or (ArrayLike,)
    if all(member in members for member in arrays):
        members = [np.ndarray, *(member for member in members if member not in arrays)]
    members = [np.ndarray if get_origin(m) in (np.ndarray, NDArray) else m for m in members]
    return tuple(sorted(members, key=lambda member: member is not str))


@cache
def _ready_types(hint: Any, judged: bool) -> frozenset[type]:
    found = {option for option in alternatives(hint) if isinstance(option, type)}
    if found & {float, np.ndarray}:
        numbers = {float, int, np.float64}
        found = found - numbers - {np.ndarray} if judged else found | numbers
    return frozenset(found)


def _is_instance(value: Any, option: Any) -> bool:
    """Loosely so where the function has its own, closer check, or takes anything alike."""
    if option in (Any, abc.Mapping):
        return True
    if option is Literal:
        return isinstance(value, str)
    if option is int:
        return isinstance(value, Number)
    if option is bool:
        return isinstance(value, Number | np.bool_ | NoneType)
    if option is Executor:
        return hasattr(value, "submit")
    return isinstance(value, option)
