"""The panels that gates and circuits share: errors by their cause, and against drifts."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from spinfilter.control.drift import Sensitivity
from spinfilter.plots.chart import (
    BLUE,
    GREY,
    LEAST_ERROR,
    ORANGE,
    PURPLE,
    Axis,
    Boxes,
    Curve,
    Mark,
    Section,
    Stack,
    flat_limits,
    named,
    single,
)
from spinfilter.plots.dips import short

_MOST_SPINS, _MOST_OTHERS = 12, 5
_LONGEST_LABEL = 36
_AMPLITUDES = {"pulses": ("π pulses", BLUE), "rf": ("radio frequency", PURPLE)}
# The name, error, kind and colour of one bar.
Bar = tuple[str, float, str, str]


def bars(rows: Sequence[Bar], quantity: str, title: str) -> Stack:
    """Bars from the top down, with a legend for their kinds."""
    marks = []
    for kind, colour in dict.fromkeys(row[2:] for row in rows):
        own = {k: row for k, row in enumerate(rows) if row[2:] == (kind, colour)}
        notes = [f"{name}: {error:.2g}" for name, error, *_ in own.values()]
        at, errors = np.array(list(own)), [row[1] for row in own.values()]
        marks.append(Boxes((0, errors), (at - 0.38, at + 0.38), kind, colour, notes=notes))
    names = [_fitted(name) for name, *_ in rows]
    height = max(1.6, 0.19 * len(rows))
    x = Axis(quantity, (0, 1.05 * max((row[1] for row in rows), default=1e-6)))
    return single(x, named(names or ["none"], downwards=True), marks, title, height)


def _fitted(name: str) -> str:
    """A name that is too long first loses its remark in brackets."""
    return name if len(name) <= _LONGEST_LABEL else short(name.partition(" (")[0], _LONGEST_LABEL)


def largest(
    errors: Iterable[tuple[str, float]], most: int = _MOST_SPINS
) -> list[tuple[str, float]]:
    """The spins with the largest errors, and then all others as one."""
    ranked = sorted((pair for pair in errors if pair[1] > LEAST_ERROR), key=lambda pair: -pair[1])
    return gathered([(short(name), error) for name, error in ranked], most, "spins")


def gathered(ranked: list[tuple[str, float]], most: int, noun: str) -> list[tuple[str, float]]:
    """The first so many errors, and the rest as one if there are several."""
    if len(rest := ranked[most:]) < 2:
        return ranked
    return [*ranked[:most], (f"{len(rest)} more {noun}", math.fsum(error for _, error in rest))]


def flips(each: Mapping[str, float], kept: Iterable[str], label: str, title: str) -> Stack:
    """The probability of a flip for each spin. Those that are `kept` go by `label`."""
    kept = set(kept)
    own = largest(pair for pair in each.items() if pair[0] in kept)
    others = largest((pair for pair in each.items() if pair[0] not in kept), _MOST_OTHERS)
    rows = [(*pair, label, ORANGE) for pair in own] + [(*pair, "other", GREY) for pair in others]
    return bars(rows, "probability of a flip", title)


def flips_table(each: Mapping[str, float]) -> list[Section]:
    """Every spin's, if the bars have no room for all."""
    ranked = sorted(each.items(), key=lambda pair: -pair[1])
    table = [("spin", "probability"), *((name, f"{flip:.1e}") for name, flip in ranked)]
    return [Section("Each spin's flips", table=table)] if len(ranked) > _MOST_OTHERS else []


def drifts(found: Sequence[Sensitivity], quantity: str, guides: Sequence[Mark] = ()) -> list[Stack]:
    """A figure against a shift of the field, and against the amplitudes, as far as each counts.

    Args:
        guides: Further marks for the field's panel.
    """
    field, amplitudes, stacks = list(guides), list[Mark](), []
    for of, changes, values, errors in found:
        if of == "field":
            field.append(Curve(changes * 1e7, values, dots=3, bars=errors))
        else:
            amplitudes.append(Curve(100 * changes, values, *_AMPLITUDES[of], dots=3, bars=errors))
    for marks, label, title in (
        (field, "shift of the field (mG)", "Drift of the field"),
        (amplitudes, "change of the amplitude (%)", "Drift of the amplitude"),
    ):
        if curves := [mark.y for mark in marks if isinstance(mark, Curve)]:
            y = Axis(quantity, flat_limits(np.concatenate(curves)))
            stacks.append(single(Axis(label), y, marks, title, 1.8))
    return stacks
