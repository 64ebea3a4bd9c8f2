"""The options and the reading that all commands on measured files share."""

import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from typer import Argument

from spinfilter.cli.options import option
from spinfilter.cli.terminal import warn
from spinfilter.model.errors import InputError, choose

if TYPE_CHECKING:
    from spinfilter.files.measurement import Reading

MeasuredFiles = Annotated[
    list[Path],
    Argument(metavar="FILE...", help="Text tables, xlsx, JSON, HDF5, .mat, npy, npz or qudi .dat."),
]


@dataclass(frozen=True)
class FileOptions:
    """What a measured file holds, and where. All but `signal` are keywords of `load_traces`."""

    signal: str | None = option(
        "NAME", "coherence, probability, or raw to fit offset and contrast."
    )
    pick: str | None = option(
        "ROLE=NAME,...", "Arrays or columns by name: time=taus,signal=counts."
    )
    columns: str | None = option(
        "ROLE,...", "One for each column: time, signal, error, reference, opposite, pulses or skip."
    )
    layout: str | None = option(
        "columns|rows", "Which way the traces run, if the file leaves it open."
    )
    sheet: str | None = option(
        "NAME,...", "The sheets of a workbook, or arrays that are whole tables."
    )
    decimal: str | None = option(
        "point|comma", "The decimal mark, if 1,234 could be read either way."
    )

    def file_options(self) -> Any:
        """Those that find the numbers in a file, as keywords."""
        return {key: vars(self)[key] for key in FileOptions.__annotations__ if key != "signal"}


@dataclass(frozen=True)
class ReadingOptions(FileOptions):
    """Those options, and the ones that say what was swept."""

    pulses: str | None = option(
        "N[,N...]", "π pulses: one count a trace, in order, or one for all."
    )
    half_spacing_in: str | None = option(
        "UNIT", "The times are half the time between pulses, in s, ms, us or ns."
    )
    spacing_in: str | None = option(
        "UNIT", "The times are the whole time between pulses, in this unit."
    )
    duration_in: str | None = option("UNIT", "The times are the length of the whole sequence.")
    half_spacing: str | None = option(
        "TIME", "For a sweep of the pulse count or the radio frequency."
    )
    rf_frequency_in: str | None = option("UNIT", "The axis is a radio frequency, in this unit.")
    rabi: str | None = option("FREQUENCY", "The Rabi frequency of such a sweep.")
    range: str | None = option("FIRST:LAST", "Keep this part of the file's axis: 1us:8us.")

    def read(
        self, files: list[Path], *, need_pulses: bool = True, named: bool = False
    ) -> "Reading":
        """The traces of all files in order. What was assumed is printed as warnings.

        Args:
            named: Whether the user has named their sequences.
        """
        from spinfilter.files.measured.source import Source
        from spinfilter.files.measurement import read_measured
        from spinfilter.model.measurement import Quantity

        options = asdict(self)
        pulses, limits = _counts(options.pop("pulses")), options.pop("range")
        signal = options.pop("signal")
        quantity: Any = signal and choose("--signal", signal, get_args(Quantity))
        sources = (Source(file, **options) for file in files)
        reading = read_measured(*sources, pulses=pulses, limits=limits)
        warn(*(each for each in reading.warnings if not (named and "evenly spaced" in each)))
        traces = tuple(replace(t, quantity=quantity or t.quantity) for t in reading.traces)
        if need_pulses and (lacking := [trace for trace in traces if trace.counts is None]):
            each = f" with one count for each of the {len(traces)} traces" if traces[1:] else ""
            raise InputError(
                f"{lacking[0].label}: the number of π pulses is not stated; give --pulses{each}"
            )
        return replace(reading, traces=traces)


def _counts(text: str | None) -> list[int]:
    if text is None:
        return []
    if not re.fullmatch(r"\s*[0-9]{1,12}\s*(,\s*[0-9]{1,12}\s*)*", text):
        raise InputError(f"--pulses: {text[:40]!r} is not a list of whole numbers, such as 8,16,32")
    return [int(part) for part in text.split(",")]
