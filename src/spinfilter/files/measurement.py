"""Measured traces, from files as labs save them. docs/measured-files.md has the rules."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spinfilter.files.measured.formats import read_tables
from spinfilter.files.measured.radio import RADIO
from spinfilter.files.measured.series import join_series
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.sweep import given_axis
from spinfilter.files.measured.table import Tables
from spinfilter.files.measured.traces import GIVEN_SPACING, Found, read_table
from spinfilter.files.text import PathLike
from spinfilter.model.errors import InputError, counted, first_few, located, warn_user
from spinfilter.model.measurement import Trace
from spinfilter.model.quantities import Frequency, Time, counts_of, hertz, seconds
from spinfilter.model.units import format_quantity, parse_range

_ROUNDING = 1e-12  # A point that lies on an end of the range stays in it.


@dataclass(frozen=True)
class Reading:
    """The traces of some files, how each column was taken, and what was assumed or left out."""

    traces: tuple[Trace, ...]
    columns: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]


def load_traces(
    path: PathLike | Iterable[PathLike],
    *,
    half_spacing_in: str | None = None,
    spacing_in: str | None = None,
    duration_in: str | None = None,
    half_spacing: Time | None = None,
    rf_frequency_in: str | None = None,
    rabi: Frequency | None = None,
    pulses: int | Iterable[int] | None = None,
    range: tuple[Time, Time] | str | None = None,
    pick: str | None = None,
    columns: str | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> tuple[Trace, ...]:
    """Read a text table, or an xlsx, JSON, HDF5, .mat, npy, npz or qudi .dat file.

    Whatever is assumed or left out is reported as a SpinfilterWarning. Whatever the file leaves
    open is an InputError that names the option to give.

    Args:
        path: Or several files, read in order. Those of one series each are joined, as the times
            and the signal are in ["tau.txt", "signal.txt"].
        half_spacing_in: The times are half the time between pulses, in this unit, such as "us".
        spacing_in: The times are the whole time between pulses, in this unit. With a unit of
            frequency, such as "MHz" or "Mrad/s", the axis is the f of a spacing 1/(2f).
        duration_in: The times are the length of the whole sequence, in this unit.
        half_spacing: The one half spacing of a sweep of the pulse count or the radio frequency.
        rf_frequency_in, rabi: The axis is a radio frequency in this unit, and its Rabi frequency.
        pulses: The number of π pulses, for all traces or for each, in place of the file's.
        range: The part of the file's own time axis to keep, as "1us:8us" or two times in s.
        pick: Arrays or columns by name, such as "time=taus,signal=counts,error=sem".
        columns: One role a column, such as "time,signal,error". The others are reference,
            opposite (the trace that ends on the opposite π/2 pulse), pulses and skip.
        layout: "columns" or "rows": the way in which each trace runs.
        sheet: The sheets of a workbook, or arrays that are whole tables, between commas.
        decimal: "point" or "comma".

    Returns:
        One trace for each signal in the file, with its half spacings in s.

    Examples:
        >>> import spinfilter as sf
        >>> with open("echo.csv", "w") as file:
        ...     print("time,signal", "2,0.98", "4,0.91", "6,0.75", sep="\\n", file=file)
        >>> (trace,) = sf.load_traces("echo.csv", duration_in="us", pulses=1, range="3us:")
        >>> trace.half_spacing.tolist()
        [2e-06, 3e-06]
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise InputError("`path` lists no file")
    source = Source(
        paths[0],
        half_spacing_in=half_spacing_in,
        spacing_in=spacing_in,
        duration_in=duration_in,
        half_spacing=seconds("half_spacing", half_spacing),
        rf_frequency_in=rf_frequency_in,
        rabi=hertz("rabi", rabi),
        pick=pick,
        columns=columns,
        layout=layout,
        sheet=sheet,
        decimal=decimal,
    )
    counts = [] if pulses is None else np.ravel(counts_of("pulses", pulses)).tolist()
    limits: Any = seconds.each("range", range) if isinstance(range, tuple) else range
    reading = read_measured(*(replace(source, path=p) for p in paths), pulses=counts, limits=limits)
    for message in reading.warnings:
        warn_user(message)
    return reading.traces


