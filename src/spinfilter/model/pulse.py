"""A real π pulse: its width, shape and errors."""

from dataclasses import KW_ONLY, dataclass

from spinfilter.model.errors import require_choice, require_finite, require_positive

SHAPES = ("rectangular", "gaussian", "hermite")


@dataclass(frozen=True)
class Pulse:
    """A π pulse centred on its time, in the control's rotating frame.

    Attributes:
        width: From its first edge to its last, s.
        shape: "rectangular", "gaussian" or "hermite".
        detuning: Of the control from the drive, Hz. It acts between the pulses too.
        amplitude_error: Relative, so that 0.01 turns the control by 1.01·π.
    """

    width: float
    _: KW_ONLY
    shape: str = "rectangular"
    detuning: float = 0.0
    amplitude_error: float = 0.0

    def __post_init__(self) -> None:
        require_positive("the pulse width", self.width, limit=1.0, unit="s")
        require_choice("pulse shape", self.shape, SHAPES)
        require_finite("detuning", self.detuning, limit=1e10, unit="Hz")
        require_finite("amplitude_error", self.amplitude_error, limit=1.0)
