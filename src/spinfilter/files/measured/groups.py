"""Which columns make one trace, once their roles are known."""

from typing import NamedTuple

from spinfilter.files.measured.names import names_error_of, stem, words
from spinfilter.files.measured.roles import ASK, ROLES
from spinfilter.files.measured.table import Column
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
