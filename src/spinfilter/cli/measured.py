"""The options and the reading that all commands on measured files share."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from spinfilter.cli.terminal import warn
from spinfilter.model.errors import InputError, located

if TYPE_CHECKING:
    from spinfilter.model.measurement import Trace

MeasuredFiles = Annotated[
    list[Path],
    Argument(metavar="FILE...", help="Measured files: text tables, xlsx, npy, npz or qudi .dat."),
]
Pulses = Annotated[
    str | None,
    Option(
        "--pulses",
        metavar="N[,N...]",
        help="π pulses: one count a trace, in order, or one for all.",
    ),
]
HalfSpacingIn = Annotated[
    str | None,
    Option(metavar="UNIT", help="The times are half the time between pulses, in s, ms, us or ns."),
]
SpacingIn = Annotated[
    str | None,
    Option(metavar="UNIT", help="The times are the whole time between pulses, in this unit."),
]
Columns = Annotated[
    str | None,
    Option(
        metavar="ROLE,...",
        help="What each column holds: time, signal, error, reference, opposite, pulses or skip.",
    ),
]
Layout = Annotated[
    str | None,
    Option(metavar="columns|rows", help="Which way the traces run, if the file leaves it open."),
]
Sheet = Annotated[
    str | None,
    Option(metavar="NAME,...", help="The sheets of a workbook, or arrays of an npz file, to read."),
]
Decimal = Annotated[
    str | None,
    Option(metavar="point|comma", help="The decimal mark, if 1,234 could be read either way."),
]


def read_traces(
    files: list[Path], *, pulses: str | None, need_pulses: bool = True, **reading: str | None
) -> "tuple[Trace, ...]":
    """The traces of all files in order, with the counts of --pulses in place of the files' own.

    Args:
        need_pulses: Refuse to go on unless every trace has a count.
        reading: The keywords of `load_traces`, which have the names of the options above.
    """
    from spinfilter.files.measurement import load_traces

    counts = _counts(pulses) if pulses is not None else []
    traces = [trace for file in files for trace in load_traces(file, **reading)]
    if not counts:
        if need_pulses and (lacking := [trace for trace in traces if trace.pulses is None]):
            raise InputError(
                f"{lacking[0].label}: the number of π pulses is not stated; give --pulses"
                + f" with one count for each of the {len(traces)} traces" * (len(traces) > 1)
            )
        return tuple(traces)

    if len(counts) == 1 < len(traces):
        warn(f"--pulses has one count, which is taken for all {len(traces)} traces.")
        counts *= len(traces)
    if len(counts) != len(traces):
        names = "; ".join(trace.label for trace in traces[:8]) + "; ..." * (len(traces) > 8)
        raise InputError(
            f"--pulses: has {len(counts)} counts for {len(traces)}"
            f" trace{'s' * (len(traces) > 1)} ({names}); give one count a trace"
        )
    with located("--pulses"):
        counted = tuple(replace(t, pulses=count) for t, count in zip(traces, counts, strict=True))
    for trace, count in zip(traces, counts, strict=True):
        if trace.pulses not in (None, count):
            warn(f"{trace.label}: the file says {trace.pulses} pulses; using {count}, as given.")
    return counted


def _counts(text: str) -> list[int]:
    if not re.fullmatch(r"\s*[0-9]{1,12}\s*(,\s*[0-9]{1,12}\s*)*", text):
        raise InputError(f"--pulses: {text[:40]!r} is not a list of whole numbers, such as 8,16,32")
    return [int(part) for part in text.split(",")]
