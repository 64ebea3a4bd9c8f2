"""The options and the reading that all commands on measured files share."""

import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, get_args

from typer import Argument, Option

from spinfilter.cli.terminal import warn
from spinfilter.model.errors import InputError, located, require_choice

if TYPE_CHECKING:
    from spinfilter.files.measurement import Reading
    from spinfilter.model.measurement import Trace

MeasuredFiles = Annotated[
    list[Path],
    Argument(metavar="FILE...", help="Measured files: text tables, xlsx, npy, npz or qudi .dat."),
]


@dataclass(frozen=True)
class ReadingOptions:
    """How to read measured files. All but `pulses` and `signal` are keywords of `load_traces`."""

    pulses: Annotated[
        str | None,
        Option(metavar="N[,N...]", help="π pulses: one count a trace, in order, or one for all."),
    ] = None
    half_spacing_in: Annotated[
        str | None,
        Option(
            metavar="UNIT", help="The times are half the time between pulses, in s, ms, us or ns."
        ),
    ] = None
    spacing_in: Annotated[
        str | None,
        Option(metavar="UNIT", help="The times are the whole time between pulses, in this unit."),
    ] = None
    signal: Annotated[
        str | None,
        Option(metavar="NAME", help="coherence, probability, or raw to fit offset and contrast."),
    ] = None
    columns: Annotated[
        str | None,
        Option(
            metavar="ROLE,...",
            help="One for each column: time, signal, error, reference, opposite, pulses or skip.",
        ),
    ] = None
    layout: Annotated[
        str | None,
        Option(
            metavar="columns|rows", help="Which way the traces run, if the file leaves it open."
        ),
    ] = None
    sheet: Annotated[
        str | None,
        Option(
            metavar="NAME,...", help="The sheets of a workbook, or arrays of an npz file, to read."
        ),
    ] = None
    decimal: Annotated[
        str | None,
        Option(metavar="point|comma", help="The decimal mark, if 1,234 could be read either way."),
    ] = None

    def read(self, files: list[Path], *, need_pulses: bool = True) -> "Reading":
        """The traces of all files in order. What was assumed is printed as warnings."""
        from spinfilter.files.measured.source import Source
        from spinfilter.files.measurement import Reading, read_measured
        from spinfilter.model.measurement import Quantity

        options = asdict(self)
        pulses, signal = options.pop("pulses"), options.pop("signal")
        require_choice("--signal", signal or "raw", get_args(Quantity))
        counts, traces, columns = _counts(pulses) if pulses is not None else [], [], []
        for file in files:
            reading = read_measured(Source(file, **options))
            warn(*reading.warnings)
            traces += [replace(t, quantity=signal or t.quantity) for t in reading.traces]
            columns += reading.columns
        return Reading(_counted(traces, counts, need_pulses), tuple(columns), ())


def _counted(traces: "list[Trace]", counts: list[int], need_pulses: bool) -> "tuple[Trace, ...]":
    """The traces with the counts of --pulses in place of the files' own."""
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
