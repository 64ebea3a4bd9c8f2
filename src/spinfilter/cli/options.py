"""Options that several commands share, so that they read and behave alike.

Those that travel together are declared once as a dataclass, and spread out for Typer.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import Field, asdict, dataclass, field, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, overload

from typer import Argument, Option

import spinfilter as sf
from spinfilter.model.errors import InputError, located, require_positive
from spinfilter.model.units import Kind, parse_counts, parse_quantity, parse_sweep

if TYPE_CHECKING:
    from spinfilter.control.design import DesignOptions
    from spinfilter.model.arrays import FloatArray


def takes(metavar: str, help: str) -> Any:
    """An option that is named after its parameter, and takes a value."""
    return Option(metavar=metavar, help=help)


def option(metavar: str, help: str, *, default: object = None, flag: str = "") -> Any:
    """One that may be left out, declared as the default of a parameter or of a group's field."""
    declared = Option(flag, metavar=metavar, help=help) if flag else takes(metavar, help)
    return field(default=default, metadata={"option": declared})


def switch(flag: str, help: str) -> Any:
    """An option that takes no value, declared like `option`."""
    return field(default=False, metadata={"option": Option(flag, help=help)})


def output_file(help: str) -> Any:
    """The option -o, which names the file to write."""
    return Option("--output", "-o", metavar="FILE", help=help)


RegisterFile = Annotated[Path, Argument(metavar="REGISTER", help="A register file (TOML).")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON in SI, and nothing else.")]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Draw a plot: .png, .pdf or .svg.")
]
CsvOutput = Annotated[Path | None, output_file("Write a table (CSV).")]
Angle = Annotated[str, Option("--angle", metavar="ANGLE", help="The rotation: 90deg, pi/2.")]
MaxDuration = Annotated[str, takes("TIME", "The longest gate allowed.")]
Axis = Annotated[
    str | None, Option("--axis", metavar="ANGLE", help="The rotation's axis. Free unless given.")
]
Unconditional = Annotated[
    bool, Option("--unconditional", help="Rotate alike for both levels of the control.")
]
Target = Annotated[str, takes("NAME", "The spin to rotate.")]
MaxPulses = Annotated[int, takes("N", "The most π pulses allowed.")]
MinSpacing = Annotated[str, takes("TIME", "The least time between pulse centres.")]
Effort = Annotated[float, takes("FACTOR", "Scales the work of the search.")]
Keep = Annotated[
    str | None, takes("NAMES", "The spins that must not flip: C5,C6 or none. All unless given.")
]
Phases = Annotated[
    str | None, takes("NAME", "Phase pattern: cpmg, xy4, xy8, xy16, random-xy8, xy8-ur6.")
]


@overload
def quantity(option: str, text: str, kind: Kind, *, positive: bool = False) -> float: ...
@overload
def quantity(
    option: str, text: str | None, kind: Kind, *, positive: bool = False
) -> float | None: ...
def quantity(option: str, text: str | None, kind: Kind, *, positive: bool = False) -> float | None:
    """The SI value of an option, or None if it was not given."""
    if text is None:
        return None
    with located(option):
        value = parse_quantity(text, kind)
        if positive:
            require_positive(f"the {kind}", value, unit={"time": "s", "field": "T"}.get(kind, ""))
    return value


def sweep(option: str, text: str, kind: Kind) -> "FloatArray":
    """The points of an option written FIRST:LAST:POINTS, or its one value. None is negative."""
    import numpy as np

    with located(option):
        first, last, points = parse_sweep(text, kind)
        if first < 0:
            raise InputError(f"{text!r} must not be negative")
    return np.linspace(first, last, points)


def counts(option: str, text: str) -> range:
    """The whole numbers of an option written FIRST:LAST or FIRST:LAST:STEP, or its one value."""
    with located(option):
        return parse_counts(text)


def half_spacings(half_spacing: str | None, spacing: str | None) -> "FloatArray":
    """The half spacings, from whichever of --half-spacing and --spacing was given."""
    if half_spacing is not None and spacing is None:
        return sweep("--half-spacing", half_spacing, "time")
    if spacing is not None and half_spacing is None:
        return sweep("--spacing", spacing, "time") / 2
    raise InputError("give either --half-spacing or --spacing (the whole time between pulses)")


