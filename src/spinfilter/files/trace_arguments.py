"""Where a function takes traces, measured files will do, with the keywords of `load_traces`."""

import os
from collections.abc import Iterable
from itertools import groupby
from typing import Any, TypedDict

from spinfilter.files.text import PathLike
from spinfilter.model.errors import InputError
from spinfilter.model.measurement import Trace
from spinfilter.model.quantities import Frequency, Time
from spinfilter.model.round import Round

TracesLike = Trace | PathLike | Iterable[Trace | PathLike]


class FileOptions(TypedDict, total=False):
    """The keywords of `load_traces` that find the numbers in a file."""

    pick: str | None
    columns: str | None
    layout: str | None
    sheet: str | None
    decimal: str | None


class ReadingOptions(FileOptions, total=False):
    """Those, and the ones that say what its times are."""

    half_spacing_in: str | None
    spacing_in: str | None
    duration_in: str | None
    half_spacing: Time | None
    rf_frequency_in: str | None
    rabi: Frequency | None
    range: tuple[Time, Time] | str | None


def rounds_among(given: Any, reading: ReadingOptions) -> tuple[list[Round], list[Any]]:
    """The measured rounds, and the other traces and files."""
    sources = [given] if isinstance(given, Trace | Round | str | os.PathLike) else list(given)
    if all(isinstance(source, Trace) for source in sources):
        return [], sources
    from spinfilter.files.round import split_rounds

    options = {key: value for key, value in reading.items() if key in FileOptions.__annotations__}
    return split_rounds(sources, **options)


def traces_of(given: TracesLike, reading: ReadingOptions, pulses: Any = None) -> tuple[Trace, ...]:
    """The traces, read from their files if need be. `pulses` is for each file or each trace."""
    sources: list[Any] = [given] if isinstance(given, Trace | str | os.PathLike) else list(given)
    if all(isinstance(source, Trace) for source in sources):
        options = {**reading, "pulses": pulses}
        if unused := [key for key, value in options.items() if value is not None]:
            raise InputError(f"`{unused[0]}` says how to read a file, but no file is given")
        return tuple(sources)
    from spinfilter.files.measurement import load_traces

    # Files in a row are read together, since one may hold the times of the next.
    runs = [(list(run), pulses) for _, run in groupby(sources, lambda s: isinstance(s, Trace))]
    if isinstance(pulses, tuple) and len(pulses) == len(sources):
        runs = [([source], count) for source, count in zip(sources, pulses, strict=True)]
    traces: list[Trace] = []
    for run, count in runs:
        traces += run if isinstance(run[0], Trace) else load_traces(run, pulses=count, **reading)
    return tuple(traces)
