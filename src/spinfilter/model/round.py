"""A round of measuring: the sequences to play, how often, and in the end the photons counted."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.devices import USUAL_GRID
from spinfilter.model.display import summarised
from spinfilter.model.errors import InputError
from spinfilter.model.limits import pattern_on
from spinfilter.model.measurement import Trace
from spinfilter.model.phases import with_phases
from spinfilter.model.photons import Photons
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence, alternating, cpmg
from spinfilter.model.setup import Setup

REFERENCE = 2  # The pulses of a reference, which is too short to lose any coherence.
MAX_POINTS, MAX_BUDGET = 5000, 1e6  # Besides the references; and s.
Kind = tuple[int, float]  # A pulse count and c.


@summarised("lab_time:time shots new_spins target score worthwhile")
@dataclass(frozen=True, kw_only=True, eq=False)
class Round:
    """Sequences that are each played `shots` times between two π/2 pulses.

    Attributes:
        register: What was known when it was planned.
        pulses, c, half_spacing: Of each point, the last in s. With c = 0 it is CPMG, and otherwise
            `alternating` in slices of two pulses. Points with two pulses are references, which
            show how bright the centre is.
        coherence: The L to expect at each point.
        new_spins: How many more confident spins to expect.
        target, score: If it is for one spin's gate: that gate's score now, and the one to expect.
        worthwhile: False if it adds so little that it is time to stop.
        counts: The photons at each point, once it is measured.
    """

    register: Register
    setup: Setup
    shots: int
    pulses: IntArray
    c: FloatArray
    half_spacing: FloatArray
    coherence: FloatArray
    new_spins: float
    worthwhile: bool
    target: str | None = None
    score: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    counts: FloatArray | None = None

    @cached_property
    def sequences(self) -> tuple[Sequence, ...]:
        """One for each point, in the order in which they are played."""
        points = zip(self.pulses.tolist(), self.c.tolist(), self.half_spacing.tolist(), strict=True)
        return tuple(sequence_of((pulses, c), time, self.setup) for pulses, c, time in points)

    @property
    def lab_time(self) -> float:
        """Of all shots, each with its laser pulse and its dark time, s."""
        each = 2 * self.pulses * self.half_spacing + Photons(self.setup).overhead
        return float(self.shots * each.sum())

    def with_counts(self, counts: ArrayLike) -> "Round":
        """The round as measured, from the photons of all shots at each point. `fit` takes it."""
        try:
            values = np.array(counts, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"the counts must be numbers, not {counts!r:.40}") from None
        if values.shape != self.pulses.shape:
            shaped = f"{values.size} counts" if values.ndim == 1 else f"the shape {values.shape}"
            raise InputError(
                f"{self.pulses.size} sequences need one count each, but the result"
                f" {f'has {shaped}' if values.ndim else f'is {counts!r:.40}'}"
            )
        for wrong, fault in ((~np.isfinite(values), "missing"), (values < 0, "negative")):
            if wrong.any():
                raise InputError(f"count {wrong.argmax() + 1} of {values.size} is {fault}")
        if not values[self.pulses == REFERENCE].any():
            raise InputError("the counts are 0 at every reference; is the centre in focus?")
        if not np.ptp(values):
            raise InputError("the counts are the same at every point, which photons never are")
        return replace(self, counts=values)


def sequence_of(kind: Kind, half_spacing: float, setup: Setup) -> Sequence:
    """With the phases that suit the setup."""
    return with_phases(_timed(kind, half_spacing), phases_of(setup))


def _timed(kind: Kind, half_spacing: float) -> Sequence:
    pulses, c = kind
    if c:
        return alternating(pulses // 2, 2, c=c, half_spacing=half_spacing)
    return cpmg(pulses, half_spacing)


def phases_of(setup: Setup) -> str:
    """The pattern of all rounds, whose pulses come in eights."""
    return pattern_on(setup.device, 8)


def grid_of(setup: Setup) -> float:
    """The time of which all of a round's are multiples, s."""
    return setup.device.grid if setup.device else USUAL_GRID


def kind_name(kind: Kind) -> str:
    """For reports."""
    return f"alternating {kind[0]}, c = {kind[1]:g}" if kind[1] else f"CPMG {kind[0]}"


def kinds_in(played: Round) -> Iterator[tuple[Kind, IntArray]]:
    """Each kind of sequence but the references, with its points."""
    for pulses, c in sorted({*zip(played.pulses.tolist(), played.c.tolist(), strict=True)}):
        if pulses != REFERENCE:
            yield (pulses, c), np.flatnonzero((played.pulses == pulses) & (played.c == c))


def brightness(played: Round) -> float:
    """How many times the photons that the setup states came in a measured round's references."""
    at = played.pulses == REFERENCE
    expected = played.shots * Photons(played.setup).expected(played.coherence[at]).sum()
    return float(np.asarray(played.counts)[at].sum() / expected)


def measured_coherence(played: Round) -> tuple[FloatArray, FloatArray]:
    """L at each point of a measured round, and its standard deviation."""
    photons, counts, rate = Photons(played.setup), np.asarray(played.counts), brightness(played)
    # Some instruments give rates or ratios, which do not show how many photons there were.
    variance = photons.variance(played.coherence, 1.0 if (counts % 1).any() else rate)
    return photons.coherence(counts / (played.shots * rate)), np.sqrt(variance / played.shots)


def _joined(rounds: Iterable[Round]) -> Iterator[Round]:
    """Parts of one round, which follow each other with the same points, as one."""
    for _, run in groupby(
        rounds,
        lambda each: (
            each.setup,
            each.half_spacing.tobytes(),
            each.pulses.tobytes(),
            each.c.tobytes(),
        ),
    ):
        parts = list(run)
        counts = np.sum([np.asarray(each.counts) for each in parts], axis=0)
        yield replace(parts[0], shots=sum(each.shots for each in parts), counts=counts)


def as_traces(rounds: Iterable[Round]) -> list[Trace]:
    """The coherence that measured rounds show, as one trace for each kind of sequence."""
    rows: dict[tuple[Kind, str], list[FloatArray]] = {}
    for each in _joined(rounds):
        columns = np.array([each.half_spacing, *measured_coherence(each)])
        for kind, points in kinds_in(each):
            rows.setdefault((kind, phases_of(each.setup)), []).append(columns[:, points])
    return [
        Trace(
            *np.hstack(parts),
            name=kind_name(kind),
            quantity="coherence",
            pulses=kind[0],
            sequence=with_phases(_timed(kind, 1.0), phases),
        )
        for (kind, phases), parts in sorted(rows.items())
    ]