def read_measured(
    *sources: Source, pulses: Sequence[int] = (), limits: tuple[float, float] | str | None = None
) -> Reading:
    """`load_traces` for several files, with an account of what it did. `limits` is its range."""
    with located("`range`"):
        ends = parse_range(limits, "time") if isinstance(limits, str) else limits
    found: list[Found] = []
    taken: list[tuple[str, str]] = []
    doubts: list[str] = []
    files = []
    for source in (part for given in sources for part in _parts(given)):
        given_axis(source)  # A bad option is not the file's fault.
        with located(source.path):
            files.append((source, read_tables(source)))
    files = join_series(files)
    for source, tables in files:
        with located(source.path):
            traces, columns = _read(source, tables)
        found += traces
        prefix = f"{Path(source.path).name}: " if len(files) > 1 else ""
        taken += [(prefix + column, role) for column, role in columns]
        doubts += [f"{source.path}: {doubt}" for doubt in dict.fromkeys(source.doubts)]
    has_radio = any(one.meaning == RADIO for one in found)
    if any(source.rabi or source.rf_frequency_in for source in sources) and not has_radio:
        raise InputError("`rabi` and `rf_frequency_in` are for a sweep of the radio frequency")
    is_used = has_radio or any(GIVEN_SPACING in column for column, _ in taken)
    if any(source.half_spacing for source in sources) and not is_used:
        raise InputError("`half_spacing` is for a sweep of the pulse count that has no times")
    found = [_with_half_spacings(one) for one in _counted(found, pulses, doubts)]
    kept = [one.trace for one in found] if ends is None else _cropped(found, *ends, doubts)
    return Reading(tuple(kept), tuple(taken), tuple(doubts))


def _parts(source: Source) -> list[Source]:
    """Where only one path can be given, tau.txt,signal.txt stands for two."""
    paths = os.fspath(source.path).split(",")
    whole, *parts = map(os.path.exists, (source.path, *paths))
    if whole or not any(parts):
        return [source]
    return [replace(source, path=path) for path in paths]


def _read(source: Source, tables: Tables) -> tuple[list[Found], list[tuple[str, str]]]:
    """The traces of one file, each with a name of its own, and how its columns were taken."""
    found, taken = [], []
    for title, table in tables.items():
        prefix = f"{title} ".lstrip() if len(tables) > 1 else ""
        with located(prefix and title):
            traces, columns = read_table(table, title, source)
        found += [(prefix + one.trace.name, one) for one in traces]
        taken += [(column if table.ask else prefix + column, role) for column, role in columns]
    taken += [(array, "not read") for array in source.unused]
    uses, file = Counter(name for name, _ in found), Path(source.path).name
    named = []
    for number, (name, (trace, meaning)) in enumerate(found, 1):
        own = f"{name} ({number})" if uses[name] > 1 else name
        named.append(Found(replace(trace, source=file, name=own), meaning))
    return named, taken


def _counted(found: list[Found], counts: Sequence[int], doubts: list[str]) -> list[Found]:
    """The traces with the user's counts in place of the files'. A sweep of counts needs none."""
    fixed = {i: one.trace for i, one in enumerate(found) if one.trace.pulse_counts is None}
    if not counts:
        return found
    if len(counts) == 1 < len(fixed):
        doubts.append(f"`pulses` has one count, which is taken for all {len(fixed)} traces.")
        counts = list(counts) * len(fixed)
    if len(counts) != len(fixed):
        names = first_few([trace.label for trace in fixed.values()], 8, "; ")
        raise InputError(
            f"`pulses`: has {len(counts)} counts for {counted(len(fixed), 'trace')}"
            f" ({names or 'the count is swept'}); give one count a trace"
        )
    changed = list(found)
    for (index, trace), count in zip(fixed.items(), counts, strict=True):
        with located("`pulses`"):
            changed[index] = found[index]._replace(trace=replace(trace, pulses=count))
        if trace.pulses not in (None, count):
            stated = f"the file says {trace.pulses} pulses"
            doubts.append(f"{trace.label}: {stated}; using {count}, as given.")
    return changed


def _with_half_spacings(one: Found) -> Found:
    if one.meaning != "duration":
        return one
    if (counts := one.trace.counts) is None:
        raise InputError(
            f"{one.trace.label}: the times are whole durations, so the spacing depends on the"
            " number of π pulses; give `pulses`"
        )
    return one._replace(trace=replace(one.trace, half_spacing=one.trace.half_spacing / counts))


def _cropped(found: list[Found], first: float, last: float, doubts: list[str]) -> list[Trace]:
    """The points whose time, as their file counts it, is from `first` to `last`."""
    traces = []
    for trace, meaning in found:
        times = trace.half_spacing * (1 if meaning == "half spacing" else 2)
        times = trace.duration if meaning == "duration" else times
        kept = (times >= first * (1 - _ROUNDING)) & (times <= last * (1 + _ROUNDING))
        if meaning == RADIO or kept.any():
            traces.append(trace if meaning == RADIO else trace.subset(kept))
        else:
            low, high = (format_quantity(end, "time", 4) for end in (times.min(), times.max()))
            doubts.append(f"{trace.label}: runs from {low} to {high}, all outside `range`.")
    if not traces:
        raise InputError(doubts[-1].removesuffix("."))
    return traces
