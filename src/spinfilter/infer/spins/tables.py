"""A fit in words and tables, for its report and its page."""

from spinfilter.infer.spins.result import Fit, FittedSpin
from spinfilter.model.display import Rows
from spinfilter.model.errors import counted
from spinfilter.model.units import format_quantity

_VERDICTS = {
    "faint": "could be noise",
    "bath": "could be bath",
    "alias": "could be an alias",
    "duplicate": "could be a duplicate",
    "pair": "could be two spins",
    "loose": "a_perp not determined",
    "misfit": "poorly fitted",
    "nitrogen": "could be the nitrogen",
    "isotope": "could be another isotope",
    "harmonic": "could be a false harmonic",
}


def headline(fit: Fit) -> str:
    """How many spins it found, and the field."""
    sure = sum(spin.confident for spin in fit.spins)
    field = with_error(1e4 * fit.register.field, 1e4 * fit.register.field_error)
    return f"{counted(sure, 'confident spin')} of {len(fit.spins)} fitted, at {field} G"


def spin_table(fit: Fit) -> Rows:
    """A row for each spin."""
    header = ["spin", "a_par (kHz)", "a_perp (kHz)", "probability", "verdict"]
    return header, list(map(spin_row, fit.spins))


def spin_row(spin: FittedSpin) -> list[str]:
    """Its name, couplings, probability and verdict."""
    a_par = with_error(spin.a_par / 1e3, spin.a_par_error / 1e3)
    a_perp = with_error(spin.a_perp / 1e3, spin.a_perp_error / 1e3)
    chance = "> 0.99" if spin.probability > 0.99 else f"{spin.probability:.2f}"
    verdict = _VERDICTS.get(spin.verdict, spin.verdict)
    return [spin.name, a_par, a_perp, "-" if verdict == "held" else chance, verdict]


def trace_table(fit: Fit) -> Rows:
    """A row for each trace."""
    header = ["trace", "pulses", "rms", "register's rms", "noise", "offset", "contrast"]
    return [*header, "decay time"], [
        [t.trace.label, t.trace.pulses_text]
        + [f"{value:.3g}" for value in (t.rms, t.register_rms, t.noise, t.offset, t.contrast)]
        + [format_quantity(t.decay_time, "time", 2) if t.decay_time else "-"]
        for t in fit.traces
    ]


def with_error(value: float, error: float) -> str:
    """Both to the second figure of the error."""
    if not error:
        return f"{value:g}"
    places = min(4, max(0, 1 - int(f"{error:e}".split("e")[1])))
    return f"{value:.{places}f} ± {error:.{places}f}"
