"""A map of spins by their two couplings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.infer.spins.population import CONFIDENT
from spinfilter.infer.spins.result import FittedSpin
from spinfilter.infer.spins.start import couplings_of
from spinfilter.infer.spins.tables import spin_row, with_error
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import counted
from spinfilter.model.register import Register, Spin
from spinfilter.model.units import format_quantity
from spinfilter.plots.chart import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Axis,
    Chart,
    Curve,
    Mark,
    Names,
    Stack,
    single,
)
from spinfilter.plots.dips import short

# Beyond this ratio of the largest coupling to the usual one, a linear axis hides most spins.
_WIDE_RANGE = 20
# The standard deviations within which 95 % of a Gaussian in two dimensions lies.
_RADIUS = float(np.sqrt(-2 * np.log(0.05)))
_KINDS = {
    "confident": (f"confident: a probability of {CONFIDENT} or more", BLUE),
    "held": ("held at your values", GREY),
    "doubtful": ("doubtful, with its probability", RED),
}


def register_chart(register: Register) -> Chart:
    """Each spin's two couplings, with their errors."""
    title = f"{counted(len(register.spins), 'spin')} at {format_quantity(register.field, 'field')}"
    return Chart(title, [[coupling_map(register.spins)]], register.caveats)


def coupling_map(spins: Sequence[Spin | FittedSpin]) -> Stack:
    """Doubtful spins are hollow, and carry a "?". A fit's have their probabilities, and choose."""
    ranked = sorted(spins, key=lambda spin: -np.hypot(spin.a_par, spin.a_perp))
    along, across = _places(ranked)
    scale, marks = _Scale.of(np.hypot(along, across)), list[Mark]()
    fitted = [spin for spin in spins if isinstance(spin, FittedSpin)]
    for spin in fitted:
        x, y = scale(_places([spin]))
        marks.append(Curve(x, y, "", ORANGE, width=0, dots=16, hollow=True, only=spin.name))
    for kind, (label, colour) in _KINDS.items():
        if own := [spin for spin in ranked if _kind(spin) == kind]:
            x, y = scale(np.hstack(list(map(ellipse, own))))
            marks.append(Curve(x, y, colour=colour, width=0.8))
            x, y = scale(_places(own))
            dots = Curve(x, y, label if fitted else "", colour, width=0, dots=4)
            if kind == "doubtful":  # It must not hide a confident one in the same place.
                dots = replace(dots, dots=6.5, hollow=True)
            picks = [spin.name for spin in own] if fitted else []
            marks.append(replace(dots, notes=list(map(_note, own)), picks=picks))
    x, y = scale(_places(ranked))
    marks.append(Names(x.tolist(), y.tolist(), list(map(_name, ranked))))
    # An ellipse that is far larger than the map must not set its ends.
    margin = 0.1 * float(np.hypot(x, y).max(initial=0)) or 1.0
    x_axis = scale.axis("a_par (kHz)", x.min(initial=0) - margin, x.max(initial=0) + margin)
    y_axis = scale.axis("|a_perp| (kHz)", 0, 1.05 * y.max(initial=0) + margin / 2)
    has_errors = any(spin.a_par_error or spin.a_perp_error for spin in spins)
    return single(x_axis, y_axis, marks, "Couplings, with 95 % ellipses" if has_errors else "", 3.4)


class _Scale(NamedTuple):
    """Places on the map for couplings. Past `knee`, if there is one, they are logarithmic."""

    knee: float | None

    @classmethod
    def of(cls, sizes: FloatArray) -> "_Scale":
        if sizes.size and sizes.max() > _WIDE_RANGE * (usual := float(np.median(sizes))) > 0:
            return cls(10.0 ** round(np.log10(usual / 2)))
        return cls(None)

    def __call__(self, values: ArrayLike) -> FloatArray:
        return np.asarray(np.arcsinh(np.divide(values, self.knee)) if self.knee else values)

    def axis(self, label: str, low: float, high: float) -> Axis:
        if not self.knee:
            return Axis(label, (low, high))
        sizes = self.knee * np.outer(10.0 ** np.arange(9), [1, 3]).ravel()
        ticks = {float(self(v)): f"{v:g}" for v in (*-sizes, 0, *sizes) if low <= self(v) <= high}
        return Axis(label, (low, high), ticks=ticks)


def ellipse(spin: Spin | FittedSpin) -> FloatArray:
    """The outline of its error in kHz, shaped (2, point), and then a gap."""
    angles = np.append(np.linspace(0, 2 * np.pi, 49), np.nan)
    lag = np.arccos(spin.error_correlations[2] * np.copysign(1, spin.a_perp))
    around = [spin.a_par_error * np.cos(angles), spin.a_perp_error * np.cos(angles - lag)]
    return np.asarray(_places([spin]) + _RADIUS * np.array(around) / 1e3)


def _places(spins: Sequence[Spin | FittedSpin]) -> tuple[FloatArray, FloatArray]:
    along, across = couplings_of(spins).T / 1e3
    return along, abs(across)


def _kind(spin: Spin | FittedSpin) -> str:
    if isinstance(spin, FittedSpin):
        return spin.verdict if spin.confident else "doubtful"
    return "doubtful" if spin.doubtful else "confident"


def _name(spin: Spin | FittedSpin) -> str:
    name = short(spin.name) + ("?" if _kind(spin) == "doubtful" else "")
    if isinstance(spin, FittedSpin) and not spin.confident:
        return f"{name} {spin.probability:.2f}"
    return name


def _note(spin: Spin | FittedSpin) -> str:
    a_par = with_error(spin.a_par / 1e3, spin.a_par_error / 1e3)
    a_perp = with_error(spin.a_perp / 1e3, spin.a_perp_error / 1e3)
    note = f"{spin.name}: {a_par} and {a_perp} kHz"
    if isinstance(spin, FittedSpin) and spin.verdict != "held":
        *_, chance, verdict = spin_row(spin)
        note += f", probability {chance}, {verdict}"
    return note
