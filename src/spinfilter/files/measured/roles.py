"""What each column holds, and which columns make one trace."""

import re
from typing import NamedTuple

import numpy as np

from spinfilter.files.measured.names import role_of, stem, time_rank, words
from spinfilter.files.measured.table import Column, evenly_spaced
from spinfilter.model.errors import InputError, require_choice

ROLES = ("time", "signal", "error", "reference", "opposite", "pulses", "skip")
_ASK = "say what each holds with `columns`, such as `columns=time,signal,error`"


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


def given_roles(text: str | None, columns: list[Column]) -> list[str]:
    """The roles that the user lists, if any."""
    if text is None:
        return []
    roles = [role.strip().lower() for role in text.split(",")]
    for role in roles:
        require_choice("role in `columns`", role, ROLES)
    if len(roles) != len(columns):
        listed = ", ".join(map(str, columns))
        raise InputError(f"`columns` lists {len(roles)} roles for {len(columns)}: {listed:.200}")
    if not {"time", "signal"} <= set(roles):
        raise InputError("`columns` must list a time and a signal")
    return roles


def find_roles(columns: list[Column], doubts: list[str]) -> list[str]:
    """The roles that the headings state, or else those that the numbers suggest."""
    usable = [i for i, column in enumerate(columns) if column.numbers.size and not column.text]
    times = _times(columns, usable)
    roles = ["time" if i in times else "skip" for i in range(len(columns))]
    rest = [i for i in usable if i not in times and time_rank(columns[i].name) is None]
    rest = [i for i in rest if i > times[0] or not _is_index(columns[i])]
    for column in (columns[i] for i in range(len(columns)) if i not in usable):
        if role_of(column.name) in ("signal", "error", "reference", "opposite"):
            if column.fault:
                raise InputError(column.fault)
            doubts.append(f"{column} is empty.")
    if any(columns[i].name for i in rest):
        found = _by_name([columns[i] for i in rest], columns[times[0]].numbers.size, doubts)
    else:
        found = _by_size([columns[i] for i in rest], columns[times[0]])
    for index, role in zip(rest, found, strict=True):
        roles[index] = role
    if "signal" not in roles:
        faults = [column.fault for column in columns if column.fault]
        raise InputError(faults[0] if faults else f"has times but no column of signal; {_ASK}")
    for column in (c for c, role in zip(columns, roles, strict=True) if role == "signal"):
        if not evenly_spaced(columns[times[0]].numbers) or (len(rest) > 1 and not column.name):
            _refuse_sweep(column, several=len(rest) > 1)
    if len(rest) > 1 and not any(columns[i].name for i in rest):
        doubts.append(
            f"has no headings, and was read as {','.join(roles):.200} from the size of its"
            " numbers. Give `columns` to confirm or change that."
        )
    return roles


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
        raise InputError(f"its references or opposite traces do not pair with its signals; {_ASK}")
    if len(where["pulses"]) > 1:
        raise InputError(f"has more than one column of pulse counts; {_ASK}")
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


def _times(columns: list[Column], usable: list[int]) -> list[int]:
    """The columns with the surest name of a sweep, or else the first."""
    ranks = {i: rank for i, c in enumerate(columns) if (rank := time_rank(c.name)) is not None}
    if ranks:
        best = [i for i, rank in ranks.items() if rank == min(ranks.values())]
        for column in (columns[i] for i in best if i not in usable):
            raise InputError(column.fault or f"{column} holds no times")
        others = [i for i in usable if i not in ranks and role_of(columns[i].name) != "error"]
        if len(best) > max(len(others), 1):
            raise InputError(f"{columns[best[0]]} or {columns[best[1]]} could be the time; {_ASK}")
        return best
    if not usable or re.match(r"[-+.]?\d", columns[0].text):
        raise InputError(columns[0].fault or "holds no numbers")
    first = columns[usable[0]]
    if len(usable) > 2 and _is_index(first) and columns[usable[1]].name:
        return [usable[1]]
    if role_of(first.name) is not None:
        raise InputError(f"no heading names the time, and {first} seems not to be it; {_ASK}")
    return [usable[0]]


