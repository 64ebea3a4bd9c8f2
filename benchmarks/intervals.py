"""From photon counts to gates: how often `score_interval` holds the score on the true centre.

    python benchmarks/intervals.py [--first SEED] [--centres N] [--jobs N] [--plot FILE] [--verbose]

Each centre is a random natural diamond with some 500 explicit nuclei. It is measured once and
fitted blind, and two of its confident spins get a CPMG gate and a searched one. Each gate keeps the
other confident spins, and is then scored on the true centre with its stored axis and phase.

The default seeds were not used in tuning.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from timing import report

import spinfilter as sf

PHOTONS = 0.03, 0.021  # In one shot, for each level of the control.
DESIGNS = {"family": "cpmg"}, {"family": "sliced", "effort": 0.03, "max_pulses": 64}


def measured(seed):
    """A centre, and counts from a sweep of the spacing."""
    random = np.random.default_rng([seed, 1])
    centre = sf.random_register(random.uniform(0.03, 0.06), seed=seed, radius=4e-9)
    # Without positions the nuclei are independent, as the fit takes them.
    centre = replace(centre, spins=[replace(spin, position=None) for spin in centre.spins])
    pulses, shots = int(random.choice([16, 32, 64])), 10 ** random.uniform(5.5, 6.7)
    times = np.arange(0.5e-6, random.uniform(8e-6, 25e-6), 1e-8)
    chance = (1 + sf.spectrum(centre, pulses=pulses, half_spacing=times)) / 2
    counts = random.poisson(shots * (PHOTONS[1] + (PHOTONS[0] - PHOTONS[1]) * chance))
    return centre, sf.Trace(times, counts, pulses=pulses)


def renamed(centre, fitted, names):
    """The true centre, with each of these names on the spin that is nearest to the fitted one."""
    spins = [replace(spin, name=f"true {spin.name}") for spin in centre.spins]
    true = np.array([(centre.dressed(spin.name).frequency, spin.a_perp) for spin in centre.spins])
    for name in names:
        own = fitted.dressed(name).frequency, fitted.spins[fitted.index(name)].a_perp
        nearest = (abs(true - own) @ [1, 0.2]).argmin()
        spins[nearest], true[nearest] = replace(spins[nearest], name=name), np.inf
    return replace(centre, spins=spins)


def gates(seed):
    """Each gate with its true score."""
    centre, trace = measured(seed)
    found = sf.fit(trace, field=centre.field * 1.002, max_coupling=3e6)
    sure = [spin.name for spin in found.spins if spin.confident]
    truth = renamed(centre, found.register, sure)
    for target in np.random.default_rng(seed).permutation(sure)[:2].tolist():
        for options in DESIGNS:
            gate = sf.design(found.register, target, keep=sure, max_duration=6e-4, **options)
            yield gate, sf.evaluate(truth, gate).score


def scored(seed):
    """Each gate's target and family, and its score, its interval and its true score."""
    warnings.simplefilter("ignore", sf.SpinfilterWarning)
    return [(g.target, g.family, (g.score, *g.score_interval, true)) for g, true in gates(seed)]


def plot(rows, path):
    import matplotlib.pyplot as plt

    mean, low, high, true = (np.maximum(1 - column, 1e-5) for column in np.array(rows).T)
    figure, axes = plt.subplots(figsize=(5, 4.6), layout="constrained")
    axes.hlines(true, high, low, color="0.75", lw=0.8, label="score_interval")
    axes.plot(mean, true, ".", label="score")
    axes.axline((0.01, 0.01), (0.1, 0.1), color="black", lw=0.8)
    axes.set(xscale="log", yscale="log", xlabel="stated error", ylabel="error on the true centre")
    axes.legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=95_000)
    parser.add_argument("--centres", type=int, default=80)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--plot")
    parser.add_argument("--verbose", action="store_true")
    chosen = parser.parse_args()
    rows, seeds = [], range(chosen.first, chosen.first + chosen.centres)
    with ProcessPoolExecutor(chosen.jobs) as pool:
        for seed, found in zip(seeds, pool.map(scored, seeds), strict=True):
            for target, family, row in found:
                rows.append(row)
                if chosen.verbose:
                    print(seed, target, family, np.round(row, 4), flush=True)
    mean, low, high, true = np.array(rows).T
    print(f"{len(rows)} gates: {np.sum(true < low)} below, {np.sum(true > high)} above")
    print(f"mean score: {mean.mean():.4f} stated, {true.mean():.4f} true")
    report("gates inside", 100 * np.mean((low <= true) & (true <= high)), at_least=85, unit=" %")
    if chosen.plot:
        plot(rows, chosen.plot)
