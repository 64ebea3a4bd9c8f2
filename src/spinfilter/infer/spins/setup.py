"""What a hypothesis takes as given, and where each parameter stands among those that it fits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.infer.posterior.parameters import Parameters, Places, Prior
from spinfilter.infer.spins.prior import SpinPrior
from spinfilter.infer.spins.sources import Source
from spinfilter.model.arrays import FloatArray
from spinfilter.model.noise import line_scales
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register

# Places in `State.values`: those common to all traces, four for each trace, then the sources'.
LARMOR, SHIFT, LOG_WIDTH, STRENGTH, DELAY, COMMON = range(6)
OFFSET, CONTRAST, DECAY, EXPONENT = range(4)
OWN_NAMES = "offset", "contrast", "decay_time", "decay_exponent"


def place_of(trace: int, which: int) -> int:
    """Where one trace's OFFSET, CONTRAST, DECAY or EXPONENT stands in `State.values`."""
    return COMMON + len(OWN_NAMES) * trace + which


class Drive(NamedTuple):
    """Real pulses, their phase pattern, and the nuclei besides the fitted ones that detune them.

    Attributes:
        guessed: Whether the pulses are the fit's own hypothesis, and so are fitted too.
        leading: For a rough model, how many of the strongest spins feel them. None means all.
    """

    pulse: Pulse
    phases: str
    others: Register
    guessed: bool = False
    leading: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """What a hypothesis takes as given.

    Attributes:
        levels: The control's two m, signed so that a nucleus precesses about
            (m·a_perp, Larmor + m·a_par).
        dimension: 2I + 1.
        max_coupling: The largest coupling to look for, Hz.
        held, held_errors: How many spins, at the head of the list, keep their couplings, and the
            errors that the user states for those.
        doubt_delay: Whether a delay is a hypothesis, and not given.
        spans: The duration at which each trace's decay is counted, s.
        parameters, start: Those of `State.values`, and where a search starts them from.
        given: The places and values of those that the user has fixed, which nothing changes.
        revivals: Whether echoes see the bath as nuclei, which revive, and not as classical noise.
        drive: The real pulses, or None for instantaneous ones.
    """

    levels: tuple[float, float]
    dimension: int
    max_coupling: float
    held: int
    held_errors: FloatArray
    doubt_delay: bool
    spans: FloatArray
    prior: SpinPrior
    parameters: Parameters
    start: FloatArray
    given: dict[int, float]
    revivals: bool = False
    sources: tuple[Source, ...] = ()
    drive: Drive | None = None

    @property
    def has_delay(self) -> bool:
        """Whether the delay is being fitted."""
        return bool(self.parameters.free[DELAY])

    @property
    def line_scales(self) -> tuple[float, float]:
        """The bath line's rms for each Hz of coupling, and its width for each Hz of a_par."""
        return line_scales(self.levels, (self.dimension - 1) / 2)

    def places(self, which: int) -> slice:
        """Where every trace's OFFSET, CONTRAST, DECAY or EXPONENT stands in `State.values`."""
        return slice(COMMON + which, COMMON + 4 * len(self.spans), 4)

    @cached_property
    def source_places(self) -> tuple[slice, ...]:
        """Where each source's values stand in `State.values`."""
        sizes = [COMMON + 4 * len(self.spans), *(len(source.priors) for source in self.sources)]
        bounds = np.cumsum(sizes).tolist()
        return tuple(map(slice, bounds[:-1], bounds[1:]))

    def changed(self, places: Places, **values: ArrayLike) -> "Setup":
        """As `Parameters.changed`."""
        parameters = self.parameters.changed(places, **values)
        if self.given:
            parameters = parameters.fixed(list(self.given), list(self.given.values()))
        return replace(self, parameters=parameters)

    def fixed(self, places: Places, values: ArrayLike) -> "Setup":
        """With some parameters held at these values."""
        return self.changed(places, lowest=values, highest=values)

    def starting(self, places: Places, values: ArrayLike) -> "Setup":
        """With some parameters started from these values."""
        start = self.start.copy()
        start[places] = values
        return replace(self, start=self.parameters.inside(start))

    def with_delay(self, longest: float) -> "Setup":
        """With the delay free up to `longest` either way, in s."""
        return self.changed(DELAY, lowest=-longest, highest=longest)

    def with_source(self, source: Source, values: FloatArray) -> "Setup":
        """With one more source, which starts from `values`."""
        priors = self.parameters.priors | source.priors
        return self._with((*self.sources, source), priors, np.append(self.start, values))

    def without_source(self, place: int) -> "Setup":
        """With one source fewer."""
        gone, others = self.sources[place], self.sources[:place] + self.sources[place + 1 :]
        priors = {name: p for name, p in self.parameters.priors.items() if name not in gone.priors}
        return self._with(others, priors, np.delete(self.start, self.source_places[place]))

    def _with(
        self, sources: tuple[Source, ...], priors: dict[str, Prior], start: FloatArray
    ) -> "Setup":
        parameters = replace(Parameters.of(priors), ties=self.parameters.ties)
        return replace(self, sources=sources, parameters=parameters, start=start)
