"""The data panels of the four figures, numbered in the order in which the paper has them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spinfilter.evolve.exact import coherence
from spinfilter.filters.closed_forms import universal_strong_filter, universal_weak_filter
from spinfilter.filters.grating import block_filter, grating
from spinfilter.filters.resonance import filter_peak
from spinfilter.filters.signal import filter_signal
from spinfilter.filters.slices import sliced_evolution
from spinfilter.filters.strong import strong_filter
from spinfilter.filters.weak import second_order_filter, weak_filter
from spinfilter.model.arrays import FloatArray
from spinfilter.model.panel import Curve, Panel
from spinfilter.model.sequence import cpmg
from spinfilter.paper import system

_PULSES = 6


@dataclass(frozen=True)
class PaperFigure:
    """One figure's panels, by a name fit for a file, to be set in `columns` columns."""

    title: str
    panels: dict[str, Panel]
    columns: int = 1


def paper_figures() -> dict[str, PaperFigure]:
    """All four figures, by a name fit for a file."""
    makers = _filters, _sliced_gate, _sensing, _second_order
    return {f"figure{number}": make() for number, make in enumerate(makers, 1)}


def _filters() -> PaperFigure:
    # With a half spacing of 1/2 s, a frequency in Hz is ωτ/π.
    sequence, x = cpmg(_PULSES, 0.5), np.linspace(0, 3, 1441)
    order = np.minimum(x, 2.5).astype(int)
    universal = _around(universal_weak_filter, 2 * _PULSES * (x - order - 0.5)) / (2 * order + 1)
    envelope = np.where(x >= 0.4, 1 / (np.pi * np.maximum(x, 0.4)), np.nan)
    weak = (
        Curve("filter", "F_w", weak_filter(sequence, x)),
        Curve("universal", "universal form", universal, "dashed"),
        Curve("envelope", "1/ωτ", envelope, "dotted"),
    )
    c = np.linspace(-1.95, 1.95, 79)
    axes = np.array([filter_peak(1.0, pulses=_PULSES, c=offset).axis for offset in c.tolist()])

    y = 2 * x
    conditional, unconditional = strong_filter(sequence, y)
    peaks = _around(universal_strong_filter, _PULSES * (y - np.rint(y)))
    strong = (
        Curve("conditional", "conditional", conditional),
        Curve("unconditional", "unconditional", unconditional),
        Curve("universal", "universal form", np.where(y > 0.5, peaks, np.nan), "dashed"),
    )
    coupling = Curve("a_half_spacing_over_pi", "Aτ/π", y)
    inset = (Curve("axis_rad", "φ", axes),)
    panels = {
        "a_weak": Panel(_phase(x), "filter", weak, title="(a) Weak coupling"),
        "a_axis": Panel(Curve("c", "c", c), "axis φ", inset, title="(a, inset) The axis for k = 0"),
        "b_strong": Panel(coupling, "filter", strong, title="(b) Strong coupling, spin-1 control"),
    }
    return PaperFigure("Figure 1: the filters of six CPMG pulses, 2τ apart", panels)


