"""Each filter over a sweep, with what belongs beside it, as panels to draw or tabulate."""

from dataclasses import replace
from functools import partial

import numpy as np

from spinfilter.filters.closed_forms import effective_filter
from spinfilter.filters.frames import Frame, strong_frame, weak_frame
from spinfilter.filters.grating import block_filter, grating, repeated_block
from spinfilter.filters.resonance import axis_of, filter_peak
from spinfilter.filters.strong import strong_integral
from spinfilter.filters.validity import Orders, orders, pieces
from spinfilter.filters.weak import second_order_filter, weak_filter, weak_integral
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.panel import Curve, Panel
from spinfilter.model.sequence import Sequence

MAX_POINTS = 1_000_000
_frequency_axis = partial(Curve, "frequency_hz", "dressed frequency ω/2π")


def default_sweep(sequence: Sequence, *, strong: bool = False) -> FloatArray:
    """Frequencies from zero through three orders of resonance, with CPMG's peaks among them."""
    cycles = 3 * max(sequence.pulses, 2) * (2 if strong else 1)
    per_cycle = 2 * max(4, 500 // cycles)
    if cycles * per_cycle > MAX_POINTS:
        raise InputError(f"{sequence.pulses:,} pulses have too many peaks to show; give a sweep")
    return np.arange(cycles * per_cycle + 1) / (per_cycle * sequence.duration)


def skips_peaks(sequence: Sequence, frequencies: FloatArray) -> bool:
    """Whether a sweep is too coarse for peaks that are about 1/t wide."""
    return bool(np.diff(frequencies).max(initial=0) * sequence.duration > 0.501)


def weak_panels(
    sequence: Sequence, frequencies: FloatArray, coupling: float | None = None
) -> list[Panel]:
    """F_w, F⁽²⁾ and the axis; given A/2π, also the rotation and its estimated error."""
    x = _frequency_axis(frequencies)
    second = Curve("second_order", "second order F⁽²⁾", second_order_filter(sequence, frequencies))
    first = weak_integral(sequence, frequencies) / sequence.duration
    panels = [
        Panel(x, "filter", (Curve("filter", "F_w", np.abs(first)), second)),
        Panel(x, "axis φ", (Curve("axis_rad", "φ", axis_of(first)),)),
    ]
    if coupling is not None:
        found = _orders(weak_frame(frequencies, coupling), sequence)
        angle = Curve("angle_rad", "conditional", found.conditional)
        panels.append(Panel(x, "rotation", (angle, _error(found.error))))
    return panels


def strong_panels(
    sequence: Sequence, couplings: FloatArray, frequency: float | None = None, *, control: str
) -> list[Panel]:
    """F_c, F_u and their axes; given ω/2π, also the rotations and their estimated error."""
    x, kinds = Curve("coupling_hz", "a_perp", couplings), ("conditional", "unconditional")
    integrals = strong_integral(sequence, couplings, control=control)
    both = {kind: chi / sequence.duration for kind, chi in zip(kinds, integrals, strict=True)}
    panels = [
        Panel(x, "filter", tuple(Curve(k, k, np.abs(f)) for k, f in both.items())),
        Panel(x, "axis φ", tuple(Curve(f"{k}_axis_rad", k, axis_of(f)) for k, f in both.items())),
    ]
    if frequency is not None:
        found = _orders(strong_frame(couplings, frequency, control=control), sequence)
        angles = (Curve(f"{k}_angle_rad", k, getattr(found, k)) for k in kinds)
        panels.append(Panel(x, "rotation", (*angles, _error(found.error))))
    return panels


def grating_panels(sequence: Sequence, frequencies: FloatArray) -> list[Panel]:
    """F_w, and the block filter and grating of which it is the product."""
    x, block = _frequency_axis(frequencies), repeated_block(sequence)
    lines = grating(frequencies, block.period, repeats=block.repeats, pulses=block.pulses)
    envelope = block_filter(sequence, frequencies) / block.period
    filters = (
        Curve("filter", "F_w", weak_filter(sequence, frequencies)),
        Curve("block", "block filter over the block's length", envelope, "dashed"),
    )
    return [Panel(x, "filter", filters), Panel(x, "grating G", (Curve("grating", "G", lines),))]


def peak_panels(
    frequency: float, *, pulses: int, c: float, order: int | None, control: str | None
) -> list[Panel]:
    """CPMG's resonances at one order, or else four: strong for a control, and weak for None."""
    listed = [order] if order is not None else [k + (c <= -pulses) for k in range(4)]
    x = Curve("order", "order k", np.array(listed, dtype=float))
    peak = partial(filter_peak, frequency, pulses=pulses, c=c, control=control or "0,-1")
    found = {"": [peak(order=k, kind="conditional" if control else "weak") for k in listed]}
    if control:
        # The unconditional filter has no order 0 unless c > 0, so each row takes the next one.
        found["unconditional_"] = [peak(order=k + 1, kind="unconditional") for k in listed]

    def column(key: str, field: str) -> tuple[Curve, ...]:
        values = {p: np.array([getattr(one, field) for one in found[p]]) for p in found}
        return tuple(
            Curve(p + key, (p + field).replace("_", " "), values[p], "points") for p in found
        )

    filters = (*column("filter", "strength"), column("universal", "universal")[0])
    if not control and abs(c) < (2 * listed[0] + 1) * pulses:
        effective = np.array([effective_filter(pulses, c=c, order=k) for k in listed])
        filters += (Curve("alternating", "alternating ±c", effective, "points"),)
    return [
        Panel(x, "half spacing", column("half_spacing_s", "half_spacing")),
        Panel(x, "filter", filters),
        Panel(x, "axis φ", column("axis_rad", "axis")[:1]),
    ]


def _orders(frame: Frame, sequence: Sequence) -> Orders:
    parts = (replace(frame, rates=frame.rates[part]) for part in pieces(sequence, len(frame.rates)))
    return Orders(
        *map(np.concatenate, zip(*(orders(part, sequence) for part in parts), strict=True))
    )


def _error(values: FloatArray) -> Curve:
    # No rotation is further than half a turn from another.
    return Curve("error_rad", "estimated error", np.minimum(values, np.pi), "dashed")
