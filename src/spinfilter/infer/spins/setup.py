"""What a fit takes as given, and where each parameter stands among those that it fits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.infer.spins.sources import Source
from spinfilter.model.arrays import FloatArray
from spinfilter.model.noise import line_scales
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register

# Places in `State.shared`: those common to all traces, four for each trace, then the sources'.
LARMOR, SHIFT, LOG_WIDTH, STRENGTH, DELAY, COMMON = range(6)
OFFSET, CONTRAST, DECAY, EXPONENT = range(4)
_PER_PARAMETER = "expected", "prior_width", "lowest", "highest", "start"
Places = int | slice | list[int]


class Drive(NamedTuple):
    """Real pulses, their phase pattern, and the nuclei besides the fitted ones that detune them.

    Attributes:
        leading: For a rough model, how many of the strongest spins feel them. None means all.
    """

    pulse: Pulse
    phases: str
    others: Register
    leading: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """What a fit takes as given.

    Attributes:
        levels: The control's two m, signed so that a nucleus precesses about
            (m·a_perp, Larmor + m·a_par).
        dimension: 2I + 1.
        max_coupling: The largest coupling to look for, Hz.
        held: How many spins, at the head of the list, keep their couplings.
        doubt_delay: Whether the delay, now held, may be set free if the data call for it.
        spans: Each trace's longest duration, s.
        expected, prior_width: Mean and standard deviation of the prior on `State.shared`.
        lowest, highest: Bounds on `State.shared`.
        start: Where a search starts `State.shared` from.
        revivals: Whether echoes see the bath as nuclei, which revive, and not as classical noise.
        drive: The real pulses, or None for instantaneous ones.
    """

    levels: tuple[float, float]
    dimension: int
    max_coupling: float
    held: int
    doubt_delay: bool
    spans: FloatArray
    expected: FloatArray
    prior_width: FloatArray
    lowest: FloatArray
    highest: FloatArray
    start: FloatArray
    revivals: bool = False
    sources: tuple[Source, ...] = ()
    drive: Drive | None = None

    @property
    def has_delay(self) -> bool:
        """Whether the delay is being fitted."""
        return bool(self.lowest[DELAY] < self.highest[DELAY])

    @property
    def line_scales(self) -> tuple[float, float]:
        """The bath line's rms for each Hz of coupling, and its width for each Hz of a_par."""
        return line_scales(self.levels, (self.dimension - 1) / 2)

    def places(self, which: int) -> slice:
        """Where every trace's OFFSET, CONTRAST, DECAY or EXPONENT stands in `State.shared`."""
        return slice(COMMON + which, COMMON + 4 * len(self.spans), 4)

    @cached_property
    def source_places(self) -> tuple[slice, ...]:
        """Where each source's values stand in `State.shared`."""
        sizes = [COMMON + 4 * len(self.spans), *(len(source.priors) for source in self.sources)]
        bounds = np.cumsum(sizes).tolist()
        return tuple(map(slice, bounds[:-1], bounds[1:]))

    def changed(self, places: Places, **values: ArrayLike) -> "Setup":
        """With these values at some places of the arrays that they name, such as `highest`."""
        arrays = {key: getattr(self, key).copy() for key in values}
        for key, array in arrays.items():
            array[places] = values[key]
        return replace(self, **arrays)

    def pinned(self, places: Places, values: ArrayLike) -> "Setup":
        """With some parameters held at these values."""
        return self.changed(places, lowest=values, highest=values)

    def with_delay(self, longest: float) -> "Setup":
        """With the delay free up to `longest` either way, in s."""
        return self.changed(DELAY, lowest=-longest, highest=longest)

    def with_source(self, source: Source, values: FloatArray) -> "Setup":
        """With one more source, which starts from `values`."""
        added = zip(_PER_PARAMETER, [*np.array(source.priors).T, values], strict=True)
        grown: dict[str, Any] = {key: np.append(getattr(self, key), more) for key, more in added}
        return replace(self, sources=(*self.sources, source), **grown)

    def without_source(self, place: int) -> "Setup":
        """With one source fewer."""
        own = self.source_places[place]
        cut: dict[str, Any] = {key: np.delete(getattr(self, key), own) for key in _PER_PARAMETER}
        return replace(self, sources=self.sources[:place] + self.sources[place + 1 :], **cut)