def _sliced_gate() -> PaperFigure:
    sequences, register = system.gate_sequences(), system.system(system.GATE_COUPLING)
    labels = {"alternating": "alternating ±c", "cpmg": "CPMG"}
    sliced = {key: sliced_evolution(register, system.NUCLEUS, s) for key, s in sequences.items()}
    slices = Curve("slice", "slice of two pulses", np.arange(1.0, 11))
    axes = tuple(Curve(f"{k}_axis_rad", labels[k], e.axes, "points") for k, e in sliced.items())
    panels = {"b_axis": Panel(slices, "axis φ", axes, title="(b) The axis of each slice")}
    for key, sequence in sequences.items():
        times = np.linspace(0, system.quarter_turn_time(sequence), 401)
        states = np.array([system.nuclear_states(sequence, time) for time in times.tolist()])
        up, down = np.moveaxis(states, -1, 0)
        transverse = (up.conj() * down) @ [1, -1]
        fidelity = np.array([system.state_fidelity(state) for state in states])
        curves = (
            Curve("sigma_z", "⟨σz⟩", (abs(up) ** 2 - abs(down) ** 2).mean(axis=1)),
            Curve("sigma_x_s_z", "⟨σx·s_z⟩", transverse.real),
            Curve("sigma_y_s_z", "⟨σy·s_z⟩", transverse.imag),
            Curve("fidelity", "overlap with the ideal final state", fidelity, "dashed"),
        )
        pulses = sequence.pulse_times
        panels[f"c_{key}"] = Panel(
            Curve("omega_t_over_2pi", "ωt/2π, with the pulses marked", times),
            "rotating frame",
            curves,
            title=f"(c) From |↓,+⟩ under {labels[key]}: fidelity {fidelity[-1]:.5f}",
            marks=tuple(pulses[pulses < times[-1]].tolist()),
        )
    return PaperFigure("Figure 2: a conditional π/2 rotation at A/ω = 0.06 and c = 1", panels)


def _sensing() -> PaperFigure:
    register, panels = system.system(system.SENSING_COUPLING), {}
    for pulses in (24, 48):
        sequence, scale = system.sensing_sequence(pulses), np.linspace(0.8, 1.2, 801)
        signal = filter_signal(register, sequence, scale=scale)
        curves = (
            Curve("exact", "exact", coherence(register, sequence, scale=scale)),
            Curve("filter", "cos(AtF)", signal.coherence, "dashed"),
            Curve("gaussian", "Gaussian", signal.gaussian, "dotted"),
            Curve("filter_squared", "F²", weak_filter(sequence, scale) ** 2),
        )
        title = f"(a) CPMG, N = {pulses}"
        panels[f"a_cpmg{pulses}"] = Panel(_phase(scale / 2, "τ₀"), "L", curves, title=title)

    scale, lower = np.linspace(0.4, 1.6, 2401), {}
    for each in (2, 4):
        sequence, repeats = system.sensing_sequence(48, each), 24 // each
        predicted = filter_signal(register, sequence, scale=scale).coherence
        signals = (
            Curve("exact", "exact", coherence(register, sequence, scale=scale)),
            Curve("filter", "cos(AtF)", predicted, "dashed"),
        )
        period, x = sequence.duration / repeats, _phase(scale / 2, "τ₀")
        lines = grating(scale, period, repeats=repeats, pulses=2 * each) / repeats**2
        block = (block_filter(sequence, scale) / period) ** 2
        parts = (
            Curve("filter_squared", "F²", weak_filter(sequence, scale) ** 2),
            Curve("block_squared", "(M·F_block/t)²", block, "dashed"),
            Curve("grating_scaled", "G/4M²", lines / 4, "dotted"),
        )
        title = f"(b) Alternating, M = {repeats}, 2n = {2 * each}"
        panels[f"b_signal_m{repeats}"] = Panel(x, "L", signals, title=title)
        lower[f"b_filter_m{repeats}"] = Panel(x, "filter", parts, title=title)
    return PaperFigure("Figure 3: sensing at A/ω = 0.05", panels | lower, columns=2)


def _second_order() -> PaperFigure:
    sequence, x = cpmg(_PULSES, 0.5), np.linspace(0, 3, 1441)
    curves = (
        Curve("first_order", "F_w", weak_filter(sequence, x)),
        Curve("second_order", "F⁽²⁾", second_order_filter(sequence, x)),
    )
    title = "Figure 4: first and second order for six CPMG pulses"
    return PaperFigure(title, {"orders": Panel(_phase(x), "filter", curves)})


def _phase(values: FloatArray, half_spacing: str = "τ") -> Curve:
    return Curve("omega_half_spacing_over_pi", f"ω{half_spacing}/π", values)


def _around(shape: Callable[[FloatArray], FloatArray], c: FloatArray) -> FloatArray:
    """A universal form as far as its first zeros."""
    return np.where(np.abs(c) <= 2, shape(c), np.nan)
