"""The options that steer a search for gates, shared by `design` and `tradeoff`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from spinfilter.cli import options as shared
from spinfilter.cli.options import option, quantity

if TYPE_CHECKING:
    from spinfilter.control.design import DesignOptions
    from spinfilter.model.pulse import Pulse


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """What to search for, and within which limits."""

    axis: shared.Axis = None
    unconditional: shared.Unconditional = False
    family: str | None = option(
        "NAME", "cpmg, alternating, axy, sliced, plain-ddrf or ddrf. By default the best wins."
    )
    keep: shared.Keep = None
    max_duration: shared.MaxDuration = "1ms"
    max_pulses: shared.MaxPulses = 128
    min_spacing: shared.MinSpacing = "100ns"
    max_rabi: str | None = option(
        "FREQUENCY", "You have an RF coil, which drives the target this fast."
    )
    grid: str | None = option("TIME", "The timing grid: 1ns unless a device sets it.")
    device: str | None = option(
        "NAME", "Use this pulse generator's grid and limits.", flag="--device"
    )
    real: shared.GatePulseOptions
    phases: shared.Phases = None
    effort: shared.Effort = 1.0

    def keywords(self, stored: "Pulse | None" = None) -> "DesignOptions":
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