@dataclass(frozen=True)
class PulseOptions:
    """The options that describe a real π pulse."""

    pulse_width: str | None = option("TIME", "Length of a π pulse. Instantaneous unless given.")
    pulse_shape: str | None = option("NAME", "rectangular (the default), gaussian or hermite.")
    detuning: str | None = option(
        "FREQUENCY", "The control's transition less the drive's frequency."
    )
    amplitude_error: str | None = option("FRACTION", "Error in the pulses' amplitude: 1% or 0.01.")

    def pulse(self, stored: "sf.Pulse | None" = None) -> "sf.Pulse | None":
        """The pulse, or None for instantaneous ones. `stored` supplies what is not given."""
        values = asdict(stored) if stored else {}
        values |= {key: value for key, value in self._given().items() if value is not None}
        if values and "width" not in values:
            raise InputError("a pulse's shape, detuning and errors need --pulse-width")
        return sf.Pulse(**values) if values else None

    def _given(self) -> dict[str, object]:
        return {
            "width": quantity("--pulse-width", self.pulse_width, "time", positive=True),
            "shape": self.pulse_shape,
            "detuning": quantity("--detuning", self.detuning, "frequency"),
            "amplitude_error": quantity("--amplitude-error", self.amplitude_error, "fraction"),
        }


@dataclass(frozen=True)
class GatePulseOptions(PulseOptions):
    """The same, with the errors that differ from shot to shot."""

    amplitude_spread: str | None = option("FRACTION", "σ of the amplitude from shot to shot: 1%.")
    detuning_spread: str | None = option("FREQUENCY", "σ of the detuning from shot to shot.")

    def _given(self) -> dict[str, object]:
        return super()._given() | {
            "amplitude_spread": quantity("--amplitude-spread", self.amplitude_spread, "fraction"),
            "detuning_spread": quantity("--detuning-spread", self.detuning_spread, "frequency"),
        }


def spin_names(path: Path, register: "sf.Register", targets: Iterable[str]) -> list[str]:
    """The spins that --target names, given once or more, with commas or without."""
    parts = ([text] if text in register.names else text.split(",") for text in targets)
    names = [name if name in register.names else name.strip() for part in parts for name in part]
    with located(f"{path}: --target"):
        return [register.names[register.index(name)] for name in names]


def prepare_outputs(
    inputs: Iterable[Path | None],
    *outputs: Path | None,
    plot: Path | None = None,
    kind: str | None = None,
) -> None:
    """Refuse bad output names before the work starts, so that none of it is wasted.

    Args:
        kind: That of the first output, as `files.kinds` names it.
    """
    from spinfilter.files.output import check_outputs, figure_format

    if plot is not None:
        figure_format(plot)
    check_outputs([*outputs, plot], inputs, kind=kind if outputs else None)


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """What `design` and `tradeoff` search for, and within which limits."""

    axis: Axis = None
    unconditional: Unconditional = False
    family: str | None = option(
        "NAME", "cpmg, alternating, axy, sliced, plain-ddrf or ddrf. By default the best wins."
    )
    keep: Keep = None
    max_duration: MaxDuration = "1ms"
    max_pulses: MaxPulses = 128
    min_spacing: MinSpacing = "100ns"
    max_rabi: str | None = option(
        "FREQUENCY", "You have an RF coil, which drives the target this fast."
    )
    grid: str | None = option("TIME", "The timing grid: 1ns unless a device sets it.")
    device: str | None = option(
        "NAME", "Use this pulse generator's grid and limits.", flag="--device"
    )
    real: GatePulseOptions
    phases: Phases = None
    effort: Effort = 1.0

    def keywords(self, stored: "sf.Pulse | None" = None) -> "DesignOptions":
        """The library's keywords, but for the family. `stored` completes the pulse."""
        axes = self.axis.split(",") if self.axis else []
        return {
            "axis": [quantity("--axis", text, "angle") for text in axes] or None,
            "conditional": not self.unconditional,
            "max_duration": quantity("--max-duration", self.max_duration, "time", positive=True),
            "max_pulses": self.max_pulses,
            "min_spacing": quantity("--min-spacing", self.min_spacing, "time"),
            "keep": "all" if self.keep is None else self.keep,
            "max_rabi": quantity("--max-rabi", self.max_rabi, "frequency", positive=True),
            "grid": quantity("--grid", self.grid, "time", positive=True),
            "device": self.device,
            "pulse": self.real.pulse(stored),
            "phases": self.phases,
            "effort": self.effort,
        }


def with_groups(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with each parameter that is a dataclass replaced by that class's own fields."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[name] = with_groups(parameter.annotation)
            parameters += inspect.signature(groups[name]).parameters.values()
            continue
        own = getattr(function, "__dataclass_fields__", {}).get(name, parameter.default)
        if isinstance(own, Field) and own.metadata:  # It was made by `option`.
            hint: Any = Annotated[parameter.annotation, own.metadata["option"]]
            parameter = parameter.replace(annotation=hint, default=own.default)
        parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @wraps(function, assigned=("__doc__", "__name__"), updated=())
    def flat(**values: Any) -> Any:
        for name, group in groups.items():
            given = {key: values.pop(key) for key in inspect.signature(group).parameters}
            values[name] = group(**given)
        return function(**values)

    vars(flat)["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat
