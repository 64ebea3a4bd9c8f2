"""A map of spins by their two couplings."""

from collections.abc import Sequence

import numpy as np

from spinfilter.infer.spins.population import CONFIDENT
from spinfilter.infer.spins.result import FittedSpin
from spinfilter.infer.spins.tables import spin_row, with_error
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import counted
from spinfilter.model.register import Register, Spin
from spinfilter.model.units import format_quantity
from spinfilter.plots.chart import BLUE, ORANGE, RED, Axis, Chart, Curve, Mark, Names, Stack, single
from spinfilter.plots.dips import short

# Beyond this ratio of the largest coupling to the usual one, a linear axis hides most spins.
_WIDE_RANGE = 20
# The standard deviations within which 95 % of a Gaussian in two dimensions lies.
_RADIUS = float(np.sqrt(-2 * np.log(0.05)))
_KINDS = {
    False: (f"confident: a probability of {CONFIDENT} or more", BLUE),
    True: ("doubtful, with its probability", RED),
}


def register_chart(register: Register) -> Chart:
    """Each spin's two couplings, with their errors."""
    title = f"{counted(len(register.spins), 'spin')} at {format_quantity(register.field, 'field')}"
    return Chart(title, [[coupling_map(register.spins)]], register.caveats)


def coupling_map(spins: Sequence[Spin | FittedSpin]) -> Stack:
    """Doubtful spins are hollow, and carry a "?". A fit's have their probabilities, and choose."""
    ranked = sorted(spins, key=lambda spin: -np.hypot(spin.a_par, spin.a_perp))
    marks: list[Mark] = []
    for doubtful, (label, colour) in _KINDS.items():
        if own := [spin for spin in ranked if _is_doubtful(spin) == doubtful]:
            outlines = np.hstack(list(map(ellipse, own)))
            marks.append(Curve(outlines[0], outlines[1], colour=colour, width=0.8))
            picks = [spin.name for spin in own if isinstance(spin, FittedSpin)]
            dots = Curve(
                *_places(own),
                label if picks else "",
                colour,
                width=0,
                dots=4,
                hollow=doubtful,
                notes=list(map(_note, own)),
                picks=picks,
            )
            marks.append(dots)
    for spin in (spin for spin in spins if isinstance(spin, FittedSpin)):
        ring = Curve(*_places([spin]), "", ORANGE, width=0, dots=16, hollow=True, only=spin.name)
        marks.insert(0, ring)
    along, across = _places(ranked)
    marks.append(Names(along.tolist(), across.tolist(), list(map(_name, ranked))))
    sizes = np.hypot(along, across)
    is_wide = bool(spins) and sizes.max() > _WIDE_RANGE * float(np.median(sizes)) > 0
    # An ellipse that is far larger than the map must not set its scale.
    margin = 0.2 * float(np.median(sizes)) if sizes.any() else 1.0
    ends = 1.15 * along.min(initial=0) - margin, 1.15 * along.max(initial=0) + margin
    x = Axis("a_par (kHz)", ends, scale="wide" if is_wide else "linear")
    y = Axis("|a_perp| (kHz)", (0, 1.15 * across.max(initial=0) + margin), scale=x.scale)
    has_errors = any(spin.a_par_error or spin.a_perp_error for spin in spins)
    title = "Couplings, each with the ellipse that holds it at 95 %" if has_errors else ""
    return single(x, y, marks, title, 3.4)


def ellipse(spin: Spin | FittedSpin) -> FloatArray:
    """The outline of its error in kHz, shaped (2, point), and then a gap."""
    angles = np.append(np.linspace(0, 2 * np.pi, 49), np.nan)
    lag = np.arccos(spin.error_correlations[2] * np.copysign(1, spin.a_perp))
    around = [spin.a_par_error * np.cos(angles), spin.a_perp_error * np.cos(angles - lag)]
    return np.asarray(_places([spin]) + _RADIUS * np.array(around) / 1e3)


def _places(spins: Sequence[Spin | FittedSpin]) -> tuple[FloatArray, FloatArray]:
    pairs = np.reshape([(spin.a_par, abs(spin.a_perp)) for spin in spins], (-1, 2)) / 1e3
    return pairs[:, 0], pairs[:, 1]


def _is_doubtful(spin: Spin | FittedSpin) -> bool:
    return not spin.confident if isinstance(spin, FittedSpin) else spin.doubtful


def _name(spin: Spin | FittedSpin) -> str:
    name = short(spin.name) + ("?" if _is_doubtful(spin) else "")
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
