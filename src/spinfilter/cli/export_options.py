"""The options of the commands that write a file for an instrument."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import spinfilter as sf
from spinfilter.cli.options import PulseOptions, option, output_file, quantity, takes
from spinfilter.model.errors import InputError

# The names in `DEVICES`, whose module would make --help wait for NumPy.
PRESETS = (
    "ideal, 1ns, awg, m8190a, m8190a-14bit, pulsestreamer, opx, opx1000, digital, digital-xy,"
    " digital-x, pulseblaster, pulseblaster-xy, pulseblaster-x"
)

FORMATS = "table, awg, qudi, pulsestreamer, pulseblaster, qua or openqasm."


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    """The file, the pulses, the device and the readout."""

    to: Annotated[str, takes("FORMAT", FORMATS)]
    output: Annotated[Path, output_file("The file to write.")]
    pulse_width: str | None = option("TIME", "Length of a π pulse. The gate's own unless given.")
    pulse_shape: str | None = option(
        "NAME", "rectangular, gaussian or hermite. The gate's own unless given."
    )
    device: str | None = option("NAME", f"{PRESETS}. Each format has a default.")
    grid: str | None = option("TIME", "One tick, in place of the device's.")
    sample_rate: str | None = option("FREQUENCY", "The same as a rate, such as 1.25GHz.")
    laser: str | None = option("TIME", "The laser pulse of a measurement (default 3us).")
    dark: str | None = option("TIME", "The wait after the laser pulse (default 1us).")
    window: str | None = option("TIME", "How long photons are counted (default 300ns).")
    laser_delay: str | None = option("TIME", "How late the light arrives (default 0).")
    averages: int | None = option("N", "How often each point is played (default 100000).")

    def pulse(self, own: "sf.Pulse | None" = None) -> "sf.Pulse":
        """The π pulse. A gate's `own` supplies what is not given."""
        given = PulseOptions(self.pulse_width, self.pulse_shape)
        pulse = given.pulse(own) if own or self.pulse_width is not None else None
        if pulse is None:
            raise InputError("give --pulse-width, the length of a π pulse, such as 40ns")
        return pulse

    def tick(self) -> float | None:
        """The grid in s, if one was given."""
        if self.sample_rate is None:
            return quantity("--grid", self.grid, "time", positive=True)
        if self.grid is not None:
            raise InputError("give either --grid or --sample-rate")
        return 1 / quantity("--sample-rate", self.sample_rate, "frequency", positive=True)

    def readout(self) -> "sf.Readout | None":
        """The readout, or None if none of its options was given."""
        values: dict[str, Any] = {
            "laser": quantity("--laser", self.laser, "time", positive=True),
            "dark": quantity("--dark", self.dark, "time", positive=True),
            "window": quantity("--window", self.window, "time", positive=True),
            "delay": quantity("--laser-delay", self.laser_delay, "time"),
            "averages": self.averages,
        }
        given = {key: value for key, value in values.items() if value is not None}
        return sf.Readout(**given) if given else None

    def instrument(self, gate: "sf.Gate") -> dict[str, Any]:
        """The device, the pulse and the readout, as keywords of `experiment`."""
        from spinfilter.hardware.formats import choose_device

        pulse = self.pulse(gate.pulse)
        device = choose_device(self.to, pulse, self.device, self.tick(), own=gate.device)
        return {"device": device, "pulse": pulse, "readout": self.readout()}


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
