"""Classical noise on the control, which passes through the square of the weak filter."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.filters.broadband import power_law_decay, table_decay
from spinfilter.filters.integrals import ordered
from spinfilter.filters.lines import line_decay
from spinfilter.model import noise
from spinfilter.model.arrays import FloatArray, finite_array
from spinfilter.model.errors import InputError, require_finite
from spinfilter.model.noise import NoiseSpectrum
from spinfilter.model.quantities import Values, fraction
from spinfilter.model.sequence import MAX_DURATION, Sequence

Spectra = NoiseSpectrum | Iterable[NoiseSpectrum]

_SHORTEST = 1e-15
_MOST_PROBES = 100_000


def noise_decay(sequence: Sequence, spectra: Spectra, *, scale: Values = 1.0) -> FloatArray:
    """−ln L = 2π²·∫₀^∞S(f)·|χ(f)|²df, for Gaussian noise and instantaneous pulses.

    The integration finds the filter's peaks by itself, however narrow they are. A `ToneNoise` is
    not Gaussian, and gives −ln|L| of its own L.

    Args:
        spectra: One spectrum or several, which add, such as `register.control_spectra`.
        scale: Factors by which to stretch the sequence, any shape. The result has that shape.

    Returns:
        −ln L in the shape of `scale`.

    Examples:
        >>> import spinfilter as sf
        >>> white = sf.WhiteNoise("100 Hz^2/Hz")
        >>> sf.noise_decay(sf.hahn("0.5 ms"), white, scale=[1, 2]).round(3)
        array([0.987, 1.974])
    """
    scale = fraction.values("scale", scale)
    times = finite_array("scale", scale, signed=False) * sequence.duration
    require_finite("the longest duration", times.max(initial=0), limit=1e9, unit="s")
    total, running = np.zeros(times.shape), times > 0
    for spectrum in _listed(spectra) if running.any() else ():
        total[running] += np.maximum(_decay(sequence, spectrum, times[running]), 0)
    return total


def noise_sign(
    sequence: Sequence, spectra: Iterable[NoiseSpectrum], scale: ArrayLike
) -> FloatArray:
    """The sign of L, which only a tone can turn."""
    sign = np.ones(np.shape(scale))
    for tone in (each for each in spectra if isinstance(each, noise.ToneNoise)):
        sign *= np.sign(
            tone_coherence(noise_decay(sequence, tone.gaussian, scale=np.asarray(scale)))
        )
    return sign


def tone_coherence(decay: FloatArray) -> FloatArray:
    """L under a tone of random phase, from −ln L under Gaussian noise of the same spectrum."""
    from scipy.special import j0

    return np.asarray(j0(2 * np.sqrt(np.maximum(decay, 0))))


def coherence_time(sequence: Sequence, spectra: Spectra) -> float:
    """T₂ in s: the shortest duration to which the sequence can be stretched for L to reach 1/e.

    A line in the spectrum can bring L to 1/e in a brief collapse, after which it revives; that
    counts. The result is infinite if L stays above 1/e up to 10,000 s.

    Returns:
        The duration of the whole sequence, s.

    Examples:
        >>> import spinfilter as sf
        >>> white = sf.WhiteNoise("100 Hz^2/Hz")
        >>> print(f"{sf.coherence_time(sf.hahn('1 us'), white):.3g}")
        0.00101
    """
    listed = _listed(spectra)

    def first_crossing(times: FloatArray) -> tuple[float, float] | None:
        decay = noise_decay(sequence, listed, scale=times[1:] / sequence.duration)
        at = int(np.argmax(decay >= 1))
        return (float(times[at]), float(times[at + 1])) if decay[at] >= 1 else None

    bracket, start = None, _SHORTEST
    while not bracket and start < MAX_DURATION:
        bracket, start = first_crossing(np.geomspace(start, 10 * start, 17)), 10 * start
    for spectrum in listed:
        probes = _collapses(sequence, spectrum, bracket[1] if bracket else MAX_DURATION)
        bracket = first_crossing(probes) or bracket if probes.size else bracket
    if not bracket:
        return math.inf
    for _ in range(6):
        bracket = first_crossing(np.linspace(*bracket, 33)) or bracket
    return sum(bracket) / 2


def pulse_exponent(
    pulses: FloatArray, t2: FloatArray, errors: FloatArray | None = None
) -> tuple[float, float]:
    """γ of the power law T₂ ∝ N^γ that fits best, and its error, which covers any misfit."""
    weights = np.ones(t2.size) if errors is None else (t2 / errors) ** 2
    x, y = (np.log(v) - np.average(np.log(v), weights=weights) for v in (pulses, t2))
    power = float(weights @ (x * y) / (weights @ x**2))
    reduced = weights @ (y - power * x) ** 2 / max(t2.size - 2, 1)
    return power, math.sqrt(max(reduced, errors is not None) / (weights @ x**2))


def _listed(spectra: Spectra) -> tuple[NoiseSpectrum, ...]:
    listed = tuple(spectra) if isinstance(spectra, Iterable) else (spectra,)
    for spectrum in listed:
        if not isinstance(spectrum, NoiseSpectrum):
            raise InputError(f"spectra must be noise spectra, not {type(spectrum).__name__}")
    return listed


def _decay(sequence: Sequence, spectrum: NoiseSpectrum, times: FloatArray) -> FloatArray:
    match spectrum:
        case noise.WhiteNoise(level):
            return np.pi**2 * level * times
        case noise.OrnsteinUhlenbeckNoise(rms, correlation_time):
            return _exponential_decay(sequence, rms, -1 / correlation_time, times)
        case noise.LorentzianLineNoise(rms, centre, width):
            return _exponential_decay(sequence, rms, math.tau * (1j * centre - width), times)
        case noise.ToneNoise():
            coherence = tone_coherence(line_decay(sequence, spectrum.gaussian, times))
            return np.asarray(-np.log(np.maximum(abs(coherence), 1e-300)))
        case noise.GaussianLineNoise():
            return line_decay(sequence, spectrum, times)
        case noise.OneOverFNoise():
            return power_law_decay(sequence, spectrum, times)
        case noise.TabulatedNoise():
            return table_decay(sequence, spectrum, times)


def _exponential_decay(
    sequence: Sequence, rms: float, rate: complex, times: FloatArray
) -> FloatArray:
    """For ⟨δ(t)δ(0)⟩ = rms²·Re exp(rate·|t|)."""
    stretch = times / sequence.duration
    double = ordered(sequence, rate * stretch[:, None], conditional=True).double[:, 0].real
    return np.asarray((2 * np.pi * rms * stretch) ** 2 * double)


def _collapses(sequence: Sequence, spectrum: NoiseSpectrum, longest: float) -> FloatArray:
    """Durations, finely spaced, at which the filter's first peaks sweep over a spectrum's."""
    count = sharpness = sequence.pulses + 1.0
    if isinstance(spectrum, noise.LineNoise) and spectrum.centre:
        peaks, most = np.array([spectrum.centre]), _MOST_PROBES
        sharpness = min(count, spectrum.centre / max(getattr(spectrum, "width", 0), 1e-30))
    elif isinstance(spectrum, noise.TabulatedNoise):
        f, levels = np.array(spectrum.frequencies), np.array(spectrum.levels)
        rising = (np.diff(levels, prepend=0) > 0) & (f > 0)
        peaks = f[rising][np.argsort(-levels[rising] / f[rising])]
        most = min(_MOST_PROBES, 20 * _MOST_PROBES // len(f))
    else:
        return np.empty(0)
    if not peaks.size or (first := count / (16 * peaks.max())) >= longest:
        return np.empty(0)
    last = min(2 * count / peaks.min(), longest)
    points = min(int(32 * sharpness * math.log(last / first)) + 2, most)
    # Where the grid had to be thinned, the strongest peaks still meet CPMG's resonance.
    resonant = max(sequence.pulses, 1) / (2 * peaks[:100])
    grid = np.append(_SHORTEST, np.geomspace(first, last, points))
    return np.sort(np.append(grid, resonant[resonant < longest]))
