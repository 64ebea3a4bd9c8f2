"""`explore` against a uniform scan: the spins found, the lab time to a gate, and the computing.

    python benchmarks/explore.py [spins lab gate computing] [--first SEED] [--centres N] [--jobs N]

Each centre is a random natural diamond with some 200 explicit nuclei, at 350 to 550 G. The field is
given 0.2 % off. A confident spin is right if a true one has its mean frequency to 1 kHz and 1 % of
its a_perp, and its a_perp to 30 %.

A shot gives 0.03 or 0.021 photons. The scan is CPMG-32 from 1 to 15 µs in steps of 10 ns, and its
fit is told the signal's true scale. For `gate`, the budget doubles from 2 min until the gate that
looks best truly scores 0.98. The planner was not tuned on the default seeds.
"""

import argparse
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from intervals import renamed
from scipy.optimize import linear_sum_assignment
from timing import report

import spinfilter as sf

IDEAL = sf.Setup(readout=sf.Readout(laser="2 us", dark="1 us", photons=[0.03, 0.021]))
REAL = replace(IDEAL, pulse="40 ns", device="opx")
SCAN = np.arange(1e-6, 15e-6, 1e-8)
# Slow noise that leaves CPMG-32 a coherence time of about 0.4 ms.
NOISE = sf.Noise(control=[sf.OrnsteinUhlenbeckNoise("55 kHz", "1 ms")])


def centre_of(seed, lab):
    warnings.simplefilter("ignore", sf.SpinfilterWarning)
    field = np.random.default_rng(seed).uniform(0.035, 0.055)
    centre = sf.random_register(field, seed=seed, radius=3e-9)
    # Without positions the nuclei are independent, as the fit takes them.
    centre = replace(centre, spins=[replace(spin, position=None) for spin in centre.spins])
    return replace(centre, noise=NOISE) if lab.pulse else centre


def right_and_false(centre, found):
    sure = [spin for spin in found.spins if spin.confident]
    ours = np.reshape([(found.register.dressed(s.name).frequency, s.a_perp) for s in sure], (-1, 2))
    true = np.array([(centre.dressed(s.name).frequency, s.a_perp + 1) for s in centre.spins])
    near = abs(ours[:, :1] - true[:, 0]) < 1e3 + 0.01 * ours[:, 1:]
    fits = near & (abs(ours[:, 1:] / true[:, 1] - 1) < 0.3)
    right = int(fits[linear_sum_assignment(~fits)].sum())
    return right, len(sure) - right


def uniform(lab, budget, seed):
    """The fit is told the true scale of the signal, which `explore` takes from its references."""
    centre, shots = centre_of(seed, lab), int(budget / (64 * SCAN + 3e-6).sum())
    played = {"pulses": 32, "phases": "xy8", "setup": lab}
    signal = sf.spectrum(centre, half_spacing=SCAN, shots=shots, seed=seed, **played)
    trace = sf.Trace(SCAN, signal, quantity="coherence")
    return right_and_false(centre, sf.fit(trace, field=1.002 * centre.field, **played))


def explored(lab, budget, seed):
    """The right and the false spins, and the computing between one measurement and the next."""
    centre, marks = centre_of(seed, lab), [time.perf_counter()]
    simulated = sf.simulated_measure(centre, setup=lab, seed=seed)

    def measure(sequences, shots):
        marks.append(time.perf_counter())
        counts = simulated(sequences, shots)
        marks.append(time.perf_counter())
        return counts

    with tempfile.TemporaryDirectory() as folder:
        given = {"field": 1.002 * centre.field, "setup": lab, "folder": folder}
        found = sf.explore(measure, budget=budget, **given)
    pauses = np.diff([*marks, time.perf_counter()])[::2]
    return *right_and_false(centre, found), pauses[pauses > 0.2]


def compare(lab, budget, seeds, pool):
    runs = list(pool.map(partial(explored, lab, budget), seeds))
    ours, pauses = np.sum([run[:2] for run in runs], axis=0), np.hstack([run[2] for run in runs])
    print(f"{budget / 60:.0f} min: explore finds {ours[0]}, with {ours[1]} false", flush=True)
    print(
        f"  computing: median {np.median(pauses):.1f} s, longest {pauses.max():.1f} s", flush=True
    )
    for factor in (1, 3, 10):
        theirs = np.sum(list(pool.map(partial(uniform, lab, factor * budget), seeds)), axis=0)
        print(f"  the scan, {factor} times as long: {theirs[0]}, with {theirs[1]} false")
        if factor == 3:
            report("  spins, over that scan's", ours[0] / theirs[0], at_least=1)
            report("  false spins, less that scan's", ours[1] - theirs[1], at_most=0)


def spins(seeds, pool):
    for budget in (1200, 3600):
        compare(IDEAL, budget, seeds, pool)


def lab(seeds, pool):
    """With real pulses on a grid of 4 ns, and a decay that nobody is told of."""
    compare(REAL, 3600, seeds, pool)


def gates_on_the_way(seed):
    """The budget doubles until the gate that looks best truly scores 0.98."""
    centre, rows = centre_of(seed, IDEAL), []
    measure = sf.simulated_measure(centre, setup=IDEAL, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        for minutes in 2 * 2 ** np.arange(6):
            given = {"field": 1.002 * centre.field, "setup": IDEAL, "folder": folder}
            found = sf.explore(measure, budget=60 * minutes, **given)
            sure = [spin.name for spin in found.spins if spin.confident]
            gates = [sf.design(found.register, name, keep=sure, effort=0.05) for name in sure[:2]]
            if gates:
                best = max(gates, key=lambda gate: gate.score)
                true = sf.evaluate(renamed(centre, found.register, sure), best).score
                rows.append((minutes, best.score, best.score_interval[0], true))
                if true >= 0.98:
                    break
    return rows


def gate(seeds, pool):
    needed, every = [], []
    for seed, rows in zip(seeds, pool.map(gates_on_the_way, seeds), strict=True):
        for row in rows:
            print(seed, "{} min: stated {:.3f}, at least {:.3f}, true {:.3f}".format(*row))
        needed.append(rows[-1][0] if rows and rows[-1][-1] >= 0.98 else np.inf)
        every += rows
    print(f"lab time to a true score of 0.98: {np.sort(needed)} min, median {np.median(needed):g}")
    print(f"{sum(true < low for *_, low, true in every)} of {len(every)} lie below their interval")


def computing(seeds, pool):
    """One centre at a time, so that it has all cores."""
    for name, setup in {"instantaneous": IDEAL, "real": REAL}.items():
        pauses = np.concatenate([explored(setup, 3600, seed)[2] for seed in seeds])
        print(f"{name} pulses: {len(pauses)} rounds, median {np.median(pauses):.1f} s")
        report("  the longest round", pauses.max(), at_most=10, unit=" s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (spins, lab, gate, computing)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--first", type=int, default=28_000)
    parser.add_argument("--centres", type=int, default=12)
    parser.add_argument("--jobs", type=int, default=1)
    chosen = parser.parse_args()
    with ProcessPoolExecutor(chosen.jobs) as workers:
        for part in chosen.parts:
            parts[part](range(chosen.first, chosen.first + chosen.centres), workers)
