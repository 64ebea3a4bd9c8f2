"""The options that steer a search for gates, shared by `design` and `tradeoff`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from spinfilter.cli.options import quantity

if TYPE_CHECKING:
    from spinfilter.gates.design import DesignOptions
    from spinfilter.model.pulse import Pulse

Family = Annotated[
    str | None,
    Option(metavar="NAME", help="cpmg, alternating, axy or sliced. By default the best wins."),
]
MinSpacing = Annotated[str, Option(metavar="TIME", help="The least time between pulse centres.")]
Grid = Annotated[
    str | None, Option(metavar="TIME", help="The timing grid: 1ns unless a device sets it.")
]
DeviceName = Annotated[
    str | None,
    Option("--device", metavar="NAME", help="Use this pulse generator's grid and limits."),
]
Effort = Annotated[float, Option(metavar="FACTOR", help="Scales the work of the search.")]


def design_options(
    *,
    axis: list[str],
    unconditional: bool,
    max_duration: str,
    max_pulses: int,
    min_spacing: str,
    grid: str | None,
    device: str | None,
    pulse: "Pulse | None",
    phases: str | None,
    effort: float,
) -> "DesignOptions":
    """The library's keywords for these options."""
    return {
        "axis": [quantity("--axis", text, "angle") for text in axis] or None,
        "conditional": not unconditional,
        "max_duration": quantity("--max-duration", max_duration, "time", positive=True),
        "max_pulses": max_pulses,
        "min_spacing": quantity("--min-spacing", min_spacing, "time"),
        "grid": quantity("--grid", grid, "time", positive=True),
        "device": device,
        "pulse": pulse,
        "phases": phases,
        "effort": effort,
    }
