"""Options that several commands share, so that they read and behave alike.

Those that travel together are declared once as a dataclass, and spread out for Typer.
"""

import inspect
from collections.abc import Callable, Collection, Iterable
from dataclasses import Field, field, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, overload

from typer import Argument, Context, Option

import spinfilter as sf
from spinfilter.cli.outputs import reading
from spinfilter.model.errors import InputError, located, require_positive
from spinfilter.model.units import Kind, parse_counts, parse_quantity, parse_sweep

if TYPE_CHECKING:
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
    Path | None,
    Option("--plot", metavar="FILE", help="Draw a picture (.png, .pdf, .svg) or a page (.html)."),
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
    str | None,
    takes("NAMES", "The spins that must not flip: C5,C6 or none. Else all but the spectators."),
]
Order = Annotated[
    int | None, Option("--order", "--k", metavar="K", help="The paper's resonance order k.")
]
Offset = Annotated[
    float | None, Option("--c", metavar="C", help="The paper's offset c from that resonance.")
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
    # It came with its unit, so the library must not take it for degrees or gauss.
    from spinfilter.model.quantities import SI

    return next((unit.stated(value) for unit in SI.values() if unit.kind == kind), value)


def angles(option: str, text: str) -> list[float]:
    """The angles of an option that has one, or one for each target with commas between."""
    return [quantity(option, part, "angle") for part in text.split(",")]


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


def typed_options(context: Context) -> set[str]:
    """The names of the parameters that the user gave, even if at their default."""
    sources = {name: context.get_parameter_source(name) for name in context.params}
    return {name for name, source in sources.items() if source and source.name != "DEFAULT"}


def spin_names(path: Path, register: "sf.Register", targets: Iterable[str]) -> list[str]:
    """The spins that --target names, given once or more, with commas or without."""
    parts = ([text] if text in register.names else text.split(",") for text in targets)
    names = [name if name in register.names else name.strip() for part in parts for name in part]
    with located(f"{path}: --target"):
        return [register.names[register.index(name)] for name in names]


def prepare_outputs(
    inputs: Collection[Path | None],
    *outputs: Path | None,
    plot: Path | None = None,
    kind: str | None = None,
) -> None:
    """Refuse bad output names before the work starts, so that none of it is wasted.

    Args:
        kind: That of the first output, as `files.kinds` names it.
    """
    from spinfilter.files.output import check_outputs, figure_format

    is_page = plot is not None and figure_format(plot) == "html"
    check_outputs([*outputs, plot], inputs, kind=kind if outputs else None)
    check_outputs([plot], [], kind="page" if is_page else "picture")
    reading(inputs)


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
