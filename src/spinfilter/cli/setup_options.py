"""--setup, and the flags that each stand for one of its keys and beat it."""

from collections import defaultdict
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from typer import Option

import spinfilter as sf
from spinfilter.cli.options import option, quantity
from spinfilter.model.errors import InputError
from spinfilter.model.units import Kind

# The heading under which --help and the manual list those flags.
OVERRIDES = "In place of the setup's keys"


def override(key: str, metavar: str, help: str, kind: Kind | None = None, flag: str = "") -> Any:
    """A flag for a key such as "pulse.width". It is a quantity of this `kind`, or else plain."""
    text = f"{key}: {help}"
    declared = Option(*filter(None, [flag]), metavar=metavar, help=text, rich_help_panel=OVERRIDES)
    return field(default=None, metadata={"option": declared, "key": key, "kind": kind})


@dataclass(frozen=True, kw_only=True)
class SetupOptions:
    """The file, and the shape of a π pulse. Each command adds the flags that it has a use for."""

    setup: Path | None = option("FILE", "Your lab's pulse, generator, coil and readout (TOML).")
    pulse_width: str | None = override("pulse.width", "TIME", "the length of a π pulse.", "time")
    pulse_shape: str | None = override("pulse.shape", "NAME", "rectangular, gaussian or hermite.")

    def resolve(self, stored: "sf.Setup | None" = None) -> "sf.Setup":
        """A gate's `stored` setup, with the file over it, and the flags over both.

        The device's flags are left to the library, since what they mean depends on the job.
        """
        from spinfilter.files.arguments import setup_of

        keys: dict[str, dict[str, object]] = defaultdict(dict)
        for each in fields(self):
            table, _, key = each.metadata.get("key", "").partition(".")
            value, kind = getattr(self, each.name), each.metadata.get("kind")
            if key and table != "device" and value is not None:
                flag, positive = f"--{each.name.replace('_', '-')}", key in _POSITIVE
                keys[table][key] = quantity(flag, value, kind, positive=positive) if kind else value
        stored = stored or sf.Setup()
        if keys["pulse"] and not (self.setup or stored.pulse or self.pulse_width):
            raise InputError("a pulse's shape, detuning and errors need --pulse-width")
        return setup_of(self.setup, stored, keys=keys)


_POSITIVE = ("width", "max_rabi", "laser", "dark", "window")


@dataclass(frozen=True, kw_only=True)
class PulseOptions(SetupOptions):
    """The same, with a pulse's errors."""

    detuning: str | None = override(
        "pulse.detuning", "FREQUENCY", "the control's transition less the drive's.", "frequency"
    )
    amplitude_error: str | None = override(
        "pulse.amplitude_error", "FRACTION", "such as 1% or 0.01.", "fraction"
    )


@dataclass(frozen=True, kw_only=True)
class GatePulseOptions(PulseOptions):
    """The same, with the errors that differ from shot to shot."""

    amplitude_spread: str | None = override(
        "pulse.amplitude_spread", "FRACTION", "σ from shot to shot, such as 1%.", "fraction"
    )
    detuning_spread: str | None = override(
        "pulse.detuning_spread", "FREQUENCY", "σ from shot to shot.", "frequency"
    )


def device_flag() -> Any:
    """--device."""
    return override("device.name", "NAME", f"{PRESETS}.", flag="--device")


def grid_flag() -> Any:
    """--grid."""
    return override("device.grid", "TIME", "one tick of the pulse generator.")


# The names in `DEVICES`, whose module would make --help wait for NumPy.
PRESETS = (
    "ideal, 1ns, awg, m8190a, m8190a-14bit, pulsestreamer, opx, opx1000, shfsg, hdawg, qick,"
    " digital, digital-xy, digital-x, pulseblaster, pulseblaster-xy, pulseblaster-x"
)
