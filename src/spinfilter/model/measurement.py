"""A measured sweep of the pulse spacing."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from spinfilter.model.arrays import FloatArray, finite_array
from spinfilter.model.errors import InputError, require_choice, require_count
from spinfilter.model.sequence import MAX_PULSES

Quantity = Literal["coherence", "probability", "raw"]


@dataclass(frozen=True, eq=False)
class Trace:
    """A signal against the half spacing. The arrays are read-only and of one length.

    Points are sorted by half spacing, then signal, then error, so the order in which they were
    taken changes nothing. Repeated half spacings are all kept.

    Attributes:
        half_spacing: s.
        signal: In any units: coherence, probability or counts.
        error: One standard deviation of each point, positive; None if unknown.
        name: What the file calls the trace.
        source: The file's name.
        pulses: The number of π pulses; None if unknown.
        quantity: "coherence" for L, "probability" for (1 + L)/2, "raw" for offset + contrast·L
            with both unknown; None if the file does not say.
    """

    half_spacing: FloatArray
    signal: FloatArray
    error: FloatArray | None = None
    _: KW_ONLY
    name: str = "signal"
    source: str = ""
    pulses: int | None = None
    quantity: Quantity | None = None

    def __post_init__(self) -> None:
        arrays = {
            "half_spacing": finite_array("half_spacing", self.half_spacing, signed=False),
            "signal": finite_array("signal", self.signal),
        }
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
            require_choice("quantity", self.quantity, get_args(Quantity))
        order = np.lexsort(list(arrays.values())[::-1])
        for key, array in arrays.items():
            ordered = array[order]
            ordered.flags.writeable = False
            object.__setattr__(self, key, ordered)

    @property
    def label(self) -> str:
        """The file and the name, to tell traces apart in reports."""
        return f"{self.source}: {self.name}" if self.source else self.name


Padded = list[float | None]


def side_by_side(traces: Sequence[Trace]) -> tuple[list[float], list[tuple[Padded, Padded | None]]]:
    """One list of half spacings for all traces, and each one's signal and error along it.

    A trace has None where it has no point.
    """
    distinct = np.unique(np.concatenate([trace.half_spacing for trace in traces]))
    places = [np.searchsorted(distinct, trace.half_spacing) for trace in traces]
    repeats = np.max([np.bincount(place, minlength=distinct.size) for place in places], axis=0)
    starts = np.cumsum(repeats) - repeats

    def spread(values: FloatArray, place: NDArray[np.intp]) -> Padded:
        padded = np.full(repeats.sum(), None)
        padded[starts[place] + np.arange(place.size) - np.searchsorted(place, place)] = values
        return list(padded)

    return np.repeat(distinct, repeats).tolist(), [
        (spread(t.signal, place), None if t.error is None else spread(t.error, place))
        for t, place in zip(traces, places, strict=True)
    ]
