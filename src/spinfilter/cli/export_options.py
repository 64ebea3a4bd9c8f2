"""The options of the commands that write a file for an instrument."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import spinfilter as sf
from spinfilter.cli.options import output_file, quantity, takes
from spinfilter.cli.setup_options import SetupOptions, device_flag, grid_flag, override
from spinfilter.model.errors import InputError

FORMATS = "table, awg, qudi, pulsestreamer, pulseblaster, qua, openqasm, laboneq or qick."


@dataclass(frozen=True, kw_only=True)
class ExportOptions(SetupOptions):
    """The file, the pulses, the device and the readout."""

    to: Annotated[str, takes("FORMAT", FORMATS)]
    output: Annotated[Path, output_file("The file to write.")]
    device: str | None = device_flag()
    grid: str | None = grid_flag()
    sample_rate: str | None = override("device.sample_rate", "FREQUENCY", "such as 1.25GHz.")
    laser: str | None = override("readout.laser", "TIME", "its length (default 3us).", "time")
    dark: str | None = override("readout.dark", "TIME", "the wait after it (default 1us).", "time")
    window: str | None = override(
        "readout.window", "TIME", "how long photons are counted (default 300ns).", "time"
    )
    laser_delay: str | None = override(
        "readout.delay", "TIME", "how late the light arrives (default 0).", "time"
    )
    averages: int | None = override(
        "readout.averages", "N", "how often each point is played (default 100000)."
    )

    def lab(self, gate: "sf.Gate | None" = None) -> "sf.Setup":
        """The setup, with a device only if one is stated. A gate's own may not suit the format."""
        setup = self.resolve(replace(gate.setup, device=None) if gate else None)
        if setup.pulse is None:
            raise InputError("give --pulse-width, such as 40ns, or a --setup that states it")
        return replace(setup, device=self.device or setup.device)

    def tick(self) -> float | None:
        """The grid in s, if one was given."""
        if self.sample_rate is None:
            return quantity("--grid", self.grid, "time", positive=True)
        if self.grid is not None:
            raise InputError("give either --grid or --sample-rate")
        return 1 / quantity("--sample-rate", self.sample_rate, "frequency", positive=True)

    def instrument(self, gate: "sf.Gate") -> "sf.Setup":
        """The setup with the device that the format addresses, for `experiment`."""
        from spinfilter.hardware.formats import choose_device
        from spinfilter.model.playable import require_pulse

        lab = self.lab(gate)
        pulse, own = require_pulse(lab), gate.setup.device
        return replace(lab, device=choose_device(self.to, pulse, lab.device, self.tick(), own))


def for_format(lab: "sf.Setup", to: str, grid: float | None = None) -> "sf.Setup":
    """The setup with the device that a format addresses, for what is yet to be designed."""
    from spinfilter.hardware.formats import choose_device
    from spinfilter.model.playable import require_pulse

    device = choose_device(to, require_pulse(lab), lab.device, grid)
    # A table takes any grid, and then gets the usual one, as in Python.
    return lab if device.name == "ideal" else replace(lab, device=device)


def export_summary(report: "sf.ExportReport") -> dict[str, object]:
    """The report for --json."""
    counts = [sequence.pulses for sequence in report.sequences]
    nested = ("device", "pulse", "sequences")
    return {
        "device": report.device.name,
        "grid": report.device.grid,
        "pulse_width": report.pulse.width,
        "pulse_shape": report.pulse.shape,
        "rabi": report.rabi,
        "pulses": counts if len(set(counts)) > 1 else counts[0],
        "duration": [float(f"{each.duration:.14g}") for each in report.sequences],
    } | {key: value for key, value in vars(report).items() if key not in nested}
