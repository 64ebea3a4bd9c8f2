"""Two functions that draw any result: as a picture, and as a page."""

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
from spinfilter.files.output import require_plotly
from spinfilter.files.register import load_register
from spinfilter.files.round import load_round
from spinfilter.infer.swept import SweptSignal
from spinfilter.model.errors import CallError, InputError, warn_user
from spinfilter.plots.chart import Chart
from spinfilter.plots.circuit import forecast_chart
from spinfilter.plots.comparison import targets_chart, tradeoff_chart
from spinfilter.plots.couplings import register_chart
from spinfilter.plots.experiment import experiment_chart, update_chart
from spinfilter.plots.fit import fit_chart
from spinfilter.plots.gate import drift_chart, gate_chart
from spinfilter.plots.noise import noise_chart
from spinfilter.plots.origin import Origin
from spinfilter.plots.page import Page, as_page
from spinfilter.plots.picture import picture
from spinfilter.plots.plan import plan_chart, round_chart
from spinfilter.plots.sequences import resonances_chart, sequence_chart, slices_chart
from spinfilter.plots.spectrum import spectrum_chart
from spinfilter.plots.survey import survey_chart
from spinfilter.plots.timeline import program_chart
from spinfilter.plots.traces import traces_chart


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
    return picture(_chart(result, register))


def page(result: Any, register: RegisterLike | None = None) -> Page:
    """What `plot` draws, as an interactive page that works offline. It needs Plotly.

    Returns:
        The page. It shows as the last line of a notebook's cell, and its `save` writes one file.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> "<h1>1 spin at 403 G</h1>" in sf.page(register).html
        True
    """
    require_plotly()
    inputs = tuple(Path(each) for each in (result, register) if isinstance(each, str | os.PathLike))
    return as_page(_chart(result, register), Origin(inputs=inputs))


def _chart(result: Any, register: RegisterLike | None) -> Chart:
    if isinstance(result, str | os.PathLike):
        result = _load(Path(result))
    if isinstance(result, sf.Gate):
        return _gate(result, register_of(register))
    if register is not None:
        raise CallError("a register goes only with a gate")
    if isinstance(result, SweptSignal) and result.explain:
        sweep = result.explain()
        for message in sweep.warnings:  # Such as too few points, which a picture would hide.
            warn_user(message)
        return spectrum_chart(sweep, by_duration=result.swept == "scale")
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


def _gate(gate: sf.Gate, register: sf.Register | None) -> Chart:
    if (register := register or gate.register) is None:
        return sequence_chart(gate.sequence)
    # A stored score may be that of an earlier model, and would then contradict the curves.
    gate = evaluate(register, gate)
    return gate_chart(register, gate, field_drift(register, gate))


def _comparisons(rows: tuple[sf.Comparison, ...]) -> Chart:
    if not any(row.best for row in rows):
        raise InputError(f"plot(): no gate was found, so there is none to draw: {rows[0].reason}")
    is_tradeoff = len(rows) > 1 and len({row.target for row in rows}) == 1
    return tradeoff_chart(rows) if is_tradeoff else targets_chart(rows)


_SINGLE: dict[type, Callable[[Any], Chart]] = {
    sf.Register: register_chart,
    sf.Sequence: sequence_chart,
    sf.Drift: drift_chart,
    sf.SlicedEvolution: slices_chart,
    sf.Fit: fit_chart,
    sf.NoiseFit: noise_chart,
    sf.Plan: plan_chart,
    sf.Round: round_chart,
    sf.Survey: survey_chart,
    sf.Program: program_chart,
    sf.TrackedProgram: program_chart,
    sf.Forecast: forecast_chart,
    sf.Experiment: experiment_chart,
    sf.Update: update_chart,
}
_TABLES: dict[type, Callable[[Any], Chart]] = {
    sf.Trace: traces_chart,
    sf.Comparison: _comparisons,
    sf.Resonance: resonances_chart,
}
