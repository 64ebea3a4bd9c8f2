"""What `update` returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

from spinfilter.model.arrays import FloatArray
from spinfilter.model.display import Rows, note_rows, summarised
from spinfilter.model.experiment import Experiment
from spinfilter.model.register import Register
from spinfilter.model.units import format_quantity


class Estimate(NamedTuple):
    """A quantity before and after, and one standard deviation of the latter."""

    before: float
    value: float
    error: float


class FittedSignal(NamedTuple):
    """One experiment's data with the best fit, on the scale of the coherence.

    Attributes:
        values: What was swept, at each measured point.
        expected: What the register had predicted.
    """

    experiment: Experiment
    values: FloatArray
    measured: FloatArray
    error: FloatArray
    expected: FloatArray
    fitted: FloatArray


def _estimate_rows(update: "Update") -> Rows:
    def shown(name: str, value: float, digits: int) -> str:
        if name == "rf_amplitude":
            return f"{value:.{digits}g}"
        return format_quantity(value, "field" if name == "field" else "frequency", digits)

    rows = [
        [name, shown(name, before, 7), shown(name, value, 7), shown(name, error, 2)]
        for name, (before, value, error) in update.estimates.items()
    ]
    return ["quantity", "before", "now", "error"], rows


@summarised("target register.field:field signals", estimates=_estimate_rows, notes=note_rows)
@dataclass(frozen=True, kw_only=True, eq=False)
class Update:
    """A register brought up to date by measurements on one spin.

    Attributes:
        register: The new one, with the errors and their correlations. Retune gates on it.
        estimates: By name, in T and Hz: "field", "a_par" and "a_perp"; "frequency_1" and
            "frequency_2", the spin's precession for the control's two levels; and for a gate with
            radio frequency "rf_amplitude", as a factor on the one that was asked for.
        explanations: The probability of each account of the data, with the likeliest first. Beyond
            the register's errors "nothing" has changed, or the "field", the "couplings", the
            "rf_amplitude", or several, as in "field + couplings". The estimates cover them all.
        notes: What the data do not determine.
        warnings: Reasons for doubt.
    """

    register: Register = field(repr=False)
    target: str
    estimates: dict[str, Estimate]
    explanations: dict[str, float] = field(default_factory=dict)
    signals: tuple[FittedSignal, ...] = field(repr=False)
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
