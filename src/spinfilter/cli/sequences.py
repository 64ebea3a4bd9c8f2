"""The options that choose a pulse sequence, for every command that takes one."""

import re
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from spinfilter.cli.options import counts, option, quantity, sweep, takes
from spinfilter.model.errors import InputError, choose, located, require_count

if TYPE_CHECKING:
    from spinfilter.cli.measured import ReadingOptions
    from spinfilter.model.arrays import FloatArray
    from spinfilter.model.measurement import Trace
    from spinfilter.model.sequence import Sequence

# The options that each sequence needs, then those it may take. Timing comes on top.
_OPTIONS = {
    "cpmg": (["pulses"], []),
    "alternating": (["pulses"], ["pulses_per_slice", "c", "order"]),
    "udd": (["pulses"], []),
    "ramsey": ([], []),
    "hahn": ([], []),
    "kdd": (["pulses"], []),
    "cdd": (["level"], []),
    "axy": (["pulses", "coefficient"], ["order"]),
}
_EXPLICIT = ("slices", "pulse_times", "gate")
_TIMINGS = ("half_spacing", "spacing", "duration")
# The half spacing of a pattern. Scaling from a power of two leaves the times as they were typed.
_UNIT = 2.0**-20

PulsesPerSlice = Annotated[
    int | None,
    Option("--pulses-per-slice", metavar="N", help="alternating: pulses in a slice (default 2)."),
]
Offset = Annotated[
    float | None, Option("--c", metavar="C", help="alternating: the slices' offset ±c (default 1).")
]
Order = Annotated[int | None, takes("K", "alternating, axy: the resonance order (default 0).")]
Level = Annotated[int | None, takes("N", "cdd: the concatenation level.")]
Coefficient = Annotated[float | None, takes("F", "axy: the Fourier coefficient at that order.")]


@dataclass(frozen=True)
class Chosen:
    """A sequence, and the sweep that its timing option asks for.

    Attributes:
        sequence: At the last point of the sweep.
        scales: The factor by which to stretch it for each point.
        swept: "half_spacing" or "duration".
        values: That quantity at each point, s.
    """

    name: str
    sequence: "Sequence"
    scales: "FloatArray"
    swept: str
    values: "FloatArray"


