"""A measured sweep of the pulse spacing, of the number of pulses or of a radio frequency."""

from collections import abc
from dataclasses import KW_ONLY, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spinfilter.model.arrays import FloatArray, IntArray, finite_array, read_only
from spinfilter.model.checked import public_value
from spinfilter.model.display import summarised
from spinfilter.model.errors import InputError, choose, require_count, require_positive
from spinfilter.model.held import Held, default, hold
from spinfilter.model.quantities import Counts, Frequency, Values, counts_of, hertz, seconds
from spinfilter.model.sequence import MAX_PULSES, Sequence

Quantity = Literal["coherence", "probability", "raw"]
# The signal at L = 0, and its rise to L = 1.
LEVELS = {"coherence": (0.0, 1.0), "probability": (0.5, 0.5)}


@summarised("source name pulses quantity half_spacing:time pulse_counts")
@public_value(eq=False)
class Trace:
    """A signal against the half spacing. The arrays are read-only and of one length.

    Points are sorted by half spacing, by what else is swept, and by signal and error, so the order
    in which they were taken changes nothing. Repeated half spacings are all kept.

    Attributes:
        half_spacing: s.
        signal: In any units: coherence, probability or counts.
        error: One standard deviation of each point, positive; None if unknown.
        name: What the file calls the trace.
        source: The file's name.
        pulses: The number of π pulses; None if unknown or swept.
        quantity: "coherence" for L, "probability" for (1 + L)/2, "raw" for offset + contrast·L
            with both unknown; None if the file does not say.
        pulse_counts: The number of π pulses at each point, if that is what was swept. One half
            spacing may then be given for all points.
        sequence: What was played, at any scale, if it was not CPMG. In a sweep of the count it is a
            function that gives the sequence of each count, all at one scale.
        rf_frequency, rabi: The radio frequency at each point, if that is what was swept at one half
            spacing, and its Rabi frequency, Hz.
    """

    half_spacing: Held[Values, FloatArray]
    signal: Held[ArrayLike, FloatArray]
    error: Held[ArrayLike | None, FloatArray | None] = default(None)
    _: KW_ONLY
    name: str = "signal"
    source: str = ""
    pulses: int | None = None
    quantity: Quantity | None = None
    pulse_counts: Held[Counts | None, IntArray | None] = default(None)
    sequence: Sequence | abc.Callable[[int], Sequence] | None = None
    rf_frequency: Held[Values | None, FloatArray | None] = default(None)
    rabi: Held[Frequency | None, float | None] = default(None)

    def __post_init__(self) -> None:
        hold(self, half_spacing=seconds.values, pulse_counts=counts_of)
        hold(self, rf_frequency=hertz.values, rabi=hertz)
        times = finite_array("half_spacing", self.half_spacing, signed=False)
        arrays: dict[str, NDArray[Any]] = {"half_spacing": times}
        if self.pulse_counts is not None:
            if self.pulses is not None:
                raise InputError("give either pulses or pulse_counts, not both")
            arrays["pulse_counts"] = counts = _whole_counts(self.pulse_counts)
            arrays["half_spacing"] = times if times.ndim else np.full(counts.shape, times)
        if self.rf_frequency is not None or self.rabi is not None:
            if self.rf_frequency is None or self.rabi is None:
                raise InputError("give both rf_frequency and rabi, or neither")
            if self.pulse_counts is not None or np.ptp(times):
                raise InputError("sweep only one of the time, the pulses and rf_frequency")
            require_positive("rabi", self.rabi, unit="Hz")
            arrays["rf_frequency"] = swept = finite_array("rf_frequency", self.rf_frequency)
            arrays["half_spacing"] = times if times.ndim else np.full(swept.shape, times)
        if self.sequence and callable(self.sequence) != (self.pulse_counts is not None):
            raise InputError("sequence must be a function if the count is swept, and only then")
        if isinstance(self.sequence, Sequence):
            if self.pulses not in (None, max(self.sequence.pulses, 1)):
                raise InputError(
                    f"the sequence has {self.sequence.pulses} pulses, not {self.pulses}"
                )
            object.__setattr__(self, "pulses", max(self.sequence.pulses, 1))
        arrays["signal"] = finite_array("signal", self.signal)
        if self.error is not None:
            arrays["error"] = finite_array("error", self.error, signed=False)
            if not arrays["error"].all():
                raise InputError("error must be positive, but holds 0")
        shapes = {array.shape for array in arrays.values()}
        if len(shapes) > 1 or arrays["signal"].ndim != 1 or not arrays["signal"].size:
            raise InputError(f"{', '.join(arrays)} must be lists of one length, and not empty")
        if self.pulses is not None:
            require_count("pulses", self.pulses, most=MAX_PULSES)
        if self.quantity is not None:
            quantity = choose("quantity", self.quantity, get_args(Quantity))
            object.__setattr__(self, "quantity", quantity)
        order = np.lexsort(list(arrays.values())[::-1])
        for key, array in arrays.items():
            object.__setattr__(self, key, read_only(array[order]))

    @property
    def label(self) -> str:
        """The file and the name, to tell traces apart in reports."""
        return f"{self.source}: {self.name}" if self.source else self.name

    @property
    def counts(self) -> IntArray | None:
        """The number of π pulses at each point, swept or not; None if unknown."""
        return self.pulse_counts if self.pulses is None else np.full(self.signal.size, self.pulses)

    @property
    def duration(self) -> FloatArray:
        """The length of the whole sequence at each point, 2·pulses·half_spacing, in s."""
        if (counts := self.counts) is None:
            raise InputError("the number of π pulses is not known")
        return 2 * counts * self.half_spacing

    @property
    def pulses_text(self) -> str:
        """For reports: "32", "2 to 64", or "?" if unknown."""
        if self.pulse_counts is None:
            return str(self.pulses or "?")
        return f"{self.pulse_counts.min()} to {self.pulse_counts.max()}"

    def subset(self, kept: NDArray[Any]) -> "Trace":
        """The trace with only the points that a mask or a list of indices selects."""
        keys = ("half_spacing", "signal", "error", "pulse_counts", "rf_frequency")
        arrays = {key: getattr(self, key) for key in keys}
        return replace(self, **{key: a[kept] for key, a in arrays.items() if a is not None})


