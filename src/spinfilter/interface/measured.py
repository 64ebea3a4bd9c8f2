"""Measured files in place of traces, read with the keywords of `load_traces`."""

import inspect
import os
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, get_type_hints

from spinfilter.files.measurement import load_traces
from spinfilter.files.text import PathLike
from spinfilter.model.calls.wording import with_paragraph
from spinfilter.model.errors import InputError
from spinfilter.model.measurement import Trace

_NOTE = (
    "A measured file, or a list of them, may stand for the traces. The keywords of `load_traces`,"
    ' such as half_spacing_in="us", then say how to read it.'
)


def reading_files(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, whose first parameter is `traces`, with the keywords of `load_traces` added."""
    signature = inspect.signature(function)
    _, *keywords = inspect.signature(load_traces).parameters.values()
    added = {each.name: each for each in keywords if each.name not in signature.parameters}

    @wraps(function)
    def call(traces: Any, *args: Any, **given: Any) -> Any:
        reading = {key: given.pop(key) for key in added if key in given}
        # Only the pulse count turns durations into half spacings.
        if "pulses" in given and reading.get("duration_in"):
            reading["pulses"] = given["pulses"]
        return function(_load(traces, reading), *args, **given)

    call.__doc__ = with_paragraph(function.__doc__, _NOTE)
    call.__annotations__ = get_type_hints(load_traces) | get_type_hints(function)
    call.__annotations__["traces"] = Trace | PathLike | Iterable[Trace | PathLike]
    call.__signature__ = signature.replace(  # type: ignore[attr-defined]
        parameters=[*signature.parameters.values(), *added.values()]
    )
    return call


def _load(given: Any, reading: dict[str, Any]) -> tuple[Trace, ...]:
    sources: list[Any] = [given] if isinstance(given, Trace | str | os.PathLike) else list(given)
    if all(isinstance(source, Trace) for source in sources):
        if unused := [key for key, value in reading.items() if value is not None]:
            raise InputError(f"`{unused[0]}` says how to read a file, but no file is given")
        return tuple(sources)
    counts = [reading.get("pulses")] * len(sources)
    if len(sources) > 1 and isinstance(counts[0], tuple):
        counts = list(counts[0])
        if len(counts) != len(sources):
            raise InputError(f"`pulses` has {len(counts)} entries for {len(sources)} files")
    traces: list[Trace] = []
    for source, pulses in zip(sources, counts, strict=True):
        is_read = isinstance(source, Trace)
        traces += [source] if is_read else load_traces(source, **reading | {"pulses": pulses})
    return tuple(traces)
