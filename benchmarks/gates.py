"""Gates in the simplest models: 90°, 1 ms, 128 pulses, a 1 ns grid, and no spin kept.

    python benchmarks/gates.py [ideal] [noisy] [bath] [pulses] [random] [lone]

With no arguments it runs `ideal` and `noisy`. If SPINFILTER_GATE_CHECKER names a program that
takes a register and a gate file and prints "fidelity F", each of their gates is confirmed with it.
lab.py has the realistic figures.
"""

import itertools
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import norm
from timing import peak_megabytes, report, run_command

import spinfilter as sf

ROOT = Path(__file__).parent.parent
IDEAL = sf.load_register(ROOT / "examples" / "delft27.toml")
NOISY = replace(IDEAL, noise=sf.Noise(nuclear_t2_star=10e-3))
# The spins for which CPMG gives a gate of 0.94 or better.
USABLE = [f"C{k}" for k in (1, 2, 3, 5, 6, 10, 11, 12, 13, 18, 19, 20, 21)]


design = partial(sf.design, keep="none")


def gain(periodic, best):
    return (1 - periodic.fidelity) / max(1 - best.fidelity, 1e-12)


def by_command(register, target):
    """The gate from a whole `design` command, and its wall time."""
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "register.toml"), Path(folder, "gate.json")
        sf.save_register(register, files[0])
        seconds, _ = run_command(
            "design", files[0], "--target", target, "--keep", "none", "-o", files[1]
        )
        gate = sf.load_gate(files[1])
        if checker := os.environ.get("SPINFILTER_GATE_CHECKER"):
            printed = subprocess.check_output([sys.executable, checker, *files])
            assert abs(float(printed.split()[1]) - gate.fidelity) < 1e-6
    return gate, seconds


def table(register, threshold, wanted):
    by_command(replace(register, spins=register.spins[:1]), "C1")  # Compiles, if that is due.
    print("| Target | CPMG | Designed | Error ratio | Pulses | Duration (µs) |\n|" + "---|" * 6)
    rows, times = {}, []
    for name in (spin.name for spin in register.spins if spin.a_perp):
        best, seconds = by_command(register, name)
        periodic = design(register, name, family="cpmg")
        rows[name] = periodic, best
        times.append(seconds)
        print(
            f"| {name} | {periodic.fidelity:.4f} | {best.fidelity:.6f} | {gain(periodic, best):.1f}"
            f" | {best.sequence.pulses} | {best.duration * 1e6:.0f} |",
            flush=True,
        )
    counts = [sum(pair[k].fidelity >= threshold for pair in rows.values()) for k in (0, 1)]
    report(f"Spins at {threshold} (CPMG has {counts[0]})", counts[1], at_least=wanted)
    report("Median error ratio of 13", np.median([gain(*rows[n]) for n in USABLE]), at_least=10)
    report("Slowest command", max(times), at_most=14, unit=" s")
    report("Peak memory", peak_megabytes(children=True), at_most=500, unit=" MB")


def ideal():
    table(IDEAL, 0.999, 12)


def noisy():
    table(NOISY, 0.995, 11)


def bath():
    """The predicted bath error against 100 explicit spins, at even quantiles and at random."""
    register = replace(NOISY, bath=sf.Bath(15e3, 1.5e3))
    even = norm.ppf((np.arange(100) + 0.5) / 100)
    draws = np.random.default_rng(0).standard_normal((40, 100))
    print("| Target | Fidelity | Bath error | Exact/predicted | Random baths |\n|" + "---|" * 5)
    for name in USABLE:
        gate = design(register, name)
        without, ratios = sf.evaluate(NOISY, gate).fidelity, []
        for a_pars in 1.5e3 * np.vstack([even, draws]):
            weak = [sf.Spin(f"b{k}", a_par, 1.5e3) for k, a_par in enumerate(a_pars)]
            exact = sf.evaluate(replace(NOISY, spins=[*NOISY.spins, *weak]), gate).fidelity
            ratios.append((without - exact) / gate.budget.bath)
        flagged = ", with a warning" * any("scatters" in text for text in gate.warnings)
        print(
            f"| {name} | {gate.fidelity:.5f} | {gate.budget.bath:.1e} | {ratios[0]:.2f}"
            f" | {np.mean(ratios[1:]):.2f} ± {np.std(ratios[1:]):.2f}{flagged} |",
            flush=True,
        )


def pulses():
    """The noisy register again, with rectangular pulses of 40 ns."""
    pulse, rows = sf.Pulse(40e-9), []
    for name in USABLE:
        periodic, best = (design(NOISY, name, family=f, pulse=pulse) for f in ("cpmg", None))
        blind = sf.evaluate(NOISY, design(NOISY, name), pulse=pulse)
        rows.append((gain(periodic, best), gain(periodic, blind), periodic.fidelity, best.fidelity))
        print(f"{name}: CPMG {periodic.fidelity:.4f}, designed {best.fidelity:.5f}", flush=True)
    aware, unaware, *fidelities = np.transpose(rows)
    print(f"Median error ratio {np.median(aware):.1f}; {np.median(unaware):.1f} if designed ideal")
    print("Spins at 0.995, CPMG and designed:", *(int((f >= 0.995).sum()) for f in fidelities))


def random():
    """The six spins of largest a_perp, in random registers of 40, with nuclear dephasing."""
    medians = []
    for seed in range(5):
        spins = [
            replace(s, position=None) for s in sf.random_register(IDEAL.field, seed=seed).spins[:40]
        ]
        register = replace(NOISY, spins=spins)
        names = [spin.name for spin in sorted(spins, key=lambda spin: -spin.a_perp)[:6]]
        gains = [gain(*(design(register, n, family=f) for f in ("cpmg", None))) for n in names]
        print(f"Seed {seed}: error ratios", *(f"{value:.3g}" for value in gains), flush=True)
        medians.append(np.median(gains))
    report("The lowest of five medians", min(medians), at_least=5)


def lone():
    """One spin, with each control, from weak to strong, at a random isotope, angle and axis."""
    rng, errors = np.random.default_rng(0), []
    for control, ratio in itertools.product(
        ["0,-1", "0,+1", "-1,+1", "1/2"], np.geomspace(0.06, 30, 8)
    ):
        isotope = str(rng.choice(["1H", "13C", "15N", "19F", "29Si", "31P", "2H"]))
        a_perp = ratio * abs(sf.Spin("n", 0, 0, isotope=isotope).gyromagnetic_ratio) * 0.02
        spin = sf.Spin("n", rng.uniform(-1, 1) * a_perp, a_perp, isotope=isotope)
        angle, axis = rng.uniform(-math.pi, math.pi, 2)
        gate = design(sf.Register(0.02, control, [spin]), "n", angle, axis=axis, grid=1e-10)
        errors.append(1 - gate.fidelity)
    report(f"The largest error of {len(errors)} lone spins", max(errors), at_most=1e-4)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ideal, noisy, bath, pulses, random, lone)}
    for name in sys.argv[1:] or ["ideal", "noisy"]:
        print(f"\n## {name}\n")
        parts[name]()
