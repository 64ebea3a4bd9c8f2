"""A measured signal, matched to the points of its experiment."""

import os
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.files.measured.source import Source
from spinfilter.files.measurement import read_measured
from spinfilter.files.text import PathLike
from spinfilter.files.trace_arguments import FileOptions
from spinfilter.infer.posterior.evidence import counting_error, is_counted
from spinfilter.model.arrays import FloatArray, IntArray, finite_array
from spinfilter.model.errors import InputError, located, warn_user
from spinfilter.model.experiment import SWEEPS, Experiment
from spinfilter.model.measurement import LEVELS, Trace

Measured = Trace | PathLike | Sequence[PathLike] | ArrayLike

_KEYWORDS = {"repeat": "repeats", "stretch": "factors", "ramsey": "times"}
_TIME_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
# A file may hold its numbers in single precision.
_PRECISION = 2e-7
# Noise does not take the bulk of a calibrated signal beyond this coherence.
_BEYOND = 1.5


class Data(NamedTuple):
    """A signal on the scale of the coherence.

    Attributes:
        points: For each value, the experiment's point at which it was taken.
        raw: Whether its offset and contrast are unknown. It then has the expected signal's spread.
        photon: What one photon adds to it, if it is made of counts, and otherwise 0.
    """

    points: IntArray
    signal: FloatArray
    error: FloatArray | None
    raw: bool
    label: str
    photon: float


def match(
    experiment: Experiment, measured: Measured, signal: str | None, **options: Unpack[FileOptions]
) -> Data:
    """The data of a trace, of files, or one probability a point. `signal` overrides that."""
    listed = measured if isinstance(measured, list | tuple) else [measured]
    if (paths := [p for p in listed if isinstance(p, str | os.PathLike)]) and paths == list(listed):
        reading = read_measured(*(Source(path, plain_axis=True, **options) for path in paths))
        # Unfilled points are left out below, and the number of pulses is the gate's.
        for message in (m for m in reading.warnings if "`range`" not in m and "`pulses`" not in m):
            warn_user(message)
        measured, *others = traces = reading.traces
        # A coherence beside its probability is the same trace.
        if {trace.quantity for trace in traces} == {"probability", "coherence"}:
            measured, *others = (trace for trace in traces if trace.quantity == "probability")
        if others:
            names = ", ".join(trace.name for trace in traces[:6])
            found = f"{measured.source}: holds {len(traces)} traces ({names})"
            raise InputError(f"{found}; choose one with `pick` or `columns`")
    elif not isinstance(measured, Trace):
        values = finite_array("the measured signal", cast(ArrayLike, measured))
        if values.shape != experiment.values.shape:
            size = f"the {experiment.kind} experiment has {len(experiment.values)} points"
            raise InputError(f"{size}, but the signal has {values.size} values")
        measured = Trace(experiment.values, values, name=experiment.kind, quantity="probability")
    label, quantity = measured.source or measured.name, signal or measured.quantity
    with located(label):
        trace = _filled(measured, raw := quantity not in LEVELS, label)
        points, values = _points(experiment, trace.half_spacing), trace.signal
        if not np.ptp(values):
            raise InputError("the signal is the same at every point")
        scale, centre = (2.0, 0.5) if quantity == "probability" else (1.0, 0.0)
        if raw:
            expected = experiment.coherence[points]
            scale, centre = max(expected.std(), 0.1) / values.std(), values.mean()
        elif np.quantile(abs(values - centre), 0.8) * scale > _BEYOND:
            raise InputError(f"the signal is too large for a {quantity}; give `signal=raw`")
    counted = raw and is_counted(Trace(points, values, trace.error))
    bars = counting_error(values) if counted else trace.error
    error = None if bars is None else scale * bars
    return Data(points, scale * (values - centre), error, raw, label, scale * counted)


def _filled(trace: Trace, raw: bool, label: str) -> Trace:
    """Without the zeros that a run which was stopped early leaves in its array."""
    kept, rest = trace.signal != 0, abs(trace.signal[trace.signal != 0])
    if not (raw and len(rest) > 1 and rest.min() > np.ptp(rest) / 2):
        # This signal may reach zero itself, so only those at its end are unfilled.
        kept = np.arange(len(kept)) < (len(np.trim_zeros(kept, "b")) or len(kept))
    if lost := np.count_nonzero(~kept):
        warn_user(f"{label}: is exactly 0 at {lost} of its points; those count as not measured.")
    return trace.subset(kept)


def _points(experiment: Experiment, axis: FloatArray) -> IntArray:
    """The experiment's points at which a file's axis lies, to within the digits that it has."""
    own = experiment.values
    if experiment.kind != "repeat" and np.array_equal(np.unique(axis), np.arange(len(own))):
        return axis.astype(np.int64)
    written = (Decimal(f"{value:.12g}").normalize() for value in axis.tolist())
    digits = 10.0 ** np.array([value.as_tuple().exponent for value in written])
    step = np.diff(np.unique(own)).min(initial=np.inf)
    tick = experiment.device.grid * (experiment.kind == "ramsey")
    tried = []
    for unit in _TIME_UNITS if experiment.kind == "ramsey" else _TIME_UNITS[:1]:
        nearest = abs(np.subtract.outer(axis * unit, own)).argmin(axis=1)
        slack = np.minimum(0.51 * digits * unit, step / 4) + _PRECISION * own[nearest] + tick / 2
        tried.append(abs(axis * unit - own[nearest]) > slack)
        if not tried[-1].any() and (np.ptp(nearest) or not np.ptp(axis)):
            return np.asarray(nearest)
    stray = axis[min(tried, key=lambda missed: (not missed.any(), missed.sum())).argmax()]
    name, unit_name = SWEEPS[experiment.kind]
    last = f"{own.max():.9g} {unit_name}" if tick else f"{own.max():.9g}"
    raise InputError(
        f"has a point at {name} {stray:.9g}, and the {experiment.kind} experiment has none there"
        f" (its points run from {own.min():.9g} to {last});"
        f" give the register, gate and `{_KEYWORDS[experiment.kind]}` that it was made with"
    )
