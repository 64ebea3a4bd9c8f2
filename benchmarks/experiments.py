"""Experiments: the error of the simulation for many spins, the closed loop, and the time taken."""

import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from timing import report

import spinfilter as sf

EXAMPLES = Path(__file__).parent.parent / "examples"
DELFT, LAB = (sf.load_register(EXAMPLES / f"{name}.toml") for name in ("delft27", "delft27_lab"))
LAB_PULSE = sf.Pulse(220e-9, shape="hermite")
CROWDED = ["N", "C18", "C19", "C5", "C6", "C12", "C3", "C1"]
KINDS = ("repeat", "stretch", "ramsey", "bell")


def lab_gate(register, pulse):
    """The lab's own gate on C18."""
    sequence = sf.with_phases(sf.cpmg(34, 4.994e-6), "xy8-ur6")
    return replace(sf.as_gate(register, "C18", sequence, pulse=pulse), grid=2e-9)


def approximation():
    seven = LAB.only(CROWDED)
    seven = replace(seven, bath=None, spins=[replace(spin, t2_star=None) for spin in seven.spins])
    gate = lab_gate(seven, LAB_PULSE)
    for kind in KINDS:
        options = {"factors": np.linspace(0.99, 1.01, 5)} if kind == "stretch" else {}
        experiment = sf.experiment(kind, seven, gate, **options)
        with patch("spinfilter.evolve.outcomes.stages.INNER_STATES", 128):
            error = abs(sf.simulate(experiment) - experiment.probability).max()
        report(f"{kind} on seven carbons and the nitrogen, error in P", error, at_most=0.01)


def durations():
    gate = lab_gate(LAB, replace(LAB_PULSE, amplitude_spread=0.01))
    for kind in KINDS:
        start = time.process_time()
        experiment = sf.experiment(kind, LAB, gate)
        print(f"{kind} on 28 spins: {time.process_time() - start:.1f} s of CPU")
        if kind == "stretch":
            start = time.process_time()
            sf.update({experiment: experiment.probability})
            print(f"its update: {time.process_time() - start:.1f} s of CPU")


def closed_loop(label, register, pulse, seeds):
    """The truth is 300 Hz off in a_par and 5 % in a_perp, and the noise is 2 % of P."""
    options = {"device": "opx", "pulse": pulse, "family": "sliced", "max_pulses": 64, "effort": 0.1}
    rng, ratios, pulls = np.random.default_rng(2024), defaultdict(list), []
    for name, sign in (("C18", 1), ("C19", -1)):
        spin = register.spins[register.index(name)]
        true = replace(spin, a_par=spin.a_par + 300 * sign, a_perp=spin.a_perp * (1 + 0.05 * sign))
        truth = replace(register, spins=[true if s is spin else s for s in register.spins])
        gate, best = (sf.design(each, name, **options) for each in (register, truth))
        least = error(truth, best)
        print(
            f"{label}, {name}: designed on the truth {least:.1e}, before {error(truth, gate):.1e}"
        )
        ratios["retuned on the truth itself"].append(error(truth, sf.retune(truth, gate)) / least)
        stretch, repeat = (sf.experiment(kind, register, gate) for kind in ("stretch", "repeat"))
        long = sf.experiment("repeat", register, gate, repeats=range(25))
        ramseys = [sf.experiment("ramsey", register, gate, level=m) for m in register.levels]
        signals = {each: sf.simulate(each, truth) for each in (stretch, repeat, long, *ramseys)}
        rounds = {
            "stretch": [stretch],
            "stretch and repeat": [stretch, repeat],
            "both ramseys and repeat": [*ramseys, repeat],
            "both ramseys and repeat to 24": [*ramseys, long],
        }
        for kinds, played in [*rounds.items()] * seeds:
            result = sf.update({each: rng.normal(signals[each], 0.02) for each in played})
            ratios[kinds].append(error(truth, sf.retune(result.register, gate)) / least)
            for key in ("a_par", "a_perp"):
                _, value, sigma = result.estimates[key]
                pulls.append((value - getattr(true, key)) / sigma)
    for kinds, found in ratios.items():
        print(
            f"  {kinds}: {np.median(found):.2f} times the error of a gate designed on the truth,"
            f" at worst {max(found):.2f}; {sum(r <= 2 for r in found)} of {len(found)} within 2"
        )
    report("  rms of (estimate − truth)/error", np.sqrt(np.mean(np.square(pulls))), at_most=1.3)


def error(register, gate):
    """1 − score, with the axis and the phases that the gate states."""
    return 1 - sf.evaluate(register, gate).score


if __name__ == "__main__":
    approximation()
    durations()
    three = replace(DELFT.only(["C18", "C19", "C6"]), noise=sf.Noise(nuclear_t2_star=10e-3))
    closed_loop("three carbons", three, sf.Pulse(40e-9), seeds=3)
    closed_loop("28 spins", LAB, replace(LAB_PULSE, amplitude_spread=0.01), seeds=2)