@dataclass(frozen=True, kw_only=True)
class PatternOptions:
    """The options that name a sequence and time it, as they were typed."""

    name: str | None = option(
        "NAME",
        "cpmg (the default), alternating, udd, ramsey, hahn, kdd, cdd or axy.",
        flag="--sequence",
    )
    pulses: int | None = option("N", "The number of π pulses.")
    half_spacing: str | None = option(
        "TIME",
        "Half the time between pulses: its mean if they are uneven, and between groups for"
        " axy. A sweep is written FIRST:LAST:POINTS.",
    )
    spacing: str | None = option("TIME", "Or the whole time between pulses.")
    duration: str | None = option("TIME", "Or the length of the sequence.")
    pulses_per_slice: PulsesPerSlice = None
    c: Offset = None
    order: Order = None
    level: Level = None
    coefficient: Coefficient = None

    @property
    def timed(self) -> bool:
        """Whether the options say how long the sequence is."""
        return bool(self._given(_TIMINGS + _EXPLICIT))

    def choose(self) -> Chosen:
        """The sequence and its sweep."""
        import numpy as np

        name, pattern = self._checked_name(), self.pattern()
        if name in _EXPLICIT:
            return Chosen(name, pattern, np.ones(1), "duration", np.array([pattern.duration]))
        timings = self._given(_TIMINGS)
        if len(timings) != 1 or (name == "ramsey" and timings != ["duration"]):
            choices = "one of --half-spacing, --spacing (the whole time between pulses) and "
            raise InputError(f"{name} needs {choices * (name != 'ramsey')}--duration")
        (key,) = timings
        values = sweep(_flag(key), getattr(self, key), "time") / (2 if key == "spacing" else 1)
        if not values[-1]:
            raise InputError(f"{_flag(key)}: the time must be positive")
        swept = "duration" if key == "duration" else "half_spacing"
        unit = pattern.duration if key == "duration" else _UNIT
        with located(_flag(key)):
            sequence = pattern.scaled(values[-1] / unit)
        return Chosen(name, sequence, values / values[-1], swept, values)

    def one(self) -> "Sequence":
        """The sequence, where a sweep has no meaning."""
        chosen = self.choose()
        if len(chosen.scales) > 1:
            raise InputError(f"{_flag(self._given(_TIMINGS)[0])}: give one time here, not a sweep")
        return chosen.sequence

    def pattern(self) -> "Sequence":
        """The sequence, at an arbitrary length."""
        from spinfilter.model import decoupling, sequence

        name, pulses, order = self._checked_name(), self.pulses or 1, self.order or 0
        match name:
            case "cpmg" | "hahn":
                return sequence.cpmg(pulses, _UNIT)
            case "alternating":
                each = 2 if self.pulses_per_slice is None else self.pulses_per_slice
                require_count("--pulses-per-slice", each, most=sequence.MAX_PULSES)
                c, slices = 1.0 if self.c is None else self.c, _groups(pulses, each, "slices")
                return sequence.alternating(slices, each, c=c, order=order, half_spacing=_UNIT)
            case "udd":
                return sequence.udd(pulses, 2 * pulses * _UNIT)
            case "ramsey":
                return decoupling.ramsey(_UNIT)
            case "kdd":
                return decoupling.kdd(pulses, _UNIT)
            case "cdd":
                made = decoupling.cdd(self.level or 0, _UNIT)
                return made.scaled(2 * made.pulses)
        groups, strength = _groups(pulses, 5, "groups"), self.coefficient or 0.0
        require_count("--order", order, least=0, most=decoupling.MAX_HARMONIC // 2)
        return decoupling.axy(groups, _UNIT, coefficient=strength, harmonic=2 * order + 1)

    def _checked_name(self) -> str:
        """The kind of sequence, once all that it needs is there, and nothing else is."""
        from spinfilter.model.sequence import MAX_PULSES

        if explicit := self._given(_EXPLICIT):
            name, label = explicit[0], _flag(explicit[0])
            needed, allowed = ["duration"] if name == "pulse_times" else [], [name]
        else:
            name = label = choose("sequence", self.name or "cpmg", _OPTIONS)
            needed, allowed = _OPTIONS[name][0], [*_OPTIONS[name][1], "name", *_TIMINGS]
        given = self._given(tuple(field.name for field in fields(self)))
        if extra := [key for key in given if key not in needed + allowed]:
            raise InputError(f"{_flag(extra[0])} does not go with {label}")
        if missing := [key for key in needed if key not in given]:
            raise InputError(f"{label} needs {_flag(missing[0])}")
        if self.pulses is not None:
            require_count("--pulses", self.pulses, most=MAX_PULSES)
        return name

    def _given(self, keys: tuple[str, ...]) -> list[str]:
        return [key for key in keys if getattr(self, key, None) is not None]


@dataclass(frozen=True, kw_only=True)
class SequenceOptions(PatternOptions):
    """Those options, and the ones that list a sequence's times."""

    slices: str | None = option("LIST", "Any slices, as PULSESxHALF_SPACING: 2x1us,4x1.2us.")
    pulse_times: str | None = option("LIST", "Any pulses, within --duration: 1us,3us,4us.")
    gate: Path | None = option("FILE", "A gate file's sequence.")

    def pattern(self) -> "Sequence":
        """The sequence, at an arbitrary length unless its times were listed."""
        from spinfilter.model.sequence import from_times, sliced

        if self._checked_name() not in _EXPLICIT:
            return super().pattern()
        if self.gate is not None:
            from spinfilter.files.gate import load_gate

            return load_gate(self.gate).sequence
        if self.pulse_times is not None:
            times = [quantity("--pulse-times", t, "time") for t in self.pulse_times.split(",")]
            return from_times(times, quantity("--duration", self.duration or "", "time"))
        parts = []
        for text in (self.slices or "").split(","):
            if not (match := re.fullmatch(r"\s*([0-9]{1,30})\s*[x×](.+)", text)):
                raise InputError(f"--slices: {text[:40]!r} is not PULSESxHALF_SPACING, like 2x1us")
            parts.append((int(match[1]), quantity("--slices", match[2], "time")))
        with located("--slices"):
            return sliced(parts)


@dataclass(frozen=True, kw_only=True)
class CountOptions(PatternOptions):
    """A named sequence whose pulse count may be swept."""

    pulses: str | None = option(  # type: ignore[assignment]
        "N", "The number of π pulses, or a sweep: FIRST:LAST:STEP."
    )

    @property
    def is_plain(self) -> bool:
        """Whether no option but the count and the spacing is given, so that it is CPMG."""
        others = set(self._given(tuple(vars(self)))) - {"pulses", "half_spacing", "spacing"}
        return not others or (others == {"name"} and self.name == "cpmg")

    def counts(self) -> "range | list[None]":
        """The pulse counts, or one None."""
        return [None] if self.pulses is None else counts("--pulses", self.pulses)

    def with_count(self, pulses: int | None) -> PatternOptions:
        """The options at one of the counts."""
        values: dict[str, Any] = vars(self) | {"pulses": pulses}
        return PatternOptions(**values)


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """The options that say which sequence each measured trace played."""

    sequence: str = option(
        "NAME,...", "As for spectrum: one a trace, in order, or one for all.", default="cpmg"
    )
    pulses_per_slice: PulsesPerSlice = None
    c: Offset = None
    order: Order = None
    level: Level = None
    coefficient: Coefficient = None

    def read(self, reading: "ReadingOptions", files: list[Path]) -> "list[Trace]":
        """The files' traces, each with its sequence."""
        names = [choose("--sequence", name, _OPTIONS) for name in self.sequence.split(",")]
        given = {key: v for key, v in vars(self).items() if key != "sequence" and v is not None}
        taken = {name: [*_OPTIONS[name][0], *_OPTIONS[name][1]] for name in names}
        for key in sorted(given.keys() - {*chain(*taken.values())}):
            raise InputError(f"{_flag(key)} does not go with {' or '.join(taken)}")

        def pattern(name: str, pulses: int | None) -> "Sequence":
            every: dict[str, Any] = given | {"pulses": pulses}
            own = {key: value for key, value in every.items() if key in taken[name]}
            return PatternOptions(name=name, **own).pattern()

        if reading.pulses is None and not any("pulses" in each for each in taken.values()):
            fixed = (max(pattern(name, None).pulses, 1) for name in names)
            reading = replace(reading, pulses=",".join(map(str, fixed)))
        found = reading.read(files, named=names != ["cpmg"])
        if len(names) not in (1, len(found.traces)):
            raise InputError(f"--sequence: has {len(names)} names for {len(found.traces)} traces")
        by_duration = any(role.startswith("duration") for _, role in found.columns)
        traces = []
        for name, trace in zip(names * len(found.traces), found.traces, strict=False):
            played = partial(pattern, name) if trace.pulses is None else pattern(name, trace.pulses)
            # Its options give the half spacing of its groups, and a fit takes the mean one.
            times = trace.half_spacing / (5 if name == "axy" and not by_duration else 1)
            uneven = replace(trace, half_spacing=times, sequence=played)
            traces.append(trace if name == "cpmg" else uneven)
        return traces


@dataclass(frozen=True)
class RadioOptions:
    """The options of a DDRF sweep."""

    rf_frequency: str | None = option(
        "SWEEP", "Drive the nuclei between the pulses: 440kHz:480kHz:200."
    )
    rabi: str | None = option("FREQUENCY", "The Rabi frequency of that drive: 1kHz.")

    def values(self) -> "tuple[FloatArray, float] | tuple[None, None]":
        """The frequencies and the Rabi frequency, Hz."""
        if self.rf_frequency is None and self.rabi is None:
            return None, None
        if self.rf_frequency is None or self.rabi is None:
            raise InputError("--rf-frequency and --rabi go together")
        frequencies = sweep("--rf-frequency", self.rf_frequency, "frequency")
        return frequencies, quantity("--rabi", self.rabi, "frequency", positive=True)


def _groups(pulses: int, each: int, what: str) -> int:
    if pulses % each:
        raise InputError(f"--pulses: {pulses} pulses do not divide into {what} of {each}")
    return pulses // each


def _flag(key: str) -> str:
    return "--sequence" if key == "name" else "--" + key.replace("_", "-")
