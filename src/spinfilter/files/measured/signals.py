"""Which columns make one trace, once their roles are known, and its one signal with its error."""

import re
from typing import NamedTuple

import numpy as np

from spinfilter.files.measured.names import names_error_of, stem, words
from spinfilter.files.measured.roles import ASK, ROLES
from spinfilter.files.measured.table import Column, Table
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError


class Measured(NamedTuple):
    """A column of measured values, and the column of their errors."""

    column: Column
    error: Column | None


class Group(NamedTuple):
    """The columns of one trace. Two references are the bright and the dark one."""

    time: Column
    signal: Measured
    opposite: Measured | None
    references: list[Measured]
    pulses: Column | None


def group(columns: list[Column], roles: list[str]) -> list[Group]:
    """The columns of each trace."""
    where = {role: [i for i, r in enumerate(roles) if r == role] for role in ROLES}
    for column, role in zip(columns, roles, strict=True):
        if role != "skip" and column.fault:
            raise InputError(column.fault)
    errors = _errors(columns, roles)
    signals, opposites, references = (
        [Measured(columns[i], errors.get(i)) for i in where[role]]
        for role in ("signal", "opposite", "reference")
    )
    count, times = len(signals), where["time"]
    shared = len(references) <= 1 or (len(references) == 2 and count != 2)
    if len(opposites) not in (0, count) or not (shared or len(references) == count):
        raise InputError(f"its references or opposite traces do not pair with its signals; {ASK}")
    if len(where["pulses"]) > 1:
        raise InputError(f"has more than one column of pulse counts; {ASK}")
    if len(times) != count:
        times = [max((t for t in times if t < i), default=times[0]) for i in where["signal"]]
    return [
        Group(
            columns[times[n]],
            signals[n],
            opposites[n] if opposites else None,
            references if shared else [references[n]],
            columns[where["pulses"][0]] if where["pulses"] else None,
        )
        for n in range(count)
    ]


def _errors(columns: list[Column], roles: list[str]) -> dict[int, Column]:
    """The error column of each measured column: by name, else in order, else the next one."""
    measured = [i for i, role in enumerate(roles) if role in ("signal", "opposite", "reference")]
    errors = [i for i, role in enumerate(roles) if role == "error"]
    names = {words(columns[i].name): i for i in measured if columns[i].name}
    signals = [i for i in measured if roles[i] == "signal"]
    owners = [_owner(columns[i].name, names) for i in errors]
    if -1 in owners or len(set(owners)) < len(owners):
        before = [max((m for m in measured if m < i), default=measured[0]) for i in errors]
        owners = next((own for own in (measured, signals) if len(own) == len(errors)), before)
    if len(set(owners)) < len(owners):
        raise InputError(f"its error columns do not pair with its signals; {ASK}")
    return {owner: columns[i] for owner, i in zip(owners, errors, strict=True)}


def _owner(error: str, names: dict[str, int]) -> int:
    affixed = (index for name, index in names.items() if names_error_of(error, name))
    return names.get(stem(error), next(affixed, -1))


def combine(table: Table, group: Group, doubts: list[str]) -> tuple[FloatArray, FloatArray | None]:
    """The signal, NaN where it has no value, and its error by linear propagation.

    With the opposite trace o the signal s becomes ±(s − o)/(s + o), in which drifts of the count
    rate cancel; with a reference r, s/r; with a bright and a dark one, (s − d)/(b − d).
    """
    s, error = group.signal.column.values, _error(table, group.signal, doubts)
    others = [group.opposite] if group.opposite else group.references
    if not others:
        return s, error
    others = sorted(others, key=lambda other: -float(other.column.numbers.sum()))
    r, d = others[0].column.values, others[-1].column.values if len(others) == 2 else 0 * s
    with np.errstate(all="ignore"):
        if not group.opposite:
            below = np.where(r > d, r - d, np.nan)
            signal = (s - d) / below
            slopes = [1 / below, signal / below, (1 - signal) / below]
        elif (s < 0).any() or (r < 0).any():
            # With the background already taken off, the sum is only noise.
            signal, slopes = (s - r) / 2, [np.full(s.shape, 0.5)] * 2
        else:
            signal, slopes = (s - r) / (s + r), [2 * r / (s + r) ** 2, 2 * s / (s + r) ** 2]
        signal = np.where(np.isfinite(signal), signal, np.nan)
        if group.opposite:
            signal = _upright(signal, doubts)
        if error is None:
            return signal, None
        errors = [error, *(_error(table, other, doubts) for other in others)]
        terms = [a * e for a, e in zip(slopes, errors, strict=False) if e is not None]
        total = np.sqrt(sum(term**2 for term in terms))
    return signal, _without_gaps(total)


def _upright(difference: FloatArray, doubts: list[str]) -> FloatArray:
    """Which of two opposite traces is the bright one depends on the pulses' phases and number."""
    total = np.nansum(difference)
    if abs(total) < 0.3 * np.nansum(np.abs(difference)):
        doubts.append(
            "the two opposite traces are about equally bright, so the sign of their difference"
            " is in doubt. It was chosen to make the mean positive."
        )
    return -difference if total < 0 else difference


def _error(table: Table, measured: Measured, doubts: list[str]) -> FloatArray | None:
    if measured.error is None:
        return None
    values = measured.error.values
    if (values < 0).any():
        point = (values < 0).argmax()
        raise InputError(
            f"{table.where(point)}, {measured.error}: {values[point]:g} cannot be an error bar;"
            " if the column is something else, give `columns`"
        )
    values = _absolute(measured.error, measured.column)
    lacking = ~(values > 0) & ~np.isnan(measured.column.values)
    if not (values > 0).any():
        doubts.append(f"{measured.error} has no error bar above zero, and was left out.")
    elif lacking.any():
        doubts.append(
            f"{measured.error} is zero or missing at {lacking.sum()} of the points, first at"
            f" {table.where(lacking.argmax())}. They were given its median."
        )
    return _without_gaps(values)


def _absolute(error: Column, column: Column) -> FloatArray:
    """One standard deviation in the units of the column, from what the error's heading states."""
    own, other = (bool(re.search(r"%|per ?cent|pct", c.name, re.I)) for c in (error, column))
    text = words(error.name)
    if re.search(r"\bvar(?:iance)?\b", text):
        return np.sqrt(error.values)
    # Not "signal 2 sigma", which is the error of a second signal.
    multiple = re.fullmatch(r"(?:error |err |± )?([23]) (?:sigma|σ)(?: error| err)?", text)
    values = error.values / (int(multiple[1]) if multiple else 1)
    if (own and not other) or re.search(r"\brel(?:ative)?\b", text):
        return values * np.abs(column.values) / (100 if own else 1)
    return values


def _without_gaps(error: FloatArray) -> FloatArray | None:
    """A zero error bar would give its point all the weight, so it gets the median."""
    good = np.isfinite(error) & (error > 0)
    return np.where(good, error, np.median(error[good])) if good.any() else None
