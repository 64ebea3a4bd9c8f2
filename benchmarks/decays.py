"""How often `fit_noise` chooses the right kind, and how often the truth is within its errors.

python benchmarks/decays.py [CASES [FIRST_SEED [GROUP...]]]

The fit was not tuned on the default seeds, nor on those from 9000.
"""

import sys
import time
from collections import Counter, defaultdict

import numpy as np
from scipy.special import j0

import spinfilter as sf

KINDS = ("coherence", "probability", "raw", "counts", "revivals")
COUNTS = Counter[str]()
SCORES = defaultdict[str, list[float]](list)


def score(name: str, found: float | None, error: float | None, truth: float) -> None:
    """Note a miss in units of the stated error, if a value was given."""
    if found and error:
        SCORES[name].append((found - truth) / error)


def lines_of(fit: sf.NoiseFit) -> list[sf.NoiseParameter]:
    """The centres of its lines and tones."""
    return [parameter for parameter in fit.parameters if parameter.name == "centre"]


def simulate(seed: int) -> tuple[sf.Trace, float, float, float | None]:
    """A trace that does not say what it is, its T₂ and exponent, and any revival frequency."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    t2, exponent = 10 ** random.uniform(-4.7, -3), random.uniform(1, 3.5)
    pulses, points = int(random.choice([1, 1, 4, 32])), int(random.integers(25, 120))
    end, frequency = random.uniform(1.3, 3) * t2, None
    if kind == "revivals":
        pulses, points = 1, int(random.integers(120, 300))
    durations = np.linspace(0, end, points + 1)[1:]
    times, signal = durations / (2 * pulses), np.exp(-((durations / t2) ** exponent))
    if kind == "revivals":
        frequency, depth = random.uniform(3, 14) / times[-1], random.uniform(1, 30)
        signal *= np.exp(-depth * np.sin(np.pi * frequency * times) ** random.choice([2, 4]))
    noise = random.uniform(0.01, 0.07)
    signal += random.normal(0, noise, points)
    swing, sign = random.uniform(0.08, 0.3), random.choice([-1, 1])
    levels = {"coherence": (0, 1), "probability": (0.5, 0.5), "counts": (900, 200 * sign)}
    offset, contrast = levels.get(kind, (1 - swing, swing))
    error = np.full(points, abs(contrast) * noise) if seed % 2 else None
    return (
        sf.Trace(times, offset + contrast * signal, error, pulses=pulses),
        t2,
        exponent,
        frequency,
    )


def decays(seed: int) -> None:
    """A stretched exponential, on any scale."""
    trace, t2, exponent, frequency = simulate(seed)
    fit = sf.fit_noise([trace])
    (decay,), lines = fit.decays, lines_of(fit)
    true = len([p for p in lines if frequency and abs(p.value / frequency - 1) < 0.03])
    COUNTS.update({"false lines": len(lines) - true, "missed lines": bool(frequency and not true)})
    score("T2", decay.t2, decay.t2_error, t2)
    score("exponent", decay.exponent, decay.exponent_error, exponent)


def rates(seed: int) -> None:
    """The sum or the product of two decays with their own exponents, in photon counts or as L."""
    random = np.random.default_rng(seed)
    share, ratio = random.uniform(0.2, 0.7), random.uniform(3, 10)
    first, second = random.choice([1, 1, 2], 2)

    def coherence(t: np.ndarray) -> np.ndarray:
        if seed % 3:
            return share * np.exp(-((ratio * t) ** first)) + (1 - share) * np.exp(-(t**second))
        return np.exp(-2 * share * t - t**3)

    fine, times = np.linspace(0, 3, 30_001), np.linspace(0, random.uniform(2.5, 4), 101)[1:]
    trace = sf.Trace(times * 5e-5, coherence(times) + random.normal(0, 0.015, 100), pulses=1)
    if seed % 2:
        trace = sf.Trace(times * 5e-5, random.poisson(3e4 * (1 + 0.4 * coherence(times))), pulses=1)
    fit = sf.fit_noise([trace])
    (decay,), truth = fit.decays, 1e-4 * fine[np.argmax(coherence(fine) < 1 / np.e)]
    COUNTS["false lines"] += len(lines_of(fit))
    if any("very start" in text or "a guide" in text for text in fit.warnings):
        COUNTS["flagged"] += 1
    else:
        score("T2", decay.t2, decay.t2_error, truth)


def spectra(seed: int) -> None:
    """One smooth spectrum under 1, 8 and 32 pulses."""
    random, times = np.random.default_rng(seed), np.geomspace(0.3e-6, 100e-6, 30)
    size, shape = 10 ** random.uniform(-0.3, 0.3), random.uniform(0.7, 1.5)
    noise = [
        sf.WhiteNoise(500 * size),
        sf.OrnsteinUhlenbeckNoise(15e3 * size, 5e-6 * shape**2),
        sf.OneOverFNoise(1e3 * size * 5e4**shape, shape),
    ][seed % 3]
    traces = []
    for pulses in (1, 8, 32):
        signal = np.exp(-sf.noise_decay(sf.cpmg(pulses, 1.0), noise, scale=times))
        traces.append(sf.Trace(times, signal + random.normal(0, 0.02, 30), pulses=pulses))
    fit = sf.fit_noise(traces)
    COUNTS["right kind"] += (right := [type(s) for s in fit.spectra] == [type(noise)])
    COUNTS["false lines"] += len(lines_of(fit))
    for p in (p for p in fit.parameters if right and p.determined):
        score("parameters", p.value, p.error, getattr(noise, p.name))


def lines(seed: int) -> None:
    """A dip of 10 to 80 % from protons, a stronger one from a tone, or none, on a decay."""
    random, kind = np.random.default_rng(seed), seed % 5
    centre, pulses = 42.577478e6 * random.uniform(0.015, 0.05), int(random.choice([32, 64, 128]))
    duration = pulses / (2 * centre)
    width = 10 ** random.uniform(-1.2, 0) / duration
    reach = min(4 * (width + 1 / duration) / centre, 0.35)
    times = (1 + reach * np.linspace(-1, 1, random.integers(50, 120)) + 0.1 * reach) / (4 * centre)
    shape = [sf.LorentzianLineNoise, sf.LorentzianLineNoise, sf.GaussianLineNoise][min(kind, 2)]
    unit = sf.noise_decay(sf.cpmg(pulses, 1.0), shape(1, centre, width * (kind < 3)), scale=times)
    deepest = 10 ** random.uniform(-0.3, 1) if kind == 3 else 10 ** random.uniform(-1, 0.2)
    rms = np.sqrt(deepest / unit.max()) * (kind < 4)
    signal = j0(2 * rms * np.sqrt(unit)) if kind == 3 else np.exp(-(rms**2) * unit)
    signal *= np.exp(-random.uniform(0, 0.5) * (4 * centre * times) ** random.uniform(1, 3))
    signal += random.normal(0, random.uniform(0.005, 0.02), times.size)
    scales = [("coherence", 0, 1), ("probability", 0.5, 0.5), ("raw", 0, 0.12)]
    quantity, offset, contrast = scales[seed % 3]
    trace = sf.Trace(times, offset + contrast * signal, pulses=pulses, quantity=quantity)
    fit = sf.fit_noise([trace], isotope="1H", density="60/nm3")
    name = ["lorentzian-line", "lorentzian-line", "gaussian-line", "tone", "none"][kind]
    found = [p.kind for p in lines_of(fit) if abs(p.value / centre - 1) < 0.03]
    COUNTS[f"{name} as {' + '.join(found) or 'none'}"] += 1
    COUNTS["false lines"] += len(lines_of(fit)) - len(found)
    if kind < 4:
        b_rms = rms / 28.025e9
        moment = 1e-7 * 1.054571817e-34 * 2.6752218744e8
        depth = (60e27 * moment**2 * 5 * np.pi / (96 * b_rms**2)) ** (1 / 3)
        score("B_rms of a tone" if kind == 3 else "B_rms", fit.b_rms, fit.b_rms_error, b_rms)
        if kind < 3:
            score("depth", fit.depth, fit.depth_error, depth)
        elif fit.depth:
            COUNTS[
                "tone with a depth, " + ("warned" if "a tone" in str(fit.warnings) else "not")
            ] += 1


def rabi(seed: int) -> None:
    """A damped oscillation of 1.5 to 8 cycles, as fluorescence or as a probability."""
    random = np.random.default_rng(seed)
    times = np.linspace(0, 1, random.integers(50, 100))
    swing = np.cos(2 * np.pi * random.uniform(1.5, 8) * times + random.normal(0, 0.2))
    swing *= np.exp(-((times * random.uniform(0.3, 3)) ** random.choice([1, 2])))
    swing += random.normal(0, random.uniform(0.02, 0.1), times.size)
    signal = 0.5 + 0.5 * swing if seed % 2 else 1 + 0.12 * swing
    try:
        fit = sf.fit_noise([sf.Trace(1e-6 * times, signal, pulses=1)])
        COUNTS["warned" if "no coherence decay" in str(fit.warnings) else "passed"] += 1
    except sf.InputError:
        COUNTS["refused"] += 1


def main(cases: str = "100", first: str = "9000", *chosen: str) -> None:
    """Print each group's counts, and its shares of truths within one and two errors."""
    for group in (decays, rates, spectra, lines, rabi):
        if chosen and group.__name__ not in chosen:
            continue
        COUNTS.clear()
        SCORES.clear()
        start = time.process_time()
        for seed in range(int(first), int(first) + int(cases)):
            group(seed)
        each = (time.process_time() - start) / int(cases)
        print(f"{group.__name__}, {each:.2f} s each: {dict(sorted(COUNTS.items()))}")
        for name, scores in SCORES.items():
            misses = np.abs(scores)
            within = f"{np.mean(misses < 1):.0%} within 1σ, {np.mean(misses < 2):.0%} within 2σ"
            print(f"  {name}: {misses.size} given, {within}, worst {misses.max():.1f}σ")


if __name__ == "__main__":
    main(*sys.argv[1:])
