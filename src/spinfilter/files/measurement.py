"""Measured traces, from files as labs save them. docs/measured-files.md has the rules."""

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spinfilter.files.measured.formats import read_tables
from spinfilter.files.measured.names import pulses_in, quantity_of
from spinfilter.files.measured.roles import Group, find_roles, given_roles, group
from spinfilter.files.measured.signals import combine
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.sweep import given_axis, half_spacings, settle_axis
from spinfilter.files.measured.table import Axis, Table, require_size
from spinfilter.files.text import PathLike
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, SpinfilterWarning, located
from spinfilter.model.measurement import Trace


@dataclass(frozen=True)
class Reading:
    """The traces of a file, how each column was taken, and what was assumed or left out."""

    traces: tuple[Trace, ...]
    columns: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]


def load_traces(
    path: PathLike,
    *,
    half_spacing_in: str | None = None,
    spacing_in: str | None = None,
    columns: str | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> tuple[Trace, ...]:
    """Read the traces of a text table, an xlsx, npy or npz file, or a qudi .dat file.

    Whatever is assumed or left out is reported as a SpinfilterWarning. Whatever the file leaves
    open is an InputError that names the option to give.

    Args:
        half_spacing_in: The times are half the time between pulses, in this unit, such as "us".
        spacing_in: The times are the whole time between pulses, in this unit. With a unit of
            frequency, such as "MHz", the axis is the f of a spacing 1/(2f).
        columns: One role a column, such as "time,signal,error". The others are reference,
            opposite (the trace that ends on the opposite π/2 pulse), pulses and skip.
        layout: "columns" or "rows": the way in which each trace runs.
        sheet: The sheets of a workbook or the arrays of an npz file to read, between commas.
        decimal: "point" or "comma".
    """
    source = Source(
        path,
        half_spacing_in=half_spacing_in,
        spacing_in=spacing_in,
        columns=columns,
        layout=layout,
        sheet=sheet,
        decimal=decimal,
    )
    reading = read_measured(source)
    for message in reading.warnings:
        warnings.warn(message, SpinfilterWarning, stacklevel=2)
    return reading.traces


def read_measured(source: Source) -> Reading:
    """`load_traces`, with an account of what it did."""
    given, doubts = given_axis(source.half_spacing_in, source.spacing_in), source.doubts
    traces: list[Trace] = []
    taken: list[tuple[str, str]] = []
    with located(source.path):
        tables = read_tables(source)
        for title, table in tables.items():
            prefix = f"{title} " * (len(tables) > 1)
            with located(prefix and title):
                roles = given_roles(source.columns, table.columns) or table.roles
                roles = roles or find_roles(table.columns, doubts)
                shown = dict(enumerate(roles))
                for one in group(table.columns, roles):
                    axis = settle_axis(table, one.time, given, doubts)
                    for index in (i for i, c in enumerate(table.columns) if c is one.time):
                        shown[index] = f"{axis.meaning} in {axis.unit}"
                    for trace in _traces(table, one, axis, title, doubts):
                        traces.append(replace(trace, name=prefix + trace.name))
            taken += [(f"{prefix}{c}", shown[i]) for i, c in enumerate(table.columns)]
    messages = tuple(f"{source.path}: {doubt}" for doubt in dict.fromkeys(doubts))
    return Reading(_named(traces, Path(source.path).name), tuple(taken), messages)


def _traces(table: Table, one: Group, axis: Axis, title: str, doubts: list[str]) -> Iterator[Trace]:
    """The trace of one group of columns, or one for each count in a column of pulses."""
    times = half_spacings(table, one.time, axis, doubts)
    signal, error = combine(table, one, doubts)
    column = one.signal.column
    kept = np.isfinite(times) & np.isfinite(signal)
    if one.pulses:
        kept &= ~np.isnan(one.pulses.values)
    if not kept.any():
        raise InputError(f"{column} has no point with both a time and a value")
    if (lost := ~kept & ~(np.isnan(times) & np.isnan(column.values))).any():
        doubts.append(
            f"{column}: left out {lost.sum()} point{'s' * int(lost.sum() > 1)} with a value"
            f" missing, first at {table.where(lost.argmax())}."
        )

    name = column.name or ("signal" if table.axis else column.place)
    raw = one.opposite or one.references or table.axis
    parts = {_pulses(table, column.name, title): kept}
    if one.pulses:
        counts = np.unique(one.pulses.values[kept])
        require_size(0, counts.size)
        if (counts % 1).any():
            raise InputError(f"{one.pulses} must hold whole numbers of pulses")
        parts = {int(count): kept & (one.pulses.values == count) for count in counts}
    else:
        _note_restart(table, times, doubts)
    for pulses, part in parts.items():
        yield Trace(
            times[part],
            signal[part],
            None if error is None else error[part],
            name=f"{name} N={pulses}" if len(parts) > 1 else name,
            pulses=pulses,
            quantity="raw" if raw else quantity_of(column.name),
        )


def _pulses(table: Table, heading: str, title: str) -> int | None:
    """The one count that the heading states, or else the sheet's title, or else the remarks."""
    counts = pulses_in([heading], headings=True) or pulses_in([title], headings=True)
    counts = counts or pulses_in(table.comments)
    return table.pulses or (counts.pop() if len(counts) == 1 else None)


def _note_restart(table: Table, times: FloatArray, doubts: list[str]) -> None:
    """A sweep that starts again after a break may be another trace."""
    again = np.flatnonzero((np.diff(table.positions) > 1) & (times[1:] == times[0]))
    if again.size:
        doubts.append(
            f"the times start again at {table.where(again[0] + 1)}. The parts were taken as"
            " repeats of one trace; if they are not, put each in its own file or column."
        )


def _named(traces: list[Trace], source: str) -> tuple[Trace, ...]:
    counts = Counter(trace.name for trace in traces)
    return tuple(
        replace(t, source=source, name=f"{t.name} ({n})" if counts[t.name] > 1 else t.name)
        for n, t in enumerate(traces, 1)
    )
