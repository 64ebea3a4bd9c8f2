"""How a lab drives its centre and reads it out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from spinfilter.model.checked import public_value
from spinfilter.model.devices import (
    DEVICES,
    UNNAMED,
    USUAL_GRID,
    Device,
    require_clock,
    resolve_device,
)
from spinfilter.model.display import abridged
from spinfilter.model.errors import InputError, is_near, located, require_finite, require_positive
from spinfilter.model.held import Held, default, hold
from spinfilter.model.line import Line
from spinfilter.model.program import Readout
from spinfilter.model.pulse import Pulse, PulseLike, pulse_of
from spinfilter.model.quantities import Fraction, Frequency, fraction, hertz

# Keys of a setup file with their values in SI, by table. Any of them may be missing.
Keys = Mapping[str, Mapping[str, Any]]


@abridged
@public_value(kw_only=True)
class Setup:
    """A lab's instruments, as a setup file states them.

    Wherever a function takes `setup`, its other keywords beat it, and it beats what a gate stores.

    Attributes:
        pulse: The real π pulse with its line, or None for instantaneous ones.
        device: The pulse generator. A preset's name will do.
        max_rabi: The largest Rabi frequency that the radio-frequency coil gives a gate's target,
            Hz. None is no coil.
        readout: The laser pulses, the counting and the averaging.
        axial: The coil's field along the centre's axis, over that across it, if it is known.

    Examples:
        >>> import spinfilter as sf
        >>> sf.Setup(pulse="40 ns", max_rabi="5 kHz")
        Setup(pulse=Pulse(width=4e-08), max_rabi=5000.0)
    """

    pulse: Held[PulseLike | None, Pulse | None] = default(None)
    device: Held[str | Device | None, Device | None] = default(None)
    max_rabi: Held[Frequency | None, float | None] = default(None)
    readout: Readout | None = None
    axial: Held[Fraction | None, float | None] = default(None)

    def __post_init__(self) -> None:
        hold(self, pulse=lambda _, given: pulse_of(given), max_rabi=hertz, axial=fraction)
        hold(self, device=lambda _, given: resolve_device(given))
        if self.max_rabi is not None:
            require_positive("max_rabi", self.max_rabi, limit=1e7, unit="Hz")
        require_finite("axial", self.axial or 0.0, limit=100)


@dataclass(frozen=True)
class SetupInUse:
    """What of a setup shapes one program on its way to the centre. The reduction takes this.

    Attributes:
        rf_gamma: γ/2π of the isotope for which Rabi frequencies are stated, Hz/T. None is no coil.
        rf_amplitude: How many times as strong as stated the radio frequency is.
        device: It gives pulses of other angles than π their widths.
        axial, readout: As in `Setup`.
    """

    pulse: Pulse | None = None
    rf_gamma: float | None = None
    rf_amplitude: float = 1.0
    device: Device | None = None
    axial: float | None = None
    readout: Readout | None = None


NO_SETUP = Setup()


def with_keys(setup: Setup, keys: Keys) -> Setup:
    """`setup` with these keys in place of its own. A device is replaced as a whole."""
    changes = dict(keys.get("rf", {}))
    if pulse := keys.get("pulse"):
        if setup.pulse is None and "width" not in pulse:
            raise InputError("pulse: width: is missing; state it, or give `pulse`")
        with located("pulse"):
            changes["pulse"] = replace(setup.pulse, **pulse) if setup.pulse else Pulse(**pulse)
    if line := keys.get("line"):
        with located("line"):
            changes["pulse"] = _through_line(changes.get("pulse", setup.pulse), line)
    if device := keys.get("device"):
        with located("device"):
            changes["device"] = _device(**device)
    if readout := keys.get("readout"):
        with located("readout"):
            changes["readout"] = replace(setup.readout or Readout(), **readout)
    with located("rf"):
        return replace(setup, **changes) if changes else setup


def _through_line(pulse: Pulse | None, keys: Mapping[str, Any]) -> Pulse:
    if pulse is None:
        raise InputError("needs real pulses; state their width under [pulse], or give `pulse`")
    return replace(pulse, line=replace(pulse.line, **keys) if pulse.line else Line(**keys))


# Labs name devices of their own after these instruments, so with a grid such a name is no preset.
_BORROWED = {"shfsg", "hdawg", "qick"}


def _device(name: str = UNNAMED, **limits: Any) -> Device:
    """A preset with some limits changed, or one of the lab's own."""
    if name == UNNAMED:
        return replace(Device(name, USUAL_GRID), **limits)
    # A misspelt preset must not pass for a device of one's own, which lacks the preset's limits.
    if "grid" in limits and not is_near(name, DEVICES.keys() - _BORROWED):
        return Device(name, **limits)
    try:
        preset = resolve_device(name)
    except InputError as error:
        own = "" if is_near(name, DEVICES) else ". A device of your own needs its grid"
        raise InputError(f"{error}{own}") from None
    device = replace(preset, **limits)
    with located("grid or sample_rate"):
        return require_clock(device)
