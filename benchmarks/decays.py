"""How often `fit_noise` gets T₂ right, and invents a line, on simulated single traces."""

import sys
from collections import Counter

import numpy as np

import spinfilter as sf

KINDS = ("coherence", "probability", "raw", "counts", "revivals")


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


def main(seeds: range) -> None:
    """Print the counts, and the errors in units of the stated ones."""
    counts, t2_scores, exponent_scores = Counter[str](), [], []
    for seed in seeds:
        trace, t2, exponent, frequency = simulate(seed)
        fit = sf.fit_noise([trace])
        (decay,) = fit.decays
        lines = [s.centre for s in fit.spectra if isinstance(s, sf.GaussianLineNoise)]
        true = sum(frequency is not None and abs(line / frequency - 1) < 0.03 for line in lines)
        counts["false lines"] += len(lines) - int(true)
        counts["missed lines"] += frequency is not None and not true
        if decay.t2 and decay.t2_error:
            t2_scores.append((decay.t2 - t2) / decay.t2_error)
        if decay.exponent and decay.exponent_error:
            exponent_scores.append((decay.exponent - exponent) / decay.exponent_error)
    print(f"T2 for {len(t2_scores)} of {len(seeds)} traces; {dict(counts)}")
    spreads = np.std(t2_scores), np.std(exponent_scores)
    print(f"Scatter over stated error: T2 {spreads[0]:.2f}, exponent {spreads[1]:.2f}")


if __name__ == "__main__":
    main(range(2000, 2000 + int(sys.argv[1] if sys.argv[1:] else 200)))
