"""From a table to its traces."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spinfilter.files.measured.choices import given_roles, picked
from spinfilter.files.measured.names import quantity_of, role_of, time_rank
from spinfilter.files.measured.pulse_counts import block_of, may_count_blocks, pulses_in
from spinfilter.files.measured.radio import RADIO, radio_settings, radio_unit
from spinfilter.files.measured.roles import ASK, find_roles, with_plain_axis
from spinfilter.files.measured.signals import Group, combine, group
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.sweep import given_axis, half_spacings, settle_axis
from spinfilter.files.measured.table import Axis, Column, Table, require_size
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, counted
from spinfilter.model.measurement import Trace
from spinfilter.model.units import parse_unit

GIVEN_SPACING = "the given half spacing"
# Half spacings that come from rounded durations are the same if they agree to this fraction.
_SAME_SPACING = 1e-3


class Found(NamedTuple):
    """A trace, and what its file's axis is. A duration is still to be divided by the pulses."""

    trace: Trace
    meaning: str | None


def read_table(
    table: Table, title: str, source: Source
) -> tuple[list[Found], list[tuple[str, str]]]:
    """The traces of a table, and each column with what it was taken for."""
    try:
        columns, roles = _roles(table, source)
        groups = group(columns, roles)
    except InputError as error:
        raise InputError(str(error).replace(ASK, table.ask or ASK)) from None
    if table.ask:
        source.doubts[:] = [doubt.replace("`columns`", "`pick`") for doubt in source.doubts]
    found = []
    for one in groups:
        axis = Axis("s", "half spacing")
        if source.plain_axis:
            axis = Axis()
        elif unit := radio_unit(one.time.name, source):
            axis = Axis(unit, RADIO)
        elif one.time.place != GIVEN_SPACING:
            axis = settle_axis(table, one.time, given_axis(source), source.doubts)
        meaning = f"{axis.meaning} in {axis.unit}" if axis.meaning else "axis"
        roles = [meaning if c is one.time else r for c, r in zip(columns, roles, strict=True)]
        found += [Found(t, axis.meaning) for t in _traces(table, one, axis, title, source)]
    taken = [(str(c), role) for c, role in zip(columns, roles, strict=True) if role != "time"]
    return found, list((dict.fromkeys(map(str, table.columns), "skip") | dict(taken)).items())


def _roles(table: Table, source: Source) -> tuple[list[Column], list[str]]:
    """The columns and their roles. A sweep of the pulse count gains a time if it has none."""
    columns, roles = table.columns, table.roles
    if source.columns is not None:
        roles = given_roles(source.columns, columns)
    elif source.pick is not None and not columns[0].key:
        columns, roles = picked(source.pick, columns)
    if source.plain_axis:
        return columns, roles or find_roles(with_plain_axis(columns), source.doubts)
    is_counts = source.half_spacing and not (given_axis(source) or source.rf_frequency_in)
    if roles is None and is_counts and not columns[0].name:
        roles = ["pulses", *find_roles(columns, source.doubts)[1:]]
    names = [column.name for column in columns]
    timed = "time" in roles if roles else any(time_rank(name) is not None for name in names)
    if not timed and (roles or "pulses" in map(role_of, names)):
        if source.half_spacing is None:
            raise InputError("sweeps the number of pulses and has no times; give `half_spacing`")
        times = np.full(columns[0].values.size, source.stated("half_spacing", "time"))
        columns = [Column("half_spacing_s", GIVEN_SPACING, times, key=GIVEN_SPACING), *columns]
        roles = roles and ["time", *roles]
    return columns, roles or find_roles(columns, source.doubts)


