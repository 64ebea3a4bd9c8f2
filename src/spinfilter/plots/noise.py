"""A fitted noise spectrum, beside the traces that it came from."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spinfilter.infer.noise.fit import NoiseFit
from spinfilter.model.arrays import FloatArray
from spinfilter.model.noise import GaussianLineNoise, LorentzianLineNoise, ToneNoise
from spinfilter.model.units import format_quantity
from spinfilter.plots.style import BLUE, COLOURS, GREY, new_mosaic


def plot_noise(fit: NoiseFit) -> Figure:
    """The traces with the model, the residuals in error bars, the spectrum, and T₂ against N."""
    last = ["spectrum", "t2" if fit.t2_scaling else "spectrum"]
    layout = [["data"] * 2, ["residuals"] * 2, last]
    figure, panels = new_mosaic(layout, height=8.5, height_ratios=[3, 1, 2], width_ratios=[2, 1])
    data, residuals = panels["data"], panels["residuals"]
    # At one spacing, only the duration tells the points apart.
    swept = any(trace.pulse_counts is not None for trace in fit.traces)
    axis = [1e6 * (trace.duration if swept else trace.half_spacing) for trace in fit.traces]
    residuals.sharex(data)
    count = len(fit.traces)
    colours = COLOURS if count <= len(COLOURS) else colormaps["viridis"](np.linspace(0, 0.9, count))
    for trace, times, model, colour in zip(fit.traces, axis, fit.models, colours, strict=False):
        dots: dict[str, Any] = {"color": colour, "marker": "o", "ms": 2.5, "ls": "", "alpha": 0.6}
        bars = trace.error if times.size <= 200 else None
        data.errorbar(times, trace.signal, bars, elinewidth=0.4, **dots)
        data.plot(
            *_broken(times, model), color=colour, linewidth=1.2, label=f"N = {trace.pulses_text}"
        )
        residuals.plot(times, (trace.signal - model) / np.asarray(trace.error), **dots)
    quantities = {trace.quantity for trace in fit.traces} - {"raw"}
    data.set_ylabel(str(quantities.pop()) if len(quantities) == 1 else "signal")
    data.tick_params(labelbottom=False)
    if count <= 16:
        data.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=8, frameon=False, fontsize=9)
    residuals.axhspan(-1, 1, color=GREY, alpha=0.15, linewidth=0)
    residuals.set(
        xlabel="duration (µs)" if swept else "half spacing (µs)", ylabel="residual / error"
    )
    times = np.unique(np.concatenate(axis))
    # A sweep in equal ratios is best seen that way.
    if times[0] > 0 and np.median(times) < times[-1] / 6:
        data.set_xscale("log")
    _spectrum(panels["spectrum"], fit)
    if fit.t2_scaling:
        _t2(panels["t2"], fit, fit.t2_scaling[0])
    return figure


def _broken(times: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A curve that stops at each gap in the sweep, where the model was not computed."""
    steps = np.diff(times)
    around = np.maximum(steps[:-2], steps[2:])
    gaps = 2 + np.flatnonzero((steps[1:-1] > 8 * around) & (around > 0))
    return np.insert(times, gaps, np.nan), np.insert(values, gaps, np.nan)


def _spectrum(axes: Axes, fit: NoiseFit) -> None:
    low, high = fit.band
    lines = [s for s in fit.spectra if isinstance(s, GaussianLineNoise | LorentzianLineNoise)]
    tones = [s for s in fit.spectra if isinstance(s, ToneNoise)]
    centres = [line.centre for line in lines] + [tone.centre for tone in tones]
    ends = [low / 2, 5 * high, *(centre * factor for centre in centres for factor in (0.5, 2))]
    near = [line.centre + line.width * np.linspace(-8, 8, 161) for line in lines]
    frequencies = np.unique(np.concatenate([np.geomspace(min(ends), max(ends), 600), *near]))
    frequencies = frequencies[frequencies >= min(ends)]
    axes.axvspan(low, high, color=GREY, alpha=0.15, linewidth=0, label="first peak of the filter")
    axes.set(xscale="log", xlabel="frequency (Hz)", ylabel="S (Hz²/Hz)")
    axes.set_xlim(min(ends), max(ends))
    # A tone has no width, and so no density to draw.
    for tone in tones:
        label = f"tone of {format_quantity(tone.rms, 'frequency', 3)} rms"
        axes.axvline(tone.centre, color=COLOURS[1], label=label)
    if parts := [s.density(frequencies) for s in fit.spectra if not isinstance(s, ToneNoise)]:
        total = np.sum(parts, axis=0)
        for part in parts if len(parts) > 1 else ():
            axes.plot(frequencies, part, color=GREY, linewidth=0.8, linestyle="--")
        axes.plot(frequencies, total, color=BLUE, label="fitted spectrum")
        axes.set_yscale("log")
        axes.set_ylim(max(total.min() / 3, total.max() * 1e-7), total.max() * 3)
    axes.legend(frameon=False)


def _t2(axes: Axes, fit: NoiseFit, power: float) -> None:
    pairs = zip(fit.traces, fit.decays, strict=True)
    known = [(t.pulses, d.t2, d.t2_error) for t, d in pairs if t.pulses and d.t2]
    pulses, t2, error = np.array(known).T * [[1], [1e6], [1e6]]
    first = np.exp(np.average(np.log(t2 / pulses**power), weights=(t2 / error) ** 2))
    axes.errorbar(pulses, t2, error, color=BLUE, marker="o", ms=4, ls="")
    ends = np.array([pulses.min(), pulses.max()])
    axes.plot(ends, first * ends**power, color=GREY, label=f"$N^{{{power:.2f}}}$")
    axes.set(xscale="log", yscale="log", xlabel="pulses N", ylabel="T₂ (µs)")
    axes.legend(frameon=False)
