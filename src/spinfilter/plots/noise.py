"""A fitted noise spectrum, beside the traces that it came from."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from spinfilter.infer.noise.fit import NoiseFit
from spinfilter.model.noise import GaussianLineNoise, LorentzianLineNoise, ToneNoise
from spinfilter.model.units import format_quantity
from spinfilter.plots.chart import (
    COLOURS,
    GREY,
    ORANGE,
    Axis,
    Chart,
    Curve,
    Guide,
    Mark,
    Panel,
    Stack,
    broken,
    single,
)

_MOST_LABELS, _MOST_BARS = 16, 200


def noise_chart(fit: NoiseFit) -> Chart:
    """The traces with the model, the residuals in error bars, the spectrum, and T₂ against N."""
    below = [_spectrum(fit), *([_t2(fit, fit.t2_scaling[0])] if fit.t2_scaling else [])]
    return Chart("The fitted noise", [[_traces(fit)], below], fit.warnings)


def _traces(fit: NoiseFit) -> Stack:
    # At one spacing, only the duration tells the points apart.
    swept = any(trace.pulse_counts is not None for trace in fit.traces)
    axis = [1e6 * (trace.duration if swept else trace.half_spacing) for trace in fit.traces]
    count = len(fit.traces)
    shades = map(to_hex, colormaps["viridis"](np.linspace(0, 0.9, count)))
    colours = COLOURS if count <= len(COLOURS) else list(shades)
    data, residuals = list[Mark](), list[Mark]([Guide("y", -1, 1)])
    for trace, times, model, colour in zip(fit.traces, axis, fit.models, colours, strict=False):
        bars = trace.error if times.size <= _MOST_BARS else None
        label = f"N = {trace.pulses_text}" if count <= _MOST_LABELS else ""
        data.append(Curve(times, trace.signal, "", colour, width=0, dots=2.5, bars=bars))
        data.append(Curve(*broken(times, model), label, colour))
        misses = (trace.signal - model) / np.asarray(trace.error)
        residuals.append(Curve(times, misses, "", colour, width=0, dots=2.5))
    quantities = {trace.quantity for trace in fit.traces} - {"raw", None}
    y = Axis(str(quantities.pop()) if len(quantities) == 1 else "signal")
    times = np.unique(np.concatenate(axis))
    # A sweep in equal ratios is best seen that way.
    is_geometric = times[0] > 0 and np.median(times) < times[-1] / 6
    label = "duration (µs)" if swept else "half spacing (µs)"
    panels = [Panel(y, data, height=3), Panel(Axis("residual / error"), residuals, height=1.2)]
    return Stack(Axis(label, scale="log" if is_geometric else "linear"), panels)


def _spectrum(fit: NoiseFit) -> Stack:
    low, high = fit.band
    lines = [s for s in fit.spectra if isinstance(s, GaussianLineNoise | LorentzianLineNoise)]
    tones = [s for s in fit.spectra if isinstance(s, ToneNoise)]
    centres = [line.centre for line in lines] + [tone.centre for tone in tones]
    ends = [low / 2, 5 * high, *(centre * factor for centre in centres for factor in (0.5, 2))]
    near = [line.centre + line.width * np.linspace(-8, 8, 161) for line in lines]
    frequencies = np.unique(np.concatenate([np.geomspace(min(ends), max(ends), 600), *near]))
    frequencies = frequencies[frequencies >= min(ends)]
    marks: list[Mark] = [Guide("x", low / 1e3, high / 1e3, label="first peak of the filter")]
    # A tone has no width, and so no density to draw.
    for tone in tones:
        label = f"tone of {format_quantity(tone.rms, 'frequency', 3)} rms"
        marks.append(Guide("x", tone.centre / 1e3, label=label, colour=ORANGE))
    y = Axis("S (Hz²/Hz)", (0, 1), ticks={})
    if parts := [s.density(frequencies) for s in fit.spectra if not isinstance(s, ToneNoise)]:
        total = np.sum(parts, axis=0)
        for part in parts if len(parts) > 1 else ():
            marks.append(Curve(frequencies / 1e3, part, "", GREY, width=0.8, stroke="dashed"))
        marks.append(Curve(frequencies / 1e3, total, "fitted spectrum"))
        y = Axis(y.label, (max(total.min() / 3, total.max() * 1e-7), total.max() * 3), scale="log")
    return single(
        Axis("frequency (kHz)", (min(ends) / 1e3, max(ends) / 1e3), scale="log"), y, marks
    )


def _t2(fit: NoiseFit, power: float) -> Stack:
    pairs = zip(fit.traces, fit.decays, strict=True)
    known = [(t.pulses, d.t2, d.t2_error) for t, d in pairs if t.pulses and d.t2]
    pulses, t2, error = np.array(known).T * [[1], [1e6], [1e6]]
    first = np.exp(np.average(np.log(t2 / pulses**power), weights=(t2 / error) ** 2))
    ends = np.array([pulses.min(), pulses.max()])
    marks = [
        Curve(ends, first * ends**power, f"N to the power {power:.2f}", GREY),
        Curve(pulses, t2, width=0, dots=4.5, bars=error),
    ]
    return single(Axis("pulses N", scale="log"), Axis("T₂ (µs)", scale="log"), marks)