def _traces(table: Table, one: Group, axis: Axis, title: str, source: Source) -> Iterator[Trace]:
    """The trace of one group of columns, or those that a column of pulses divides it into."""
    times, doubts = one.time.values, source.doubts
    if axis.meaning not in (None, RADIO):
        times = half_spacings(table, one.time, axis, doubts)
    signal, error = combine(table, one, doubts)
    column = one.signal.column
    kept = np.isfinite(times) & np.isfinite(signal)
    if one.pulses:
        kept &= np.isfinite(one.pulses.values) & (one.pulses.values != 0)
    if not kept.any():
        raise InputError(f"{column} has no point with both a time and a value")
    if (lost := ~kept & ~(np.isnan(times) & np.isnan(column.values))).any():
        doubts.append(
            f"{column}: left out {counted(int(lost.sum()), 'point')} with a value"
            f" missing, first at {table.where(lost.argmax())}."
        )

    _note_unfilled(column, doubts)
    name = column.name or ("signal" if table.axis else column.place)
    raw = one.opposite or one.references or table.axis

    def trace(part: NDArray[np.bool_], **stated: Any) -> Trace:
        errors = None if error is None else error[part]
        quantity = "raw" if raw else quantity_of(column.name)
        half_spacing: Any = times[part]
        if axis.meaning == RADIO:
            half_spacing, stated["rabi"] = radio_settings(table, source)
            stated["rf_frequency"] = times[part] * parse_unit(axis.unit or "", "frequency")
        return Trace(half_spacing, signal[part], errors, quantity=quantity, **stated)

    if one.pulses is None:
        _note_restart(table, times, doubts)
        yield trace(kept, name=name, pulses=_pulses(table, column, title, doubts))
        return
    counts = _counts(one.pulses, column, kept, doubts)
    distinct = np.unique(counts[kept])
    with np.errstate(all="ignore"):
        spacings = _spacing_groups(times / counts if axis.meaning == "duration" else times, kept)
    if distinct.size > 1 and distinct.size == kept.sum():
        yield trace(kept, name=name, pulse_counts=counts[kept])
    elif (sweeps := spacings.max() + 1) < distinct.size:
        require_size(0, sweeps)
        for index in range(sweeps):
            part, label = spacings == index, f" {index + 1}" if sweeps > 1 else ""
            yield trace(part, name=name + label, pulse_counts=counts[part])
    else:
        require_size(0, distinct.size)
        for count in map(int, distinct):
            label = f" N={count}" if distinct.size > 1 else ""
            yield trace(kept & (counts == count), name=name + label, pulses=count)


def _spacing_groups(times: FloatArray, kept: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The number of each point's spacing, from the shortest; −1 for points that are not kept."""
    distinct = np.unique(times[kept])
    starts = distinct[np.append(True, distinct[1:] > distinct[:-1] * (1 + _SAME_SPACING))]
    # A fine sweep has close neighbours too, but drifts further.
    own_starts = starts[np.searchsorted(starts, distinct, "right") - 1]
    if (distinct > own_starts * (1 + _SAME_SPACING)).any():
        starts = distinct
    return np.where(kept, np.searchsorted(starts, times, "right") - 1, -1)


def _counts(
    pulses: Column, signal: Column, kept: NDArray[np.bool_], doubts: list[str]
) -> FloatArray:
    """The number of pulses at each point, from a column that may count blocks of XY8."""
    if (pulses.values[kept] % 1).any():
        raise InputError(f"{pulses} must hold whole numbers of pulses")
    block = block_of(pulses.name)
    if block == 1 and (pulses.values[kept] % block_of(signal.name)).any():
        block = block_of(signal.name)
        doubts.append(f"{pulses} was taken to count blocks of {block} pulses, as {signal} has.")
    return pulses.values * block


def _pulses(table: Table, column: Column, title: str, doubts: list[str]) -> int | None:
    """The one count that the heading states, or else the sheet's title, or else the remarks."""
    for text in (column.name, title):
        if len(counts := pulses_in([text], headings=True)) == 1:
            if may_count_blocks(text):
                doubts.append(
                    f"in {text[:40]!r}, N was taken to count pulses. If it counts blocks of"
                    f" {block_of(text)}, give `pulses`."
                )
            return counts.pop()
    counts = pulses_in(table.comments)
    return table.pulses or column.pulses or (counts.pop() if len(counts) == 1 else None)


def _note_unfilled(column: Column, doubts: list[str]) -> None:
    """A run that was stopped early leaves zeros in its array, which would pass for a decay."""
    filled = np.trim_zeros(column.numbers, "b")
    zeros = column.numbers.size - filled.size
    if zeros > 2 and filled.size > 2 and abs(filled[-1]) > 2 * np.abs(np.diff(filled)).mean():
        doubts.append(
            f"{column} drops to exactly 0 for its last {zeros} points. If the run was stopped"
            " before them, crop them with `range`."
        )


def _note_restart(table: Table, times: FloatArray, doubts: list[str]) -> None:
    """A sweep that starts again after a break may be another trace."""
    again = np.flatnonzero((np.diff(table.positions) > 1) & (times[1:] == times[0]))
    if again.size:
        doubts.append(
            f"the times start again at {table.where(again[0] + 1)}. The parts were taken as"
            " repeats of one trace; if they are not, put each in its own file or column."
        )
