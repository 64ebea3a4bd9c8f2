"""One function that draws any result."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import spinfilter as sf
from spinfilter.control.drift import field_drift
from spinfilter.control.evaluate import evaluate
from spinfilter.files.arguments import RegisterLike, register_of
from spinfilter.files.gate import load_gate
from spinfilter.files.kinds import kind_of
from spinfilter.files.measurement import load_traces
from spinfilter.files.register import load_register
from spinfilter.files.round import load_round
from spinfilter.infer.swept import SweptSignal
from spinfilter.model.errors import CallError, InputError, warn_user
from spinfilter.plots import values
from spinfilter.plots.circuit import plot_forecast
from spinfilter.plots.comparison import plot_all_targets, plot_tradeoff
from spinfilter.plots.experiment import plot_experiment, plot_program, plot_update
from spinfilter.plots.fit import plot_fit
from spinfilter.plots.gate import plot_gate
from spinfilter.plots.noise import plot_noise
from spinfilter.plots.plan import plot_plan, plot_round
from spinfilter.plots.spectrum import plot_spectrum
from spinfilter.plots.survey import plot_survey
from spinfilter.plots.traces import plot_traces


def plot(result: Any, register: RegisterLike | None = None) -> Figure:
    """Draw a result, or a file that holds a register, a gate or traces.

    Args:
        result: A `Register`, `Sequence`, `Program`, `Trace` or `Gate`, or what one of these
            returns: `load_traces`, `spectrum`, `fit`, `fit_noise`, `plan`, `plan_round`,
            `resonances`, `design_all`, `tradeoff`, `field_drift`, `compile`, `compose`, `forecast`,
            `experiment`, `update`, `sliced_evolution` and `run_survey`.
        register: For a gate, the centre on which to score it, in place of the one that it holds.

    Returns:
        A Matplotlib figure. It shows as the last line of a notebook's cell. In a script, call its
        `savefig` or its `show`.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> figure = sf.plot(sf.spectrum(register, pulses=32, half_spacing="1us:6us:800"))
        >>> figure.axes[-1].get_xlabel()
        'half spacing (µs)'
    """
    if isinstance(result, str | os.PathLike):
        result = _load(Path(result))
    if isinstance(result, sf.Gate):
        return _plot_gate(result, register_of(register))
    if register is not None:
        raise CallError("a register goes only with a gate")
    if isinstance(result, SweptSignal) and result.explain:
        sweep = result.explain()
        for message in sweep.warnings:  # Such as too few points, which a picture would hide.
            warn_user(message)
        return plot_spectrum(sweep, by_duration=result.swept == "scale")
    for kind, draw in _SINGLE.items():
        if isinstance(result, kind):
            return draw(result)
    rows = tuple(result) if isinstance(result, tuple | list) else (result,)
    if not rows:
        raise InputError("plot(): the result is empty, so there is nothing to draw")
    for kind, draw in _TABLES.items():
        if all(isinstance(row, kind) for row in rows):
            return draw(rows)
    if isinstance(result, np.ndarray):
        raise CallError("this array has no axis; draw it as Trace(half_spacing, signal)")
    raise CallError(f"there is no picture of the type {type(rows[0]).__name__}")


def _load(path: Path) -> object:
    kind = kind_of(path) if path.is_file() else None
    if kind == "survey":
        raise InputError(f"{path}: is a survey's file; draw what run_survey returns for it")
    if kind == "round":
        return load_round(path)
    if kind == "register" or path.suffix.lower() == ".toml":
        return load_register(path)
    return load_gate(path) if kind == "gate" else load_traces(path)


def _plot_gate(gate: sf.Gate, register: sf.Register | None) -> Figure:
    if register is not None:
        gate = evaluate(register, gate)
    if gate.register is None:
        return values.plot_sequence(gate.sequence)
    return plot_gate(gate.register, gate, field_drift(gate.register, gate))


def _plot_comparisons(rows: tuple[sf.Comparison, ...]) -> Figure:
    if not any(row.best for row in rows):
        raise InputError(f"plot(): no gate was found, so there is none to draw: {rows[0].reason}")
    is_tradeoff = len(rows) > 1 and len({row.target for row in rows}) == 1
    return plot_tradeoff(rows) if is_tradeoff else plot_all_targets(rows)


_SINGLE: dict[type, Callable[[Any], Figure]] = {
    sf.Register: values.plot_register,
    sf.Sequence: values.plot_sequence,
    sf.Drift: values.plot_drift,
    sf.SlicedEvolution: values.plot_slices,
    sf.Fit: plot_fit,
    sf.NoiseFit: plot_noise,
    sf.Plan: plot_plan,
    sf.Round: plot_round,
    sf.Survey: plot_survey,
    sf.Program: plot_program,
    sf.TrackedProgram: plot_program,
    sf.Forecast: plot_forecast,
    sf.Experiment: plot_experiment,
    sf.Update: plot_update,
}
_TABLES: dict[type, Callable[[Any], Figure]] = {
    sf.Trace: plot_traces,
    sf.Comparison: _plot_comparisons,
    sf.Resonance: values.plot_resonances,
}
