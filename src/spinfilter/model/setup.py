"""How a lab drives its centre."""

from dataclasses import dataclass

from spinfilter.model.devices import Device
from spinfilter.model.pulse import Pulse


@dataclass(frozen=True)
class Setup:
    """All that shapes a program on its way to the centre.

    Attributes:
        pulse: The real π pulse, or None for instantaneous ones.
        rf_gamma: γ/2π of the isotope for which Rabi frequencies are stated, Hz/T. None is no coil.
        rf_amplitude: How many times as strong as stated the radio frequency is.
        device: The pulse generator, which gives pulses of other angles than π their widths.
    """

    pulse: Pulse | None = None
    rf_gamma: float | None = None
    rf_amplitude: float = 1.0
    device: Device | None = None
