"""The traces' own parameters that the user fixes, or shares between them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spinfilter.infer.posterior.parameters import Parameters, Tie
from spinfilter.infer.spins.setup import OWN_NAMES
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, choose, require_finite, require_positive
from spinfilter.model.quantities import Time, fraction, seconds

Fixed = Mapping[str, Time | Sequence[Time | None]]
_LONGEST_DECAY, _LARGEST_EXPONENT = 1e6, 8.0


@dataclass(frozen=True)
class Choices:
    """`fixed` holds a name, a trace and a value, in the signal's units or in s."""

    fixed: tuple[tuple[str, int, float], ...] = ()
    shared: tuple[str, ...] = ()

    @classmethod
    def of(cls, fixed: Fixed, shared: Iterable[str], traces: int) -> "Choices":
        """From the keywords of `fit`."""
        names = [shared] if isinstance(shared, str) else shared
        tied = {choose("parameter", name, OWN_NAMES) for name in names}
        found = []
        for given, values in fixed.items():
            name = choose("parameter", given, OWN_NAMES)
            listed: list[Any] = (
                list(values) if isinstance(values, list | tuple) else [values] * traces
            )
            if len(listed) != traces:
                raise InputError(f"the fixed {name} has {len(listed)} values for {traces} traces")
            if name in tied:
                raise InputError(f"the {name} is both fixed and shared")
            found += [(name, j, _checked(name, v)) for j, v in enumerate(listed) if v is not None]
        if "decay_time" in tied and not any(name == "decay_exponent" for name, _, _ in found):
            # One time means little between two shapes of decay.
            tied.add("decay_exponent")
        return cls(tuple(found), tuple(sorted(tied)))

    def sign(self, trace: int) -> float | None:
        """That of a trace's contrast, if it is fixed."""
        own = (value for name, j, value in self.fixed if (name, j) == ("contrast", trace))
        return next((float(np.sign(value)) for value in own), None)

    def spans(self, longest: FloatArray) -> FloatArray:
        """The duration at which each trace's decay is counted, from the trace's `longest`."""
        spans = np.full(len(longest), longest.max()) if "decay_time" in self.shared else longest
        times = {trace: value for name, trace, value in self.fixed if name == "decay_time"}
        return np.array([times.get(trace, span) for trace, span in enumerate(spans)])

    def applied(
        self, parameters: Parameters, levels: list[tuple[float, float]]
    ) -> tuple[Parameters, dict[int, float]]:
        """The parameters with these choices, and the fixed values by their places.

        Args:
            levels: Each trace's signal is zero + unit·scaled signal. These are those two.
        """

        def place(name: str, trace: int) -> int:
            return parameters.names.index(f"{name} {trace}")

        def line(name: str, trace: int) -> tuple[float, float]:
            zero, unit = levels[trace]
            return {"offset": (zero, unit), "contrast": (0.0, unit)}.get(name, (0.0, 1.0))

        given, ties = {}, []
        for name, trace, value in self.fixed:
            zero, unit = line(name, trace)
            given[place(name, trace)] = 1.0 if name == "decay_time" else (value - zero) / unit
        for name in self.shared:
            first_zero, first_unit = line(name, 0)
            for trace in range(1, len(levels)):
                zero, unit = line(name, trace)
                factor, shift = first_unit / unit, (first_zero - zero) / unit
                ties.append(Tie(place(name, trace), place(name, 0), factor, shift))
        places, values = list(given), list(given.values())
        chosen = parameters.fixed(places, values).changed(places, mean=values)
        return replace(chosen, ties=tuple(ties)), given


NO_CHOICES = Choices()


def _checked(name: str, given: Time) -> float:
    value = (seconds if name == "decay_time" else fraction)(name, given)
    require_finite(name, value)
    if name.startswith("decay"):
        require_positive(
            name, value, limit=_LONGEST_DECAY if name == "decay_time" else _LARGEST_EXPONENT
        )
    if name == "contrast" and not value:
        raise InputError("the contrast cannot be fixed at 0")
    return value