def _is_index(column: Column) -> bool:
    """Whether the column only numbers the rows, as pandas and R make one."""
    named = re.fullmatch(r"|index|idx|i|id|no|nr|row|point|step|unnamed 0", words(column.name))
    return bool(named and (column.numbers % 1 == 0).all())


def _by_name(columns: list[Column], points: int, doubts: list[str]) -> list[str]:
    named = [role_of(column.name) for column in columns]
    roles = []
    for column, role in zip(columns, named, strict=True):
        if not column.name and 2 * column.numbers.size > points:
            raise InputError(f"{column} has numbers but no heading, unlike the others; {_ASK}")
        if role is None and column.name and "signal" not in named:
            constant = column.numbers.size > 2 and np.ptp(column.numbers) == 0
            role = None if constant and len(columns) > 1 else "signal"
        if role == "pulses" and (column.numbers % 1 != 0).any():
            role = None
        if role == "pulses" and words(column.name) == "n":
            doubts.append(f"{column} was taken as the number of π pulses.")
        if role is None:
            doubts.append(f"{column} was left out. If it is needed, give `columns`.")
        roles.append(role or "skip")
    # The error of a column that is left out must not pass to its neighbour.
    left = {words(c.name) for c, role in zip(columns, roles, strict=True) if role == "skip"} - {""}
    return [
        "skip" if role == "error" and stem(column.name) in left else role
        for column, role in zip(columns, roles, strict=True)
    ]


def _by_size(columns: list[Column], time: Column) -> list[str]:
    """Error bars are never negative, and are small beside the signal and beside its range."""
    roles: list[str] = []
    for column in columns:
        signals = [c.numbers for c, role in zip(columns, roles, strict=False) if role == "signal"]
        values = column.numbers
        is_error = (
            len(signals) > roles.count("error")
            and values.min() >= 0
            and not (evenly_spaced(values) and values.max() < 1e-3)  # More times, in seconds.
            and any(
                np.median(values) <= 0.3 * np.abs(signal).max()
                and (signal.size < 10 or np.median(values) <= np.ptp(signal))
                for signal in signals[roles.count("error") :]
            )
        )
        is_time = np.array_equal(column.values, time.values, equal_nan=True)
        roles.append("time" if is_time else "error" if is_error else "signal")
    return roles


def _refuse_sweep(column: Column, *, several: bool) -> None:
    """Refuse to take for a signal what looks like a second list of times."""
    values = column.numbers
    rising = several and values.size >= 20 and bool((values[1:] > values[:-1]).all())
    if rising or (values.size >= 8 and evenly_spaced(values) and values.min() >= 0):
        raise InputError(f"{column} steps like a time and not like a signal; {_ASK}")


def _errors(columns: list[Column], roles: list[str]) -> dict[int, Column]:
    """The error column of each measured column: by name, else in order, else the next one."""
    measured = [i for i, role in enumerate(roles) if role in ("signal", "opposite", "reference")]
    errors = [i for i, role in enumerate(roles) if role == "error"]
    names = {words(columns[i].name): i for i in measured if columns[i].name}
    signals = [i for i in measured if roles[i] == "signal"]
    owners = [names.get(stem(columns[i].name), -1) for i in errors]
    if -1 in owners or len(set(owners)) < len(owners):
        before = [max((m for m in measured if m < i), default=measured[0]) for i in errors]
        owners = next((own for own in (measured, signals) if len(own) == len(errors)), before)
    if len(set(owners)) < len(owners):
        raise InputError(f"its error columns do not pair with its signals; {_ASK}")
    return {owner: columns[i] for owner, i in zip(owners, errors, strict=True)}