def _whole_counts(values: ArrayLike) -> IntArray:
    counts = finite_array("pulse_counts", values)
    if ((counts % 1 != 0) | (counts < 1) | (counts > MAX_PULSES)).any():
        raise InputError(f"pulse_counts must be whole numbers from 1 to {MAX_PULSES:,}")
    return counts.astype(np.int64)


Padded = list[float | None]
_SWEPT = "pulse_counts", "rf_frequency"


def side_by_side(
    traces: abc.Sequence[Trace],
) -> tuple[list[float], list[dict[str, Padded | None]]]:
    """One list of half spacings for all traces, and each one's other arrays along it.

    A trace has None where it has no point.
    """
    distinct = np.unique(np.concatenate([trace.half_spacing for trace in traces]))
    places = [np.searchsorted(distinct, trace.half_spacing) for trace in traces]
    repeats = np.max([np.bincount(place, minlength=distinct.size) for place in places], axis=0)
    starts = np.cumsum(repeats) - repeats

    def spread(values: NDArray[Any] | None, place: NDArray[np.intp]) -> Padded | None:
        if values is None:
            return None
        padded = np.full(repeats.sum(), None)
        padded[starts[place] + np.arange(place.size) - np.searchsorted(place, place)] = values
        return list(padded)

    return np.repeat(distinct, repeats).tolist(), [
        {key: spread(getattr(t, key), place) for key in ("signal", "error")}
        | {key: spread(vars(t)[key], place) for key in _SWEPT if vars(t)[key] is not None}
        for t, place in zip(traces, places, strict=True)
    ]
